"""A seller with campaigns enters once, with the best of their offers.

Each campaign has its own postings, and an auction that reads one weighs all those that match. The
chosen offer is one campaign's, so that campaign's keys bound it, and the lists stay true.
"""

import numpy as np

from solver.auction.offers import mentions, weigh
from solver.auction.shortlists.format import countable_slots
from solver.inputs.limits import MAX_SLOTS
from solver.market.bounds.offers import current_offer
from solver.market.query.leads import lead_of, matching_negative
from solver.market.state.campaigns import add_bidders
from solver.market.state.prefetch import fetch_advertiser, fetch_rows, fetch_targets
from solver.market.state.scratch import unchained_books
from solver.market.state.store import Store
from solver.native import Span, compare_bytes, kernel, stack
from solver.tables.advertiser import Advertiser
from solver.tables.terms import ACTIVE

_UNWEIGHED = -1.0, 0.0


@kernel
def list_family(store: Store, number: int) -> None:
    """Put in `auction.family` all of a seller that may have hits. Some stand there twice."""
    auction, seller = store.auction, store.tables.advertisers[number]
    family, chains = auction.family, auction.chains[:]
    family.clear()
    if len(seller.rows) > 0:
        family.append(number)
    if len(seller.family.campaigns) == 1:  # looking for its hits is as quick as asking first
        family.append(seller.family.campaigns[0])
        return
    for book in unchained_books(auction):
        add_bidders(seller.family, store.index.books[book].key, family)
    if len(auction.candidates) == 0:
        return
    for campaign in seller.family.campaigns:
        at = chains[campaign & len(chains) - 1]
        while at >= 0 and auction.candidates[at].posting.advertiser != campaign:
            at = auction.candidates[at].next
        if at >= 0:
            family.append(campaign)


@kernel
def _best_weight(store: Store, pattern: int) -> float:
    """Of the offer that was last made."""
    auction, formulas, best = store.auction, store.tables.formulas, 0.0
    weights: Span[float] = stack(np.float64, MAX_SLOTS)[: auction.slots]
    weigh(formulas, store.scratch.offer, auction.slots, auction.floor_micros, pattern, weights)
    for weight in weights:
        best = max(best, weight)
    return best


@kernel
def _merit(store: Store, advertiser: Advertiser, lead: int) -> tuple[float, float]:
    """Its best weight without heavyweights; and if that is 0, with one wherever it minds."""
    offer = current_offer(store, advertiser, lead)
    plain = _best_weight(store, 0)
    if plain > 0:
        return plain, 0.0
    countable = countable_slots(store.auction.slots, store.heavy_slots)
    return 0.0, _best_weight(store, mentions(store.tables.formulas, offer) & countable)


@kernel(inline=True)
def _may_offer(store: Store, advertiser: Advertiser) -> bool:
    if advertiser.plan.status != ACTIVE or (advertiser.plan.metered and advertiser.plan.sits_out):
        return False
    return matching_negative(store.index, store.auction, advertiser) < 0


@kernel
def choose(store: Store, number: int, known: int) -> tuple[int, int]:
    """Whose offer the seller of this one enters with, and its lead row; -1 if it has none.

    Programs that are not indexed must have run. `known` is as in `find_hits`.
    """
    auction, advertisers = store.auction, store.tables.advertisers[:]
    fetch_targets(advertisers, number)
    list_family(store, advertisers[number].parent - 1 if advertisers[number].parent else number)
    for member in auction.family:
        if member != number:
            fetch_advertiser(advertisers[member])
    for member in auction.family:
        if member != number:
            fetch_rows(advertisers[member], 0, 0)
    chosen, chosen_lead, best = number, -1, _UNWEIGHED
    for member in auction.family:
        advertiser = advertisers[member]
        if advertiser.weighed_in == auction.number:
            continue
        store.counts.entrants_read += advertiser.read_in != auction.number
        advertiser.weighed_in = advertiser.read_in = auction.number
        if not _may_offer(store, advertiser):
            continue
        lead = lead_of(store, member, known if member == number else -1)
        if lead >= 0 and chosen_lead < 0:
            chosen, chosen_lead = member, lead  # a lone offer need not be weighed here
        elif lead >= 0:
            if best == _UNWEIGHED:
                best = _merit(store, advertisers[chosen], chosen_lead)
            merit = _merit(store, advertiser, lead)
            if merit > best or (
                merit == best
                and compare_bytes(advertiser.campaign, advertisers[chosen].campaign) < 0
            ):
                chosen, chosen_lead, best = member, lead, merit
    return chosen, chosen_lead
