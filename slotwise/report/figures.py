"""The sums behind a report. Money stays in integer micros until it is printed.

Memory holds an account for each advertiser and product, and a bounded number of steps, slots and
points. Revenue is the market's, which advertisers spend; what their orders bring them is `sold`.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from itertools import groupby

from slotwise.report.ledger import Booking, Caps, Ledger
from slotwise.report.timeline import Timeline, next_midnight
from solver.inputs import time_zones

MAX_PACINGS = 12
_PACING_POINTS = 240
# Click chances are compared with real clicks in bands, two for each doubling.
_BANDS_PER_DOUBLING, _LEAST_CHANCE = 2, 1e-4


@dataclass(slots=True)
class Sums:
    """What a market, a slot, a step of time, an advertiser and a product all have.

    Refunds are among the credits.
    """

    ads: int = 0
    charges: int = 0
    credits: int = 0
    charged_micros: int = 0
    credited_micros: int = 0
    refunds: int = 0
    refunded_micros: int = 0
    impressions: int = 0
    clicks: int = 0
    orders: int = 0
    sold_micros: int = 0

    @property
    def revenue_micros(self) -> int:
        return self.charged_micros - self.credited_micros

    @property
    def average_charge_micros(self) -> int | None:
        return per(self.charged_micros, self.charges)

    @property
    def return_on_spend(self) -> float | None:
        return self.sold_micros / self.revenue_micros if self.revenue_micros > 0 else None

    def book(self, booking: Booking) -> None:
        amount_micros = booking.amount_micros
        if booking.is_refund:
            self.refunds += 1
            self.refunded_micros -= amount_micros
        if amount_micros < 0:
            self.credits += 1
            self.credited_micros -= amount_micros
        else:
            self.charges += 1
            self.charged_micros += amount_micros


@dataclass(slots=True)
class Traffic(Sums):
    """`filled` counts the auctions that placed an ad, and `slots` the slots that were on offer."""

    auctions: int = 0
    filled: int = 0
    slots: int = 0


@dataclass(slots=True)
class Product(Sums):
    """Two advertisers may show one product. Each then has its own figures for it."""

    id: str = ""
    advertiser: str = ""


@dataclass(slots=True)
class Account(Sums):
    id: str = ""
    caps: Caps = field(default_factory=Caps)
    slot_sum: int = 0
    day_ends: float = 0
    today_micros: int = 0
    past_peak_micros: int = 0

    @property
    def peak_day_micros(self) -> int:
        return max(self.past_peak_micros, self.today_micros)

    @property
    def zone(self) -> tzinfo:
        return time_zones.load(self.caps.timezone) if self.caps.timezone else UTC

    @property
    def average_slot(self) -> float | None:
        return self.slot_sum / self.ads if self.ads else None

    @property
    def usage(self) -> "Usage | None":
        """Of the daily and the total budget, the one that came nearer to running out."""
        spends = (
            (self.caps.daily_budget_micros, self.peak_day_micros, True),
            (self.caps.budget_micros, self.revenue_micros, False),
        )
        usages = [Usage(cap, spent, daily) for cap, spent, daily in spends if cap]
        return max(usages, key=lambda usage: usage.share, default=None)

    def spend(self, booking: Booking) -> None:
        """Book a charge or a credit. They come in order of time."""
        if booking.time >= self.day_ends:
            self.past_peak_micros, self.today_micros = self.peak_day_micros, 0
            self.day_ends = next_midnight(booking.time, self.zone)
        self.today_micros += booking.amount_micros
        if booking.is_refund:  # It gives back no more of today's budget than was used.
            self.today_micros = max(self.today_micros, 0)
        self.book(booking)


@dataclass(frozen=True)
class Usage:
    cap_micros: int
    spent_micros: int
    daily: bool

    @property
    def share(self) -> float:
        return self.spent_micros / self.cap_micros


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
    products: list[Product] = field(default_factory=list)
    pacings: list[Pacing] = field(default_factory=list)
    bands: dict[int, Band] = field(default_factory=lambda: defaultdict(Band))
    # Without `win` events only the clicked ads count as seen, and a click rate means nothing.
    wins_reported: bool = False
    incomplete: int = 0
    repeats: int = 0
    shared_ids: int = 0
    unreadable: int = 0


Products = dict[tuple[str, str], Product]


def per(micros: int, count: int) -> int | None:
    """A mean, to the nearest micro."""
    return (2 * micros + count) // (2 * count) if count else None


def add_up(ledger: Ledger, zone: tzinfo) -> Figures:
    timeline = Timeline(*ledger.period(), zone)
    figures = Figures(timeline=timeline, steps=[Traffic() for _ in range(len(timeline))])
    accounts: dict[str, Account] = defaultdict(Account)
    accounts.update((id, Account(caps=caps)) for id, caps in ledger.caps.items())
    products: Products = defaultdict(Product)
    _add_auctions(ledger, figures, accounts, products)
    for booking in ledger.charges():
        accounts[booking.advertiser].spend(booking)
        figures.book(booking)
        figures.steps[timeline.step_of(booking.time)].book(booking)
        if booking.slot:
            figures.by_slot[booking.slot].book(booking)
        if booking.product is not None:
            products[booking.advertiser, booking.product].book(booking)
    outcomes = _add_views(ledger, figures, accounts, products)
    outcomes += _add_sales(ledger, figures, accounts, products)
    for (advertiser, id), product in products.items():
        product.advertiser, product.id = advertiser, id
    figures.products = sorted(
        products.values(), key=lambda p: (-p.revenue_micros, -p.ads, p.id, p.advertiser)
    )
    for id, account in accounts.items():
        account.id = id
    figures.advertisers = sorted(accounts.values(), key=lambda a: (-a.revenue_micros, -a.ads, a.id))
    figures.pacings = _pacings(ledger, figures)
    figures.repeats = (
        ledger.records - figures.auctions - figures.charges - figures.credits - outcomes
    )
    figures.shared_ids, figures.unreadable = ledger.shared_ids(), ledger.unreadable
    return figures


def _add_views(
    ledger: Ledger, figures: Figures, accounts: dict[str, Account], products: Products
) -> int:
    views = 0
    for view in ledger.views():
        views += 1
        figures.wins_reported |= view.reported and not view.clicked
        for slot, advertiser, product, chance in view.ads:
            counted: list[Sums | Band] = [figures, figures.by_slot[slot], accounts[advertiser]]
            if product is not None:
                counted.append(products[advertiser, product])
            if chance is not None:
                level = math.floor(_BANDS_PER_DOUBLING * math.log2(max(chance, _LEAST_CHANCE)))
                counted.append(band := figures.bands[level])
                band.expected += 0 if view.clicked else chance
            for sums in counted:
                sums.clicks += view.clicked
                sums.impressions += not view.clicked
    return views


def _add_sales(
    ledger: Ledger, figures: Figures, accounts: dict[str, Account], products: Products
) -> int:
    """An order counts once for the market, and once for each advertiser and product in it."""
    sales = 0
    for _, items in groupby(ledger.sales(), key=lambda sale: sale.order_id):
        ordered: dict[int, Sums] = {}
        for sale in items:
            sales += 1
            shown = [] if sale.product is None else [products[sale.advertiser, sale.product]]
            for sums in (figures, accounts[sale.advertiser], *shown):
                sums.sold_micros += sale.amount_micros
                ordered[id(sums)] = sums
        for sums in ordered.values():
            sums.orders += 1
    return sales


def _add_auctions(
    ledger: Ledger, figures: Figures, accounts: dict[str, Account], products: Products
) -> None:
    pages: dict[int, int] = defaultdict(int)
    for auction in ledger.auctions():
        for traffic in (figures, figures.steps[figures.timeline.step_of(auction.time)]):
            traffic.auctions += 1
            traffic.filled += bool(auction.winners)
            traffic.slots += auction.slots
            traffic.ads += len(auction.winners)
        figures.incomplete += not auction.complete
        pages[auction.slots] += 1
        for slot, advertiser, product in auction.winners:
            figures.by_slot[slot].ads += 1
            account = accounts[advertiser]
            account.ads += 1
            account.slot_sum += slot
            if product is not None:
                products[advertiser, product].ads += 1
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
        time, id = booking.time, booking.advertiser
        points, daily, account = pacings[id].points, pacings[id].usage.daily, running[id]
        if daily and 0 < account.day_ends <= time:
            points.append((account.day_ends, 0))
        account.spend(booking)
        if points[-1][1] and points[-1][0] // grain == time // grain:
            points.pop()
        points.append((time, account.today_micros if daily else account.revenue_micros))
    for id, pacing in pacings.items():
        if pacing.usage.daily and running[id].day_ends < end:
            pacing.points.append((running[id].day_ends, 0))
    return list(pacings.values())
