import itertools
import json
import random

import pytest

from solver.billing.auctioneer import NEVER, Auctioneer
from solver.billing.bookings import CLICK_EVENT, PURCHASE_EVENT, WIN_EVENT, Booking, read_booking
from solver.billing.open_auctions import split_block
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Refusal
from solver.inputs.sharding import shard_of
from solver.native import Span, entry, u8
from tests.solver.auction.ads import BLIND, Ad, alone, ask, formulas
from tests.solver.auction.brute import OUTCOMES, holds

WINDOW = 100 * MICROS


@entry
def _read(data: Span[u8], booking: Booking) -> int:
    return len(read_booking(data, booking))


def read_bookings(data):
    booking, found = Booking(), []
    while data:
        left = _read(data, booking)
        charges, page = booking.charges[: booking.charge_count], booking.page[: booking.page_count]
        found.append(
            {
                "advertiser": booking.ad.advertiser.tobytes(),
                "events": booking.events,
                "lead": (booking.keyword_key, booking.formula_key),
                "came_true": booking.lead_came_true,
                "charged": sum(charge.amount_micros for charge in charges),
                "page": {each.slot: each.advertiser.tobytes() for each in page},
            }
        )
        data = data[len(data) - left :]
    return found


def open_auction(auctioneer, ads, id="q", time_us=0, position=0, slots=2):
    shortlists = [alone(ad, slots) for ad in ads]
    return auctioneer.decide(position, ask(slots, "first", id=id), time_us, shortlists)


def clicker(id, bid=MICROS, **fields):
    return Ad(id, {"Click": bid}, [0.5, 0.4], **fields)


def charged(auctioneer):
    return [json.loads(line) for _, line in auctioneer.take_charges()]


@pytest.mark.parametrize("lead", ["Click", "Click AND NOT Purchase", "Slot2"])
def test_a_row_is_charged_once_as_soon_as_it_is_certain(lead):
    bids = {text: 1000 + n for n, text in enumerate([lead, "Click", *BLIND])} | {"Shown": MICROS}
    ad, lead_key = Ad("a", bids, [0.5], 0.5, 0.1), formulas.native[formulas.acquire(lead)].key
    histories = (itertools.product(["win", "click", "purchase"], repeat=n) for n in range(4))
    for history in itertools.chain(*histories):
        auctioneer, seen, due = Auctioneer(1), set(), set()
        (winner,) = json.loads(open_auction(auctioneer, [ad]))["winners"]
        prices = {price["formula"]: price["amount_micros"] for price in winner["prices"]}
        for kind in [*history, "close"]:
            fresh = set() if kind == "close" else {"win", kind} - seen
            seen |= fresh
            least = "click" in seen, "purchase" in seen
            possible = [o for o in OUTCOMES if o[0] >= least[0] and o[1] >= least[1]]
            if kind == "close":
                possible = [least]
                auctioneer.close_all(0)
            else:
                assert auctioneer.record(Event(kind, "q", slot=1), 0)
            certain = {f for f in bids if all(holds(f, 1, frozenset(), *o) for o in possible)}
            new = certain - due if seen else set()
            due |= new

            paid = [(charge["formula"], charge["amount_micros"]) for charge in charged(auctioneer)]
            assert sorted(paid) == sorted((formula, prices[formula]) for formula in new)
            booked = [b for _, data in auctioneer.take_bookings() for b in read_bookings(data)]
            events = sum(
                {"win": WIN_EVENT, "click": CLICK_EVENT, "purchase": PURCHASE_EVENT}[k]
                for k in fresh
            )
            expected = {"advertiser": b"a", "events": events, "lead": (-1, lead_key), "page": {}}
            expected |= {"came_true": lead in new, "charged": sum(prices[f] for f in new)}
            assert booked == [expected] * bool(fresh or new)


def test_a_charge_record():
    auctioneer = Auctioneer(1)
    allocation = open_auction(auctioneer, [clicker('é"', 2 * MICROS)], 'q"', 1_500_000, 255)
    auctioneer.record(Event("click", 'q"', advertiser='é"'), 2_000_001)
    ((key, line),) = auctioneer.take_charges()
    assert key.decode() == 'é"'
    assert json.loads(line) == {
        "type": "charge",
        "id": json.loads(allocation)["id"] + "-1-1",
        "kind": "charge",
        "query_id": 'q"',
        "slot": 1,
        "advertiser": 'é"',
        "formula": "Click",
        "amount_micros": 2 * MICROS,
        "time": 2.000001,
    }
    assert auctioneer.charged_micros == 2 * MICROS


def test_a_free_click_is_booked_but_not_charged():
    auctioneer = Auctioneer(1)
    auctioneer.decide(0, ask(2), 0, [alone(clicker("a"), 2)])
    auctioneer.record(Event("click", "q", slot=1), 0)
    ((_, data),) = auctioneer.take_bookings()
    assert [(b["came_true"], b["charged"]) for b in read_bookings(data)] == [(True, 0)]
    assert auctioneer.take_charges() == []


def test_a_win_for_the_page_reaches_each_winners_shard():
    ids = [f"ad-{number}-é" for number in range(20)]
    ads = [Ad(id, {"Shown": 99 - n}, [1.0] * 20, wants_page=not n) for n, id in enumerate(ids)]
    auctioneer = Auctioneer(7)
    winners = json.loads(open_auction(auctioneer, ads, slots=20))["winners"]
    auctioneer.record(Event("win", "q"), 0)
    booked = {
        booking["advertiser"].decode(): (shard, booking["page"])
        for shard, data in auctioneer.take_bookings()
        for booking in read_bookings(data)
    }
    page = {winner["slot"]: winner["advertiser"].encode() for winner in winners}
    assert booked == {id: (shard_of(id, 7), page if id == ids[0] else {}) for id in ids}


@pytest.mark.parametrize(
    "event, time_us, code, reason",
    [
        (Event("click", "q", slot=2), 0, "no_winner", "slot: nobody won slot 2 of query 'q'"),
        (Event("win", "q", advertiser="b"), 0, "no_winner", "'b' did not win a slot"),
        (Event("click", "q", 2, "a"), 0, "no_winner", "'a' did not win slot 2"),
        (Event("click", "q"), 0, "no_winner", "a click must name its ad"),
        (Event("click", "q", 1), WINDOW + 2 * MICROS, "late_event", "ended 2 s earlier"),
    ],
)
def test_a_refused_event_changes_nothing(event, time_us, code, reason):
    auctioneer = Auctioneer(1, window_us=WINDOW)
    open_auction(auctioneer, [clicker("a")])
    before = auctioneer.freeze()
    with pytest.raises(Refusal, match=reason) as refused:
        auctioneer.record(event, time_us)
    assert refused.value.code == code
    assert (auctioneer.freeze(), auctioneer.take_bookings()) == (before, [])


def test_a_window_includes_its_end_and_keeps_its_length():
    auctioneer = Auctioneer(1, window_us=WINDOW)
    open_auction(auctioneer, [clicker("a")])
    auctioneer.configure(window_us=1)
    assert (auctioneer.next_close_us, auctioneer.close(WINDOW)) == (WINDOW, 0)
    assert auctioneer.record(Event("click", "q", slot=1), WINDOW)
    assert (auctioneer.close(WINDOW + 1), auctioneer.next_close_us) == (1, NEVER)
    assert not auctioneer.record(Event("click", "q", slot=1), WINDOW)


def test_an_event_goes_to_the_auction_of_its_time_when_an_id_is_used_again():
    auctioneer = Auctioneer(1, window_us=WINDOW)
    open_auction(auctioneer, [clicker("new")], time_us=2 * WINDOW, position=1)
    open_auction(auctioneer, [clicker("old")], time_us=0, position=2)
    times = [WINDOW, WINDOW + 1, 3 * WINDOW + 1]
    assert [auctioneer.opened_at("q", time_us) for time_us in times] == [0, 2 * WINDOW, None]
    for time_us in times[:2]:
        auctioneer.record(Event("click", "q", slot=1), time_us)
    assert [charge["advertiser"] for charge in charged(auctioneer)] == ["old", "new"]


@pytest.mark.slow
def test_open_auctions_agree_with_a_dict_as_they_come_and_go():
    rng, auctioneer, opened = random.Random(0), Auctioneer(1, window_us=0), {}
    shortlists, now = [alone(clicker("a" * 200), 2)], 0
    for arriving, leaving in [(9000, 2000), (500, 7400), (3000, 3100), (10, 3)]:
        for _ in range(arriving):
            now += 1
            opened[id := f"q{rng.getrandbits(60)}"] = now
            auctioneer.decide(now, ask(2, id=id), now, shortlists)
        assert auctioneer.close(NEVER, leaving) == leaving
        asked = dict(opened) | dict.fromkeys(itertools.islice(opened, leaving))
        opened = {id: time_us for id, time_us in asked.items() if time_us}
        assert {id: auctioneer.opened_at(id, 0) for id in asked} == asked
        assert auctioneer.open_auctions == len(opened)
        assert auctioneer.open_bytes < 10_000 + 350 * len(opened)
        frozen = [(id, time) for block in auctioneer.freeze() for id, time, _ in split_block(block)]
        assert frozen == list(opened.items())


def test_an_open_auction_takes_under_300_bytes():
    auctioneer = Auctioneer(1)
    ads = [Ad(f"{n:036}", {"Click": 50 * MICROS}, [0.5] * 4) for n in range(4)]
    shortlists = [alone(ad, 4) for ad in ads]
    for number in range(5000):
        auctioneer.decide(number, ask(4, "first", id=f"{number:036}"), 0, shortlists)
    assert auctioneer.slots_filled == 4 * auctioneer.open_auctions == 20_000
    assert auctioneer.open_bytes < 300 * 5000


def test_a_restored_auctioneer_goes_on_as_the_first_would():
    first, whole, pieces = Auctioneer(1), Auctioneer(3), Auctioneer(2)
    for number in range(30):
        shy = Ad("shy", {"Shown AND NOT Click": 1 + number}, [0.5, 0.5])
        open_auction(first, [clicker("a"), shy], f"q{number}", number, number)
        first.record(Event("click", f"q{number}", slot=1 + number % 2), number)
    first.close(NEVER, 5)
    first.take_charges()
    for block in first.freeze():
        whole.restore(block)
        for _, _, one in split_block(block):
            pieces.restore(one)

    outputs = []
    for auctioneer in (first, whole, pieces):
        assert auctioneer.next_close_us == 5 + 1800 * MICROS
        for number in range(30):
            auctioneer.record(Event("click", f"q{number}", slot=1), 40)
            auctioneer.record(Event("win", f"q{number}"), 40)
        auctioneer.close_all(50)
        outputs.append(auctioneer.take_charges())
    assert len(outputs[0]) == 25
    assert outputs[0] == outputs[1] == outputs[2]
