"""Arguments and options that several commands share, so that all spell them alike."""

import functools
import math
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from enum import IntEnum
from inspect import Parameter, Signature, signature
from typing import Annotated, Any

import typer

from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.limits import MAX_SHARDS

MAX_OPTIMISM = 10
Command = Callable[..., None]


class Given(IntEnum):
    """Where an option's value came from. The greater counts for more."""

    NOT = 0
    IN_ENVIRONMENT = 1
    TYPED = 2


def given(context: typer.Context, name: str) -> Given:
    source = context.get_parameter_source(name)
    ways = {"ENVIRONMENT": Given.IN_ENVIRONMENT, "COMMANDLINE": Given.TYPED}
    return ways.get(source.name if source else "", Given.NOT)


def panel(title: str) -> Callable[..., Any]:
    """What declares the options that --help lists under this title."""

    def option(help: str, *names: str, **more: Any) -> Any:
        return typer.Option(*names, help=help, rich_help_panel=title, **more)

    return option


@contextmanager
def checking_options() -> Iterator[None]:
    """For checks of a message's field, given the option's name in place of the field's."""
    try:
        yield
    except Refusal as refusal:
        raise UserError(f"--{refusal.reason}") from None


def option_group(
    read: Callable[..., dict[str, object]], makes: Collection[str], options: Iterable[Parameter]
) -> Callable[[Command], Command]:
    """A decorator. On the command line, the parameters that `read` makes become its options."""
    shared = list(options)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_options(**arguments: Any) -> None:
            values = {each.name: arguments.pop(each.name) for each in shared}
            command(**arguments, **read(**values))

        own = signature(command).parameters.values()
        parameters = [*(each for each in own if each.name not in makes), *shared]
        with_options.__signature__ = Signature(parameters)  # type: ignore[attr-defined]
        with_options.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_options

    return decorate


def finite(value: float) -> float:
    """For an option without a `max`, which would refuse infinity."""
    if not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number")
    return value


def from_0_to(most: int) -> Callable[[float], float]:
    def check(number: float) -> float:
        if not 0 <= number <= most:
            raise typer.BadParameter(f"must be from 0 to {most:,}, got {number:g}")
        return number

    return check


Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="Message files; - is standard input.")
]
HistoryWhere = Annotated[
    str | None,
    typer.Option(
        "--history", metavar="WHERE", help="The history: a SQLite file or a postgresql:// URL."
    ),
]
HistoryDays = Annotated[
    int,
    typer.Option(
        "--history-days",
        metavar="DAYS",
        min=1,
        help="How long the history keeps searches and keywords.",
    ),
]
Shards = Annotated[
    int,
    typer.Option(
        "--shards", metavar="N", min=1, max=MAX_SHARDS, help="Shards that share the advertisers."
    ),
]
