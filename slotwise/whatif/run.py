"""One run: the baseline's queries through a copy of its market, with a change made first."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from slotwise.whatif.baseline import Baseline, Edit
from slotwise.whatif.shoppers import USER, Chances, SameShoppers
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Query, Refusal, Update
from streams.messages import Allocation, Winner, decode
from streams.messages.outbound import Charge, Outcome, OutcomeAd
from streams.messages.values import to_user

# Queries are dealt out to this many batches, whose scatter gives the intervals.
BATCHES = 40
_MARKS = 50
_NEGLIGIBLE = 1e-9  # what rounding leaves of a weight

Progress = Callable[[float], object]  # It is told each further share of a run that is done.

_read = msgspec.json.Decoder(Allocation | Charge | Outcome).decode


def quietly(share: float) -> None:
    pass


@dataclass(frozen=True)
class Change:
    terms: dict[str, Any] = field(default_factory=dict)
    """The fields to replace in every query."""
    edits: Sequence[Edit] = ()
    """Made just before the first query."""

    @classmethod
    def of(
        cls,
        floor_micros: int | None = None,
        pricing: str | None = None,
        slots: float | None = None,
        edits: Iterable[Edit] = (),
    ) -> Self:
        given = {"floor_micros": floor_micros, "pricing": pricing, "slots": slots and int(slots)}
        return cls({name: it for name, it in given.items() if it is not None}, list(edits))


class RefusedEdit(Refusal):
    place = 0
    """Among the change's edits."""


class Mark(Struct, gc=False):
    """The totals once a share of the queries had been played."""

    share: float
    revenue_micros: int
    clicks: int


class Sums(Struct, gc=False):
    clicks: float = 0
    spend_micros: float = 0
    sales_micros: float = 0
    value_micros: float = 0
    """What the ads were expected to be worth by their own bids."""
    queries: float = 0
    filled: float = 0


class Run:
    """Its sums are of what was played: divide them by the baseline's `scale`."""

    def __init__(self, baseline: Baseline, change: Change) -> None:
        self.total = Sums()
        self.drawn: dict[str, Sums] = defaultdict(Sums)
        """By advertiser: what the market counted and billed."""
        self.expected: dict[str, Sums] = defaultdict(Sums)
        """The same by the chances of its ads."""
        self.batches = [Sums() for _ in range(BATCHES)]
        """What was expected, by query."""
        self.ran_out: set[tuple[str, str]] = set()
        """The campaigns that were at some time left with too little for their bid."""
        self.refused = 0
        """Of the baseline's own edits."""
        self.course = [Mark(0.0, 0, 0)]
        self.asked = self._auctions = 0
        self._baseline, self._change = baseline, change
        self._market = market = baseline.market()
        has_orders = market.settings.attribution_us > 0
        self.chances = Chances(baseline.sales, market.markets[0].catalogue, has_orders)
        self._shoppers = SameShoppers(self.chances)
        self._page: list[Winner] = []
        for state in baseline.states:
            self.chances.note(state.update)
        self.chances.guess(baseline.rates)

    def play(self, progress: Progress = quietly) -> None:
        """Raises `RefusedEdit`. Only the sums are kept afterwards."""
        queries = self._baseline.sampled
        terms = self._change.terms | {"user": to_user(USER), "explain": None}
        for time_us, message, weight in self._baseline.steps:
            self._market.now_us = time_us
            if not isinstance(message, Query):
                try:
                    self._edit(message)
                except Refusal:
                    self.refused += 1
                continue
            if not self.asked:
                self._make_change()
            self.asked += 1
            self._ask(replace(message, **terms), weight, self.batches[self.asked % BATCHES])
            if self.asked == queries:
                self._count(self._market.finish())
            if self.asked * _MARKS >= len(self.course) * queries:
                self._mark()
                progress(1 / _MARKS)
        del self._market, self._shoppers, self.chances

    def shown(self, winners: list[Winner], visits: float, batch: Sums) -> None:
        for winner in winners:
            (click, _, _), _, sales_micros, realism = self.chances.page[winner.slot]
            micros = visits * realism * MICROS
            spend_micros, seller = micros * winner.expected_price, self.expected[winner.advertiser]
            seller.value_micros += micros * winner.expected_value
            for sums in batch, seller:
                sums.clicks += click
                sums.spend_micros += spend_micros
                sums.sales_micros += sales_micros

    def _mark(self) -> None:
        totals = (
            round(n / self._baseline.scale) for n in (self.total.spend_micros, self.total.clicks)
        )
        self.course.append(Mark(len(self.course) / _MARKS, *totals))

    def _make_change(self) -> None:
        for place, edit in enumerate(self._change.edits):
            try:
                self._edit(edit)
            except Refusal as refusal:
                (refused := RefusedEdit(*refusal.args)).place = place
                raise refused from None

    def _edit(self, edit: Edit) -> None:
        records: list[bytes] = []
        self._market.apply(self._baseline.scaled(edit), self._market.now_us, records)
        self._count(records)
        if isinstance(edit, Update):
            self.chances.note(edit)

    def _ask(self, query: Query, weight: float, batch: Sums) -> None:
        market, now_us = self._market, self._market.now_us
        batch.queries += weight
        while weight > _NEGLIGIBLE:
            self._auctions += 1
            query.id, records = str(self._auctions), list[bytes]()
            market.apply(query, now_us, records)
            allocation = _read(records.pop())
            if not allocation.winners:
                self._count(records)
                break
            self._page = allocation.winners
            market.apply(Event("win", query.id), now_us, records)
            visits = self.chances.show(self._count(records), weight)
            weight, batch.filled = weight - visits, batch.filled + visits
            self.shown(allocation.winners, visits, batch)
            for event in self._shoppers.visit(allocation):
                market.apply(decode(msgspec.json.encode(event))[0], now_us, records := [])
                self._count(records)

    def _count(self, records: list[bytes]) -> list[OutcomeAd]:
        """Returns the ads of a win, if there is one."""
        shown: list[OutcomeAd] = []
        for record in map(_read, records):
            if type(record) is Charge:
                for sums in self.total, self.drawn[record.advertiser]:
                    sums.spend_micros += record.amount_micros
                self._check_budget(record)
            elif record.kind == "win":
                shown = record.ads
            else:
                [ad] = record.ads
                for sums in self.total, self.drawn[ad.advertiser]:
                    sums.clicks += record.kind == "click"
                    sums.sales_micros += ad.revenue_micros or 0
        return shown

    def _check_budget(self, charge: Charge) -> None:
        payer, needed = (charge.advertiser, charge.campaign or ""), abs(charge.amount_micros)
        for winner in self._page:
            if winner.advertiser == charge.advertiser and winner.expected_price:
                bid = needed * winner.expected_value / winner.expected_price
                if self._market.markets[0].budget_left(*payer, self._market.now_us) < round(bid):
                    self.ran_out.add(payer)
