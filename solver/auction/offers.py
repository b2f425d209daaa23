"""What one advertiser offers in one auction, and the weight of that in each slot.

A weight is in micros, and 0 where there is no edge. Each row's part in it is rounded to a multiple
of GRID, so that sums of weights are exact (up to 2**33 micros) and ties are real ties.
"""

import numpy as np

from solver.auction.formulas.truth import OUTCOMES, Formula, Truth, outcomes_in, truth_of
from solver.inputs.limits import MAX_SLOTS
from solver.native import Span, Struct, i32, kernel, stack, u8

NO_BUDGET = 1 << 62
GRID = 2.0**-20

_ROUNDING = 2.0**-50  # more than a few operations can add to a probability
_ROOM = 7 * MAX_SLOTS  # three curves at their highest, three at their lowest, and the floors
_PAYOUTS = OUTCOMES * MAX_SLOTS


class Bid(Struct):
    """One row of a Bids table. A value of 0 counts as no row."""

    formula: i32
    value_micros: int


class Rule(Struct):
    """Scales a probability where a formula holds."""

    formula: i32
    factor: float


class Offer(Struct):
    """It owns nothing. The three curves have at least `reach` items."""

    id: Span[u8]
    campaign: Span[u8]  # empty if it is for the advertiser's own rows
    product: Span[u8]  # empty if the ad shows none
    heavy: bool
    packed: bool  # it is for a page without gaps
    wants_page: bool  # its bookings must list the page's advertisers
    reach: int  # it can take only this many of the first slots
    budget_left_micros: int
    keyword_key: int  # these two name the lead row in bookings
    formula_key: int
    label: Span[u8]  # see `labels`; without one, the quality is not kept either
    quality: float  # `click` has been scaled by it
    bids: Span[Bid]
    click: Span[float]
    purchase: Span[float]  # these two are read only if `minds_purchase`
    purchase_without_click: Span[float]
    click_rules: Span[Rule]
    purchase_rules: Span[Rule]


Odds = tuple[Span[float], Span[float], Span[float]]  # an offer's three curves, after its rules


@kernel
def snap(micros: float) -> float:
    snapped: float = np.rint(micros * (1 / GRID)) * GRID
    return snapped


@kernel
def minds_purchase(formulas: Span[Formula], offer: Offer) -> bool:
    minds = False
    for bid in offer.bids:
        minds |= bid.value_micros > 0 and formulas[bid.formula].minds_purchase
    return minds


@kernel
def mentions(formulas: Span[Formula], offer: Offer) -> int:
    """The slots whose being heavy can change its weights."""
    slots = 0
    for bid in offer.bids:
        if bid.value_micros:
            slots |= formulas[bid.formula].mentions
    for rule in offer.click_rules:
        slots |= formulas[rule.formula].mentions
    if len(offer.purchase_rules) and minds_purchase(formulas, offer):
        for rule in offer.purchase_rules:
            slots |= formulas[rule.formula].mentions
    return slots


@kernel
def minds_pattern(formulas: Span[Formula], offer: Offer) -> bool:
    return mentions(formulas, offer) != 0


@kernel
def apply_rules(
    formulas: Span[Formula],
    curve: Span[float],
    rules: Span[Rule],
    lower: int,
    upper: int,
    out: Span[float],
) -> Span[float]:
    """The highest that a curve gets in a range of patterns, for the slots that `out` has."""
    if not len(rules):
        return curve
    out.copy_from(curve[: len(out)])
    for rule in rules:
        sure, possible = (lower, upper) if rule.factor > 1 else (upper, lower)
        holds = truth_of(formulas[rule.formula], sure, possible)[0]
        for slot in range(len(out)):
            out[slot] *= rule.factor if holds >> slot & 1 else 1.0
    for slot in range(len(out)):
        out[slot] = out[slot] if out[slot] < 1 else 1.0
    return out


@kernel
def click_factor(formulas: Span[Formula], offer: Offer, pattern: int, slot: int) -> float:
    """The product of the click rules that hold for it on a page."""
    factor = 1.0
    for rule in offer.click_rules:
        if truth_of(formulas[rule.formula], pattern, pattern)[0] >> slot & 1:
            factor *= rule.factor
    return factor


@kernel
def _odds(formulas: Span[Formula], offer: Offer, lower: int, upper: int, room: Span[float]) -> Odds:
    reach = len(room) // 3
    click = apply_rules(formulas, offer.click, offer.click_rules, lower, upper, room[:reach])
    if not minds_purchase(formulas, offer):
        return click, click, click
    rules, middle, last = offer.purchase_rules, room[reach : 2 * reach], room[2 * reach :]
    purchase = apply_rules(formulas, offer.purchase, rules, lower, upper, middle)
    unclicked = apply_rules(formulas, offer.purchase_without_click, rules, lower, upper, last)
    return click, purchase, unclicked


@kernel(inline=True)
def _chance(truth: Truth, slot: int, high: Odds, low: Odds, slack: float) -> float:
    """The highest probability that a formula comes true, with odds between `low` and `high`."""
    idle, clicked = truth[0] >> slot & 1, truth[1] >> slot & 1
    bought, both = truth[2] >> slot & 1, truth[3] >> slot & 1
    hit = float(both) if clicked == both else high[1][slot] if both else 1 - low[1][slot]
    miss = float(idle) if idle == bought else high[2][slot] if bought else 1 - low[2][slot]
    if miss == 0:
        return hit * high[0][slot]
    if idle & clicked & bought & both:
        return 1.0
    click = high[0][slot] if hit > miss else low[0][slot]
    return click * hit + (1 - click) * miss + slack


@kernel
def largest_payouts(
    formulas: Span[Formula], offer: Offer, lower: int, upper: int, out: Span[int]
) -> None:
    """The most that its table can pay in each slot, by the formulas alone."""
    payouts: Span[int] = stack(np.int64, _PAYOUTS)[: OUTCOMES * len(out)]
    payouts.fill(0)
    out.fill(0)
    for bid in offer.bids:
        truth = truth_of(formulas[bid.formula], lower, upper)
        for slot in range(len(out)):
            outcomes = outcomes_in(truth, slot)
            for outcome in range(OUTCOMES):
                at = OUTCOMES * slot + outcome
                payouts[at] += bid.value_micros * (outcomes >> outcome & 1)
                out[slot] = max(out[slot], payouts[at])


@kernel
def _drop_edges(
    formulas: Span[Formula],
    offer: Offer,
    least: Span[float],
    lower: int,
    upper: int,
    out: Span[float],
) -> None:
    """Zero the weights that are not positive, are under `least`, or are past the budget."""
    rows, total, cancels = 0, 0, False
    for bid in offer.bids:
        if bid.value_micros:
            rows += 1
            total += bid.value_micros
            cancels |= formulas[bid.formula].pays_unshown
    # Rounding must neither make an edge out of rows that cancel nor sink a bid equal to the floor.
    noise = rows * GRID + total * _ROUNDING
    for slot in range(len(out)):
        if out[slot] <= (noise if cancels else 0.0) or out[slot] + noise < least[slot]:
            out[slot] = 0.0
    if total > offer.budget_left_micros:
        payouts: Span[int] = stack(np.int64, MAX_SLOTS)[: len(out)]
        largest_payouts(formulas, offer, upper, lower, payouts)
        for slot in range(len(out)):
            out[slot] *= payouts[slot] <= offer.budget_left_micros


@kernel
def _sum_rows(
    formulas: Span[Formula],
    offer: Offer,
    floor_micros: int,
    lower: int,
    upper: int,
    out: Span[float],
) -> None:
    """`estimate` for any table. A negative floor asks for `ceiling` instead."""
    room: Span[float] = stack(np.float64, _ROOM)
    size = 3 * len(out)
    high = _odds(formulas, offer, lower, upper, room[:size])
    low = high if lower == upper else _odds(formulas, offer, upper, lower, room[size : 2 * size])
    slack = 0.0 if lower == upper else _ROUNDING if lower < upper else -_ROUNDING
    least_share = 0.0 if floor_micros < 0 else -1.0
    out.fill(0.0)
    for bid in offer.bids:
        if bid.value_micros:
            formula = formulas[bid.formula]
            truth = truth_of(formula, lower, upper)
            for slot in range(len(out)):
                share = _chance(truth, slot, high, low, slack) - formula.pays_unshown
                out[slot] += snap(bid.value_micros * max(share, least_share))
    if floor_micros >= 0:
        least = room[2 * size :]
        for slot in range(len(out)):
            least[slot] = floor_micros * low[0][slot]
        _drop_edges(formulas, offer, least, lower, upper, out)


@kernel(inline=True)
def _sum_clicks(
    formulas: Span[Formula], offer: Offer, lower: int, upper: int, out: Span[float]
) -> bool:
    """`_sum_rows` without a floor, if each row is a click in some slots and the budget holds."""
    room: Span[float] = stack(np.float64, MAX_SLOTS)[: len(out)]
    click = apply_rules(formulas, offer.click, offer.click_rules, lower, upper, room)
    out.fill(0.0)
    total = 0
    for bid in offer.bids:
        if bid.value_micros:
            formula = formulas[bid.formula]
            idle, clicked, bought, both = truth_of(formula, lower, upper)
            if idle | bought or clicked != both or formula.pays_unshown:
                return False
            total += bid.value_micros
            value = float(bid.value_micros)
            for slot in range(len(out) if clicked else 0):
                out[slot] += snap(value * click[slot]) if clicked >> slot & 1 else 0.0
    return total <= offer.budget_left_micros


@kernel(inline=True)
def _click_bid(formulas: Span[Formula], offer: Offer) -> int:
    """The value of a table that is one row on Click, with no rule to scale it. Otherwise -1."""
    value = 0
    for bid in offer.bids:
        if bid.value_micros:
            if value or not formulas[bid.formula].is_click:
                return -1
            value = bid.value_micros
    return -1 if len(offer.click_rules) else value


@kernel
def estimate(
    formulas: Span[Formula],
    offer: Offer,
    floor_micros: int,
    lower: int,
    upper: int,
    out: Span[float],
) -> None:
    """Bound its weights from above over a range of patterns; from below, if the masks are swapped.

    For one pattern these are the weights themselves. `out` has an item for each slot.
    """
    reach = min(offer.reach, len(out))
    out[reach:].fill(0.0)
    value = _click_bid(formulas, offer)
    if value < 0:
        if floor_micros > 0 or not _sum_clicks(formulas, offer, lower, upper, out[:reach]):
            _sum_rows(formulas, offer, floor_micros, lower, upper, out[:reach])
    else:
        if floor_micros >= 0 and not floor_micros <= value <= offer.budget_left_micros:
            value = 0
        click = offer.click
        for slot in range(reach):
            out[slot] = snap(value * click[slot])
    if offer.packed:  # an ad that never gains by standing lower leaves no gap above it
        for slot in range(1, reach):
            out[slot] = min(out[slot], out[slot - 1])


@kernel
def weigh(
    formulas: Span[Formula],
    offer: Offer,
    slots: int,
    floor_micros: int,
    pattern: int,
    out: Span[float],
) -> None:
    """Its weights on a page with this pattern."""
    estimate(formulas, offer, floor_micros, pattern, pattern, out[:slots])


@kernel
def weigh_uncapped(formulas: Span[Formula], offer: Offer, pattern: int, out: Span[float]) -> None:
    """Its weights with no floor, as they would be on a page that may have gaps."""
    free: Span[Offer] = stack(Offer, 1)
    free[0] = offer
    free[0].packed = False
    estimate(formulas, free[0], 0, pattern, pattern, out)


@kernel
def ceiling(formulas: Span[Formula], offer: Offer, slots: int, out: Span[float]) -> None:
    """A bound for every pattern, floor and budget, which never falls when a value rises."""
    estimate(formulas, offer, -1, 0, mentions(formulas, offer), out[:slots])
