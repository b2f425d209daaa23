"""A market's settings as the options that an operator types, to show and to compare them."""

from collections.abc import Mapping
from decimal import Decimal

from agents.settings import Settings
from solver.inputs import time_zones
from solver.inputs.limits import DAY_US, MICROS


def options_of(settings: Settings, *, kafka: bool = False) -> dict[str, str]:
    """All that affects results, the time zones' rules included. `kafka` adds a router's own."""
    options = {
        "--slots": str(settings.slots),
        "--pricing": settings.pricing,
        "--floor": _in_units(settings.floor_micros, MICROS),
        "--window": _in_units(settings.window_us, MICROS),
        "--heavy-slots": str(settings.heavy_slots),
        "--program-steps": str(settings.program_steps),
        "--language": ",".join(sorted(settings.languages)) or "none",
        "--attribution-days": _in_units(settings.attribution_us, DAY_US),
        "--return-days": _in_units(settings.return_us, DAY_US),
        "--repeat-click-seconds": _in_units(settings.repeat_click_us, MICROS),
        "--outcomes": "on" if settings.outcomes else "off",
    }
    if kafka:
        options |= {
            "--clock": settings.clock,
            "--max-ahead": _in_units(settings.max_ahead_us, MICROS),
            "--deadline-ms": _in_units(settings.deadline_us, 1000),
            "--stale-after": _in_units(settings.stale_after_us, MICROS),
        }
    else:
        options["--learn"] = "on" if settings.learn else "off"
    return options | {"tzdata": time_zones.VERSION}


def changes(old: Mapping[str, str], new: Mapping[str, str]) -> list[str]:
    """A phrase for each difference. An option that only one side knows of is none."""
    return [
        f"{name} was {old[name]} and is now {value}"
        for name, value in new.items()
        if old.get(name, value) != value
    ]


def as_flags(options: Mapping[str, str]) -> str:
    """As they would be typed."""
    return " ".join(
        name if value == "on" else f"{name} {value}"
        for name, value in options.items()
        if name.startswith("--") and value not in ("off", "none")
    )


def _in_units(count: int, per_unit: int) -> str:
    return f"{round(Decimal(count) / per_unit, 12).normalize():f}"
