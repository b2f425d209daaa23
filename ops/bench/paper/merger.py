"""Merges shortlists into one that decides the auction as they would together.

The merge is associative, so shards may be merged along any tree.
"""

from collections.abc import Iterable

from solver.auction.matching import NOBODY, Matching, add_candidate, begin, solve
from solver.auction.offers import weigh
from solver.auction.shortlists.drafts import (
    Draft,
    add_contender,
    add_winner,
    finish,
    give_up_winners,
    start,
)
from solver.auction.shortlists.format import Pool, read_shortlists
from solver.inputs.messages import Query
from solver.native import Root, Span, entry, u8


class _Merging(Root):
    pool: Pool
    matching: Matching
    draft: Draft


@entry
def _merge(
    merging: _Merging, shortlists: Span[u8], slots: int, floor_micros: int, heavy_slots: int
) -> Span[u8]:
    pool, matching, draft = merging.pool, merging.matching, merging.draft
    read_shortlists(pool, shortlists, slots)
    begin(matching, slots)
    for entrant in pool.entrants:
        weights = add_candidate(matching, entrant.offer.id)
        if entrant.offer.heavy or entrant.mentions:
            weights.fill(0.0)
        else:
            weigh(pool.formulas, entrant.offer, slots, floor_micros, 0, weights)
    solve(matching)
    all_contend = pool.packed and give_up_winners(matching)
    for slot in range(slots):
        if pool.loser_weight[slot] > matching.loser_weight[slot]:
            matching.loser[slot], matching.loser_weight[slot] = NOBODY, pool.loser_weight[slot]
    start(draft, matching, floor_micros, heavy_slots)
    for slot in range(slots):
        if matching.winner[slot] != NOBODY:
            add_winner(draft, pool.formulas, pool.entrants[matching.winner[slot]].offer, slot)
    for entrant in pool.entrants:
        if all_contend or entrant.offer.heavy or entrant.mentions:
            add_contender(draft, pool.formulas, entrant.offer)
    return finish(draft)


class Merger:
    def __init__(self, heavy_slots: int = 8) -> None:
        self._heavy_slots = heavy_slots
        self._merging = _Merging()

    def merge(self, query: Query, shortlists: Iterable[bytes]) -> bytes:
        """Raises Damaged if one of them is."""
        data = b"".join(shortlists)
        merged: object = _merge(
            self._merging, data, query.slots, query.floor_micros, self._heavy_slots
        )
        assert isinstance(merged, bytes)
        return merged
