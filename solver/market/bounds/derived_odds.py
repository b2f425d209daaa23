"""What is worked out once from an advertiser's odds: its top click chances, and its appeals.

The market's default may be among those odds. A new one visits nobody: whoever is about to rely on
these calls `refresh` first.
"""

import numpy as np

from solver.inputs.limits import MAX_SLOTS
from solver.market.state.store import is_logical
from solver.native import Span, kernel, stack
from solver.tables.advertiser import Advertiser, Lookups
from solver.tables.chances import appeal, click_odds, inherits
from solver.tables.terms import CLICK_CURVE


@kernel
def derive(lookups: Lookups, advertiser: Advertiser) -> None:
    """Fill in those of the two that it has."""
    advertiser.plan.epoch = lookups.epoch
    for at in range(len(advertiser.plan.appeals)):
        row, one = advertiser.rows[at], advertiser.plan.appeals[at]
        one.worth = appeal(lookups, advertiser, row, row.bid_micros)
        one.order, one.product = row.order, row.product
    if advertiser.plan.top_odds:
        top = lookups.odds[advertiser.plan.top_odds].curves[CLICK_CURVE].values
        top.fill(0.0)
        room: Span[float] = stack(np.float64, MAX_SLOTS)
        has_usual = False
        for row in advertiser.rows:
            if has_usual and not row.odds:
                continue
            odds, has_usual = click_odds(lookups, advertiser, row, room), has_usual or not row.odds
            for slot in range(len(odds)):
                top[slot] = max(top[slot], odds[slot])


@kernel(inline=True)
def refresh(lookups: Lookups, advertiser: Advertiser) -> None:
    if advertiser.plan.epoch != lookups.epoch and inherits(advertiser, CLICK_CURVE):
        derive(lookups, advertiser)


@kernel
def top_click(lookups: Lookups, advertiser: Advertiser) -> float:
    """A chance of a click in slot 1 that none of its rows passes."""
    if advertiser.plan.top_odds:
        refresh(lookups, advertiser)
        return lookups.odds[advertiser.plan.top_odds].curves[CLICK_CURVE].values[0]
    are_alike = is_logical(advertiser.plan.kind)  # or else it would have top odds
    return appeal(lookups, advertiser, advertiser.rows[0], 1) if are_alike else 1.0
