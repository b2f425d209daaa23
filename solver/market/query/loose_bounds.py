"""After an auction, lowers the keys that made it read someone for nothing."""

from solver.language.runtime.bytecode import STEPPING
from solver.language.runtime.machine import program_of
from solver.market.bounds.cohorts import count_for
from solver.market.bounds.logical_updates import catch_up, next_need, watch
from solver.market.bounds.plans import SHORTEST_LEASE_US, replan, settle
from solver.market.bounds.sort_keys import rekey, rekey_within, weight_of
from solver.market.state.posting_lists import key_of, shorten_head
from solver.market.state.rows import group_at
from solver.market.state.scratch import HEAVY
from solver.market.state.store import FIXED, Store, left_to_spend
from solver.native import Span, kernel
from solver.tables.advertiser import Row
from solver.tables.terms import ACTIVE, NEVER

_MANY_READS, _MANY_MOVES = 512, 32


@kernel
def _unseen_share(store: Store, row: Row) -> float:
    """The share of its ceilings at which the keyword would not have been read."""
    auction, postings = store.auction, store.index.lists[row.plan.list]
    bars = auction.classes[postings.weight_class & HEAVY].bars
    share = 1.0
    for slot in range(auction.slots):
        key = key_of(postings, row.plan.place, slot)
        key = weight_of(store.tables.lookups, postings, slot, key)
        if key > bars[slot]:
            share = min(share, bars[slot] / key)
    return share * 0.999


@kernel
def _lower_ceilings(store: Store, number: int, group: Span[Row], left_micros: int) -> None:
    lowered = False
    for row in group:
        if row.plan.step_micros != 0:
            catch_up(row, count_for(store.tables.advertisers[number], store.index.books[row.book]))
        need = next_need(row, left_micros)
        if need >= row.plan.ceiling_micros:
            continue
        if row.plan.step_micros > 0 and need > 0:
            # As high as keeps it out of sight, so that it has the longest climb before its alarm.
            unseen = int(row.plan.ceiling_micros * _unseen_share(store, row))
            if unseen < need:
                continue
            need = unseen
        row.plan.ceiling_micros, lowered = need, True
        if row.plan.step_micros > 0:
            watch(store.tables, store.index, number, row, left_micros)
    if lowered:
        rekey(store, number, group)


@kernel
def _shorten_lease(store: Store, number: int, group: Span[Row]) -> None:
    advertiser = store.tables.advertisers[number]
    bid_micros = ceiling_micros = 0
    for row in group:
        bid_micros = max(bid_micros, advertiser.bids[row.plan.bids_row].value_micros)
        ceiling_micros = max(ceiling_micros, row.plan.ceiling_micros)
    is_loose = bid_micros < ceiling_micros * _unseen_share(store, group[0])
    if is_loose and advertiser.plan.lease_us > SHORTEST_LEASE_US:
        advertiser.plan.lease_us = max(advertiser.plan.lease_us // 8, SHORTEST_LEASE_US)
        settle(store, advertiser)
        replan(store, number, False)


@kernel
def _empty_heads(store: Store) -> None:
    """Leaving a long head costs its length, so many keys are best changed in the tree."""
    for weight_class in store.auction.classes:
        for source in weight_class.sources:
            postings = store.index.lists[source.list]
            for lane in range(postings.width):
                shorten_head(postings, store.tables.advertisers, lane, 0)


@kernel
def tighten(store: Store) -> None:
    """Moving a key costs more than reading it, so after a deep read some wait for the next."""
    many_at = store.counts.list_moves + _MANY_MOVES
    enough_at = many_at + max(store.triggers.slice, len(store.auction.reads) // 32)
    for place in store.auction.reads:
        if store.counts.list_moves >= enough_at:
            return
        if store.counts.list_moves >= many_at and len(store.auction.reads) > _MANY_READS:
            many_at = NEVER
            _empty_heads(store)
        advertiser = store.tables.advertisers[place.advertiser]
        group = group_at(advertiser.rows, place.row)
        left_micros = left_to_spend(store.tables, advertiser)
        if advertiser.plan.kind == FIXED:
            left_micros *= advertiser.plan.status == ACTIVE
            if group[0].plan.ceiling_micros > left_micros:
                rekey_within(store, place.advertiser, group, left_micros)
        elif store.index.lists[group[0].plan.list].slots == 0:
            continue  # a candidate, which few auctions list
        elif advertiser.plan.kind == STEPPING:
            _lower_ceilings(store, place.advertiser, group, left_micros)
        elif program_of(store.machine, advertiser).drifts:
            _shorten_lease(store, place.advertiser, group)
