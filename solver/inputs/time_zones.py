"""Time zones, from the `tzdata` package alone.

`ZoneInfo(name)` prefers the host's files, so two machines could end a day an hour apart.
"""

from datetime import date, datetime
from functools import cache
from importlib.resources import files
from zoneinfo import ZoneInfo

from tzdata import IANA_VERSION

from solver.inputs.limits import MICROS

VERSION: str = IANA_VERSION
EPOCH = date(1970, 1, 1)
"""Days are counted from it."""


@cache
def names() -> frozenset[str]:
    return frozenset(files("tzdata").joinpath("zones").read_text().split()) - {"Factory"}


@cache
def load(name: str) -> ZoneInfo:
    """The name must be one of `names()`."""
    with files("tzdata").joinpath("zoneinfo", *name.split("/")).open("rb") as file:
        return ZoneInfo.from_file(file, key=name)


def day_of(time_us: int, zone: str) -> int:
    return (datetime.fromtimestamp(time_us // MICROS, load(zone)).date() - EPOCH).days
