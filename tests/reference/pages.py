"""The judgement of one allocation: its page is among the best, and its prices are by the rules.

The rules leave two things open: which of several best pages is chosen, and which way a price on
half a micro rounds. There the engine's choice is checked to be allowed, and then adopted.
"""

import math

from tests.reference import auction
from tests.reference.auction import NOISE
from tests.reference.billing import Ad
from tests.reference.campaigns import row_key
from tests.reference.formulas import holds, identity


def check_page(allocation, query, entrants, pages, heavy_slots, seen):
    """Returns the winners, as ads to be billed."""
    page = [None] * query["slots"]
    for winner in allocation["winners"]:
        entrant = entrants.get(winner["advertiser"])
        assert entrant, f"{winner['advertiser']} is no entrant"
        assert entrant not in page and page[winner["slot"] - 1] is None
        shown = entrant.campaign.id, entrant.lead["product"]
        assert (winner.get("campaign"), winner.get("product")) == shown, f"{entrant.id}: {shown}"
        page[winner["slot"] - 1] = entrant
        seen.update(product="product" in winner, campaign="campaign" in winner)
        seen.update(quality=entrant.quality < 1, by_text=entrant.lead["by_text"])
    chosen = auction.weights_on(page, heavy_slots)
    assert chosen is not None, "a winner has no edge to its slot"
    others = pages(list(entrants.values()), len(page), heavy_slots, page)
    weighed = (auction.weights_on(other, heavy_slots) for other in others)
    alternatives = [weights for weights in weighed if weights is not None]
    best = max(alternatives, key=lambda weights: sum(weights.values()))
    hint = f"total, against { {ad.id: weight for ad, weight in best.items()} }"
    same(sum(chosen.values()), sum(best.values()), hint, NOISE)
    same(allocation["expected_value"] * 1e6, sum(best.values()), "expected_value")
    seen["tie"] += _check_ties(page, entrants.values())

    heavy = auction.heavy_slots_of(page, heavy_slots)
    famous = sorted(auction.heavy_slots_of(page, len(page)))
    assert allocation.get("heavy_slots", famous) == famous
    ads = []
    for winner in allocation["winners"]:
        slot = winner["slot"]
        entrant = page[slot - 1]
        price = auction.expected_price(entrant, chosen, alternatives, query["pricing"])
        price = min(max(price, entrant.least_price(slot, heavy)), chosen[entrant])
        same(winner["expected_value"] * 1e6, chosen[entrant], f"{entrant.id}'s weight")
        same(winner["expected_price"] * 1e6, price, f"{entrant.id}'s {query['pricing']} price")
        ads.append(_as_ad(entrant, slot, heavy, _check_rows(winner, entrant, heavy)))
    seen.update(auction=1, winner=len(ads), heavy_page=bool(heavy))
    seen.update(gap=None in page[: ads[-1].slot] if ads else False)
    return ads


def same(got, expected, what, slack=0.01):
    assert abs(got - expected) <= slack + 1e-12 * abs(expected), f"{what}: {got}, not {expected}"


def _check_rows(winner, entrant, heavy):
    slot = winner["slot"]
    rows = entrant.row_prices(slot, heavy, winner["expected_price"] * 1e6)
    billed = {identity(row["formula"]): row["amount_micros"] for row in winner["prices"]}
    assert billed.keys() == rows.keys(), f"{entrant.id}'s rows: {billed}, expected {rows}"
    for formula, amount in billed.items():
        # The printed price has nine decimals, and a row's price may be many times it.
        slack = 0.51 + 1e-3 * entrant.table[formula] / entrant.gross(slot, heavy)
        same(amount, rows[formula], f"{entrant.id}'s price of {formula}", slack)
    return billed


def _as_ad(entrant, slot, heavy, prices):
    factors = [r["factor"] for r in entrant.rules("click") if holds(r["when"], slot, heavy)]
    click, factor = entrant.chance("click", slot, heavy), entrant.quality * math.prod(factors)
    lead_key = row_key(entrant.lead)
    return Ad(entrant.id, entrant.campaign.id, slot, heavy, lead_key, click, factor, prices)


def _check_ties(page, entrants):
    """Of two with the same weights, the first id is chosen first and gets the earlier slot."""
    places, ties = {ad: slot for slot, ad in enumerate(page) if ad}, 0
    for winner, slot in places.items():
        for rival in entrants:
            if rival.id != winner.id and _terms(winner) == _terms(rival):
                ties += 1
                ahead = places.get(rival, len(page)) < slot
                assert ahead or winner.id < rival.id, f"{rival.id} ties with {winner.id}"
    return ties


def _terms(ad):
    fields = ("click", "purchase", "purchase_without_click", "click_when", "purchase_when")
    curves = list(map(ad.campaign.inherited, fields)), ad.lead["click"], ad.lead["purchase"]
    rates = ad.campaign.advertiser.rates, ad.lead["rates"]
    covered = ad.budget_left is None or ad.budget_left >= sum(ad.table.values())
    return list(ad.table.items()), ad.heavy, curves, rates, ad.quality, covered or ad.budget_left
