"""Questions about an auction that has just been decided. They overwrite its working state."""

import numpy as np

from solver.auction.formulas.truth import Formula
from solver.auction.matching import (
    NOBODY,
    add_candidate,
    begin,
    last_id,
    solve_forced,
    weights_of,
)
from solver.auction.offers import NO_BUDGET, Bid, Offer, estimate, largest_payouts, weigh_uncapped
from solver.auction.patterns import (
    NO_PATTERN,
    barred_slots,
    filled_slots,
    minded_slots,
    next_pattern,
    start_search,
    weigh_range,
)
from solver.auction.prices import find_moves, floor_price, without
from solver.auction.shortlists.format import read_shortlists
from solver.auction.state import Auction
from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_FORMULAS, MAX_SLOTS
from solver.native import Root, Span, Struct, Vec, compare_bytes, entry, kernel, stack, u8

NO_BID, OUT_OF_BUDGET, UNDER_FLOOR, OUTBID = range(4)
_ROUNDING = 1e-8


class Loss(Struct):
    """Why an entrant won nothing, and the least scaling of its table that would have won."""

    entrant: int
    cause: int
    slot: int  # from 1; 0 if no scaling wins
    to_outbid: float  # it must pass this factor
    to_clear_floor: float  # and reach this one
    payout_micros: int  # the most that it could pay there, before scaling
    gain: float  # what the page is then worth more


class Study(Root):
    losses: Vec[Loss]


@entry
def find_entrant(auction: Auction, id: Span[u8]) -> int:
    for index in range(len(auction.pool.entrants)):
        if not compare_bytes(auction.pool.entrants[index].offer.id, id):
            return index
    return NOBODY


@kernel
def _restart(auction: Auction, minded: int) -> None:
    begin(auction.matching, auction.slots)
    for entrant in auction.pool.entrants:
        add_candidate(auction.matching, entrant.offer.id)
    start_search(auction, minded)


@entry
def find_successor(auction: Auction, slot: int) -> int:
    """The slot whose winner takes over this one (from 0) in the alternative that set its price."""
    matching, place = auction.matching, auction.places[slot]
    pattern, falls_to = place.rival_pattern, place.falls_to
    _restart(auction, auction.minded)
    auction.length = place.rival_length
    weigh_range(auction, pattern, pattern)
    weights_of(matching, place.entrant).fill(0.0)
    forced, no_lights = (
        pattern | filled_slots(auction),
        barred_slots(auction, False, pattern, pattern),
    )
    for other in range(auction.slots):
        left_out = add_candidate(matching, last_id())
        left_out.fill(0.0)
        left_out[other] = 0.0 if no_lights >> other & 1 else auction.pool.loser_weight[other]
    if falls_to < auction.slots:
        forced &= ~(1 << falls_to)
        for candidate in range(len(matching.ids)):
            weights_of(matching, candidate)[falls_to] = 0.0
    solve_forced(matching, forced)
    for other in range(auction.slots):
        if NOBODY != matching.winner[slot] == auction.places[other].entrant:
            return other
    return NOBODY


@kernel
def _has_edge(
    formulas: Span[Formula], offer: Offer, slots: int, floor_micros: int, minded: int
) -> bool:
    best: Span[float] = stack(np.float64, MAX_SLOTS)[:slots]
    estimate(formulas, offer, floor_micros, 0, minded, best)
    found = False
    for weight in best:
        found |= weight > 0
    return found


@kernel
def find_cause(
    formulas: Span[Formula], offer: Offer, slots: int, floor_micros: int, minded: int
) -> int:
    """Why an offer that won nothing did not. `minded` are the slots that may be heavy."""
    if _has_edge(formulas, offer, slots, floor_micros, minded):
        return OUTBID
    if _has_edge(formulas, offer, slots, 0, minded):
        return UNDER_FLOOR
    unlimited: Span[Offer] = stack(Offer, 1)
    unlimited[0] = offer
    unlimited[0].budget_left_micros = NO_BUDGET
    return OUT_OF_BUDGET if _has_edge(formulas, unlimited[0], slots, 0, minded) else NO_BID


@kernel
def _weigh_finely(auction: Auction, offer: Offer, pattern: int, out: Span[float]) -> None:
    """Weights with no floor, from a magnified table: scaling up would magnify their rounding."""
    bids: Span[Bid] = stack(Bid, MAX_FORMULAS)[: len(offer.bids)]
    bids.copy_from(offer.bids)
    total = 0
    for bid in bids:
        total += bid.value_micros
    scale = max(1, MAX_AMOUNT_MICROS // max(1, total))
    for bid in bids:
        bid.value_micros *= scale
    larger: Span[Offer] = stack(Offer, 1)
    larger[0] = offer
    larger[0].bids = bids
    larger[0].budget_left_micros = min(total, offer.budget_left_micros) * scale
    weigh_uncapped(auction.pool.formulas, larger[0], pattern, out)
    for slot in range(len(out)):
        out[slot] /= scale


@kernel
def _is_better(loss: Loss, factor: float, gain: float) -> bool:
    """A bid that clears the floor may win several slots, and gets the one where it adds most."""
    least = max(loss.to_outbid, loss.to_clear_floor)
    if abs(factor - least) <= _ROUNDING * least and gain != loss.gain:
        return gain > loss.gain
    return not loss.slot or factor < least


@kernel
def _try_pattern(auction: Auction, loss: Loss, pattern: int) -> None:
    offer = auction.pool.entrants[loss.entrant].offer
    weights: Span[float] = stack(np.float64, MAX_SLOTS)[: auction.slots]
    _weigh_finely(auction, offer, pattern, weights)
    payouts: Span[int] = stack(np.int64, MAX_SLOTS)[: auction.slots]
    largest_payouts(auction.pool.formulas, offer, pattern, pattern, payouts)
    barred = barred_slots(auction, offer.heavy, pattern, pattern)
    others, gains = without(auction, loss.entrant)
    weight, to_clear = np.inf, 0.0
    for slot in range(auction.slots):
        if not offer.packed:  # else it must be able to take every earlier slot too
            weight, to_clear = np.inf, 0.0
        weight = min(weight, weights[slot])
        if not weight:
            continue
        to_clear = max(to_clear, floor_price(auction, loss.entrant, slot, pattern) / weights[slot])
        if barred >> slot & 1 or gains[slot] == -np.inf:
            continue
        to_outbid = (auction.total - others - gains[slot]) / weight
        factor = max(to_outbid, to_clear)
        gain = (factor - to_outbid) * weight
        if _is_better(loss, factor, gain):
            loss.slot, loss.to_outbid, loss.to_clear_floor = slot + 1, to_outbid, to_clear
            loss.payout_micros, loss.gain = payouts[slot], gain


@entry
def add_losers(auction: Auction, shortlists: Span[u8]) -> None:
    """Read the auction's shortlists again, followed by offers that their shards left out."""
    read_shortlists(auction.pool, shortlists, auction.slots)


@entry
def study_losses(auction: Auction, study: Study) -> None:
    _restart(auction, minded_slots(auction))
    for loss in study.losses:
        formulas, offer = auction.pool.formulas, auction.pool.entrants[loss.entrant].offer
        loss.cause = find_cause(
            formulas, offer, auction.slots, auction.floor_micros, auction.minded
        )
    while True:
        pattern = next_pattern(auction, 0.0)
        if pattern == NO_PATTERN:
            return
        find_moves(auction, pattern)
        for loss in study.losses:
            _try_pattern(auction, loss, pattern)
