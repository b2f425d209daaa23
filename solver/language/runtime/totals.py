"""Aggregates that are kept up as rows change, so that a run need not go through the rows.

An indexed program is planned anew for all its rows at each click. That is too slow for a *vast*
advertiser, so its strategy is run in each auction instead, on the rows that match and these totals.
A row is counted out before it changes, and in afterwards: see `routines.recount`.
"""

import math

from solver.language.runtime.arithmetic import tally
from solver.language.runtime.bytecode import Aggregate
from solver.native import kernel, zero
from solver.tables.plan import Total


@kernel(inline=True)
def count_in(aggregate: int, kept: Total, value: float) -> None:
    before, is_first = kept.state[0], kept.state[1] == 0
    tally(aggregate, kept.state[:3], value)
    if aggregate > Aggregate.MAX:
        kept.holders = 1
    elif kept.state[0] == value:
        kept.holders = 1 if is_first or value != before else kept.holders + 1


@kernel(inline=True)
def count_out(aggregate: int, kept: Total, value: float) -> None:
    if math.isnan(value):
        return
    count = kept.state[1]
    if aggregate > Aggregate.MAX:
        tally(aggregate, kept.state[:3], -value)
    else:
        kept.holders -= value == kept.state[0]
    kept.state[1] = count - 1
    if count == 1:
        zero(kept)


@kernel(inline=True)
def is_lost(kept: Total) -> bool:
    """An extreme that no row is at any more. Only counting them all finds the next."""
    return kept.holders == 0 and kept.state[1] > 0
