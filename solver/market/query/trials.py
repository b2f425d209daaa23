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
def save_advertiser(trial: Trial, advertiser: Advertiser, number: int) -> None:
    """Before its program runs. It may be saved again, and the first is restored last."""
    for row in advertiser.rows:
        trial.amounts.append(row.bid_micros)
        trial.amounts.append(row.maxbid_micros)
        trial.amounts.append(row.plan.since)
    for amount in (advertiser.history.steps_owed, advertiser.history.steps_second, number):
        trial.amounts.append(amount)
    trial.params.extend(advertiser.params)


@kernel
def _restore_advertiser(trial: Trial, advertiser: Advertiser) -> None:
    advertiser.history.steps_second = trial.amounts.pop()
    advertiser.history.steps_owed = trial.amounts.pop()
    for at in range(len(advertiser.rows) - 1, -1, -1):
        advertiser.rows[at].plan.since = trial.amounts.pop()
        advertiser.rows[at].maxbid_micros = trial.amounts.pop()
        advertiser.rows[at].bid_micros = trial.amounts.pop()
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
