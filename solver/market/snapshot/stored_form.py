"""An advertiser as snapshots store it. Nothing here depends on how a shard lays its memory out."""

from typing import Annotated, NamedTuple

from msgspec import Meta, Struct

from solver.inputs.messages import Update


class History(NamedTuple):
    """Of one keyword row."""

    row: int  # its place in `Update.keywords`
    spent_micros: int
    gained_micros: int
    wins: int
    clicks: int
    purchases: int
    revenue_micros: int = 0


_Time = Annotated[int, Meta(ge=-(2**56), le=2**56)]
_Count = Annotated[int, Meta(ge=0, le=2**62)]


class PaceState(Struct, array_like=True, gc=False):
    """`tables.Pace` says what these are. The first three are of its calendar."""

    day: _Time
    day_start_us: _Time
    day_end_us: _Time
    watched: bool
    at_us: _Time
    room_micros: float
    pending_micros: float
    limit_micros: float
    top_micros: float
    offered_micros: float
    billed_micros: float
    delay_us: float
    quarter_us: _Time
    tally: float
    tally_today: float
    usual: Annotated[list[float], Meta(min_length=96, max_length=96)]
    plan: Annotated[list[float], Meta(min_length=97, max_length=97)]


class AdvertiserState(Struct, omit_defaults=True, gc=False):
    update: Update  # the one that would create it as it now is
    first_seen_us: int
    spent_micros: int = 0
    day: int = 0  # in its time zone, counted from 1970-01-01
    spent_on_day_micros: int = 0
    history: list[History] = []  # for the rows that have any
    forget_us: int | None = None  # if it has been removed
    pace: PaceState | None = None
    steps_owed: _Count = 0
    steps_second: _Time = 0
    balance_micros: _Count = 0
    kept_until_us: _Count = 0
    former_caps: list[tuple[_Time, _Count, _Count]] = []  # see `tables.FormerCaps`

    @property
    def id(self) -> str:
        return self.update.id
