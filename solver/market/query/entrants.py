"""The one exact function: whether an advertiser enters, what it offers, and its weights.

Lists and bounds only choose whom to pass here.
"""

from solver.auction.matching import add_candidate, drop_last_candidate
from solver.auction.offers import minds_pattern, weigh
from solver.market.bounds.offers import current_offer
from solver.market.query.choice import choose
from solver.market.query.leads import lead_of, matching_negative
from solver.market.query.top_k import rank_class
from solver.market.state.scratch import PATTERNED, TopK, WeightClass
from solver.market.state.store import FIXED, Store
from solver.native import Span, kernel, stack
from solver.tables.advertiser import Advertiser
from solver.tables.terms import ACTIVE

NOT_IN = -1
_FEW_ENTRANTS = 128


@kernel
def _raise_bars(weight_class: WeightClass) -> None:
    """The reduced graph: only those among some slot's best k + 1 can win or set a price."""
    top: TopK = stack(TopK, 1)[0]
    for slot in range(weight_class.matching.slots):
        rank_class(top, weight_class, slot)
        weight_class.bars[slot] = top.bar.weight
    weight_class.bars_at = len(weight_class.entrants)


@kernel
def _clears_a_bar(weight_class: WeightClass, weights: Span[float]) -> bool:
    clears = False
    for slot in range(len(weights)):
        clears |= (weights[slot] > 0) & (weights[slot] >= weight_class.bars[slot])
    return clears


@kernel
def admit(store: Store, number: int, known: int) -> int:
    """Add an entrant, or its seller, to its class, and say which; NOT_IN if it cannot matter."""
    auction, advertiser = store.auction, store.tables.advertisers[number]
    if advertiser.plan.status != ACTIVE or advertiser.weighed_in == auction.number:
        return NOT_IN
    if advertiser.plan.in_family:
        number, lead = choose(store, number, known)
        advertiser = store.tables.advertisers[number]
    else:
        lead = lead_of(store, number, known)
    if lead < 0:
        return NOT_IN
    offer = current_offer(store, advertiser, lead)
    is_fixed = advertiser.plan.kind == FIXED
    minds = (
        minds_pattern(store.tables.formulas, offer) if is_fixed else advertiser.plan.minds_pattern
    )
    which = advertiser.terms.heavy + PATTERNED * minds
    weight_class = auction.classes[which]
    if not minds:
        if len(weight_class.entrants) >= 2 * weight_class.bars_at + _FEW_ENTRANTS:
            _raise_bars(weight_class)
        weights = add_candidate(weight_class.matching, advertiser.id)
        weigh(store.tables.formulas, offer, auction.slots, auction.floor_micros, 0, weights)
        if not _clears_a_bar(weight_class, weights):
            drop_last_candidate(weight_class.matching)
            return NOT_IN
    entrant = weight_class.entrants.push()
    entrant.advertiser, entrant.row = number, lead
    return which


@kernel
def claim(store: Store, advertiser: Advertiser) -> bool:
    """True the first time that an auction comes to an advertiser, unless it keeps out."""
    if advertiser.read_in == store.auction.number:
        return False
    advertiser.read_in = store.auction.number
    store.counts.entrants_read += 1
    return matching_negative(store.index, store.auction, advertiser) < 0
