"""What events do to an ad: its charges and credits, its row's history, and its program's triggers.

Each function returns the facts that the engine must have written. Amounts are micros.
"""

from dataclasses import dataclass, field

from tests.reference.advertisers import Advertiser
from tests.reference.auction import OUTCOMES
from tests.reference.formulas import holds


@dataclass(eq=False)
class Ad:
    """A winner, from its auction until nothing more can happen to it."""

    advertiser: str
    campaign: str | None
    slot: int
    heavy: frozenset
    lead_key: tuple
    click_chance: float
    factor: float
    unbilled: dict
    auction: "OpenAuction" = None
    events: set = field(default_factory=set)
    is_repeat: bool = False
    awaits_order: bool = False
    charges: dict = field(default_factory=dict)  # by formula

    @property
    def product(self):
        return self.lead_key[4]

    @property
    def place(self):
        return self.auction.query["id"], self.slot, self.advertiser, self.campaign

    def holds(self, formula, click, purchase):
        return holds(formula, self.slot, self.heavy, click, purchase)


@dataclass
class Charge:
    ad: Ad
    time_us: int
    stands_at: int


@dataclass
class OpenAuction:
    query: dict
    time_us: int
    ads: list

    def __post_init__(self):
        for ad in self.ads:
            ad.auction = self

    def named_by(self, event):
        return [
            ad
            for ad in self.ads
            if event.get("slot", ad.slot) == ad.slot
            and event.get("advertiser", ad.advertiser) == ad.advertiser
        ]


class Billing:
    def __init__(self, advertisers, products, repeat_us):
        self.advertisers, self.products, self.repeat_us = advertisers, products, repeat_us
        self.last_clicks = {}  # by user, advertiser and product: when the last real one was

    def note_click(self, ad, user, now_us):
        clicked = user, ad.advertiser, ad.product
        if self.repeat_us and clicked in self.last_clicks:
            ad.is_repeat = now_us - self.last_clicks[clicked] <= self.repeat_us
        if not ad.is_repeat:
            self.last_clicks[clicked] = now_us

    def happen(self, ad, kind, revenue, now_us, is_item=False):
        new = [each for each in dict.fromkeys(["win", kind]) if each not in ad.events]
        counted = [each for each in new if not (each == "click" and ad.is_repeat)]
        ad.events.update(new)
        payer, facts = self.payer(ad, now_us), []
        for each in counted:
            payer.count(ad.lead_key, f"{each}s")
        for each in ["purchase"] if is_item else new:
            if each == "purchase":
                payer.count(ad.lead_key, "revenue", revenue)
            facts.append(outcome(ad, each, revenue if each == "purchase" else None, each != kind))
        if counted != new:
            facts.append(outcome(ad, "repeat_click"))
        facts += self.bill(ad, now_us, events=new)
        for each in counted if payer.program else ():
            for key, row in payer.rows.items():
                row["relevance"] = int(key == ad.lead_key)
            page = {other.advertiser: other.slot for other in ad.auction.ads}
            payer.run(each.title(), now_us, slot=ad.slot, page=page)
        return facts

    def bill(self, ad, now_us, closing=False, events=()):
        if "win" not in ad.events:
            return []
        known = ("click" in ad.events, "purchase" in ad.events)
        still_possible = [o for o in OUTCOMES if o[0] >= known[0] and o[1] >= known[1]]
        outcomes = [known] if closing else still_possible
        due = {
            formula: ad.unbilled.pop(formula)
            for formula in list(ad.unbilled)
            if all(ad.holds(formula, *each) for each in outcomes)
        }
        voided = [formula for formula in due if ad.is_repeat and "click" in formula.split()]
        payer, facts, lead_formula = self.payer(ad, now_us), [], ad.lead_key[2]
        if events or any(due.values()) or lead_formula in due:
            amount = sum(due[formula] for formula in due if formula not in voided)
            only_shown = events == ["win"] or (ad.is_repeat and events == ["win", "click"])
            payer.pace_booking(amount, only_shown, ad.lead_key, ad.slot, ad.auction.time_us, now_us)
        lead = payer.rows.get(ad.lead_key)
        if lead and lead_formula in due and not (lead_formula in voided and "click" in events):
            payer.count(ad.lead_key, "gained", lead["value"])
        for formula, amount in due.items():
            reason = "repeat_click" if formula in voided else None
            billed = 0 if reason else payer.book(amount, ad.lead_key, now_us)
            ad.charges[formula] = Charge(ad, now_us, billed)
            facts += money(ad, formula, amount) + money(ad, formula, billed - amount, reason)
        return facts

    def take_back(self, charge, now_us):
        """Returns what is credited of a charge, which then stands at nothing."""
        payer = self.payer(charge.ad, now_us)
        amount, charge.stands_at = min(charge.stands_at, payer.refundable()), 0
        payer.refund(amount, charge.time_us >= payer.day_around(now_us)[0], now_us)
        return amount

    def payer(self, ad, now_us):
        """Whoever has its ids now. If no advertiser has, nothing may stand."""
        nobody = Advertiser(ad.advertiser, now_us)
        nobody.update({"budget": 0}, now_us)
        return self.advertisers.get(ad.advertiser, nobody).campaign(ad.campaign, now_us)


def money(ad, formula, amount, reason=None):
    kind = "charge" if amount > 0 else "credit"
    return [(kind, *ad.place, ad.product, formula, amount, reason)] if amount else []


def outcome(ad, kind, revenue=None, implied=False):
    return "outcome", kind, implied, *ad.place, ad.lead_key, revenue
