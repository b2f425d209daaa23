"""GSP and VCG prices from one solved matching, with no further solve.

Take a graph with a node for each slot and one more, `out`. A path is a vacancy moving along:

    slot a -> slot b    b's winner moves to a, and the edge is what it gains
    slot a -> out       a's best loser comes in, or a stays empty
    out -> slot b       b's winner leaves, and the edge is minus its weight

The longest path from a to b is then the most that the others gain when one ad gives up a and takes
b. With heavyweights each pattern has its own matching, and a price is the highest that any gives.
"""

import numpy as np

from solver.auction.formulas.truth import outcomes_in, truth_of
from solver.auction.matching import NOBODY, weights_of
from solver.auction.offers import GRID, apply_rules, snap, weigh_uncapped
from solver.auction.patterns import barred_slots, filled_slots
from solver.auction.state import BY_FLOOR, FIRST, GSP, Auction
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, kernel, stack
from solver.native.lanes import LANES, larger, load, plus, spread, store


@kernel(inline=True)
def _width(auction: Auction) -> int:
    """A row of `moves` has an item for each node, and is padded to whole vector registers."""
    return auction.slots + LANES & -LANES


@kernel
def _draw_edges(auction: Auction, pattern: int) -> None:
    matching, out, width = auction.matching, auction.slots, _width(auction)
    room = auction.room_for_moves
    room.resize((out + 1) * width + LANES)
    moves = auction.moves = room[-room.address // 8 % LANES :]  # aligned stores are much faster
    moves.fill(-np.inf)
    forced, no_lights = (
        pattern | filled_slots(auction),
        barred_slots(auction, False, pattern, pattern),
    )
    for slot in range(out):
        held, loser = matching.winner_weight[slot], matching.loser_weight[slot]
        if held > 0:
            weights = weights_of(matching, matching.winner[slot])
            for vacant in range(out):
                weight = weights[vacant]
                moves[vacant * width + slot] = weight - held if weight > 0 else -np.inf
        if not no_lights >> slot & 1:
            loser = max(loser, auction.pool.loser_weight[slot])
        if loser > 0 or not forced >> slot & 1:
            moves[slot * width + out] = loser
        moves[out * width + slot] = -held
        moves[slot * width + slot] = 0.0
    moves[out * width + out] = 0.0


@kernel
def find_moves(auction: Auction, pattern: int) -> None:
    """All longest paths (Floyd-Warshall), in the matching that was solved for this pattern."""
    _draw_edges(auction, pattern)
    nodes, moves = auction.slots + 1, auction.moves
    width = _width(auction)
    for via in range(nodes):
        for at in range(0, width, LANES):
            onward = load(moves, via * width + at)
            for node in range(nodes):
                start = node * width
                through = plus(spread(moves[start + via]), onward)
                store(moves, start + at, larger(load(moves, start + at), through))


@kernel
def without(auction: Auction, entrant: int) -> tuple[float, Span[float]]:
    """The others' total in the matching, and what they gain for each node this ad may go to."""
    others, node = auction.matching.total, auction.matching.slot_of[entrant]
    if node < 0:
        node = auction.slots
    else:
        others -= auction.matching.winner_weight[node]
    return others, auction.moves[node * _width(auction) :]


@kernel
def floor_price(auction: Auction, entrant: int, slot: int, pattern: int) -> float:
    if not auction.floor_micros:
        return 0.0
    pool, room = auction.pool, stack(np.float64, MAX_SLOTS)[: slot + 1]
    offer = pool.entrants[entrant].offer
    click = apply_rules(pool.formulas, offer.click, offer.click_rules, pattern, pattern, room)
    return snap(auction.floor_micros * click[slot])


@kernel
def open_prices(auction: Auction) -> None:
    """Give each winner the price that it pays if nobody competes."""
    for slot in range(auction.slots):
        place = auction.places[slot]
        place.price, place.falls_to = place.weight, BY_FLOOR
        if place.entrant != NOBODY and auction.pricing != FIRST:
            least = floor_price(auction, place.entrant, slot, auction.pattern)
            place.price = min(place.weight, least)


@kernel
def raise_prices(auction: Auction, pattern: int) -> None:
    """Raise the winners' prices to what the matching of this pattern asks of them."""
    find_moves(auction, pattern)
    out = auction.slots
    # Weights that differ only by rounding would give a ratio of two rounding errors.
    noise = 64 * GRID + auction.total * 1e-13
    for place in auction.places[:out]:
        if place.price >= place.weight:
            continue
        others, gains = without(auction, place.entrant)
        lead = others - (auction.total - place.weight)
        price, falls_to = lead + gains[out], out
        if auction.pricing == GSP:
            weights = weights_of(auction.matching, place.entrant)
            for slot in range(out):
                drop = place.weight - weights[slot]
                asked = place.weight * ((lead + gains[slot]) / drop)
                asked = asked if (weights[slot] > 0) & (drop > noise) else -np.inf
                price, falls_to = (asked, slot) if asked > price else (price, falls_to)
        if price > place.price:
            place.price = min(price, place.weight)
            place.rival_pattern, place.rival_length = pattern, auction.length
            place.falls_to = falls_to


@kernel
def price_rows(auction: Auction) -> None:
    """Spread each expected price over the rows that can come true in that slot."""
    formulas, prices, pattern = auction.pool.formulas[:], auction.prices, auction.pattern
    prices.clear()
    for slot in range(auction.slots):
        place = auction.places[slot]
        if place.entrant == NOBODY:
            continue
        offer, gross = auction.pool.entrants[place.entrant].offer, place.weight
        if offer.packed:
            weights: Span[float] = stack(np.float64, MAX_SLOTS)[: slot + 1]
            weigh_uncapped(formulas, offer, pattern, weights)
            gross = weights[slot]
        for bid in offer.bids:
            gross += bid.value_micros * formulas[bid.formula].pays_unshown
        place.first_price, share = len(prices), min(1.0, place.price / gross)
        for bid in offer.bids:
            formula = formulas[bid.formula]
            outcomes = outcomes_in(truth_of(formula, pattern, pattern), slot)
            if outcomes:
                price = prices.push()
                price.formula, price.outcomes = formula.text, outcomes
                price.amount_micros = int(bid.value_micros * share + 0.5)
                price.leads = formula.key == offer.formula_key
        place.last_price = len(prices)
