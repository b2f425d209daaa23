"""From the options of `Engine` or of a command to a market's settings."""

from collections.abc import Iterable
from decimal import Decimal
from typing import get_args

from agents.settings import Settings
from solver.inputs.limits import MAX_HEAVY_SLOTS, MAX_SLOTS, MICROS
from solver.inputs.messages import Language, Pricing, Refusal
from streams.errors import UserError
from streams.limits import (
    MAX_ATTRIBUTION_DAYS,
    MAX_PROGRAM_STEPS,
    MAX_REPEAT_CLICK_SECONDS,
    MAX_RETURN_DAYS,
    MAX_WINDOW_SECONDS,
)
from streams.messages import to_micros


def market_settings(
    *,
    window: float,
    heavy_slots: int,
    slots: int,
    pricing: Pricing,
    floor: float | str | Decimal,
    program_steps: int,
    language: str | Iterable[str],
    attribution_days: float,
    return_days: float,
    repeat_click_seconds: float,
    outcomes: bool,
    learn: bool,
) -> Settings:
    """The settings that these options stand for. Raises `UserError` for one out of range."""
    check_range("window", window, 0, MAX_WINDOW_SECONDS)
    check_range("heavy_slots", heavy_slots, 0, MAX_HEAVY_SLOTS)
    check_range("slots", slots, 1, MAX_SLOTS)
    check_range("program_steps", program_steps, 0, MAX_PROGRAM_STEPS)
    check_range("attribution_days", attribution_days, 0, MAX_ATTRIBUTION_DAYS)
    check_range("return_days", return_days, 0, MAX_RETURN_DAYS)
    check_range("repeat_click_seconds", repeat_click_seconds, 0, MAX_REPEAT_CLICK_SECONDS)
    if pricing not in get_args(Pricing):
        raise UserError(f"pricing: must be one of {', '.join(get_args(Pricing))}, got {pricing!r}")
    try:
        floor_micros = to_micros(str(floor), "floor")
    except Refusal as refusal:
        raise UserError(refusal.reason) from None
    return Settings(
        window_us=round(window * MICROS),
        clock="message",
        heavy_slots=heavy_slots,
        slots=slots,
        pricing=pricing,
        floor_micros=floor_micros,
        program_steps=int(program_steps),
        languages=_languages(language),
        attribution_us=round(attribution_days * 86_400 * MICROS),
        outcomes=bool(outcomes),
        learn=bool(learn),
        repeat_click_us=round(repeat_click_seconds * MICROS),
        return_us=round(return_days * 86_400 * MICROS),
    )


def _languages(given: str | Iterable[str]) -> tuple[Language, ...]:
    """Several may be given as a list, or with commas between them."""
    names = ",".join([given] if isinstance(given, str) else given).replace(",", " ").lower().split()
    known: tuple[Language, ...] = get_args(Language)
    for name in names:
        if name not in known:
            raise UserError(f"language: must be one of {', '.join(known)}, got {name!r}")
    return tuple(name for name in known if name in names)


def check_range(name: str, value: float, least: int, most: int) -> None:
    if not least <= value <= most:
        raise UserError(f"{name}: must be from {least} to {most:,}, got {value}")
