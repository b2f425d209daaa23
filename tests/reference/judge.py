"""The whole engine a second time, slowly and plainly, as a judge of the real one's outputs.

The rules leave two things open: which of several best pages is chosen, and which way a price on
half a micro rounds. There the judge checks that the engine's choice is allowed and then adopts it.
Everything else it works out alone, and it raises `AssertionError` at the first difference.
"""

import math
from collections import Counter
from dataclasses import dataclass, field

from tests.reference import auction
from tests.reference.advertisers import Advertiser, micros, row_key
from tests.reference.auction import NOISE, OUTCOMES, Entrant
from tests.reference.formulas import holds, identity

REJECT = ("reject",)
DAY_US = 86_400 * 10**6


@dataclass
class Ad:
    """A winner, from its auction until the window closes."""

    advertiser: Advertiser
    slot: int
    lead_key: tuple
    unbilled: dict
    events: set = field(default_factory=set)
    awaits_order: bool = False


@dataclass
class OpenAuction:
    query: dict
    time_us: int
    heavy: frozenset
    ads: list


@dataclass
class Click:
    user: str
    time_us: int
    held: OpenAuction
    ad: Ad


class Judge:
    def __init__(
        self,
        window=1800,
        heavy_slots=8,
        pages=auction.every_page,
        plurals=False,
        attribution=7 * 86_400,
        outcomes=False,
    ):
        self.plurals, self.outcomes = plurals, outcomes
        self.window_us = micros(window)
        self.heavy_slots = heavy_slots
        self.pages = pages
        self.now_us = 0
        self.advertisers = {}
        self.open = {}
        self.refunds = {}
        self.default = {}  # the market's rates
        self.attribution_us = micros(attribution)
        self.clicks = []
        self.orders = {}
        self.chances = {}  # by allocation and slot: that of a click, and its factor
        self.outcome_ids = set()
        self.kept_us = {}  # how long each removed advertiser is
        self.seen = Counter()  # what the input exercised, for tests to assert on

    def check(self, message, outputs):
        """`outputs` are what the engine gave for this message; None stands for the input's end."""
        allocations = [output for output in outputs if output["type"] == "allocation"]
        assert len(allocations) <= 1
        expected = self.apply(message, allocations[0] if allocations else None)
        expected = [fact for fact in expected if self.outcomes or fact[0] != "outcome"]
        got = [_fact(output) for output in outputs if output["type"] in ("charge", "reject")]
        for outcome in (output for output in outputs if output["type"] == "outcome"):
            got += self._outcome_facts(outcome)
        assert Counter(got) == Counter(expected), f"got {got}, expected {expected}"
        assert not allocations or (message["type"] == "query" and REJECT not in expected)

    def _outcome_facts(self, outcome):
        assert outcome["id"] not in self.outcome_ids
        self.outcome_ids.add(outcome["id"])
        allocation_id = "-".join(outcome["id"].split("-")[:2])
        for ad in outcome["ads"]:
            click, factor = self.chances[allocation_id, ad["slot"]]
            _same(ad["click"], click, "the chance of a click", 1e-9)
            _same(ad.get("factor", 1), factor, "its factor", 1e-9)
            self.seen.update(factor="factor" in ad)
            where = outcome["query_id"], ad["slot"], ad["advertiser"], row_key(ad)
            what = outcome["kind"], outcome.get("implied", False)
            yield ("outcome", *what, *where, ad.get("revenue_micros"))

    def apply(self, message, allocation):
        """The charges, credits and reject that `message` must cause."""
        time_us = max(self.now_us, micros((message or {}).get("time", 0)))
        if message and self._breaks_a_rule(message, time_us):
            self.seen["reject"] += 1
            return [REJECT]
        self.now_us = time_us
        for advertiser in self.advertisers.values():
            advertiser.pass_time(self.now_us)
        for name, advertiser in list(self.advertisers.items()):
            if self._is_forgotten(advertiser, self.now_us):
                del self.advertisers[name]
        facts = self._close(math.inf if message is None else self.now_us)
        if message is None:
            pass
        elif message["type"] == "advertiser":
            self._update(message)
        elif message["type"] == "order":
            facts += self._order(message)
        elif message["type"] == "rates" and "advertiser" not in message:
            self.default.update(message)
        elif message["type"] == "rates":
            if advertiser := self.advertisers.get(message["advertiser"]):
                advertiser.rate(message)
        elif message["type"] == "refund":
            facts += self._refund(message)
        elif message["type"] != "query":
            facts += self._record(message)
        else:
            self._decide({"slots": 4, "pricing": "gsp", "floor": 0} | message, allocation)
        self.seen.update(fact[0] for fact in facts)
        return facts

    def _close(self, before_us):
        facts = []
        for query_id, held in list(self.open.items()):
            if held.time_us + self.window_us < before_us:
                del self.open[query_id]
                for ad in held.ads:
                    facts += [] if ad.awaits_order else self._bill(held, ad, closing=True)
        for click in list(self.clicks):
            if click.time_us + max(self.attribution_us, self.window_us) < before_us:
                self.clicks.remove(click)
                facts += self._bill(click.held, click.ad, closing=True)
        return facts

    def _update(self, message):
        name = message["id"]
        advertiser = self.advertisers.setdefault(name, Advertiser(name, self.now_us, self.default))
        if advertiser.get("status") != "removed":
            sells = any(row["product"] for row in advertiser.rows.values())
            self.kept_us[name] = self.window_us + self.attribution_us * sells + DAY_US
        advertiser.update(message, self.now_us)

    def _order(self, order):
        since_us, facts = self.now_us - self.attribution_us, []
        if self.orders.get(order["id"], -math.inf) >= since_us:
            return []
        self.orders[order["id"]] = self.now_us
        for item in order["items"]:
            own = [
                click
                for click in self.clicks
                if (click.user, click.ad.lead_key[4]) == (str(order["user"]), item["product"])
                and click.time_us >= since_us
            ]
            if own:
                facts += self._happen(own[-1].held, own[-1].ad, "purchase", item["amount"], True)
            self.seen.update(attributed=bool(own), rival_clicks=len(own) > 1)
        return facts

    def _breaks_a_rule(self, message, time_us):
        if message["type"] in ("rates", "advertiser", "order"):
            return False
        if message["type"] == "refund":
            advertiser = self.advertisers.get(message["advertiser"])
            known = advertiser and not self._is_forgotten(advertiser, time_us)
            fits = known and micros(message["amount"]) <= advertiser.spent()
            return not (fits or self._was_granted(message, time_us))
        held = self.open.get(message.get("query_id") or message["id"])
        is_open = held and time_us <= held.time_us + self.window_us
        if message["type"] == "query":
            return is_open
        return not is_open or (message.keys() & {"slot", "advertiser"} and not _ads(held, message))

    def _is_forgotten(self, advertiser, time_us):
        removed = advertiser.get("status") == "removed"
        return removed and time_us >= advertiser.removed_us + self.kept_us[advertiser.id]

    def _was_granted(self, refund, time_us):
        granted_us = self.refunds.get((refund["advertiser"], refund["id"]))
        return granted_us is not None and time_us <= granted_us + 30 * DAY_US

    def _refund(self, refund):
        if self._was_granted(refund, self.now_us):
            return []
        self.refunds[refund["advertiser"], refund["id"]] = self.now_us
        advertiser, amount = self.advertisers[refund["advertiser"]], micros(refund["amount"])
        today = min(amount, advertiser.spent_today(self.now_us))
        advertiser.ledger += [(0, today - amount), (self.now_us, -today)]
        where = refund.get("query_id", ""), refund.get("slot", 0), advertiser.id
        return [("refund", *where, refund["id"], -amount)]

    def _decide(self, query, allocation):
        assert allocation and allocation["query_id"] == query["id"], "no allocation"
        entrants = {
            name: Entrant(advertiser, query, micros(query["floor"]), self.now_us)
            for name, advertiser in self.advertisers.items()
            if advertiser.enters(query, self.now_us, self.plurals)
        }
        page = [None] * query["slots"]
        for winner in allocation["winners"]:
            entrant = entrants.get(winner["advertiser"])
            assert entrant, f"{winner['advertiser']} is no entrant"
            assert entrant not in page and page[winner["slot"] - 1] is None
            page[winner["slot"] - 1] = entrant
        chosen = auction.weights_on(page, self.heavy_slots)
        assert chosen is not None, "a winner has no edge to its slot"
        pages = self.pages(list(entrants.values()), len(page), self.heavy_slots, page)
        weighed = (auction.weights_on(other, self.heavy_slots) for other in pages)
        alternatives = [weights for weights in weighed if weights is not None]
        best = max(alternatives, key=lambda weights: sum(weights.values()))
        hint = f"total, against { {ad.id: weight for ad, weight in best.items()} }"
        _same(sum(chosen.values()), sum(best.values()), hint, NOISE)
        _same(allocation["expected_value"] * 1e6, sum(best.values()), "expected_value")
        self._check_ties(page, entrants.values())

        heavy = auction.heavy_slots_of(page, self.heavy_slots)
        famous = sorted(auction.heavy_slots_of(page, len(page)))
        assert allocation.get("heavy_slots", famous) == famous
        ads = [
            self._price(winner, page, chosen, alternatives, query["pricing"])
            for winner in allocation["winners"]
        ]
        for slot, ad in enumerate(page, 1):
            if ad:
                rules = ad.advertiser.get("click_when", [])
                factors = [rule["factor"] for rule in rules if holds(rule["when"], slot, heavy)]
                click = ad._chance("click", slot, heavy)
                self.chances[allocation["id"], slot] = click, ad.quality * math.prod(factors)
        self.open[query["id"]] = OpenAuction(query, self.now_us, heavy, ads)
        self.seen.update(auction=1, winner=len(ads), heavy_page=bool(heavy))
        self.seen.update(gap=None in page[: ads[-1].slot] if ads else False)

    def _price(self, winner, page, chosen, alternatives, pricing):
        slot = winner["slot"]
        entrant = page[slot - 1]
        heavy = auction.heavy_slots_of(page, self.heavy_slots)
        assert winner.get("product") == entrant.lead["product"], f"{entrant.id}'s product"
        self.seen.update(product="product" in winner, quality=entrant.quality < 1)
        price = auction.expected_price(entrant, chosen, alternatives, pricing)
        price = min(max(price, entrant.least_price(slot, heavy)), chosen[entrant])
        _same(winner["expected_value"] * 1e6, chosen[entrant], f"{entrant.id}'s weight")
        _same(winner["expected_price"] * 1e6, price, f"{entrant.id}'s {pricing} price")
        rows = entrant.row_prices(slot, heavy, winner["expected_price"] * 1e6)
        billed = {identity(row["formula"]): row["amount_micros"] for row in winner["prices"]}
        assert billed.keys() == rows.keys(), f"{entrant.id}'s rows: {billed}, expected {rows}"
        for formula, amount in billed.items():
            # The printed price has nine decimals, and a row's price may be many times it.
            slack = 0.51 + 1e-3 * entrant.table[formula] / entrant.gross(slot, heavy)
            _same(amount, rows[formula], f"{entrant.id}'s price of {formula}", slack)
        return Ad(entrant.advertiser, slot, row_key(entrant.lead), billed)

    def _check_ties(self, page, entrants):
        """Of two with the same weights, the first id is chosen first and gets the earlier slot."""
        places = {ad: slot for slot, ad in enumerate(page) if ad}
        for winner, slot in places.items():
            for rival in entrants:
                if rival.id != winner.id and _alike(winner, rival):
                    self.seen["tie"] += 1
                    ahead = places.get(rival, len(page)) < slot
                    assert ahead or winner.id < rival.id, f"{rival.id} ties with {winner.id}"

    def _record(self, event):
        held, facts = self.open[event["query_id"]], []
        for ad in _ads(held, event):
            user = event.get("user", held.query.get("user"))
            is_new_click = event["type"] == "click" and "click" not in ad.events
            if is_new_click and user is not None and ad.lead_key[4]:
                self.clicks.append(Click(str(user), self.now_us, held, ad))
                ad.awaits_order = True
            facts += self._happen(held, ad, event["type"], event.get("amount", 0))
        return facts

    def _happen(self, held, ad, kind, amount, is_item=False):
        new = [each for each in dict.fromkeys(["win", kind]) if each not in ad.events]
        ad.events.update(new)
        advertiser, facts = self._payer(ad), []
        for each in new:
            advertiser.count(ad.lead_key, f"{each}s")
        for each in ["purchase"] if is_item else new:
            revenue = micros(amount) if each == "purchase" else None
            advertiser.count(ad.lead_key, "revenue", revenue or 0)
            where = held.query["id"], ad.slot, advertiser.id, ad.lead_key
            facts.append(("outcome", each, each != kind, *where, revenue))
        facts += self._bill(held, ad, closing=False, events=new)
        for each in new:
            self._trigger(each.title(), held, ad)
        return facts

    def _payer(self, ad):
        """Whoever has its advertiser's id now. If that is nobody, nothing may stand."""
        nobody = Advertiser(ad.advertiser.id, self.now_us)
        nobody.update({"budget": 0}, self.now_us)
        ad.advertiser = self.advertisers.get(nobody.id, nobody)
        return ad.advertiser

    def _bill(self, held, ad, closing, events=()):
        if "win" not in ad.events:
            return []
        known = ("click" in ad.events, "purchase" in ad.events)
        still_possible = [o for o in OUTCOMES if o[0] >= known[0] and o[1] >= known[1]]
        outcomes = [known] if closing else still_possible
        due = {
            formula: amount
            for formula, amount in ad.unbilled.items()
            if all(holds(formula, ad.slot, held.heavy, *outcome) for outcome in outcomes)
        }
        self._payer(ad).pace_booking(events, due, ad.lead_key, ad.slot, held.time_us, self.now_us)
        facts = []
        for formula, amount in due.items():
            del ad.unbilled[formula]
            lead = ad.advertiser.rows.get(ad.lead_key)
            if lead and formula == lead["formula"]:
                ad.advertiser.count(ad.lead_key, "gained", lead["value"])
            excess = ad.advertiser.book(amount, ad.lead_key, self.now_us)
            where = (held.query["id"], ad.slot, ad.advertiser.id, ad.lead_key[4], formula)
            facts += [("charge", *where, amount)] if amount else []
            facts += [("credit", *where, -excess)] if excess else []
        return facts

    def _trigger(self, trigger, held, ad):
        if ad.advertiser.program:
            for key, row in ad.advertiser.rows.items():
                row["relevance"] = int(key == ad.lead_key)
            page = {other.advertiser.id: other.slot for other in held.ads}
            ad.advertiser.run(trigger, self.now_us, slot=ad.slot, page=page)


def _ads(held, event):
    return [
        ad
        for ad in held.ads
        if event.get("slot", ad.slot) == ad.slot
        and event.get("advertiser", ad.advertiser.id) == ad.advertiser.id
    ]


def _alike(one, other):
    def terms(ad):
        fields = ("click", "purchase", "purchase_without_click", "click_when", "purchase_when")
        curves = [ad.advertiser.get(name) for name in fields], ad.lead["click"], ad.lead["purchase"]
        covered = ad.budget_left is None or ad.budget_left >= sum(ad.table.values())
        return (
            list(ad.table.items()),
            ad.heavy,
            curves,
            ad.advertiser.rates,
            ad.lead["rates"],
            ad.quality,
            covered or ad.budget_left,
        )

    return terms(one) == terms(other)


def _fact(output):
    if output["type"] == "reject":
        return REJECT
    where = output["query_id"], output["slot"], output["advertiser"]
    if "refund_id" in output:
        return ("refund", *where, output["refund_id"], output["amount_micros"])
    return (
        output["kind"],
        *where,
        output.get("product"),
        identity(output["formula"]),
        output["amount_micros"],
    )


def _same(got, expected, what, slack=0.01):
    assert abs(got - expected) <= slack + 1e-12 * abs(expected), f"{what}: {got}, not {expected}"
