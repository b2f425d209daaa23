"""Numbers and times as the page prints them. A figure that does not exist is a dash."""

from datetime import datetime
from decimal import ROUND_HALF_UP, Decimal

from slotwise.report.timeline import DAY, HOUR, MINUTE, Timeline

DASH = "\u2013"


def units(micros: int) -> Decimal:
    return Decimal(micros).scaleb(-6)


def money(micros: int | None, places: int = 2) -> str:
    if micros is None:
        return DASH
    if 0 < abs(micros) < 10_000:
        places = max(places, len(f"{abs(micros):06}".rstrip("0")))  # Or it would read as nothing.
    return f"{units(micros).quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP):,}"


def whole(number: int) -> str:
    return f"{number:,}"


def percent(part: float, total: float = 1) -> str:
    if not total:
        return DASH
    share = part / total
    return f"{min(share, 0.999) if share < 1 else share:.1%}"  # Nearly all is not all.


def times(ratio: float | None) -> str:
    return DASH if ratio is None else f"{ratio:,.1f}\u00d7"


def compact(number: float) -> str:
    """A round number for an axis."""
    for size, letter in ((1e12, "T"), (1e9, "B"), (1e6, "M"), (1e4, "k")):
        if number >= size:
            return f"{number / (1e3 if letter == 'k' else size):,g}{letter}"
    return f"{number:,.6f}".rstrip("0").rstrip(".")


def compact_percent(number: float) -> str:
    return f"{compact(number)}%"


def duration(seconds: int) -> str:
    names = ((7 * DAY, "week"), (DAY, "day"), (HOUR, "hour"), (MINUTE, "minute"), (1, "second"))
    size, name = next((size, name) for size, name in names if seconds % size == 0)
    return name if seconds == size else f"{seconds // size} {name}s"


def date(moment: datetime) -> str:
    return f"{moment.day} {moment:%b}"


def clock(moment: datetime, step_seconds: int) -> str:
    return f"{moment:%H:%M:%S}" if step_seconds < MINUTE else f"{moment:%H:%M}"


def tick(moment: datetime, step_seconds: int) -> str:
    if step_seconds >= 91 * DAY:
        return f"{moment:%b %Y}"
    at_midnight = step_seconds >= HOUR and moment.hour == 0
    return date(moment) if step_seconds >= DAY or at_midnight else clock(moment, step_seconds)


def days(timeline: Timeline, start: float, end: float) -> str:
    both = (f"{date(moment)} {moment.year}" for moment in map(timeline.local, (start, end)))
    return " to ".join(dict.fromkeys(both))


def span(timeline: Timeline, start: float, end: float) -> str:
    first, last = timeline.local(start), timeline.local(end)
    since, until = (clock(moment, timeline.step_seconds) for moment in (first, last))
    if first.date() != last.date():
        until = f"{date(last)} {last.year}, {until}"
    return f"{date(first)} {first.year}, {since}" + (f" to {until}" if end > start else "")
