"""One auction on one shard, from the query's words to the shortlist's bytes.

Light entrants are read until the matching of those read has, in every slot, a best loser that
nobody unread outranks. The matching looks only at winners and best losers, so it is then the one
that reading everybody would give. That takes about 2k entrants, not each slot's best k + 1.
"""

from solver.auction.matching import NOBODY, solve, weights_of
from solver.auction.shortlists.drafts import (
    add_contender,
    add_winner,
    finish,
    give_up_winners,
    start,
)
from solver.auction.shortlists.pruning import reaches
from solver.language.runtime.machine import Machine
from solver.language.runtime.routines import ON_QUERY, run
from solver.market.bounds.offers import signed_offer
from solver.market.bounds.plans import replan_newcomers
from solver.market.bounds.waking import pass_time
from solver.market.query.entrants import admit
from solver.market.query.loose_bounds import tighten
from solver.market.query.matched_books import match_books, step_books
from solver.market.query.request import clear_request
from solver.market.query.sources import gather, gather_slow
from solver.market.query.threshold import read_down
from solver.market.query.top_k import clear_top, rank, rank_class
from solver.market.state.prefetch import fetch_ahead
from solver.market.state.scratch import CLASSES, HEAVY, LIGHT, PATTERNED, Auction
from solver.market.state.store import Store
from solver.native import Span, entry, kernel, u8

# From this many programs on, a second thread saves more than handing it the work costs.
MANY_SLOW = 2000


@kernel
def _seat_loser(auction: Auction, slot: int) -> None:
    """Make the slot's best light loser the bar."""
    matching, top = auction.classes[LIGHT].matching, auction.top
    clear_top(top, 1)
    if matching.loser[slot] != NOBODY:
        rank(top, matching.loser_weight[slot], matching.ids[matching.loser[slot]])


@kernel
def _losers_stand(store: Store) -> bool:
    """Read on until the losers are proved best. False if some newcomer outranks one."""
    matching, slots = store.auction.classes[LIGHT].matching, store.auction.slots
    solved = len(matching.ids)
    for slot in range(slots):
        _seat_loser(store.auction, slot)
        read_down(store, LIGHT, slot)
    for slot in range(slots if len(matching.ids) > solved else 0):
        _seat_loser(store.auction, slot)
        for late in range(solved, len(matching.ids)):
            weight = weights_of(matching, late)[slot]
            if reaches(weight, matching.ids[late], store.auction.top.bar):
                return False
    return True


@kernel
def _match_lights(store: Store) -> None:
    auction, light = store.auction, store.auction.classes[LIGHT]
    for slot in range(auction.slots):
        clear_top(auction.top, 2)  # a winner and a loser, which is usually enough
        read_down(store, LIGHT, slot)
    solve(light.matching)
    while not _losers_stand(store):
        solve(light.matching)
    light.bars.copy_from(light.matching.loser_weight[: auction.slots])


@kernel
def _read_best(store: Store, weight_class: int) -> None:
    """All that could be among a slot's best k + 1 of their class, under some pattern."""
    auction = store.auction
    for slot in range(auction.slots):
        rank_class(auction.top, auction.classes[weight_class], slot)
        read_down(store, weight_class, slot)
        read_down(store, weight_class + PATTERNED, slot)
        auction.classes[weight_class].bars[slot] = auction.top.bar.weight


@kernel
def _read_contenders(store: Store, all_contend: bool) -> None:
    """A light one must outrank a slot's best loser, if the matching stands."""
    auction, classes = store.auction, store.auction.classes
    if all_contend:
        classes[LIGHT].bars.fill(0.0)
        _read_best(store, LIGHT)
    elif len(classes[LIGHT + PATTERNED].sources) > 0:
        for slot in range(auction.slots):
            _seat_loser(auction, slot)
            read_down(store, LIGHT + PATTERNED, slot)
    if len(classes[HEAVY].sources) + len(classes[HEAVY + PATTERNED].sources) > 0:
        _read_best(store, HEAVY)


@kernel
def _write(store: Store, all_contend: bool) -> Span[u8]:
    auction, light = store.auction, store.auction.classes[LIGHT]
    start(auction.draft, light.matching, auction.floor_micros, store.heavy_slots)
    for slot in range(auction.slots):
        if light.matching.winner[slot] != NOBODY:
            winner = light.entrants[light.matching.winner[slot]]
            offer = signed_offer(store, winner.advertiser, winner.row)
            add_winner(auction.draft, store.tables.formulas, offer, slot)
    for weight_class in range(LIGHT if all_contend else HEAVY, CLASSES):
        for entrant in auction.classes[weight_class].entrants:
            offer = signed_offer(store, entrant.advertiser, entrant.row)
            add_contender(auction.draft, store.tables.formulas, offer)
    return finish(auction.draft)


@kernel
def _admit_slow(store: Store, have_run: bool) -> None:
    slow, any_family = store.auction.slow[:], False
    store.counts.programs_run += len(slow)
    for at in range(len(slow)):
        fetch_ahead(store.tables.advertisers, slow[at:])
        advertiser = store.tables.advertisers[slow[at].advertiser]
        if not (have_run or advertiser.plan.is_vast):
            run(store.machine, advertiser, ON_QUERY)
        any_family |= advertiser.plan.in_family
        if not advertiser.plan.in_family:
            admit(store, slow[at].advertiser, slow[at].row)
    for place in slow[: len(slow) * any_family]:  # now that all their programs have run
        if store.tables.advertisers[place.advertiser].plan.in_family:
            admit(store, place.advertiser, place.row)


@entry(nogil=True)
def run_share(store: Store, machine: Machine, share: int, shares: int) -> None:
    """Programs write only to their own advertisers, so the shares can run side by side."""
    count = len(store.auction.slow)
    slow = store.auction.slow[count * share // shares : count * (share + 1) // shares]
    for at in range(len(slow)):
        fetch_ahead(store.tables.advertisers, slow[at:])
        advertiser = store.tables.advertisers[slow[at].advertiser]
        if not advertiser.plan.is_vast:
            run(machine, advertiser, ON_QUERY)


@kernel
def shortlist_for(
    store: Store, text: Span[u8], slots: int, floor_micros: int, now_us: int, have_run: bool
) -> Span[u8]:
    """If it is empty, call `run_share` on each core, and then this again with `have_run`."""
    auction = store.auction
    if not auction.waits_for_shares:
        pass_time(store, now_us)
        replan_newcomers(store)
        auction.number += 1
        if auction.request.auction == auction.number - 1:
            clear_request(auction.request)
        auction.slots, auction.floor_micros = slots, floor_micros
        store.index.floored |= floor_micros > 0
        store.machine.slots = slots
        match_books(store, text)
        step_books(store)
        gather_slow(store)
    auction.waits_for_shares = len(auction.slow) >= MANY_SLOW and not have_run
    if auction.waits_for_shares:
        return text[:0]
    _admit_slow(store, have_run)
    gather(store)
    _match_lights(store)
    all_contend = auction.request.packed and give_up_winners(auction.classes[LIGHT].matching)
    _read_contenders(store, all_contend)
    shortlist = _write(store, all_contend)
    if not auction.trial.is_on:
        tighten(store)  # last, since it reorders the lists that were being read
    return shortlist


hold_auction = entry(shortlist_for)
