"""Judges a chaos run by what Kafka accepted and what came out, knowing nothing of the workers."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Set
from dataclasses import dataclass
from typing import Any

import msgspec

Click = tuple[str, int]  # Query id and slot.


@dataclass
class Verdict:
    queries: int = 0
    incomplete: int = 0
    clicks: int = 0
    charges: int = 0
    credits: int = 0
    budgets_reached: int = 0
    repeats: int = 0
    missing: int = 0
    conflicting: int = 0
    overspent: int = 0
    still_bidding: int = 0
    rejects: int = 0

    @property
    def kept_the_promise(self) -> bool:
        return not any(
            (self.missing, self.conflicting, self.overspent, self.still_bidding, self.rejects)
        )


def audit(
    outputs: Iterable[bytes],
    queries: Set[str],
    clicks: Set[Click],
    budgets_micros: Mapping[str, int],
    probes: Set[str] = frozenset(),
) -> Verdict:
    """Every ad must have been bid per click, and every message sent must have been accepted.

    `probes` are those of the queries that were asked once everything had been billed.
    """
    verdict = Verdict(queries=len(queries), clicks=len(clicks))
    records = _without_repeats(outputs, verdict)
    verdict.rejects = len(records["reject"])

    answers = Counter(allocation["query_id"] for allocation in records["allocation"])
    _compare(Counter(queries), answers, verdict)
    verdict.incomplete = sum(not allocation["complete"] for allocation in records["allocation"])

    owed = Counter(
        (allocation["query_id"], winner["slot"], winner["advertiser"], price["amount_micros"])
        for allocation in records["allocation"]
        for winner in allocation["winners"]
        for price in winner["prices"]
        if price["amount_micros"] and (allocation["query_id"], winner["slot"]) in clicks
    )
    charges = [record for record in records["charge"] if record["kind"] == "charge"]
    billed = Counter(
        (c["query_id"], c["slot"], c["advertiser"], c["amount_micros"]) for c in charges
    )
    _compare(owed, billed, verdict)
    verdict.charges, verdict.credits = len(charges), len(records["charge"]) - len(charges)

    gross, net = _sums(charges), _sums(records["charge"])
    for advertiser, charged in gross.items():
        due = min(charged, budgets_micros.get(advertiser, charged))
        verdict.budgets_reached += due < charged
        verdict.overspent += net[advertiser] > due
        verdict.conflicting += net[advertiser] < due

    spent_out = {name for name, budget in budgets_micros.items() if net[name] >= budget}
    pages = (page for page in records["allocation"] if page["query_id"] in probes)
    verdict.still_bidding = sum(ad["advertiser"] in spent_out for p in pages for ad in p["winners"])
    return verdict


def _without_repeats(outputs: Iterable[bytes], verdict: Verdict) -> dict[str, list[Any]]:
    first: dict[tuple[str, str], bytes] = {}
    records: dict[str, list[Any]] = defaultdict(list)
    for raw in outputs:
        record = msgspec.json.decode(raw)
        key = record["type"], record["id"]
        if key not in first:
            first[key] = raw
            records[record["type"]].append(record)
        elif first[key] == raw:
            verdict.repeats += 1
        else:
            verdict.conflicting += 1
    return records


def _compare(wanted: Counter[Any], found: Counter[Any], verdict: Verdict) -> None:
    verdict.missing += (wanted - found).total()
    verdict.conflicting += (found - wanted).total()


def _sums(records: Iterable[Any]) -> Counter[str]:
    sums: Counter[str] = Counter()
    for record in records:
        sums[record["advertiser"]] += record["amount_micros"]
    return sums
