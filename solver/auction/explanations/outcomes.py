"""Tells a query's caller what happened to the advertisers that it named.

All of this runs after the allocation is written and the auction opened, so it changes no result.
"""

import math
from collections.abc import Sequence
from decimal import Decimal

from solver.auction.explanations import what_if
from solver.auction.explanations.standings import BidRow, Explanation, Standing
from solver.auction.explanations.what_if import Loss
from solver.auction.formulas.syntax import parse
from solver.auction.matching import NOBODY
from solver.auction.offers import NO_BUDGET
from solver.auction.state import BY_FLOOR, Auction
from solver.inputs.limits import MICROS
from solver.inputs.messages import Query

_ABSENCES = {
    "paused": "It is paused.",
    "removed": "It has been removed.",
    "not_started": "Its start has not come yet.",
    "ended": "Its end has passed.",
    "excluded": "The query excludes it, or every product of its that matches.",
    "unavailable": "What it would show is not available.",
    "not_seller": "The catalogue gives what it would show to another advertiser.",
    "low_quality": "What it would show is under the query's min_quality.",
    "no_keyword": "None of its keywords matches the query.",
    "negative_keyword": "Its negative keyword {0.keyword!r} matches the query.",
    "out_of_steps": "Its program has used up its allowance of steps, so it sat this auction out.",
}
_RAN_OUT = {
    "wallet": "the advertiser's wallet",
    "advertiser": "the advertiser's budget",
    "campaign": "the campaign's budget",
}


def explain(
    auction: Auction, query: Query, shortlists: bytes, standings: Sequence[Standing], complete: bool
) -> list[Explanation]:
    """`auction` has just been decided from `shortlists`."""
    by_id = {standing.advertiser: standing for standing in standings}
    told = {name: _outline(name, by_id.get(name), complete) for name in query.explain or ()}
    slots = {auction.places[slot].entrant: slot for slot in range(query.slots)}
    losers, left_out = [], []
    for name, explanation in told.items():
        if name not in by_id or by_id[name].absence:
            continue
        entrant = what_if.find_entrant(auction, name)
        if entrant != NOBODY and entrant in slots:
            _add_table(explanation, auction, entrant)
            _add_win(explanation, auction, query, slots[entrant])
        else:
            losers.append(explanation)
            left_out += [by_id[name].offer] * (entrant == NOBODY)
    if losers:
        _add_losses(losers, auction, query, b"".join([shortlists, *left_out]))
    for explanation in losers:
        if by_id[explanation.advertiser].paced:
            _add_pacing(explanation)
        _add_level(explanation, by_id[explanation.advertiser])
        if explanation.outcome == "no_bid":
            explanation.missing = by_id[explanation.advertiser].missing
    for explanation in told.values():
        if explanation.outcome == "no_bid" and explanation.bids and not query.gaps:
            explanation.reason = "Its bids are worth nothing in slot 1, and the page has no gaps."
        explanation.reason += (
            _on_wants(explanation) + _on_products(explanation) + _on_fit(explanation)
        )
        if explanation.click is not None:
            _add_sources(explanation, by_id[explanation.advertiser])
        _add_campaigns(explanation)
    return list(told.values())


def _add_pacing(explanation: Explanation) -> None:
    if explanation.budget_left_micros == 0:
        explanation.outcome, explanation.reason = "out_of_budget", "Its budget is spent."
    elif explanation.outcome == "no_bid" and not explanation.bids:
        explanation.outcome = "paced"
        explanation.reason = "Pacing held it back, since its spend is ahead of its budget's plan."
    elif explanation.outcome in ("outbid", "under_floor"):
        explanation.reason += " Pacing held its bid back, to make its budget last."


def _add_level(explanation: Explanation, standing: Standing) -> None:
    if standing.tightest and explanation.outcome == "no_bid" and not explanation.budget_left_micros:
        explanation.outcome, explanation.reason = "out_of_budget", "Its budget is spent."
    if standing.tightest and explanation.outcome == "out_of_budget":
        explanation.ran_out = standing.tightest
        explanation.reason += f" What ran out is {_RAN_OUT[standing.tightest]}."


def _add_campaigns(explanation: Explanation) -> None:
    if explanation.campaign:
        explanation.reason = f"Campaign {explanation.campaign!r}: {explanation.reason}"
    others = [
        f"{repr(one.campaign) if one.campaign else 'its own rows'} ({_words(one.outcome)})"
        for one in explanation.other_campaigns
    ]
    if others:
        explanation.reason += f" Of its campaigns, these matched too: {', '.join(others)}."


def _words(outcome: str) -> str:
    return "a weaker offer" if outcome == "own_campaign" else outcome.replace("_", " ")


def _add_sources(explanation: Explanation, standing: Standing) -> None:
    click_from, purchase_from = standing.sources or (None, None)
    explanation.click_from = click_from
    explanation.purchase_from = purchase_from if explanation.purchase else None
    slot, click = explanation.slot or 1, explanation.click or []
    if click_from in ("row_rate", "advertiser_rate") and slot <= len(click):
        whose = "the row" if click_from == "row_rate" else "the advertiser"
        chance = f"{click[slot - 1]:.3g} in slot {slot}"
        explanation.reason += f" Its chance of a click, {chance}, is from the rate for {whose}."


def _on_products(explanation: Explanation) -> str:
    told = f" Its ad is for the product {explanation.product!r}." if explanation.product else ""
    for outcome, wording in (
        ("unavailable", " The catalogue has its {} as not available."),
        ("not_seller", " The catalogue gives {} to another advertiser."),
        ("low_quality", " The query asks for more quality than that of its {}."),
        ("excluded", " The query excludes its {}."),
        ("own_product", " Its {} lost to that better ad of its own."),
    ):
        names = [repr(one.product) for one in explanation.other_products if one.outcome == outcome]
        if names:
            told += wording.format(", ".join(names))
    return told


def _on_wants(explanation: Explanation) -> str:
    needed = " and ".join(f"a {want}" for want in explanation.missing if want != "price")
    instead = ", or its product a price in the catalogue" * ("price" in explanation.missing)
    return f" Its strategy cannot bid until the row has {needed}{instead}." if needed else ""


def _on_fit(explanation: Explanation) -> str:
    if (fit := explanation.fit) is None:
        return ""
    words = ", ".join(map(repr, fit.words))
    read_as = "".join(
        f", with {typed!r} read as {word!r}" for typed, word in fit.corrections.items()
    )
    return f" That fits the words {words}{read_as}, for a quality of {fit.quality:.3g}."


def _money(micros: int) -> str:
    return f"{(Decimal(micros) / MICROS).normalize():f}"


def _outline(name: str, standing: Standing | None, complete: bool) -> Explanation:
    if standing is None and complete:
        return Explanation(name, "unknown", "No advertiser has this id.")
    if standing is None:
        return Explanation(name, "unanswered", "No shard that answered in time holds this id.")
    reason = "Its bids are worth nothing in any slot of this page."
    if standing.absence:
        reason = _ABSENCES[standing.absence].format(standing)
    return Explanation(
        name,
        standing.absence or "no_bid",
        reason,
        standing.keyword,
        standing.match,
        category=standing.category,
        product=standing.product,
        other_products=standing.other_products,
        fit=standing.fit,
        campaign=standing.campaign,
        other_campaigns=standing.other_campaigns,
    )


def _add_table(explanation: Explanation, auction: Auction, entrant: int) -> None:
    offer, formulas = auction.pool.entrants[entrant].offer, auction.pool.formulas
    explanation.bids = [
        BidRow(formulas[bid.formula].text.tobytes().decode(errors="replace"), bid.value_micros)
        for bid in offer.bids
    ]
    explanation.click, explanation.purchase = list(offer.click), list(offer.purchase) or None
    if offer.budget_left_micros != NO_BUDGET:
        explanation.budget_left_micros = offer.budget_left_micros


def _add_win(explanation: Explanation, auction: Auction, query: Query, slot: int) -> None:
    place = auction.places[slot]
    explanation.outcome, explanation.slot = "won", slot + 1
    if query.pricing == "first":
        explanation.price_set_by, why = "own_bid", "Under first pricing it pays its own bid."
    elif place.falls_to != BY_FLOOR:
        explanation.price_set_by = "competition"
        why = _competition(explanation, auction, query, slot)
    elif place.price:
        explanation.price_set_by = "floor"
        why = f"The floor of {_money(query.floor_micros)} a click set its price."
    else:
        explanation.price_set_by, why = "no_competition", "It displaces nobody, so it pays nothing."
    explanation.reason = f"It won slot {slot + 1}. {why}"


def _competition(explanation: Explanation, auction: Auction, query: Query, slot: int) -> str:
    falls_to = auction.places[slot].falls_to
    if falls_to == slot:
        return "If it bid less than it pays, heavyweights would stand elsewhere on the page."
    successor = what_if.find_successor(auction, slot)
    if successor != NOBODY:
        offer = auction.pool.entrants[auction.places[successor].entrant].offer
        explanation.rival = offer.id.tobytes().decode(errors="replace")
        change = f"{explanation.rival} would move from slot {successor + 1} to slot {slot + 1}"
    elif auction.matching.winner[slot] != NOBODY:
        change = f"an ad that is not shown would take slot {slot + 1}"
    else:
        change = "the other ads would be worth more"
    if query.pricing == "vcg":
        return f"It pays what the others lose by its presence: without it, {change}."
    fall = "leave the page" if falls_to == query.slots else f"move to slot {falls_to + 1}"
    return f"If it bid less than it pays, it would {fall} and {change}."


def _add_losses(losers: list[Explanation], auction: Auction, query: Query, offers: bytes) -> None:
    what_if.add_losers(auction, offers)
    entrants = [what_if.find_entrant(auction, loser.advertiser) for loser in losers]
    found = [pair for pair in zip(losers, entrants, strict=True) if pair[1] != NOBODY]
    study = what_if.Study()
    study.losses.extend(Loss(entrant) for _, entrant in found)
    what_if.study_losses(auction, study)
    for (explanation, entrant), loss in zip(found, study.losses, strict=True):
        _add_table(explanation, auction, entrant)
        if loss.cause == what_if.OUT_OF_BUDGET:
            left = _money(explanation.budget_left_micros or 0)
            explanation.outcome = "out_of_budget"
            explanation.reason = f"Its remaining budget of {left} does not cover its bids."
        elif loss.cause == what_if.UNDER_FLOOR:
            explanation.outcome = "under_floor"
            explanation.reason = f"It is under the floor of {_money(query.floor_micros)} a click."
        elif loss.cause == what_if.OUTBID and loss.slot:
            explanation.outcome, explanation.reason = "outbid", "It was outbid."
        if loss.slot:
            _add_winning_bids(explanation, loss)


def _add_winning_bids(explanation: Explanation, loss: Loss) -> None:
    def raised(micros: int) -> int:
        # A bid equal to the floor clears it, but one equal to a rival's may lose the tie.
        clears = math.ceil(micros * loss.to_clear_floor - 0.01)
        return max(round(micros * loss.to_outbid) + 1, clears)

    def scaled(bid: BidRow) -> int:
        if parse(bid.formula).pays_unshown:  # such a row only ever lowers a weight
            return int(bid.value_micros * max(loss.to_outbid, loss.to_clear_floor))
        return raised(bid.value_micros)

    rows = [BidRow(bid.formula, scaled(bid)) for bid in explanation.bids or ()]
    explanation.slot, explanation.winning_bids = loss.slot, rows
    bids = ", ".join(f"{_money(row.value_micros)} on {row.formula}" for row in rows)
    left = explanation.budget_left_micros
    short = left is not None and raised(loss.payout_micros) > left
    condition = ", given a larger budget" if short else ""
    explanation.reason += f" A bid of {bids} would have won slot {loss.slot}{condition}."
