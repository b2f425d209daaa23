"""A trial is a real auction that is taken back, so it gives just what the real one would.

An auction leaves three things behind: its count in the books, what the programs that ran wrote, and
the steps that they took. Whatever it does to the lists and triggers changes no result.
"""

from solver.market.state.scratch import Trial
from solver.market.state.store import Store
from solver.native import entry, kernel
from solver.tables.advertiser import Advertiser


@kernel
def save_books(store: Store) -> None:
    for book in store.auction.matched:
        store.auction.trial.last_auctions_us.append(store.index.books[book].last_auction_us)


@kernel
def save_advertiser(store: Store, number: int) -> None:
    """Before its program runs. It may be saved again, and the first is restored last.

    The hits of a vast one must have been found.
    """
    trial, hits, advertiser = (
        store.auction.trial,
        store.auction.hits,
        store.tables.advertisers[number],
    )
    count = len(hits) if advertiser.plan.is_vast else len(advertiser.rows)
    for place in range(count):
        at = hits[place] if advertiser.plan.is_vast else place
        row = advertiser.rows[at]
        for amount in (row.bid_micros, row.maxbid_micros, row.plan.since, at):
            trial.amounts.append(amount)
    for amount in (count, advertiser.history.steps_owed, advertiser.history.steps_second, number):
        trial.amounts.append(amount)
    trial.params.extend(advertiser.params)


@kernel
def _restore_advertiser(trial: Trial, advertiser: Advertiser) -> None:
    advertiser.history.steps_second = trial.amounts.pop()
    advertiser.history.steps_owed = trial.amounts.pop()
    for _ in range(trial.amounts.pop()):
        row = advertiser.rows[trial.amounts.pop()]
        row.plan.since = trial.amounts.pop()
        row.maxbid_micros = trial.amounts.pop()
        row.bid_micros = trial.amounts.pop()
    for at in range(len(advertiser.params) - 1, -1, -1):
        advertiser.params[at] = trial.params.pop()


@entry
def begin_trial(store: Store) -> None:
    """The next auction is one."""
    store.auction.trial.is_on, store.auction.trial.sat_out = True, store.counts.sat_out


@entry
def undo_trial(store: Store) -> None:
    """After any standings have been taken."""
    trial = store.auction.trial
    while len(trial.amounts) > 0:
        _restore_advertiser(trial, store.tables.advertisers[trial.amounts.pop()])
    for at in range(len(trial.last_auctions_us)):
        book = store.index.books[store.auction.matched[at]]
        book.auctions -= 1
        book.last_auction_us = trial.last_auctions_us[at]
    trial.last_auctions_us.clear()
    trial.amounts.free()
    trial.is_on, store.counts.sat_out = False, trial.sat_out
