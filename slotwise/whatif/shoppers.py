"""The simulator's shoppers, acting on a market's own chances, with draws that runs can share."""

import random
import zlib
from collections.abc import Iterator
from functools import cache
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

Row = tuple[str, str, str | None, str | None]


class Chances(Workload):
    """A click has the chance that the auction gave it. An auction does not tell that of a
    purchase, so this follows the market's updates too.
    """

    def __init__(self, sales: Sales, catalogue: Catalogue, has_orders: bool) -> None:
        super().__init__(0)
        self._amounts, self._share_returned = sales.means(), sales.share_returned
        self._catalogue, self._has_orders = catalogue, has_orders
        self._given: dict[tuple[str, str, str, Row | None], Any] = {}
        self._purchases: dict[tuple[object, ...], tuple[float, float]] = {}
        self.page: dict[int, OutcomeAd] = {}
        """The ads that shoppers are looking at, by slot."""
        self.visits = 1.0
        """How many visits that page stands for."""
        self.luck = 0.0
        """From 0 to 1. All draws for the page are made of it."""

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

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        ad = self.page[winner.slot]
        key = ad.advertiser, ad.campaign, ad.text, ad.match, ad.category, ad.product, ad.slot
        if (purchases := self._purchases.get(key)) is None:
            purchases = self._purchases[key] = self._purchase_chances(ad)
        return Odds((ad.click or 0.0) * self.visits, purchases[0], purchases[1] * self.visits)

    def amount_micros(self, product: str | None) -> float:
        """Of one order: what they have been, or else the price, or else what others have been."""
        if product and product not in self._amounts:
            listed = self._catalogue.find(product)
            if listed and listed.price_micros:
                return listed.price_micros
        return self._amounts.get(product) or self._amounts.get(None, 0.0)

    def purchase(self, query_id: str, winner: Winner) -> Message:
        amount = round(self.amount_micros(winner.product)) / MICROS
        needs_click = not self.true_odds(query_id, winner).purchase_without_click
        if not (self._has_orders and winner.product and needs_click):
            return super().purchase(query_id, winner) | {"amount": amount}
        item = {"product": winner.product, "amount": amount, "advertiser": winner.advertiser}
        return {"type": "order", "id": f"{query_id}-{winner.slot}", "user": USER, "items": [item]}

    def returned(self, order: Message) -> Message | None:
        if order["type"] != "order" or self.draw("return", "") >= self._share_returned:
            return None
        return {"type": "return", "id": order["id"], "order_id": order["id"], "user": USER}

    def draw(self, kind: str, advertiser: str) -> float:
        """The same in every run, wherever on the page the advertiser stands."""
        return self.luck * _multiplier(kind, advertiser) % 1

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
    """Those of the `steady` campaign are not left to luck: they act whenever chances sum to 1."""

    def __init__(self, chances: Chances, steady: tuple[str, str] | None = None) -> None:
        super().__init__(chances)
        self._chances, self._steady = chances, steady
        self._owed = {"click": 0.5, "purchase": 0.5}

    def happens(self, kind: str, chance: float, winner: Winner) -> bool:
        if self._steady and (winner.advertiser, winner.campaign) == self._steady:
            happens, self._owed[kind] = divmod(self._owed[kind] + chance, 1)
            return happens > 0
        return self._chances.draw(kind, winner.advertiser) < chance


@cache
def _multiplier(kind: str, advertiser: str) -> int:
    """Different whole multiples of one uniform number are, past the point, all but independent."""
    return 2**16 + zlib.crc32(f"{kind} {advertiser}".encode()) % 2**24
