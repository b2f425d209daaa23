"""Arguments and options that several commands share, so that all spell them alike."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import StrEnum
from typing import Annotated

import typer

from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_SLOTS
from solver.inputs.messages import Refusal
from streams.errors import UserError
from streams.limits import MAX_ATTRIBUTION_DAYS, MAX_PROGRAM_STEPS, MAX_SHARDS, MAX_WINDOW_SECONDS

MAX_OPTIMISM = 10


class PricingRule(StrEnum):
    gsp = "gsp"
    vcg = "vcg"
    first = "first"


@contextmanager
def checking_options() -> Iterator[None]:
    """For checks of a message's field, given the option's name in place of the field's."""
    try:
        yield
    except Refusal as refusal:
        raise UserError(f"--{refusal.reason}") from None


def from_0_to(most: int) -> Callable[[float], float]:
    """Typer's own `min` and `max` let NaN through."""

    def check(number: float) -> float:
        if not 0 <= number <= most:
            raise typer.BadParameter(f"must be from 0 to {most:,}, got {number:g}")
        return number

    return check


Files = Annotated[
    list[str], typer.Argument(metavar="FILE", help="Message files; - is standard input.")
]
Shards = Annotated[
    int,
    typer.Option(
        "--shards", metavar="N", min=1, max=MAX_SHARDS, help="Shards that share the advertisers."
    ),
]
Window = Annotated[
    float,
    typer.Option(
        "--window",
        callback=from_0_to(MAX_WINDOW_SECONDS),
        metavar="SECONDS",
        help="How long events count after a query.",
    ),
]
HeavySlots = Annotated[
    int,
    typer.Option(
        "--heavy-slots",
        metavar="N",
        min=0,
        max=MAX_HEAVY_SLOTS,
        help="Top slots that count as heavy or light.",
    ),
]
Slots = Annotated[
    int,
    typer.Option(
        "--slots", metavar="N", min=1, max=MAX_SLOTS, help="Slots of a query that names none."
    ),
]
Pricing = Annotated[
    PricingRule, typer.Option("--pricing", help="Pricing rule of a query that names none.")
]
Floor = Annotated[
    str,
    typer.Option("--floor", metavar="AMOUNT", help="Floor per click of a query that names none."),
]
ProgramSteps = Annotated[
    int,
    typer.Option(
        "--program-steps",
        metavar="N",
        min=0,
        max=MAX_PROGRAM_STEPS,
        help="Steps that each advertiser's program may take a second; 0 is no limit.",
    ),
]
Languages = Annotated[
    list[str] | None,
    typer.Option(
        "--language",
        metavar="CODE",
        help="Let singulars and plurals match: de, en, es, fr, it, nl or pt. Give it for each.",
    ),
]
AttributionDays = Annotated[
    float,
    typer.Option(
        "--attribution-days",
        callback=from_0_to(MAX_ATTRIBUTION_DAYS),
        metavar="DAYS",
        help="How long orders count after a click; 0 attributes none.",
    ),
]
Outcomes = Annotated[
    bool, typer.Option("--outcomes", help="Also write an outcome for each win, click and sale.")
]
Learn = Annotated[
    bool, typer.Option("--learn", help="Learn click and purchase rates from events, and use them.")
]
