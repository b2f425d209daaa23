"""How a shard makes its shortlist: `start`, then `add_winner` and `add_contender`, then `finish`.

The shard first matches its light offers that are blind to patterns. Those winners and each slot's
best loser's weight decide any subset of the slots, against any other offers, and prices too.

Every other offer is a contender. The shard may leave one out if, in every slot, its ceiling is 0
or ranks after the best loser (for a light one) or after k + 1 heavyweights that are blind to
patterns (for a heavy one). The bytes are the same whether it does or not.

On a page without gaps, a pattern can demand that certain slots be filled by light ads. If the
shard's winners fill the page, they can fill any such slots best. If they do not, a loser may be
needed to push a winner down, and so all of the shard's light offers go as contenders.
"""

import numpy as np

from solver.auction.formulas.truth import Formula
from solver.auction.matching import NOBODY, Matching, last_id, unseat_all
from solver.auction.offers import Offer, estimate, mentions
from solver.auction.shortlists.format import (
    CONTENDER,
    Pool,
    Writer,
    countable_slots,
    read_shortlists,
    write_header,
    write_offer,
)
from solver.auction.shortlists.pruning import Pruner, prune, reaches
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, Struct, Vec, compare_bytes, kernel, stack, u8


class Draft(Struct):
    rough: Writer  # all that was added
    contenders: int
    pool: Pool
    pruner: Pruner
    order: Vec[int]
    fair: Writer


@kernel
def give_up_winners(matching: Matching) -> bool:
    """For a page without gaps: undo a solved matching whose winners cannot stand for the rest."""
    has_vacancy = has_loser = False
    for slot in range(matching.slots):
        has_vacancy |= matching.winner[slot] == NOBODY
        has_loser |= matching.loser[slot] != NOBODY
    if has_vacancy and has_loser:
        unseat_all(matching)
        matching.loser[: matching.slots].fill(NOBODY)
        matching.loser_weight[: matching.slots].fill(0.0)
    return has_vacancy and has_loser


@kernel
def start(draft: Draft, matching: Matching, floor_micros: int, heavy_slots: int) -> None:
    """`matching` is solved, and the ids of its losers stay in place until `finish`."""
    slots, pruner = matching.slots, draft.pruner
    write_header(draft.rough, matching.loser_weight[:slots])
    draft.contenders = 0
    pruner.slots, pruner.floor_micros = slots, floor_micros
    pruner.countable = countable_slots(slots, heavy_slots)
    for slot in range(slots):
        loser, bar = matching.loser[slot], pruner.losers[slot]
        bar.weight = matching.loser_weight[slot]
        bar.id = matching.ids[loser] if loser != NOBODY else last_id()


@kernel
def add_winner(draft: Draft, formulas: Span[Formula], offer: Offer, slot: int) -> None:
    """Winners come first, in the order of their slots (from 0). The offer is copied."""
    write_offer(draft.rough, formulas, offer, slot)


@kernel
def add_contender(draft: Draft, formulas: Span[Formula], offer: Offer) -> None:
    """Contenders come in any order, each once. The offer is copied."""
    pruner = draft.pruner
    if not offer.heavy:
        best: Span[float] = stack(np.float64, MAX_SLOTS)[: pruner.slots]
        upper = pruner.countable & mentions(formulas, offer)
        estimate(formulas, offer, pruner.floor_micros, 0, upper, best)
        matters = False
        for slot in range(pruner.slots):
            matters |= reaches(best[slot], offer.id, pruner.losers[slot])
        if not matters:
            return
    write_offer(draft.rough, formulas, offer, CONTENDER)
    draft.contenders += 1


@kernel
def _sort_by_id(order: Span[int], pool: Pool) -> None:
    """Shell's sort: there are seldom more than a hundred."""
    gap = len(order)
    while gap > 1:
        gap = (gap + 1) // 3
        for end in range(gap, len(order)):
            index, at = order[end], end
            id = pool.entrants[index].offer.id
            while at >= gap and compare_bytes(id, pool.entrants[order[at - gap]].offer.id) < 0:
                order[at] = order[at - gap]
                at -= gap
            order[at] = index


@kernel
def finish(draft: Draft) -> Span[u8]:
    """The shortlist. It lasts until the next `start`."""
    if not draft.contenders:
        return draft.rough.out
    pool, order, slots = draft.pool, draft.order, draft.pruner.slots
    read_shortlists(pool, draft.rough.out, slots)
    prune(draft.pruner, pool)
    order.clear()
    for index in range(len(pool.entrants)):
        if draft.pruner.kept[index]:
            order.append(index)
    _sort_by_id(order[len(pool.entrants) - draft.contenders :], pool)
    write_header(draft.fair, pool.loser_weight[:slots])
    for index in order:
        entrant = pool.entrants[index]
        write_offer(draft.fair, pool.formulas, entrant.offer, entrant.slot)
    return draft.fair.out
