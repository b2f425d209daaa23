"""What is added up for each thing that a report names. Money stays in integer micros.

Revenue is the market's, which advertisers spend; what their orders bring them is `sold`.
"""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from typing import NamedTuple, TypeVar

from agents.history.counting import CREDIT_MEASURES, Reason
from slotwise.report.ledger import Booking, Caps
from slotwise.report.timeline import next_midnight
from solver.inputs import measures, time_zones

_REASONS = {measure: reason for reason, measure in CREDIT_MEASURES.items()}
_FIELDS = {
    measures.IMPRESSIONS: "impressions",
    measures.CLICKS: "clicks",
    measures.REPEAT_CLICKS: "repeat_clicks",
    measures.ORDERS: "orders",
    measures.REVENUE: "sold_micros",
    measures.CHARGES: "charged_micros",
}

AnySums = TypeVar("AnySums", bound="Sums")


class Credits(NamedTuple):
    records: int = 0
    micros: int = 0


@dataclass(slots=True)
class Sums:
    """What a market, a slot, a step of time, an advertiser, a campaign and a product all have.

    `clicks` are without the repeated ones, and `sold_micros` is less what was returned.
    """

    ads: int = 0
    slot_sum: int = 0
    charges: int = 0
    credits: int = 0
    charged_micros: int = 0
    credited_micros: int = 0
    by_reason: dict[Reason, Credits] = field(default_factory=dict)
    impressions: int = 0
    clicks: int = 0
    repeat_clicks: int = 0
    orders: int = 0
    sold_micros: int = 0
    returned_micros: int = 0

    @property
    def revenue_micros(self) -> int:
        return self.charged_micros - self.credited_micros

    @property
    def average_charge_micros(self) -> int | None:
        return per(self.charged_micros, self.charges)

    @property
    def return_on_spend(self) -> float | None:
        return self.sold_micros / self.revenue_micros if self.revenue_micros > 0 else None

    def credited_for(self, reason: Reason) -> Credits:
        return self.by_reason.get(reason, Credits())

    def count(self, measure: int, amount: int, records: int = 0) -> None:
        """Add to one of the history's measures. `records` are the charges or credits behind it."""
        if not (reason := _REASONS.get(measure)):
            setattr(self, _FIELDS[measure], getattr(self, _FIELDS[measure]) + amount)
            self.charges += records
        elif amount:
            before = self.credited_for(reason)
            self.by_reason[reason] = Credits(before.records + records, before.micros + amount)
            self.credits += records
            self.credited_micros += amount

    def book(self, booking: Booking) -> None:
        self.count(booking.measure, booking.amount_micros, records=1)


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
    """An advertiser, or a campaign of `advertiser`."""

    id: str = ""
    advertiser: str = ""
    caps: Caps = field(default_factory=Caps)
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

    def book(self, booking: Booking) -> None:
        """Charges and credits come in order of time."""
        if booking.time >= self.day_ends:
            self.past_peak_micros, self.today_micros = self.peak_day_micros, 0
            self.day_ends = next_midnight(booking.time, self.zone)
        sign = 1 if booking.measure == measures.CHARGES else -1
        self.today_micros += sign * booking.amount_micros
        # These give back no more of today's budget than was used.
        if booking.measure in (measures.REFUNDS, measures.RETURN_CREDITS):
            self.today_micros = max(self.today_micros, 0)
        Sums.book(self, booking)


@dataclass(frozen=True)
class Usage:
    cap_micros: int
    spent_micros: int
    daily: bool

    @property
    def share(self) -> float:
        return self.spent_micros / self.cap_micros


def per(micros: int, count: int) -> int | None:
    """A mean, to the nearest micro."""
    return (2 * micros + count) // (2 * count) if count else None
