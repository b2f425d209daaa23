"""The simulator's shoppers, acting on a market's own chances, with draws that runs can share."""

import hashlib
import random
from collections import ChainMap, Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from msgspec import UNSET

from slotwise.simulator import Message, Shoppers, Workload
from slotwise.simulator.workload import Odds, declared_odds
from slotwise.whatif.baseline import Sales, rows_of
from solver.catalogue import Catalogue
from solver.inputs.limits import MICROS
from solver.inputs.messages import Update
from solver.words import identity
from streams.messages import Winner
from streams.messages.outbound import OutcomeAd

# Each order follows its click at once, so one user can make them all.
USER = "shopper"
_CHANCES = "click", "click_rate", "purchase", "purchase_rate", "purchase_without_click"

Key = tuple[str | None, ...]
Row = tuple[str, str, str | None, str | None]
Level = tuple[str, str, str, Row | None]  # a chance's name, and its advertiser, campaign and row


class Ad(NamedTuple):
    odds: Odds
    order_micros: float
    sales_micros: float
    """To expect of all the page's visits."""
    realism: float
    """The share of its expected value and price that is not the learner's optimism."""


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
    """The market's own. An auction tells only that of a click, and with the learner's optimism, so
    this follows the market's updates too, and lays the learner's best guesses over them.
    """

    def __init__(self, sales: Sales, catalogue: Catalogue, has_orders: bool) -> None:
        super().__init__(0)
        self._amounts, self._share_returned = sales.means(), sales.share_returned
        self._catalogue, self._has_orders = catalogue, has_orders
        self._given: dict[Level, Any] = {}
        self._guessed: dict[Level, Any] = {}
        self._known: dict[tuple[object, ...], tuple[float, ...]] = {}
        self.page: dict[int, Ad] = {}
        """What shoppers are looking at, by slot."""
        self.draws = Draws()

    def note(self, update: Update) -> None:
        """One that the market has accepted."""
        for level, chance in _chances_in(update):
            if self._given.get(level) != chance:
                self._given[level] = chance
                self._guessed.pop(level, None)
                self._known.clear()

    def guess(self, rates: Iterable[Update]) -> None:
        self._guessed.update(each for update in rates for each in _chances_in(update))

    def show(self, ads: list[OutcomeAd], most_visits: float) -> float:
        """Makes them the page, which stands for as many visits as it returns.

        Those are as many as make its likeliest click certain. So a query that stands for many
        others needs an auction only about as often as one of those would be clicked.
        """
        known = list(map(self._of, ads))
        clicks = [min((ad.click or 0.0) * it[0], 1.0) for ad, it in zip(ads, known, strict=True)]
        visits = most_visits / max(most_visits * max(clicks), 1.0)
        for ad, click, (_, realism, purchase, unclicked, micros) in zip(
            ads, clicks, known, strict=True
        ):
            sales_micros = visits * (click * purchase + (1 - click) * unclicked) * micros
            # These are drawn only where the page has no click, which now is less often.
            unclicked *= visits * (1 - click) / max(1 - visits * click, 1e-9)
            odds = Odds(visits * click, purchase, unclicked)
            self.page[ad.slot] = Ad(odds, micros, sales_micros, realism)
        return visits

    def true_odds(self, query_id: str, winner: Winner) -> Odds:
        return self.page[winner.slot].odds

    def _of(self, ad: OutcomeAd) -> tuple[float, ...]:
        """The realism of its click and of its price, its chances of a purchase, and an order."""
        row = ad.text, ad.match, ad.category, ad.product, ad.formula
        if (known := self._known.get(key := (ad.advertiser, ad.campaign, ad.slot, *row))) is None:
            purchase = _chance("purchase", ad, self._given)
            of_click = of_price = 1.0
            if self._guessed:
                best = ChainMap(self._guessed, self._given)
                click, assumed = _chance("click", ad, self._given), purchase
                purchase = _chance("purchase", ad, best)
                of_click = of_price = _chance("click", ad, best) / click if click else 1.0
                if ad.formula == "Purchase" and assumed:
                    of_price *= purchase / assumed
            unclicked = _chance("purchase_without_click", ad, self._given)
            known = of_click, of_price, purchase, unclicked, self._amount(ad.product)
            self._known[key] = known
        return known

    def _amount(self, product: str | None) -> float:
        """Of one order: what they have been, or else the price, or else what others have been."""
        if product and product not in self._amounts:
            listed = self._catalogue.find(product)
            if listed and listed.price_micros:
                return listed.price_micros
        return self._amounts.get(product) or self._amounts.get(None, 0.0)

    def purchase(self, query_id: str, winner: Winner) -> Message:
        odds, order_micros, _, _ = self.page[winner.slot]
        amount = round(order_micros) / MICROS
        if not (self._has_orders and winner.product) or odds.purchase_without_click:
            return super().purchase(query_id, winner) | {"amount": amount}
        item = {"product": winner.product, "amount": amount, "advertiser": winner.advertiser}
        return {"type": "order", "id": f"{query_id}-{winner.slot}", "user": USER, "items": [item]}

    def returned(self, order: Message) -> Message | None:
        if order["type"] != "order" or not self.draws.happens(("return",), self._share_returned):
            return None
        return {"type": "return", "id": order["id"], "order_id": order["id"], "user": USER}

    # The market and its queries are given, not made up.
    def advertisers(self) -> Iterator[Message]:
        return iter(())

    def searches(self, chance: random.Random) -> Iterator[Message]:
        return iter(())

    def odds(self, advertiser: str, slot: int) -> Odds:
        return Odds(0.0)


def _chances_in(update: Update) -> Iterator[tuple[Level, Any]]:
    for name in _CHANCES:
        campaign = "" if name.endswith("_rate") else update.campaign
        if (chance := getattr(update, name)) is not UNSET:
            yield (name, update.id, campaign, None), chance
        for row in rows_of(update):
            if (chance := getattr(row, name, UNSET)) is not UNSET:
                named = identity(row.text), row.match, row.category, row.product
                yield (name, update.id, campaign, named), chance


def _chance(name: str, ad: OutcomeAd, chances: Mapping[Level, Any]) -> float:
    """The first that there is, in the order of `solver.tables.chances`."""
    row = identity(ad.text or ""), ad.match or "broad", ad.category, ad.product
    rate, seller, campaign = f"{name}_rate", ad.advertiser, ad.campaign or ""
    for level in (
        (rate, seller, "", row),
        (name, seller, campaign, row),
        (rate, seller, "", None),
        (name, seller, campaign, None),
        (name, seller, "", None),
        (rate, "", "", None),
    ):
        if (chance := chances.get(level)) is not None:
            if level[0] == rate and isinstance(chance, list):
                known = min(len(chance), ad.slot)
                return float(chance[known - 1] * known / ad.slot)
            return float(getattr(declared_odds({name: chance}, ad.slot), name))
    return 0.0


class SameShoppers(Shoppers):
    def __init__(self, chances: Chances) -> None:
        super().__init__(chances)
        self._draws = chances.draws

    def happens(self, kind: str, chance: float, winner: Winner) -> bool:
        return self._draws.happens((kind, winner.advertiser, winner.campaign), chance)
