"""The simulator's shoppers, acting on a market's own chances, with draws that runs can share."""

import hashlib
import random
from collections import Counter
from collections.abc import Iterator
from typing import Any

from msgspec import UNSET

from slotwise.simulator import Message, Shoppers, Workload
from slotwise.simulator.workload import Odds, declared_odds
from slotwise.whatif.baseline import Sales, rows_of
from solver.catalogue import Catalogue
from solver.inputs.limits import MICROS
from solver.inputs.messages import Keyword, Update
from solver.words import identity
from streams.messages import Winner
from streams.messages.outbound import OutcomeAd

# Each order follows its click at once, so one user can make them all.
USER = "shopper"
_CHANCES = "purchase", "purchase_rate", "purchase_without_click"

Ad = tuple[Odds, float, float]  # with the micros of one order, and of the sales to expect
Key = tuple[str | None, ...]
Row = tuple[str, str, str | None, str | None]


class Draws:
    """Stratified: each time that a key's chances add up to 1, one of them comes true, at random.

    So counts scatter far less than a real day's. And a campaign's n-th click falls at the same sum
    in every run, whatever happens to the others.
    """

    def __init__(self) -> None:
        self._until_next: dict[Key, float] = {}
        self._counts: Counter[Key] = Counter()

    def happens(self, key: Key, chance: float) -> bool:
        if not 0 < chance < 1:
            return chance > 0
        if (left := self._until_next.get(key)) is None:
            left = _uniform(key, 0)
        left = self._until_next[key] = left - chance
        if left < 0:
            count = self._counts[key] = self._counts[key] + 1
            self._until_next[key] += 1 + _uniform(key, count) - _uniform(key, count - 1)
        return left < 0


def _uniform(key: Key, number: int) -> float:
    digest = hashlib.blake2b(repr((key, number)).encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48


class Chances(Workload):
    """A click has the chance that the auction gave it. An auction does not tell that of a
    purchase, so this follows the market's updates too.
    """

    def __init__(self, sales: Sales, catalogue: Catalogue, has_orders: bool) -> None:
        super().__init__(0)
        self._amounts, self._share_returned = sales.means(), sales.share_returned
        self._catalogue, self._has_orders = catalogue, has_orders
        self._given: dict[tuple[str, str, str, Row | None], Any] = {}
        self._purchases: dict[tuple[object, ...], tuple[float, float, float]] = {}
        self.page: dict[int, Ad] = {}
        """What shoppers are looking at, by slot."""
        self.draws = Draws()

    def note(self, update: Update) -> None:
        """One that the market has accepted."""
        levels: list[Update | Keyword] = [update, *rows_of(update)]
        for level in levels:
            for name in _CHANCES:
                if (chance := getattr(level, name, UNSET)) is not UNSET:
                    self._set(name, update, level, chance)

    def _set(self, name: str, update: Update, level: Update | Keyword, chance: object) -> None:
        row = None
        if isinstance(level, Keyword):
            row = identity(level.text), level.match, level.category, level.product
        key = name, update.id, "" if name == "purchase_rate" else update.campaign, row
        if self._given.get(key) != chance:
            self._given[key] = chance
            self._purchases.clear()

    def show(self, ads: list[OutcomeAd], most_visits: float) -> float:
        """Makes them the page, which stands for as many visits as it returns.

        Those are as many as make its likeliest click certain. So a query that stands for many
        others needs an auction only about as often as one of those would be clicked.
        """
        visits, self.page = most_visits, {}
        if visits > 1:
            visits /= max(visits * max(ad.click or 0.0 for ad in ads), 1.0)
        for ad in ads:
            key = ad.advertiser, ad.campaign, ad.text, ad.match, ad.category, ad.product, ad.slot
            if (known := self._purchases.get(key)) is None:
                known = self._purchases[key] = *self._purchase_chances(ad), self._amount(ad.product)
            purchase, unclicked, amount_micros = known
            click = ad.click or 0.0
            sales_micros = visits * (click * purchase + (1 - click) * unclicked) * amount_micros
            # These are drawn only where the page has no click, which now is less often.
            unclicked *= visits * (1 - click) / max(1 - visits * click, 1e-9)
            odds = Odds(visits * click, purchase, unclicked)
            self.page[ad.slot] = odds, amount_micros, sales_micros
        return visits

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        return self.page[winner.slot][0]

    def _amount(self, product: str | None) -> float:
        """Of one order: what they have been, or else the price, or else what others have been."""
        if product and product not in self._amounts:
            listed = self._catalogue.find(product)
            if listed and listed.price_micros:
                return listed.price_micros
        return self._amounts.get(product) or self._amounts.get(None, 0.0)

    def purchase(self, query_id: str, winner: Winner) -> Message:
        odds, amount_micros, _ = self.page[winner.slot]
        amount = round(amount_micros) / MICROS
        if not (self._has_orders and winner.product) or odds.purchase_without_click:
            return super().purchase(query_id, winner) | {"amount": amount}
        item = {"product": winner.product, "amount": amount, "advertiser": winner.advertiser}
        return {"type": "order", "id": f"{query_id}-{winner.slot}", "user": USER, "items": [item]}

    def returned(self, order: Message) -> Message | None:
        if order["type"] != "order" or not self.draws.happens(("return",), self._share_returned):
            return None
        return {"type": "return", "id": order["id"], "order_id": order["id"], "user": USER}

    def _purchase_chances(self, ad: OutcomeAd) -> tuple[float, float]:
        """After a click and without one, in the order of `solver.tables.chances`."""
        row = identity(ad.text or ""), ad.match or "broad", ad.category, ad.product
        seller, campaign = ad.advertiser, ad.campaign or ""

        def first(*keys: tuple[str, str, str, Row | None]) -> float:
            for key in keys:
                if (chance := self._given.get(key)) is not None:
                    if key[0] == "purchase_rate" and isinstance(chance, list):
                        known = min(len(chance), ad.slot)
                        return float(chance[known - 1] * known / ad.slot)
                    return declared_odds({"purchase": chance}, ad.slot).purchase
            return 0.0

        after_click = first(
            ("purchase_rate", seller, "", row),
            ("purchase", seller, campaign, row),
            ("purchase_rate", seller, "", None),
            ("purchase", seller, campaign, None),
            ("purchase", seller, "", None),
            ("purchase_rate", "", "", None),
        )
        return after_click, first(
            ("purchase_without_click", seller, campaign, None),
            ("purchase_without_click", seller, "", None),
        )

    # The market and its queries are given, not made up.
    def advertisers(self) -> Iterator[Message]:
        return iter(())

    def searches(self, chance: random.Random) -> Iterator[Message]:
        return iter(())

    def odds(self, advertiser: str, slot: int) -> Odds:
        return Odds(0.0)


class SameShoppers(Shoppers):
    def __init__(self, chances: Chances) -> None:
        super().__init__(chances)
        self._draws = chances.draws

    def happens(self, kind: str, chance: float, winner: Winner) -> bool:
        return self._draws.happens((kind, winner.advertiser, winner.campaign), chance)
