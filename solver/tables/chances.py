"""Which chances of a click and of a purchase apply to a row, and what they come to in each slot.

The order is the row's rate, the row's declared chance, the advertiser's rate, the campaign's
declared chance, the advertiser's, and the market's default. A campaign has a copy of its seller's
curves wherever it has declared none.
"""

import numpy as np

from solver.native import Span, kernel, stack
from solver.tables.advertiser import Advertiser, Lookups, Row
from solver.tables.listings import is_by_text, quality_of
from solver.tables.terms import CLICK_CURVE, LISTED, PURCHASE_CURVE, RATE

TOP_TIER = 3  # of `favour`


@kernel(inline=True)
def _curves(
    lookups: Lookups, advertiser: Advertiser, row: Row, which: int
) -> tuple[Span[float], Span[float]]:
    """The declared curve and the rate that lies over it. Either may be empty, but not both."""
    its = advertiser.odds.curves
    declared, rate = its[which].values[:], its[which + RATE].values[:]
    if len(declared) + len(rate) == 0:
        rate = lookups.default.curves[which + RATE].values[:]
    if row.odds:
        own = lookups.odds[row.odds].curves
        if len(own[which].values) > 0:
            return own[which].values[:], own[which + RATE].values[:]
        if len(own[which + RATE].values) > 0:
            rate = own[which + RATE].values[:]
    return declared, rate


@kernel(inline=True)
def _extend(rates: Span[float], room: Span[float]) -> Span[float]:
    """Past a list of n rates, slot s gets the last one times n / s."""
    if len(room) <= len(rates):
        return rates[: len(room)]
    room.copy_from(rates)
    last = rates[len(rates) - 1] * len(rates)
    for slot in range(len(rates), len(room)):
        room[slot] = last / (slot + 1)
    return room


@kernel(inline=True)
def inherits(advertiser: Advertiser, which: int) -> bool:
    """Whether its rows get the market's default, unless they have their own."""
    curves = advertiser.odds.curves
    return len(curves[which].values) + len(curves[which + RATE].values) == 0


@kernel
def source_of(lookups: Lookups, advertiser: Advertiser, row: Row, which: int) -> int:
    """The place, in the order above, of the curve that applies."""
    own, its = lookups.odds[row.odds].curves, advertiser.odds.curves
    place = 0
    for curve in (own[which + RATE], own[which], its[which + RATE]):
        if len(curve.values) > 0:
            return place
        place += 1
    if advertiser.terms.declares >> which & 1:
        return place
    return place + 1 + (len(its[which].values) == 0)


@kernel(inline=True)
def spread_clicks(curve: Span[float], room: Span[float]) -> Span[float]:
    return _extend(curve[1:] if curve[0] == LISTED else curve, room)


@kernel
def click_odds(
    lookups: Lookups, advertiser: Advertiser, row: Row, room: Span[float]
) -> Span[float]:
    """For as many slots as `room` has, less those that a declared list bars."""
    declared, rate = _curves(lookups, advertiser, row, CLICK_CURVE)
    if len(declared) > 0 and declared[0] == LISTED:
        room = room[: len(declared) - 1]
    return spread_clicks(rate if len(rate) > 0 else declared, room)


@kernel
def spread_purchases(curve: Span[float], room: Span[float]) -> Span[float]:
    """A declared chance of a purchase: one number for every slot, or a list and then 0."""
    room.fill(max(curve[0], 0.0) if len(curve) > 0 else 0.0)
    if len(curve) > 1:
        room.copy_from(curve[1:][: len(room)])
    return room


@kernel
def purchase_odds(
    lookups: Lookups, advertiser: Advertiser, row: Row, room: Span[float]
) -> Span[float]:
    declared, rate = _curves(lookups, advertiser, row, PURCHASE_CURVE)
    if len(rate) > 1:
        return _extend(rate[1:], room)
    return spread_purchases(rate if len(rate) > 0 else declared, room)


@kernel
def appeal(lookups: Lookups, advertiser: Advertiser, row: Row, bid_micros: int) -> float:
    """What a seller's products are compared by, before their qualities: bid x click in slot 1."""
    room: Span[float] = stack(np.float64, 1)
    top = click_odds(lookups, advertiser, row, room)
    return bid_micros * top[0] if len(top) > 0 else 0.0


@kernel
def favour(
    lookups: Lookups, advertiser: Advertiser, row: Row, bid_micros: int, cutoff: float
) -> tuple[int, float, float, int]:
    """A shipped strategy shows the product of the matching row that is highest by this."""
    relevance = lookups.relevance[row.book]
    quality = quality_of(lookups, advertiser, row.book, row.product)
    worth = appeal(lookups, advertiser, row, bid_micros) * quality
    tier = 2 * (relevance > cutoff) + (not is_by_text(lookups, row.book))
    return tier, worth, relevance, -row.order
