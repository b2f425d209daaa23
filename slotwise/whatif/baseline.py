"""The market as it is, and the queries to play through it."""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import fmean, median
from typing import TYPE_CHECKING, Literal, NamedTuple, Self

from msgspec.structs import replace

from agents import stored_markets
from agents.embedded import Pipeline
from agents.settings import Settings
from slotwise.whatif.sample import Kept, read_query
from solver.inputs.limits import DAY_US, MICROS
from solver.inputs.messages import (
    Deposit,
    Event,
    Keyword,
    Order,
    Product,
    Query,
    Return,
    Update,
)
from solver.market import Market
from solver.market.snapshot.stored_form import AdvertiserState, PaceState
from streams.errors import UserError
from streams.messages import Input, decode

if TYPE_CHECKING:
    from agents.learner import Learner

LEAST_QUERIES = 100
LEAST_CLICKS = 30  # to have learned chances from

Edit = Update | Product | Deposit


class Unknowable(UserError):
    """There is too little to go by, or too much to play. The text names no advertiser."""

    def __init__(
        self, code: Literal["too_little_traffic", "no_chances", "too_large"], reason: str
    ) -> None:
        super().__init__(reason)
        self.code = code


class Step(NamedTuple):
    time_us: int
    message: Query | Edit
    weight: float = 0.0  # the number of queries that a query is played as


@dataclass
class Sales:
    """What the past says of orders. It decides how large they are, and never when they come."""

    amounts: dict[str | None, list[int]] = field(default_factory=lambda: defaultdict(list))
    """By product."""
    share_returned: float = 0.0

    def means(self) -> dict[str | None, float]:
        """With that of all under None."""
        means = {product: fmean(amounts) for product, amounts in self.amounts.items()}
        everything = [amount for amounts in self.amounts.values() for amount in amounts]
        return means | ({None: fmean(everything)} if everything else {})


@dataclass
class Baseline:
    settings: Settings
    steps: list[Step]
    sales: Sales
    now_us: int = 0
    blocks: list[stored_markets.Block] = field(default_factory=list)
    states: list[AdvertiserState] = field(default_factory=list)
    rates: list[Update] = field(default_factory=list)
    """The learner's, without optimism. Shoppers act on these, and auctions on the market's own."""
    hours: float = 0.0
    """That the queries span."""
    scale: float = 1.0
    """The share of the traffic that is played, and so of each budget."""
    usual_bid_micros: float = 0.0
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of_messages(cls, messages: Iterable[tuple[Input, int | None]], settings: Settings) -> Self:
        """Their queries and edits, each at the time that `replay` would give it."""
        steps, sales, now_us, orders, returns = [], Sales(), 0, 0, 0
        for message, time_us in messages:
            now_us = max(now_us, time_us or 0)
            if type(message) is Event:
                if message.amount_micros:
                    sales.amounts[None].append(message.amount_micros)
            elif type(message) is Query:
                steps.append(Step(now_us, message, 1.0))
            elif isinstance(message, Edit):
                steps.append(Step(now_us, message))
            elif isinstance(message, Order):
                orders += 1
                for item in message.items:
                    if item.product and item.amount_micros:
                        sales.amounts[item.product].append(item.amount_micros)
            returns += type(message) is Return
        sales.share_returned = returns / max(orders, returns, 1)
        times = [step.time_us for step in steps if step.weight]
        _require_queries(len(times))
        updates = [step.message for step in steps if isinstance(step.message, Update)]
        _require_chances(updates, trusts_rates=True)
        return cls(settings, steps, sales, hours=_hours(times))

    @classmethod
    def of_market(
        cls,
        markets: Sequence[Market],
        now_us: int,
        settings: Settings,
        learner: "Learner | None",
        sample: Sequence[Kept],
    ) -> Self:
        """The day ahead, in which each query of the sample comes at its own time of day."""
        _require_queries(len(sample))
        steps = [
            Step(now_us + DAY_US - (now_us - time_us) % DAY_US, read_query(data), weight)
            for time_us, weight, data in sample
        ]
        steps.sort(key=lambda step: step.time_us)
        blocks, frozen = stored_markets.freeze(markets)
        states, sales, clicks = list(frozen), Sales(), 0
        for state in states:
            for past in state.history:
                clicks += past.clicks
                if past.revenue_micros > 0 and past.purchases:
                    amounts = sales.amounts[rows_of(state.update)[past.row].product]
                    amounts.append(past.revenue_micros // past.purchases)
        has_learned = learner is not None and clicks >= LEAST_CLICKS
        _require_chances([each.update for each in states], has_learned or learner is None)
        rates = _best_guesses(learner) if learner else []
        hours = _hours([time_us for time_us, _, _ in sample])
        return cls(settings, steps, sales, now_us, blocks, states, rates, hours)

    @property
    def sampled(self) -> int:
        return sum(step.weight > 0 for step in self.steps)

    @property
    def queries(self) -> int:
        """All that the sample stands for."""
        return round(sum(step.weight for step in self.steps) / self.scale)

    def bounded(self, most_queries: int, most_sampled: int | None = None) -> "Baseline":
        """One that plays at most so many, with budgets scaled to match."""
        stride = math.ceil(len(self.steps) / most_sampled) if most_sampled else 1
        steps, queries = self.steps[::stride], self.queries
        scale = min(most_queries / queries, 1.0)
        factor = scale * queries / sum(step.weight for step in steps)
        bids = [bid for state in self.states for bid in _bids(state.update)]
        steps = [step._replace(weight=step.weight * factor) for step in steps]
        return dataclasses.replace(
            self, steps=steps, scale=scale, usual_bid_micros=median(bids or [0])
        )

    def market(self, only: str | None = None) -> Pipeline:
        """A new copy of it, or of one advertiser. It has no open auctions, and learns nothing."""
        settings = replace(
            self.settings, outcomes=True, learn=False, history=False, repeat_click_us=0
        )
        market = Pipeline(settings)
        market.now_us, thinned = self.now_us, self.sampled / max(self.queries, 1)
        states = (self._scaled(each, thinned) for each in self.states if only in (None, each.id))
        stored_markets.restore(market.markets, self.blocks, states, self.now_us)
        return market

    def scaled(self, edit: Edit) -> Edit:
        if self.scale == 1 or isinstance(edit, Product):
            return edit
        if isinstance(edit, Deposit):
            return replace(edit, amount_micros=round(edit.amount_micros * self.scale))
        caps = {name: getattr(edit, name) for name in ("budget_micros", "daily_budget_micros")}
        return replace(edit, **{name: self._cap(cap, edit) for name, cap in caps.items() if cap})

    def _cap(self, micros: int, update: Update) -> int:
        """No bid is made with the last of a budget. That part does not shrink with the rest."""
        unspent = min(median(_bids(update) or [self.usual_bid_micros]) / 2, micros)
        return round((micros - unspent) * self.scale + unspent)

    def _scaled(self, state: AdvertiserState, thinned: float) -> AdvertiserState:
        state = replace(state, pace=state.pace and _scaled_pace(state.pace, self.scale, thinned))
        if self.scale < 1:
            state.balance_micros = self._cap(state.balance_micros, state.update)
            state.spent_micros = round(state.spent_micros * self.scale)
            state.spent_on_day_micros = round(state.spent_on_day_micros * self.scale)
            state.update = self.scaled(state.update)  # type: ignore[assignment]
        return state


def _scaled_pace(pace: PaceState, scale: float, thinned: float) -> PaceState:
    """It would take a sample for a very quiet day, and slow down."""
    return replace(
        pace,
        room_micros=pace.room_micros * scale,
        pending_micros=pace.pending_micros * scale,
        tally=pace.tally * thinned,
        tally_today=pace.tally_today * thinned,
        usual=[usual * thinned if usual > 0 else usual for usual in pace.usual],
        plan=[planned * thinned for planned in pace.plan],
    )


def rows_of(update: Update) -> list[Keyword]:
    return [*(update.keywords or ()), *(update.set_keywords or ())]


def _hours(times_us: list[int]) -> float:
    return round((max(times_us) - min(times_us)) / MICROS / 3600, 3)


def _bids(update: Update) -> list[int]:
    return [row.bid_micros for row in rows_of(update) if row.bid_micros]


def _best_guesses(learner: "Learner") -> list[Update]:
    rates = learner.restore(learner.freeze(), optimism=0).finish()
    return [update for _, raw in rates if isinstance(update := decode(raw)[0], Update)]


def _require_queries(count: int) -> None:
    if count < LEAST_QUERIES:
        reason = f"too few queries to say: there are {count}, and it takes {LEAST_QUERIES}"
        raise Unknowable("too_little_traffic", reason)


def _require_chances(updates: Iterable[Update], trusts_rates: bool) -> None:
    def levels() -> Iterator[Update | Keyword]:
        for update in updates:
            yield update
            yield from rows_of(update)

    if not any(each.click or (trusts_rates and each.click_rate) for each in levels()):
        raise Unknowable(
            "no_chances",
            "no chances of a click to go by: no advertiser declares one, no `rates` give one, and "
            f"none has been learned from {LEAST_CLICKS} clicks or more",
        )
