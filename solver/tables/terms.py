"""What an update sets, beside an advertiser's rows, params and negatives."""

from typing import Literal

from solver.native import Array, Struct, Vec, i8, i32, u8

ACTIVE, PAUSED, REMOVED, NOT_STARTED, ENDED = range(5)
NEVER = 1 << 62

# In `Odds.curves`, where a rate comes after the declared chance.
CLICK_CURVE, PURCHASE_CURVE, RATE = 0, 2, 1
# With the places of those curves, these are the bits of `Terms.declares`.
UNCLICKED_CURVE, CLICK_RULES, PURCHASE_RULES = 4, 5, 6
LISTED = -1.0


class Terms(Struct):
    """Only numbers, so that it can be staged and copied whole."""

    start_us: int  # it bids from this time, and before the next: 0 and NEVER where none is set
    end_us: int
    program: i32  # -1 without one
    zone: i32  # these two are a campaign's seller's
    heavy: bool
    status: i8  # ACTIVE, PAUSED or REMOVED
    declares: u8  # the chances and rules that a campaign has set; the rest are its seller's


class Curve(Struct):
    """A chance for each slot. `solver.tables.chances` works them out."""

    values: Vec[float]  # nothing if it is not given, or one number, or LISTED and then a list


class Odds(Struct):
    curves: Array[Curve, Literal[4]]
