"""The whole engine a second time, slowly and plainly, as a judge of the real one's outputs.

It works out the *facts* that each message must cause: tuples that stand for charges, credits,
outcomes and rejects. It raises `AssertionError` at the first difference.
"""

import math
from collections import Counter

from tests.reference import auction
from tests.reference.accounts import DAY_US, micros
from tests.reference.advertisers import Advertiser
from tests.reference.billing import Billing, OpenAuction
from tests.reference.campaigns import row_key
from tests.reference.formulas import identity
from tests.reference.orders import Orders
from tests.reference.pages import check_page, same
from tests.reference.products import Products, qualities

DAY = 86_400


class Judge:
    """Spans of time are given in seconds."""

    def __init__(
        self,
        window=1800,
        heavy_slots=8,
        pages=auction.every_page,
        plurals=False,
        attribution=7 * DAY,
        returns=30 * DAY,
        repeat=0,
        outcomes=False,
        qualities=qualities,
    ):
        self.plurals, self.outcomes = plurals, outcomes
        self.window_us = micros(window)
        self.heavy_slots = heavy_slots
        self.pages = pages
        self.seen = Counter()  # what the input exercised, for tests to assert on
        self.now_us = 0
        self.advertisers = {}
        self.default = {}  # the market's rates
        self.open = {}
        self.products = Products(qualities)
        self.billing = Billing(self.advertisers, self.products, micros(repeat))
        self.orders = Orders(self.billing, micros(attribution), micros(returns), self.seen)
        self.refunds = {}
        self.ads = {}  # by allocation and slot
        self.charges = {}  # by id
        self.record_ids = set()

    def check(self, message, outputs):
        """`outputs` are what the engine gave for this message; None stands for the input's end."""
        allocations = [output for output in outputs if output["type"] == "allocation"]
        assert len(allocations) <= 1
        expected = self.apply(message, allocations[0] if allocations else None)
        expected = [fact for fact in expected if self.outcomes or fact[0] != "outcome"]
        got = Counter(fact for output in outputs for fact in self._facts(output))
        wanted = Counter(expected)
        assert got == wanted, f"got {[*(got - wanted)]}, expected {[*(wanted - got)]}"
        is_rejected = any(fact[0] == "reject" for fact in expected)
        assert not allocations or (message["type"] == "query" and not is_rejected)

    def _facts(self, output):
        if output["type"] == "reject":
            yield "reject", output["code"].replace("late_event", "unknown_query")
            return
        assert (output["type"], output["id"]) not in self.record_ids, "an id is used again"
        self.record_ids.add((output["type"], output["id"]))
        if output["type"] == "charge":
            if output["kind"] == "charge":
                charges = self._ad(output["id"], output["slot"]).charges
                self.charges[output["id"]] = charges.get(identity(output["formula"]))
            yield _money_fact(output)
        elif output["type"] == "outcome":
            yield from (self._outcome_fact(output, ad) for ad in output["ads"])

    def _ad(self, record_id, slot):
        return self.ads["-".join(record_id.split("-")[:2]), slot]

    def _outcome_fact(self, outcome, told):
        if outcome["kind"] in ("win", "click", "purchase"):
            ad = self._ad(outcome["id"], told["slot"])
            same(told["click"], ad.click_chance, "the chance of a click", 1e-9)
            same(told.get("factor", 1), ad.factor, "its factor", 1e-9)
            self.seen.update(factor="factor" in told)
        where = outcome["query_id"], told["slot"], told["advertiser"], told.get("campaign")
        what = outcome["kind"], outcome.get("implied", False)
        return "outcome", *what, *where, row_key(told), told.get("revenue_micros")

    def apply(self, message, allocation):
        """The facts that `message` must cause."""
        time_us = max(self.now_us, micros((message or {}).get("time", 0)))
        if code := message and self._broken_rule(message, time_us):
            self.seen.update(["reject", code])
            return [("reject", code)]
        self._pass_time(time_us)
        facts = self._close(math.inf if message is None else self.now_us)
        match message:
            case {"type": "advertiser" | "campaign"}:
                self._update(message)
            case {"type": "rates", "advertiser": name}:
                if name in self.advertisers:
                    self.advertisers[name].rate(message)
            case {"type": "rates"}:
                self.default.update(message)
            case {"type": "product"}:
                self.products.update(message)
            case {"type": "deposit"}:
                facts += self._deposit(message)
            case {"type": "refund"}:
                facts += self._refund(message)
            case {"type": "query"}:
                self._decide({"slots": 4, "pricing": "gsp", "floor": 0} | message, allocation)
            case {"type": "order"}:
                facts += self.orders.order(message, self.now_us)
            case {"type": "return"}:
                facts += self.orders.take_back(message, self.now_us)
            case {"type": "win" | "click" | "purchase"}:
                facts += self._record(message)
        self.seen.update(fact[0] for fact in facts)
        self.seen.update(fact[-1] for fact in facts if fact[0] == "credit" and fact[-1])
        return facts

    def _broken_rule(self, message, time_us):
        """The code of its reject, if it gets one."""
        kind = message["type"]
        if kind in ("rates", "advertiser", "product", "order", "return"):
            return None
        if kind in ("campaign", "deposit", "refund"):
            return self._broken_account_rule(message, time_us)
        held = self.open.get(message.get("query_id") or message["id"])
        is_open = held and time_us <= held.time_us + self.window_us
        if kind == "query":
            return is_open and "duplicate_query"
        if not is_open:
            return "unknown_query"
        return (
            message.keys() & {"slot", "advertiser"} and not held.named_by(message) and "no_winner"
        )

    def _broken_account_rule(self, message, time_us):
        kind, advertiser = message["type"], self.advertisers.get(message["advertiser"])
        if kind == "campaign" and message.keys() & {"timezone", "heavyweight", "prepaid"}:
            return "unknown_field"
        if kind == "refund" and self._was_granted(message, time_us):
            return None
        if not advertiser or advertiser.is_forgotten(time_us):
            return "unknown_advertiser"
        if kind == "refund" and "charge" not in message:
            payer = advertiser.campaign(message.get("campaign"), time_us)
            is_gone = payer.is_forgotten(time_us)
            return (is_gone or micros(message["amount"]) > payer.refundable()) and "excess_refund"
        is_new = kind == "deposit" and message["id"] not in advertiser.deposit_ids
        return is_new and micros(message["amount"]) < -advertiser.balance and "insufficient_balance"

    def _pass_time(self, now_us):
        self.now_us = now_us
        for name, advertiser in list(self.advertisers.items()):
            for campaign in advertiser.every_campaign():
                campaign.pass_time(now_us)
                if campaign.id is not None and campaign.is_forgotten(now_us):
                    del advertiser.campaigns[campaign.id]
            if advertiser.is_forgotten(now_us):
                del self.advertisers[name]

    def _close(self, before_us):
        ads = []
        for query_id, held in list(self.open.items()):
            if held.time_us + self.window_us < before_us:
                del self.open[query_id]
                ads += [ad for ad in held.ads if not ad.awaits_order]
        ads += self.orders.give_up(before_us - max(self.orders.attribution_us, self.window_us))
        return [fact for ad in ads for fact in self.billing.bill(ad, self.now_us, closing=True)]

    def _update(self, message):
        name, now_us = message["id"], self.now_us
        if message["type"] == "advertiser":
            new = Advertiser(name, now_us, self.default, self.products)
            updated = self.advertisers.setdefault(name, new)
        else:
            advertiser = self.advertisers[message["advertiser"]]
            updated = advertiser.campaigns[name] = advertiser.campaign(name, now_us)
        for_orders_us = self.orders.attribution_us * updated.sells()
        updated.update(message, now_us)
        if updated.get("status") != "removed":
            updated.forget_us = math.inf
        elif updated.forget_us == math.inf:
            updated.forget_us = now_us + self.window_us + for_orders_us + DAY_US

    def _deposit(self, deposit):
        # The windows that its own time closes may have left less than there was.
        if code := self._broken_account_rule(deposit, self.now_us):
            return [("reject", code)]
        advertiser = self.advertisers[deposit["advertiser"]]
        if deposit["id"] not in advertiser.deposit_ids:
            advertiser.deposit_ids.add(deposit["id"])
            advertiser.balance += micros(deposit["amount"])
            self.seen["deposit"] += 1
        return []

    def _was_granted(self, refund, time_us):
        granted_us = self.refunds.get((refund["advertiser"], refund["id"]))
        return granted_us is not None and time_us <= granted_us + 30 * DAY_US

    def _refund(self, refund):
        if self._was_granted(refund, self.now_us):
            return []
        name, campaign = refund["advertiser"], refund.get("campaign")
        self.refunds[name, refund["id"]] = now_us = self.now_us
        if "charge" in refund:
            amount = self.billing.take_back(self.charges[refund["charge"]], now_us)
            self.seen["refunded_charge" if amount else "nothing_to_refund"] += 1
        else:
            payer = self.advertisers[name].campaign(campaign, now_us)
            amount, today = micros(refund["amount"]), payer.date(now_us)
            payer.refund(amount, refund.get("day", today) == today, now_us)
        where = refund.get("query_id", ""), refund.get("slot", 0), name, campaign
        return [("refund", *where, refund.get("product"), refund["id"], -amount)] if amount else []

    def _decide(self, query, allocation):
        assert allocation and allocation["query_id"] == query["id"], "no allocation"
        entrants = self.entrants(query)
        ads = check_page(allocation, query, entrants, self.pages, self.heavy_slots, self.seen)
        self.ads |= {(allocation["id"], ad.slot): ad for ad in ads}
        self.open[query["id"]] = OpenAuction(query, self.now_us, ads)

    def entrants(self, query):
        """By advertiser, the offer that it enters with. This runs the programs."""
        entrants = {}
        for name, advertiser in self.advertisers.items():
            offers = [
                auction.Entrant(campaign, query, micros(query["floor"]), self.now_us)
                for campaign in advertiser.every_campaign()
                if campaign.enters(query, self.now_us, self.plurals)
            ]
            if len(offers) > 1:
                self.seen["rival_campaigns"] += 1
                offers = [auction.best_offer(offers, query["slots"], self.heavy_slots)]
            if offers:
                entrants[name] = offers[0]
        return entrants

    def _record(self, event):
        held, facts = self.open[event["query_id"]], []
        user = event.get("user", held.query.get("user"))
        for ad in held.named_by(event):
            if event["type"] == "click" and "click" not in ad.events and user is not None:
                self.billing.note_click(ad, str(user), self.now_us)
                if ad.product:
                    self.orders.remember(ad, str(user), self.now_us)
            revenue = micros(event.get("amount", 0))
            facts += self.billing.happen(ad, event["type"], revenue, self.now_us)
        return facts


def _money_fact(charge):
    where = charge["query_id"], charge["slot"], charge["advertiser"], charge.get("campaign")
    amount, reason = charge["amount_micros"], charge.get("reason")
    if "refund_id" in charge:
        return "refund", *where, charge.get("product"), charge["refund_id"], amount
    formula = identity(charge["formula"])
    return charge["kind"], *where, charge.get("product"), formula, amount, reason
