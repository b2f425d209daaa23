"""The options that affect a market's results, declared once, and the file that may hold them.

A command decorated with `market_options()` takes `settings: Settings`. On the command line that
parameter becomes the options of `_read`.
"""

import inspect
import math
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from slotwise.cli.options import Command, option_group, panel
from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_SLOTS, MICROS
from solver.inputs.messages import Pricing
from streams.errors import UserError
from streams.limits import (
    MAX_ATTRIBUTION_DAYS,
    MAX_PROGRAM_STEPS,
    MAX_REPEAT_CLICK_SECONDS,
    MAX_RETURN_DAYS,
    MAX_WINDOW_SECONDS,
)

# Where others wait for the answer, programs have an allowance unless it is taken away.
LIVE_PROGRAM_STEPS = 20_000_000
KAFKA_ONLY = ("clock", "max_ahead", "deadline_ms", "stale_after")

_option = panel("Market")


def _number(help: str, metavar: str, most: float, least: int = 0) -> Any:
    return _option(help, metavar=metavar, min=least, max=most)


def _load(context: typer.Context, path: Path | None) -> Path | None:
    """The file's values become the defaults. One file serves every command."""
    if path:
        try:
            values = tomllib.loads(path.read_text("utf-8-sig"))
            defaults = context.default_map = dict(map(_default, values.items()))
            for option in context.command.params:
                if option.name in defaults:
                    option.process_value(context, defaults[option.name])
        except typer.BadParameter as error:
            raise UserError(f"{path}: {error.format_message()}") from None
        except (ValueError, UserError) as error:
            raise UserError(f"{path}: {error}") from None
    return path


def _default(entry: tuple[str, object]) -> tuple[str, object]:
    """As text, so that it is read exactly as it would be on the command line."""
    key, value = entry
    name = key.replace("-", "_")
    if name not in NAMES:
        from streams.messages.reasons import quote, suggest

        hint = suggest(key, (each.replace("_", "-") for each in NAMES))
        raise UserError(f"{quote(key)} is not one of the market's options{hint}")
    if name == "language":
        return name, [str(each) for each in (value if isinstance(value, list) else [value])]
    return name, str(value)


Languages = Annotated[
    list[str] | None,
    _option(
        "Let singulars and plurals match: de, en, es, fr, it, nl or pt. Give it for each.",
        "--language",
        metavar="CODE",
    ),
]
Config = Annotated[
    Path | None,
    _option(
        "A TOML file of the market's options, such as floor = 0.2. Flags and variables count more.",
        metavar="FILE",
        callback=_load,
        is_eager=True,
    ),
]


def _read(
    *,
    config: Config = None,
    slots: Annotated[int, _number("Slots of a query that names none.", "N", MAX_SLOTS, 1)] = 4,
    pricing: Annotated[Pricing, _option("Pricing rule of a query that names none.")] = "gsp",
    floor: Annotated[
        str, _option("Floor per click of a query that names none.", metavar="AMOUNT")
    ] = "0",
    window: Annotated[
        float, _number("How long events count after a query.", "SECONDS", MAX_WINDOW_SECONDS)
    ] = 1800,
    heavy_slots: Annotated[
        int, _number("Top slots that count as heavy or light.", "N", MAX_HEAVY_SLOTS)
    ] = 8,
    language: Languages = None,
    program_steps: Annotated[
        int,
        _number(
            "Steps that each advertiser's program may take a second; 0 is no limit.",
            "N",
            MAX_PROGRAM_STEPS,
        ),
    ] = 0,
    attribution_days: Annotated[
        float,
        _number(
            "How long orders count after a click; 0 attributes none.", "DAYS", MAX_ATTRIBUTION_DAYS
        ),
    ] = 7,
    return_days: Annotated[
        float, _number("How long returns count after an order.", "DAYS", MAX_RETURN_DAYS)
    ] = 30,
    repeat_click_seconds: Annotated[
        float,
        _number(
            "Credit a user's further clicks on one seller's product for this long; 0 is off.",
            "SECONDS",
            MAX_REPEAT_CLICK_SECONDS,
        ),
    ] = 0,
    outcomes: Annotated[
        bool, _option("Also write an outcome for each win, click and sale.", "--outcomes")
    ] = False,
    learn: Annotated[
        bool, _option("Learn click and purchase rates from events, and use them.", "--learn")
    ] = False,
    clock: Annotated[
        Literal["arrival", "message"],
        _option("Time messages by their arrival in Kafka, or by their `time`."),
    ] = "message",
    max_ahead: Annotated[
        float,
        _number(
            "With --clock message, reject a `time` this far past its arrival; 0 is no limit.",
            "SECONDS",
            1e11,
        ),
    ] = 86_400,
    deadline_ms: Annotated[
        float, _number("Wait for a silent shard this long; 0 is for ever.", "MS", 1e9)
    ] = 250,
    stale_after: Annotated[
        float, _number("Give a query this old an empty page; 0 is never.", "SECONDS", 365 * 86_400)
    ] = 0,
) -> dict[str, object]:
    from msgspec.structs import replace

    from slotwise.settings import market_settings

    settings = market_settings(
        window=window,
        heavy_slots=heavy_slots,
        slots=slots,
        pricing=pricing,
        floor=floor,
        program_steps=program_steps,
        language=language or (),
        attribution_days=attribution_days,
        return_days=return_days,
        repeat_click_seconds=repeat_click_seconds,
        outcomes=outcomes,
        learn=learn,
    )
    timed = replace(
        settings,
        clock=clock,
        max_ahead_us=math.ceil(max_ahead * MICROS),
        deadline_us=math.ceil(deadline_ms * 1000),
        stale_after_us=math.ceil(stale_after * MICROS),
    )
    return {"settings": timed}


_OPTIONS = inspect.signature(_read).parameters
NAMES = tuple(name for name in _OPTIONS if name != "config")


def market_options(*without: str, **defaults: object) -> Callable[[Command], Command]:
    """All of them, but for those that mean nothing to this command, and with its own defaults."""
    options = [
        option.replace(default=defaults.get(name, option.default))
        for name, option in _OPTIONS.items()
        if name not in without
    ]
    return option_group(_read, ("settings",), options)
