"""Adding a ledger up into the figures of a report.

Memory holds an account for each advertiser, campaign and product, and a bounded number of steps,
slots and points.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from itertools import groupby
from typing import TypeVar

from slotwise.report.ledger import Ad, Caps, Ledger, Sale
from slotwise.report.sums import Account, Product, Sums, Traffic, Usage
from slotwise.report.timeline import Timeline
from solver.inputs import measures

MAX_PACINGS = 12
_PACING_POINTS = 240
# Click chances are compared with real clicks in bands, two for each doubling.
_BANDS_PER_DOUBLING, _LEAST_CHANCE = 2, 1e-4
# An item waits at most a minute for its click, so later ones are another user's with the same id.
_LONGEST_ORDER_SECONDS = 120

Named = TypeVar("Named", Account, Product)


@dataclass
class Pacing:
    """What counted against one advertiser's budget, as (time, micros). A daily one restarts."""

    account: Account
    usage: Usage
    points: list[tuple[float, int]]


@dataclass(slots=True)
class Band:
    """Impressions with much the same click chance. `expected` adds those chances up."""

    impressions: int = 0
    expected: float = 0
    clicks: int = 0


@dataclass(kw_only=True)
class Figures(Traffic):
    timeline: Timeline
    steps: list[Traffic]
    by_slot: dict[int, Traffic] = field(default_factory=lambda: defaultdict(Traffic))
    advertisers: list[Account] = field(default_factory=list)
    campaigns: list[Account] = field(default_factory=list)
    products: list[Product] = field(default_factory=list)
    pacings: list[Pacing] = field(default_factory=list)
    bands: dict[int, Band] = field(default_factory=lambda: defaultdict(Band))
    # Without `win` events only the clicked ads count as seen, and a click rate means nothing.
    wins_reported: bool = False
    # A history knows no auctions, slots, budgets or single charges, and its orders are items.
    from_history: bool = False
    incomplete: int = 0
    repeats: int = 0
    shared_ids: int = 0
    unreadable: int = 0


class Accounts:
    """Where each ad is counted.

    In a market that has campaigns or products, what names none stands under the id "" of its
    advertiser. So each of the three tables adds up to the same.
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.advertisers: dict[str, Account] = {}
        self.campaigns: dict[tuple[str, str], Account] = {}
        self.products: dict[tuple[str, str], Product] = {}
        for advertiser, campaign in ledger.caps:
            self._advertiser(advertiser)
            if campaign:
                self._campaign(advertiser, campaign)

    def of(self, ad: Ad) -> list[Account | Product]:
        found: list[Account | Product] = [self._advertiser(ad.advertiser)]
        if self._ledger.has_campaigns:
            found.append(self._campaign(ad.advertiser, ad.campaign))
        if self._ledger.has_products:
            if (key := (ad.advertiser, ad.product)) not in self.products:
                self.products[key] = Product(id=ad.product, advertiser=ad.advertiser)
            found.append(self.products[key])
        return found

    def _advertiser(self, id: str) -> Account:
        if id not in self.advertisers:
            self.advertisers[id] = Account(id=id, caps=self._ledger.caps.get((id, ""), Caps()))
        return self.advertisers[id]

    def _campaign(self, advertiser: str, id: str) -> Account:
        if (key := (advertiser, id)) not in self.campaigns:
            caps = self._ledger.caps.get(key, Caps()) if id else Caps()
            caps = replace(caps, timezone=self._advertiser(advertiser).caps.timezone)
            self.campaigns[key] = Account(id=id, advertiser=advertiser, caps=caps)
        return self.campaigns[key]


def add_up(ledger: Ledger, zone: tzinfo) -> Figures:
    timeline = Timeline(*ledger.period(), zone)
    figures = Figures(timeline=timeline, steps=[Traffic() for _ in range(len(timeline))])
    accounts = Accounts(ledger)
    _add_auctions(ledger, figures, accounts)
    for booking in ledger.charges():
        step = figures.steps[timeline.step_of(booking.time)]
        slot = [figures.by_slot[booking.ad.slot]] if booking.ad.slot else []
        for sums in (figures, step, *slot, *accounts.of(booking.ad)):
            sums.book(booking)
    outcomes = _add_views(ledger, figures, accounts) + _add_sales(ledger, figures, accounts)
    figures.advertisers = greatest_first(accounts.advertisers.values())
    figures.campaigns = greatest_first(accounts.campaigns.values())
    figures.products = greatest_first(accounts.products.values())
    figures.pacings = _pacings(ledger, figures)
    figures.repeats = (
        ledger.records - figures.auctions - figures.charges - figures.credits - outcomes
    )
    figures.shared_ids, figures.unreadable = ledger.shared_ids(), ledger.unreadable
    return figures


def greatest_first(named: Iterable[Named]) -> list[Named]:
    return sorted(named, key=lambda n: (-n.revenue_micros, -n.ads, n.id, n.advertiser))


def _add_views(ledger: Ledger, figures: Figures, accounts: Accounts) -> int:
    views = 0
    for view in ledger.views():
        views += 1
        figures.wins_reported |= bool(view.reported)
        for ad, chance, measure, amount in view.counts:
            for sums in (figures, figures.by_slot[ad.slot], *accounts.of(ad)):
                sums.count(measure, amount)
            if chance is not None:
                level = math.floor(_BANDS_PER_DOUBLING * math.log2(max(chance, _LEAST_CHANCE)))
                band, shown = figures.bands[level], measure == measures.IMPRESSIONS
                band.impressions += shown
                band.expected += shown * chance
                band.clicks += amount * (measure == measures.CLICKS)
    return views


def _add_sales(ledger: Ledger, figures: Figures, accounts: Accounts) -> int:
    """An order counts once for the market, and once for each account in it, even if returned."""
    sales = 0
    for order in _orders(ledger):
        ordered: dict[int, Sums] = {}
        for sale in order:
            sales += 1
            for sums in (figures, *accounts.of(sale.ad)):
                sums.count(measures.REVENUE, sale.amount_micros)
                if sale.is_return:
                    sums.returned_micros -= sale.amount_micros
                else:
                    ordered[id(sums)] = sums
        for each in ordered.values():
            each.orders += 1
    return sales


def _orders(ledger: Ledger) -> Iterator[list[Sale]]:
    """Outcomes name no user, so only their times tell two users' orders of one id apart."""
    for _, sales in groupby(ledger.sales(), key=lambda sale: sale.order_id):
        order: list[Sale] = []
        for sale in sorted(sales, key=lambda sale: sale.time):
            if order and (order[0].is_return or sale.time > order[0].time + _LONGEST_ORDER_SECONDS):
                yield order
                order = []
            order.append(sale)
        yield order


def _add_auctions(ledger: Ledger, figures: Figures, accounts: Accounts) -> None:
    pages: dict[int, int] = defaultdict(int)
    for auction in ledger.auctions():
        for traffic in (figures, figures.steps[figures.timeline.step_of(auction.time)]):
            traffic.auctions += 1
            traffic.filled += bool(auction.winners)
            traffic.slots += auction.slots
            traffic.ads += len(auction.winners)
        figures.incomplete += not auction.complete
        pages[auction.slots] += 1
        for ad in auction.winners:
            for sums in (figures.by_slot[ad.slot], *accounts.of(ad)):
                sums.ads += 1
                sums.slot_sum += ad.slot
    for slot in range(1, max(pages, default=0) + 1):
        figures.by_slot[slot].slots = sum(count for slots, count in pages.items() if slots >= slot)


def _pacings(ledger: Ledger, figures: Figures) -> list[Pacing]:
    """The curves of the greatest spenders that have a budget."""
    start, end = figures.timeline.edges[0], figures.timeline.edges[-1]
    pacings: dict[str, Pacing] = {}
    for account in figures.advertisers:
        if len(pacings) < MAX_PACINGS and account.charges and (usage := account.usage):
            pacings[account.id] = Pacing(account, usage, [(start, 0)])
    if not pacings:
        return []
    running = {id: Account(caps=pacing.account.caps) for id, pacing in pacings.items()}
    grain = (end - start) / _PACING_POINTS
    for booking in ledger.charges(of=pacings):
        time, id = booking.time, booking.ad.advertiser
        points, daily, account = pacings[id].points, pacings[id].usage.daily, running[id]
        if daily and 0 < account.day_ends <= time:
            points.append((account.day_ends, 0))
        account.book(booking)
        if points[-1][1] and points[-1][0] // grain == time // grain:
            points.pop()
        points.append((time, account.today_micros if daily else account.revenue_micros))
    for id, pacing in pacings.items():
        if pacing.usage.daily and running[id].day_ends < end:
            pacing.points.append((running[id].day_ends, 0))
    return list(pacings.values())
