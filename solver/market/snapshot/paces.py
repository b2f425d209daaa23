"""A pace to and from its stored form."""

from solver.market.snapshot.stored_form import PaceState
from solver.tables.account import Pace

_CALENDAR, _NUMBERS = PaceState.__struct_fields__[:3], PaceState.__struct_fields__[3:-2]


def stored_pace(pace: Pace) -> PaceState:
    fields = {name: getattr(pace.calendar, name) for name in _CALENDAR}
    fields |= {name: getattr(pace, name) for name in _NUMBERS}
    return PaceState(**fields, usual=list(pace.usual), plan=list(pace.plan))


def load_pace(pace: Pace, state: PaceState) -> None:
    for name in _CALENDAR:
        setattr(pace.calendar, name, getattr(state, name))
    for name in _NUMBERS:
        setattr(pace, name, getattr(state, name))
    pace.usual[:], pace.plan[:] = state.usual, state.plan  # type: ignore[index, assignment]
