"""One auction by brute force: every page is listed, and prices follow from their definitions.

A page is a tuple with an entrant or None for each slot. Weights and prices are in micros.
"""

from itertools import product

from tests.reference.formulas import holds, identity

OUTCOMES = list(product([False, True], repeat=2))  # (click, purchase)
# Far below a micro, and far above the rounding of floats and of the engine's weights.
NOISE = 1e-4


class Entrant:
    """A campaign's offer in one auction, under its advertiser's id."""

    def __init__(self, campaign, query, floor_micros, now_us):
        self.campaign = campaign
        self.id = campaign.advertiser.name
        self.heavy = campaign.advertiser.get("heavyweight", False)
        self.lead, self.table = campaign.bid(query, now_us)
        self.budget_left = campaign.budget_left(now_us)
        self.floor_micros = floor_micros
        self.quality = self.lead["quality"]
        self.gaps = query.get("gaps", True)
        self._weights = {}

    def weight(self, slot, heavy):
        """The weight of its edge to `slot` on a page with these heavy slots, or None."""
        if (slot, heavy) not in self._weights:
            weights = [
                self._weigh(each, heavy) for each in range(slot if self.gaps else 1, slot + 1)
            ]
            self._weights[slot, heavy] = None if None in weights else min(weights)
        return self._weights[slot, heavy]

    def _weigh(self, slot, heavy):
        if self.campaign.chance("click", self.lead, slot) is None:
            return None
        weight = self.gross(slot, heavy) - self.payout(0, heavy, False, False)
        largest = max(self.payout(slot, heavy, *outcome) for outcome in OUTCOMES)
        affordable = self.budget_left is None or largest <= self.budget_left
        clears = weight > NOISE and weight >= self.least_price(slot, heavy) - NOISE
        return weight if affordable and clears else None

    def least_price(self, slot, heavy):
        return self.floor_micros * self.chance("click", slot, heavy)

    def payout(self, slot, heavy, click, purchase):
        rows = self.table.items()
        return sum(value for formula, value in rows if holds(formula, slot, heavy, click, purchase))

    def gross(self, slot, heavy):
        total = 0
        clicked = self.chance("click", slot, heavy)
        for click, purchase in OUTCOMES:
            bought = self.chance("purchase" if click else "purchase_without_click", slot, heavy)
            chance = (clicked if click else 1 - clicked) * (bought if purchase else 1 - bought)
            total += chance * self.payout(slot, heavy, click, purchase)
        return total

    def row_prices(self, slot, heavy, price):
        """Not yet rounded to whole micros."""
        return {
            formula: value * price / self.gross(slot, heavy)
            for formula, value in self.table.items()
            if any(holds(formula, slot, heavy, *outcome) for outcome in OUTCOMES)
        }

    def rules(self, name):
        return self.campaign.inherited(f"{name}_when", [])

    def formulas(self):
        rules = self.rules("click") + self.rules("purchase")
        return [*self.table, *(identity(rule["when"]) for rule in rules)]

    def mentions(self, slot):
        return any({f"heavy{slot}", "heavycount"} & {*each.split()} for each in self.formulas())

    def chance(self, name, slot, heavy):
        chance = self.campaign.chance(name, self.lead, slot)
        chance *= self.quality if name == "click" else 1
        for rule in self.rules("click" if name == "click" else "purchase"):
            if holds(rule["when"], slot, heavy):
                chance *= rule["factor"]
        return min(chance, 1)


def best_offer(offers, slots, heavy_slots):
    """The first of one advertiser's offers with the greatest weight among no heavyweights.

    If none has any there, each is weighed with a heavyweight in every slot that it mentions.
    """

    def merit(offer, heavy):
        return max(offer.weight(slot, heavy) or 0 for slot in range(1, slots + 1))

    merits = [merit(offer, frozenset()) for offer in offers]
    if not any(merits):
        counted = range(1, min(slots, heavy_slots) + 1)
        merits = [merit(offer, frozenset(filter(offer.mentions, counted))) for offer in offers]
    return next(o for o, own in zip(offers, merits, strict=True) if own >= max(merits) - NOISE)


def heavy_slots_of(page, heavy_slots):
    return frozenset(slot for slot, ad in enumerate(page[:heavy_slots], 1) if ad and ad.heavy)


def weights_on(page, heavy_slots):
    """Each shown entrant's weight, or None if one of them has no edge or may leave no gap."""
    heavy = heavy_slots_of(page, heavy_slots)
    weights = {ad: ad.weight(slot, heavy) for slot, ad in enumerate(page, 1) if ad}
    has_gap = None in page[: len(weights)] and not all(ad.gaps for ad in weights)
    return None if has_gap or None in weights.values() else weights


def every_page(entrants, slots, heavy_slots, chosen):
    pages = [()]
    for _ in range(slots):
        pages = [
            (*page, ad) for page in pages for ad in [*entrants, None] if not ad or ad not in page
        ]
    return pages


def expected_price(winner, chosen, alternatives, pricing):
    """`chosen` and each of the `alternatives` are the weights on a page. The floor comes after."""
    weight = chosen[winner]
    others = sum(chosen.values()) - weight
    if pricing == "first":
        return weight
    if pricing == "vcg":
        return max(sum(page.values()) for page in alternatives if winner not in page) - others
    # With its weights scaled by f, the chosen page stays ahead of one where it weighs `lower` while
    # f * weight + others >= f * lower + what the others get there.
    factor = 0
    for page in alternatives:
        lower = page.get(winner, 0)
        if lower < weight - NOISE:
            factor = max(factor, (sum(page.values()) - lower - others) / (weight - lower))
    return weight * factor
