"""Checks the promise from outside: it sees the messages sent and the public records, nothing else.

It uses none of the engine's code, and works out every charge from the allocations' prices and the
events. Where routers ran with different windows, an event between the shortest and the longest
may count or be rejected, but it must do exactly one of the two. An order that was sent twice may
count at the time of either, as partitions are read in any order.
"""

import json
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import chain, product

from ops.faults import credits
from ops.faults.evidence import (
    WAIT_US,
    Auction,
    BrokenPromise,
    Click,
    Messages,
    Place,
    Record,
    place,
    require,
)
from ops.faults.traffic import ATTRIBUTION_US, Sent

__all__ = ["BrokenPromise", "audit"]

_KEPT_APART = ("campaign", "deposit", "refund", "order", "return")
# By whether the ad, once shown, was clicked and led to a purchase.
TRUTH: dict[str, Callable[[bool, bool], bool]] = {
    "Shown": lambda click, purchase: True,
    "Click": lambda click, purchase: click,
    "Purchase": lambda click, purchase: purchase,
    "Click AND NOT Purchase": lambda click, purchase: click and not purchase,
    "Shown AND NOT Click": lambda click, purchase: not click,
}


def audit(sent: list[Sent], outputs: list[bytes], windows_us: tuple[int, int]) -> Counter[str]:
    """Raises `BrokenPromise`. Returns how much there was to check."""
    records = _without_repeats(outputs)
    rejected = {
        (record["topic"].rpartition(".")[2], record["partition"], record["offset"])
        for record in records["reject"]
    }
    require(len(rejected) == len(records["reject"]), "a message was rejected twice")
    require(rejected <= {place(one) for one in sent}, "a reject names no message")
    by_topic: defaultdict[str, Messages] = defaultdict(list)
    for one in sent:
        if isinstance(one.message, dict):
            kind = one.message.get("type")
            by_topic[f"{kind}s" if kind in _KEPT_APART else one.topic].append((one, one.message))
        else:
            require(place(one) in rejected, f"no reject for {one}")
    auctions = _check_queries(by_topic["queries"], records["allocation"], rejected, windows_us)
    clicks = [
        click
        for one, event in by_topic["events"]
        for click in _check_event(one, event, auctions, place(one) in rejected, windows_us)
    ]
    for one, _ in by_topic["orders"] + by_topic["returns"] + by_topic["campaigns"]:
        require(place(one) not in rejected, f"a valid message was rejected: {one}")
    every_auction = [auction for some in auctions.values() for auction in some]
    sales = _check_orders(by_topic["orders"], clicks, every_auction, records)
    _check_updates(by_topic["advertisers"], auctions, rejected)
    _check_credits(by_topic, clicks, records, rejected)
    seen = Counter(map(credits.reason, records["charge"]))
    for allocation in records["allocation"]:
        seen["complete allocation" if allocation["complete"] else "incomplete allocation"] += 1
    seen["reject"], seen["sale"] = len(rejected), sales
    seen["repeated output"] = len(outputs) - sum(map(len, records.values()))
    return seen


def _check_credits(
    sent: dict[str, Messages],
    clicks: list[Click],
    records: dict[str, list[Record]],
    rejected: set[Place],
) -> None:
    charges, outcomes = records["charge"], records["outcome"]
    credits.check_refunds(sent["refunds"], charges, rejected)
    credits.check_repeats(clicks, outcomes, charges)
    credits.check_returns(sent["returns"], sent["orders"], outcomes, charges)
    left = credits.check_caps(
        [each for _, each in sent["advertisers"] + sent["campaigns"]], charges
    )
    balances = credits.check_wallets(sent["deposits"], charges, rejected)
    credits.check_census(records["allocation"], charges, left, balances)


def _without_repeats(outputs: list[bytes]) -> defaultdict[str, list[Record]]:
    by_id: dict[str, bytes] = {}
    records = defaultdict(list)
    for value in dict.fromkeys(outputs):
        record = json.loads(value)
        first = by_id.setdefault(record["id"], value)
        require(first == value, f"two records under one id: {first!r} and {value!r}")
        records[record["type"]].append(record)
    return records


def _check_queries(
    queries: Messages,
    allocations: list[Record],
    rejected: set[Place],
    windows_us: tuple[int, int],
) -> defaultdict[str, list[Auction]]:
    """Each query has one allocation, or else one reject with a good reason."""
    auctions = defaultdict(list)
    for allocation in allocations:
        auctions[allocation["query_id"]].append(
            Auction(round(allocation["time"] * 1e6), allocation)
        )
    for sent, query in queries:
        gaps_us = [abs(auction.time_us - sent.at_us) for auction in auctions[query["id"]]]
        if place(sent) in rejected:
            require(0 not in gaps_us, f"both a reject and an allocation for {sent}")
            repeated = any(gap_us <= windows_us[1] for gap_us in gaps_us)
            require(repeated or "time" in query, f"a valid query was rejected: {sent}")
        else:
            require(0 in gaps_us, f"no allocation for {sent}")
            overlapping = sum(gap_us <= windows_us[0] for gap_us in gaps_us)
            require(overlapping == 1, f"two open auctions for {sent}")
            auctions[query["id"]][gaps_us.index(0)].user = query.get("user")
    answered = sum(place(sent) not in rejected for sent, _ in queries)
    require(answered == len(allocations), "an allocation answers no query")
    return auctions


def _check_event(
    sent: Sent,
    event: Record,
    auctions: dict[str, list[Auction]],
    rejected: bool,
    windows_us: tuple[int, int],
) -> list[Click]:
    """Notes the event in its auction, if it counts. Returns it too, if it is a click."""
    for auction in auctions[event["query_id"]]:
        age_us = sent.at_us - auction.time_us
        if not -WAIT_US <= age_us <= windows_us[1]:
            continue
        winners = [
            winner
            for winner in auction.allocation["winners"]
            if event.get("slot", winner["slot"]) == winner["slot"]
            and event.get("advertiser", winner["advertiser"]) == winner["advertiser"]
        ]
        if not winners and ("slot" in event or "advertiser" in event):
            break
        if rejected:
            require(age_us > windows_us[0], f"lost charge: a billable event was rejected: {sent}")
            return []
        for winner in winners:
            auction.happened[winner["slot"]].add(event["type"])
        user = event.get("user") or auction.user
        clicked = winners if event["type"] == "click" else []
        return [Click(sent.at_us, user, event["query_id"], winner) for winner in clicked]
    require(rejected, f"no reject for an event that cannot count: {sent}")
    return []


def _check_orders(
    orders: Messages,
    clicks: list[Click],
    auctions: list[Auction],
    records: dict[str, list[Record]],
) -> int:
    """Checks every charge and sale, and returns how many items were attributed."""
    versions = defaultdict(list)
    for sent, order in orders:
        versions[order["id"]].append(_sales(order, sent.at_us, clicks))
    told = sorted(
        (each["query_id"], ad["slot"], each["order_id"], ad["revenue_micros"])
        for each in records["outcome"]
        for ad in each["ads"]
        if "order_id" in each and each["kind"] == "purchase"
    )
    possible = [sorted(chain(*choice)) for choice in product(*versions.values())]
    require(told in possible, f"lost or misplaced order: sold {told}, and not {possible[0]}")
    sold = {sale[:2] for sale in told}
    _check_charges(auctions, sold, records["charge"])
    _check_outcomes(auctions, sold, records["outcome"])
    return len(told)


def _check_outcomes(
    auctions: list[Auction], sold: set[tuple[str, int]], outcomes: list[Record]
) -> None:
    """Each event that counts is told once, but an order may have come before a purchase event."""
    due = Counter(
        (auction.allocation["query_id"], slot, kind)
        for auction in auctions
        for slot, kinds in auction.happened.items()
        for kind in (kinds and kinds | {"win"})
    )
    told = Counter(
        (each["query_id"], ad["slot"], each["kind"])
        for each in outcomes
        for ad in each["ads"]
        if "order_id" not in each and each["kind"] != "repeat_click"
    )
    lost = set(due - told) - {(*ad, "purchase") for ad in sold}
    require(not lost and not told - due, f"outcomes lost: {lost}, and groundless: {told - due}")


def _sales(order: Record, at_us: int, clicks: list[Click]) -> list[tuple[str, int, str, int]]:
    """Each item goes to its user's last click on it, or else to the first of the next minute."""
    sales = []
    for item in order["items"]:
        own = [
            click
            for click in clicks
            if (click.user, click.winner.get("product")) == (order["user"], item["product"])
            and -WAIT_US <= at_us - click.at_us <= ATTRIBUTION_US
        ]
        if own:
            click = min(own, key=lambda click: (click.at_us > at_us, abs(click.at_us - at_us)))
            sales.append(
                (click.query_id, click.winner["slot"], order["id"], item["amount"] * 10**6)
            )
    return sales


def _check_charges(
    auctions: list[Auction], sold: set[tuple[str, int]], charges: list[Record]
) -> None:
    due: Counter[tuple[object, ...]] = Counter()
    for auction in auctions:
        for winner in auction.allocation["winners"]:
            kinds = auction.happened[winner["slot"]]
            ad = auction.allocation["query_id"], winner["slot"], winner["advertiser"]
            for price in winner["prices"]:
                true = TRUTH[price["formula"]](
                    "click" in kinds, "purchase" in kinds or ad[:2] in sold
                )
                if kinds and true and price["amount_micros"]:
                    due[*ad, winner.get("campaign"), price["formula"], price["amount_micros"]] += 1
    fields = "query_id", "slot", "advertiser", "campaign", "formula", "amount_micros"
    billed = Counter(
        tuple(map(charge.get, fields)) for charge in charges if charge["kind"] == "charge"
    )
    require(not due - billed, f"lost charge: {list(due - billed)}")
    require(not billed - due, f"double or groundless charge: {list(billed - due)}")


def _check_updates(
    updates: Messages, auctions: dict[str, list[Auction]], rejected: set[Place]
) -> None:
    """Only the invalid ones are rejected, and the probes at the end find each last valid one."""
    bids = {}
    for sent, update in updates:
        row = update.get("keywords", [{"formula": "Click", "bid": 0}])[0]
        require((place(sent) in rejected) == (row["formula"] not in TRUTH), f"misjudged {sent}")
        if row["formula"] in TRUTH:
            bids[update["id"]] = [row["bid"] * 1_000_000]
    for query_id, some in auctions.items():
        if query_id.startswith("probe "):
            allocation = some[0].allocation
            require(allocation["complete"], f"incomplete after the faults ended: {allocation}")
            prices = [winner["prices"][0]["amount_micros"] for winner in allocation["winners"]]
            wanted = bids.get(query_id.split()[1], [])
            require(prices == wanted, f"an update was lost or reordered: {allocation}")
