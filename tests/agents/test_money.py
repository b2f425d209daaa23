"""Wallets, repeated clicks, returns and refunds, on inboxes that are read in any order."""

from collections import Counter
from datetime import date, datetime
from random import Random
from zoneinfo import ZoneInfo

import msgspec
import pytest

from agents.history.counting import measures_of
from solver.inputs.limits import MICROS
from solver.inputs.measures import DEPOSITS, FROM_WALLET
from streams import entries
from streams.messages import Charge, Outcome
from tests.agents import logs
from tests.agents.cluster import SECOND, Cluster, event, query

SETTINGS = {"deadline_us": 0, "repeat_click_us": 3600 * SECOND, "outcomes": True, "history": True}
ROWS = [
    {"text": "shoes", "product": "P", "bid": 1},
    {"text": "shoes", "product": "P", "bid": 4, "formula": "Click AND Purchase"},
]


@pytest.fixture
def history(monkeypatch):
    """The values that clusters write for it."""
    values = []

    def addressed(outgoing):
        values.extend(value for _, value in outgoing.history if value not in values)
        return logs.addressed(outgoing)

    monkeypatch.setattr("tests.agents.cluster.addressed", addressed)
    return values


def check_history(cluster, values, zone="UTC"):
    """It is numbered densely, and adds up to the public records. Returns the wallets by day."""
    totals, wallets, numbered = Counter(), Counter(), Counter()
    for head, lines in map(entries.read_record, values):
        assert head.first == numbered[head.generation, head.shard]
        numbered[head.generation, head.shard] += len(lines)
        for (day, seller, campaign, *_), measure, amount in lines:
            if measure in (DEPOSITS, FROM_WALLET):
                wallets[seller, day] += amount if measure == DEPOSITS else -amount
            else:
                totals[day, seller, campaign, measure] += amount
    for record in cluster.written("charge") + cluster.written("outcome"):
        day = (
            datetime.fromtimestamp(record["time"], ZoneInfo(zone)).date() - date(1970, 1, 1)
        ).days
        for ad, measure, amount in measures_of(msgspec.convert(record, Charge | Outcome)):
            totals[day, ad.advertiser, ad.campaign, measure] -= amount
    assert not any(totals.values())
    return wallets


def open_shop(cluster, seller, deposit=100, **caps):
    cluster.send(
        {"type": "advertiser", "id": seller, "prepaid": True, "click": 0.5, "purchase": 0.5},
        {"type": "campaign", "advertiser": seller, "id": "c", "keywords": ROWS, **caps},
        {"type": "deposit", "id": "first", "advertiser": seller, "amount": deposit},
    )


def order(name, user):
    return {"type": "order", "id": name, "user": user, "items": [{"product": "P", "amount": 9}]}


def return_of(name, user):
    return {"type": "return", "id": name, "order_id": name, "user": user}


def refund_of(charge, name="r"):
    names = {field: charge[field] for field in ("advertiser", "campaign")}
    amount = charge["amount_micros"] / MICROS
    return {"type": "refund", "id": name, "charge": charge["id"], "amount": amount, **names}


def rest(cluster):
    """Long enough for solvers to hear how far the others have come."""
    for _ in range(3):
        cluster.wait(2)


def books(cluster):
    """By replica, all that it holds of each payer's money and rows."""
    found = [{} for _ in range(cluster.broker.layout.replicas)]
    for copy in range(cluster.broker.layout.copies):
        shard = cluster.agents["shard", copy]
        for it in shard.market.freeze():
            totals = it.spent_micros, it.spent_on_day_micros, it.balance_micros, it.history
            found[shard.replica][it.id, it.update.campaign] = totals
    return found


@pytest.mark.parametrize("reshards", [False, True])
@pytest.mark.parametrize("return_first", [False, True])
def test_a_return_and_a_refund_credit_a_charge_once_between_them(return_first, reshards):
    cluster = Cluster(**SETTINGS)
    open_shop(cluster, "a", budget=5)
    cluster.send(query("q1", user="u"), query("q2", user="v"))
    cluster.send(event("click", "q1"), event("click", "q2"))
    cluster.send(order("o", "u"))
    rest(cluster)
    assert cluster.amounts() == [MICROS, MICROS, 4 * MICROS, -MICROS]
    first, second = refund_of(cluster.written("charge")[2]), return_of("o", "u")
    for message in (second, first) if return_first else (first, second):
        if reshards:
            cluster.reshard(3, 2, 2, **SETTINGS)
        cluster.send(message)
        rest(cluster)
    cluster.send(first | {"id": "another"})
    assert cluster.amounts()[4:] == [-3 * MICROS]
    assert cluster.written("charge")[4].get("reason") == ("return" if return_first else None)
    assert cluster.codes() == []
    assert {book["a", ""][:3] for book in books(cluster)} == {(2 * MICROS, 2 * MICROS, 98 * MICROS)}


def test_a_refund_waits_for_a_booking_that_waits_for_an_update():
    cluster = Cluster(replicas=2, **SETTINGS)
    open_shop(cluster, "a")
    cluster.down.add(("advertisers", 0))
    cluster.publish({"type": "campaign", "advertiser": "a", "id": "c", "budget": 50})
    cluster.step(("advertisers", 0), only=[("shard", 1)])
    cluster.steer(0)
    cluster.send(query("q"))
    cluster.send(event("click", "q"))
    assert cluster.agents["shard", 0].held
    cluster.down.clear()
    cluster.restart_routers(**SETTINGS)
    cluster.send(refund_of(cluster.written("charge")[0]))
    assert cluster.amounts() == [MICROS, -MICROS]


def test_an_outage_makes_no_click_a_repeat():
    cluster = Cluster(**SETTINGS | {"repeat_click_us": 60 * SECOND})
    open_shop(cluster, "a")
    cluster.send(*(query(f"q{number}", user="u") for number in range(3)))
    cluster.down.add(("solver", 0))
    for number, seconds in enumerate([61, 30, 300]):
        cluster.send(event("click", f"q{number}"))
        cluster.wait(seconds)
    cluster.send(query("now"))
    cluster.down.clear()
    rest(cluster)
    credits = [each for each in cluster.written("charge") if each["kind"] == "credit"]
    assert [(each["query_id"], each["reason"]) for each in credits] == [("q2", "repeat_click")]


def test_a_charge_that_is_booked_days_late_keeps_its_own_day_in_the_history(history):
    def at(moment):
        return datetime.fromisoformat(moment).timestamp()

    cluster = Cluster(**SETTINGS | {"clock": "message", "max_ahead_us": 0})
    cluster.send(
        {"type": "advertiser", "id": "a", "timezone": "Europe/Vienna"}
        | {"time": at("2026-03-27T23:50+01:00")}
    )
    open_shop(cluster, "a", deposit=5)
    cluster.send(query("q1"), query("q2"))
    cluster.send({"type": "deposit", "id": "out", "advertiser": "a", "amount": -3.5})
    cluster.down.add(("solver", 0))
    cluster.send(*(event("click", id, time=at("2026-03-28T00:10+01:00")) for id in ("q1", "q2")))
    cluster.send(query("after the clocks have changed", time=at("2026-03-31T12:00+02:00")))
    cluster.down.clear()
    rest(cluster)
    assert cluster.amounts() == [MICROS, MICROS, -MICROS // 2]
    wallets = check_history(cluster, history, "Europe/Vienna")
    assert list(wallets.values()) == [1_500_000, -2_000_000, 500_000]


def random_messages(rng, cluster, number):
    user, seller = f"u{rng.randrange(6)}", rng.choice("abc")
    yield query(f"q{number}", user=user, slots=1, exclude_advertisers=rng.sample("abc", 2))
    yield event("click", f"q{number}")
    yield order(f"o{number % 4}", user) if rng.random() < 0.6 else return_of(f"o{number % 4}", user)
    name, amount = f"d{rng.randrange(40)}", rng.choice([-3, 2, 4])
    yield {"type": "deposit", "id": name, "advertiser": seller, "amount": amount}
    charges = [each for each in cluster.written("charge") if each["kind"] == "charge"]
    if charges and rng.random() < 0.3:
        charge = rng.choice(charges)
        # A server looks a charge up only once its booking is on its way to the shard, as here.
        yield refund_of(charge, f"r{number}")


@pytest.mark.parametrize("seed", range(3))
def test_copies_agree_and_nothing_is_credited_twice(seed, history):
    rng, cluster = Random(seed), Cluster(2, 2, replicas=2, **SETTINGS)
    for seller in "abc":
        open_shop(cluster, seller, deposit=6, budget=rng.choice([8, 50]))
    for number in range(90):
        cluster.publish(*random_messages(rng, cluster, number))
        for source in rng.choices([*cluster.inputs, *cluster.agents], k=14):
            cluster.step(source, most=rng.randint(1, 9))
        if number % 30 == 14:
            cluster.restore_all()
        if number % 30 == 29:
            rest(cluster)
            cluster.reshard(rng.randint(1, 3), rng.randint(1, 2), rng.randint(2, 3), **SETTINGS)
    cluster.wait(61)
    rest(cluster)

    stands, billed, records = Counter(), Counter(), cluster.written("charge")
    for record in records:
        stands["-".join(record["id"].split("-")[:4])] += record["amount_micros"]
        billed[record["advertiser"]] += record["amount_micros"]
    assert len({record["id"] for record in records}) == len(records)
    assert min(stands.values()) == 0
    kinds = {
        each.get("reason", "refund_id" in each) for each in records if each["kind"] == "credit"
    }
    assert kinds >= {"repeat_click", True}

    owner, *copies = books(cluster)
    assert all(copy == owner for copy in copies)
    wallets = check_history(cluster, history)
    assert {seller: micros for (seller, _), micros in wallets.items()} == {
        seller: owner[seller, ""][2] for seller in "abc"
    }
    for seller in "abc":
        assert owner[seller, ""][0] == owner[seller, "c"][0] == billed[seller]
    kinds = Counter(outcome["kind"] for outcome in cluster.written("outcome"))
    clicks = sum(row.clicks for *_, history in owner.values() for row in history)
    assert clicks == kinds["click"] - kinds["repeat_click"] < kinds["click"]
