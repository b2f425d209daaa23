"""The auditor's checks of credits: for refunds, repeated clicks, returns, caps and wallets.

Shards book in whatever order their inboxes have, so each check holds for every order. A run lies
within one day and one span of repeated clicks, and its caps only rise.
"""

import math
from collections import Counter, defaultdict

from ops.faults.evidence import WAIT_US, Click, Messages, Place, Record, place, require
from ops.faults.traffic import RETURN_US

_SETTLING_SECONDS = 10

Ad = tuple[str, int]  # query id and slot
Payer = tuple[str, str | None]  # an advertiser, and perhaps one of its campaigns


def reason(charge: Record) -> str:
    """Why it was written: `charge`, `credit` for a cap, `refund`, `repeat_click` or `return`."""
    return "refund" if "refund_id" in charge else str(charge.get("reason", charge["kind"]))


def check_refunds(refunds: Messages, charges: list[Record], rejected: set[Place]) -> None:
    """One credit for each, however often it was sent, unless it was rejected every time."""
    due = {
        (refund["advertiser"], refund["id"], refund.get("campaign"), -_micros(refund["amount"]))
        for sent, refund in refunds
        if place(sent) not in rejected
    }
    credited = Counter(
        (charge["advertiser"], charge["refund_id"], charge.get("campaign"), charge["amount_micros"])
        for charge in charges
        if "refund_id" in charge
    )
    require(credited == Counter(due), f"refunded {credited}, and not {due}")


def check_repeats(clicks: list[Click], outcomes: list[Record], charges: list[Record]) -> None:
    """Of a user's clicks on one seller's product one is real, and the others cost nothing."""
    repeats = [_ad(each) for each in outcomes if each["kind"] == "repeat_click"]
    alike: defaultdict[object, set[Ad]] = defaultdict(set)
    for click in (click for click in clicks if click.user is not None):
        shown = click.winner["advertiser"], click.winner.get("product")
        alike[click.user, shown].add((click.query_id, click.winner["slot"]))
    for whose, ads in alike.items():
        real = ads.difference(repeats)
        require(len(real) == 1, f"of the clicks of {whose} on {ads}, these are real: {real}")
    due = sum(len(ads) - 1 for ads in alike.values())
    require(len(repeats) == due, f"a groundless repeat, or one that is told twice: {repeats}")
    owed, credited = (
        Counter(
            (_ad(each), each["formula"], each.get("campaign"), abs(each["amount_micros"]))
            for each in charges
            if reason(each) == why and "Click" in each["formula"]
            if why == "repeat_click" or _ad(each) in repeats
        )
        for why in ("charge", "repeat_click")
    )
    require(owed == credited, f"credited {credited} for repeated clicks, and not {owed}")


def check_returns(
    returns: Messages, orders: Messages, outcomes: list[Record], charges: list[Record]
) -> None:
    """Each takes its amounts off once. An ad with nothing left gets its purchase back, once."""
    sold: Counter[tuple[Ad, str, str]] = Counter()
    taken: Counter[tuple[Ad, str, str]] = Counter()
    for each in (each for each in outcomes if "order_id" in each):
        (ad,) = each["ads"]
        lines = sold if each["kind"] == "purchase" else taken
        lines[_ad(each), each["order_id"], ad["product"]] += abs(ad["revenue_micros"])
    require(taken.keys() <= sold.keys(), f"returned, and never sold: {taken.keys() - sold.keys()}")
    arrivals = {order["id"]: sent.at_us for sent, order in orders}
    for line, amount in sold.items():
        _, order_id, product = line
        least, most = (
            min(amount, x) for x in _asked(returns, order_id, arrivals[order_id], product)
        )
        require(least <= taken[line] <= most, f"{line}: {taken[line]} returned, not {least}-{most}")
    given_back = [each for each in charges if reason(each) == "return"]
    for ad in {line[0] for line in sold} | set(map(_ad, given_back)):
        stands = sum(
            each["amount_micros"]
            for each in charges
            if _ad(each) == ad and each["formula"] == "Purchase" and reason(each) != "return"
        )
        credited = [-each["amount_micros"] for each in given_back if _ad(each) == ad]
        emptied = [taken[line] == sold[line] for line in sold if line[0] == ad]
        # An item that is traced after the others came back does not undo their credit.
        allowed = [[stands] if stands else []] * any(emptied) + [[]] * (not all(emptied))
        require(credited in allowed, f"{ad} got {credited} back for returns, and not {allowed}")


def _asked(returns: Messages, order_id: str, ordered_us: int, product: str) -> tuple[float, float]:
    """The least and the most that returns take. Of one that was sent twice, either may count."""
    copies = defaultdict(list)
    for sent, each in returns:
        if each["order_id"] == order_id:
            items = each.get("items", [{"product": product}])
            amount = sum(i.get("amount", math.inf) for i in items if i["product"] == product)
            in_time = -WAIT_US <= sent.at_us - ordered_us <= RETURN_US
            copies[each["id"]].append(amount * 10**6 if in_time else 0)
    return sum(map(min, copies.values())), sum(map(max, copies.values()))


def check_caps(updates: list[Record], charges: list[Record]) -> dict[Payer, int]:
    """Credits return the excess over a cap. Returns what each cap leaves."""
    caps: defaultdict[Payer, list[int]] = defaultdict(list)
    for update in updates:
        is_campaign = update.get("type") == "campaign"
        payer = (update["advertiser"], update["id"]) if is_campaign else (update["id"], None)
        caps[payer] += [_micros(update[cap]) for cap in update.keys() & {"budget", "daily_budget"}]
    shared = {advertiser for advertiser, campaign in caps if campaign}
    left = {}
    for (advertiser, campaign), stated in caps.items():
        sums: Counter[str] = Counter()
        for each in charges:
            if each["advertiser"] == advertiser and campaign in (None, each.get("campaign")):
                sums[reason(each)] += each["amount_micros"]
        pays, charged = sums.total(), sums["charge"] + sums["repeat_click"]
        given_back = -sums["refund"] - sums["return"]
        # Where a wallet or another level's cap may have stopped it first, only the census can tell.
        least = 0 if advertiser in shared else max(min([charged, *stated[:1]]) - given_back, 0)
        most = min([charged - given_back, *stated[-1:]])
        owes = f"{advertiser} pays {pays} for {campaign or 'all'}, and owes {least} to {most}"
        require(least <= pays <= most, owes)
        if stated:
            left[advertiser, campaign] = stated[-1] - pays
    return left


def check_wallets(
    deposits: Messages, charges: list[Record], rejected: set[Place]
) -> dict[str, int]:
    """Each deposit counts once, and no wallet is passed. Returns the balances."""
    counted = {}
    for sent, deposit in deposits:
        if place(sent) in rejected:
            require(deposit["amount"] < 0, f"a valid deposit was rejected: {sent}")
        else:
            counted[deposit["advertiser"], deposit["id"]] = _micros(deposit["amount"])
    balances: Counter[str] = Counter()
    for (advertiser, _), amount in counted.items():
        balances[advertiser] += amount
    for each in (each for each in charges if each["advertiser"] in balances):
        balances[each["advertiser"]] -= each["amount_micros"]
    require(min(balances.values(), default=0) >= 0, f"a seller pays more than it has: {balances}")
    return balances


def check_census(
    allocations: list[Record],
    charges: list[Record],
    left: dict[Payer, int],
    balances: dict[str, int],
) -> None:
    """Every copy knows what is left: the least of the campaign's, the seller's and the wallet."""
    for census in (each for each in allocations if each["query_id"].startswith("census ")):
        # The wait for an order ends a few ticks late, as solvers must first hear from each other.
        unsettled = {
            each["advertiser"]
            for each in charges
            if each.get("product") and each["time"] > census["time"] - _SETTLING_SECONDS
        }
        for told in census["explanations"]:
            seller = told["advertiser"]
            levels = [left.get((seller, each)) for each in (None, told.get("campaign"))]
            known = [each for each in (*levels, balances.get(seller)) if each is not None]
            agrees = told.get("budget_left_micros") == min(known, default=None)
            require(
                agrees or seller in unsettled, f"a copy says {told}; what it pays leaves {known}"
            )


def _ad(record: Record) -> Ad:
    return record["query_id"], record.get("ads", [record])[0]["slot"]


def _micros(amount: float) -> int:
    return round(amount * 10**6)
