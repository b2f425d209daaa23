"""What a campaign that is not yet saved would get in a day, at a few budgets and bids.

Nothing in a forecast may give a rival's bid away. So it is made for bids on a ladder, whatever was
asked, and its spend is rounded to that ladder too.
"""

import dataclasses
import math

from msgspec import Struct

from slotwise.whatif.baseline import Baseline, Unknowable, rows_of
from slotwise.whatif.comparison import Unknown
from slotwise.whatif.run import Change, Run, Sums
from solver.inputs.limits import MAX_AMOUNT_MICROS, MAX_KEYWORD_ROWS, MICROS
from solver.inputs.messages import Keyword, Update
from streams.messages import Winner

BID_FACTORS, BUDGET_FACTORS = (0.75, 1.0, 1.5), (0.5, 1.0, 2.0)
LEAST_SHOWN = 20  # queries of the sample
_RUNG = 1.03
_TARGET, _TARGETS = "targetReturn", (1e-3, 1e6)
_PACED = "pace_budget", "maximize_clicks"


class Option(Struct):
    daily_budget_micros: int | None
    bid_factor: float
    bid_micros: int | None
    """Where all rows have one bid, and no target return sets it."""
    target_return: float | None
    clicks: float
    spend_micros: int
    sales_micros: int | None
    asked: bool = False
    """Whether it is the campaign as it was sent."""


class Forecast(Struct):
    queries: int = 0
    hours: float = 0.0
    unknown: Unknown | None = None
    """Why there are no options."""
    options: list[Option] = []


class _Watching(Run):
    """It sums one campaign's chances, which scatter far less than its clicks and orders."""

    def __init__(self, baseline: Baseline, edit: Update, option: Update) -> None:
        self.payer = edit.id, edit.campaign
        # Whether the wallet holds enough is another question, and one that is easily mended.
        edits = Update(edit.id, prepaid=False), edit, option
        super().__init__(baseline, Change(edits=edits))
        self.shown_for: set[int] = set()

    def shown(self, winners: list[Winner], visits: float, batch: Sums) -> None:
        if own := [each for each in winners if (each.advertiser, each.campaign) == self.payer]:
            super().shown(own, visits, batch)
            self.shown_for.add(self.asked)


def forecast(baseline: Baseline, edit: Update) -> Forecast:
    """Raises `Refusal` for a campaign that could not be saved, and `Unknowable`."""
    campaign, options = _as_saved(baseline, edit), list[Option]()
    daily = campaign.daily_budget_micros or None
    shares = BUDGET_FACTORS if daily else (1.0,)
    for factor in reversed(BID_FACTORS):
        run = None
        for share in shares:
            budget = daily and min(round(daily * share), MAX_AMOUNT_MICROS)
            # More of a budget that was not reached changes nothing, unless it is being spread.
            if run is None or run.payer in run.ran_out or campaign.strategy in _PACED:
                run = _Watching(baseline, edit, _varied(campaign, factor, budget))
                run.play()
                if not options and run.payer not in run.ran_out:
                    _require_shown(run)
            options.append(_option(campaign, factor, budget, run, baseline.scale))
            options[-1].asked = factor == share == 1
    options.sort(key=lambda option: option.bid_factor)
    return Forecast(baseline.queries, baseline.hours, options=options)


def _as_saved(baseline: Baseline, edit: Update) -> Update:
    """The whole campaign, from a message that may only change one."""
    market = dataclasses.replace(baseline, scale=1.0).market(only=edit.id)
    market.apply(edit, market.now_us, [])
    account = market.describe(edit.id, limit=MAX_KEYWORD_ROWS, campaign=edit.campaign)
    assert account
    return account.state.update


def _varied(campaign: Update, factor: float, daily_budget_micros: int | None) -> Update:
    """What makes it run now, and bid `factor` times as much."""
    varied = Update(campaign.id, "active", campaign=campaign.campaign, start=None, end=None)
    varied.daily_budget_micros = daily_budget_micros and _on_ladder(daily_budget_micros)
    varied.budget_micros = campaign.budget_micros and _on_ladder(campaign.budget_micros)
    if target := _target(campaign):
        rung = _on_ladder(target / factor * MICROS) / MICROS
        varied.params, factor = {**(campaign.params or {}), _TARGET: rung}, 1.0
    varied.set_keywords = []
    for row in rows_of(campaign):
        named = Keyword(
            row.text, row.match, row.formula, product=row.product, category=row.category
        )
        for column in ("bid_micros", "maxbid_micros", "value_micros"):
            if micros := getattr(row, column):
                # Upwards, so that a bid that clears the floor still does.
                raised = _on_ladder(micros * factor * math.sqrt(_RUNG))
                setattr(named, column, min(raised, MAX_AMOUNT_MICROS))
        varied.set_keywords.append(named)
    return varied


def _option(
    campaign: Update, factor: float, budget: int | None, run: _Watching, scale: float
) -> Option:
    target, bids = _target(campaign), {row.bid_micros or 0 for row in rows_of(campaign)}
    sums = run.expected[campaign.id]
    spend_micros = _on_ladder(sums.spend_micros / scale)
    within = min(budget / spend_micros, 1.0) if budget and spend_micros else 1.0
    return Option(
        daily_budget_micros=budget,
        bid_factor=factor,
        bid_micros=round(bids.pop() * factor) if len(bids) == 1 and not target else None,
        target_return=target and round(target / factor, 2),
        clicks=float(f"{sums.clicks / scale * within:.3g}"),
        spend_micros=round(spend_micros * within),
        sales_micros=round(sums.sales_micros / scale * within) or None,
    )


def _target(campaign: Update) -> float | None:
    target = (campaign.params or {}).get(_TARGET) if campaign.strategy == "target_return" else None
    return target if isinstance(target, float) and _TARGETS[0] <= target <= _TARGETS[1] else None


def _on_ladder(micros: float) -> int:
    return round(_RUNG ** round(math.log(micros, _RUNG))) if micros >= 1 else 0


def _require_shown(run: _Watching) -> None:
    if len(run.shown_for) < LEAST_SHOWN:
        raise Unknowable(
            "too_little_traffic",
            "too little traffic to say: even at a higher bid, the campaign would have been shown "
            f"for fewer than {LEAST_SHOWN} of the recent searches and pages",
        )
