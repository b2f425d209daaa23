"""Stored bytes that are cut or changed are refused, or else read as something harmless.

With SLOTWISE_CHECK_BOUNDS=1, a read outside the bytes fails these tests with an IndexError.
"""

import contextlib
import random

import pytest

from ops.bench.paper.merger import Merger
from solver.billing.auctioneer import Auctioneer
from solver.encoding.binary import Damaged
from solver.inputs.limits import MICROS
from solver.inputs.messages import Event, Refusal
from tests.solver.auction.ads import Ad, ask, shortlist
from tests.solver.auction.test_decision import SEEDS
from tests.solver.billing.test_billing import read_bookings

QUERY = ask(3, floor=1000)
ADS = [
    Ad("a", {"Click": MICROS, "Purchase": MICROS}, [0.5] * 3, 0.1, budget=9 * MICROS),
    Ad("b", {"Slot1": 9, "Shown AND NOT Click": MICROS}, [0.4] * 3, heavy=True, wants_page=True),
    Ad("c", {"Click AND HeavyCount = 1": MICROS}, [0.3] * 3, click_when=[("Heavy1", 0.5)]),
    Ad("d", {"Click": 2000}, [0.5] * 3),
]


def changed(data):
    rng = random.Random(0)
    for at in range(len(data)):
        for byte in (0, 0x7F, 0xFF, data[at] ^ 1):
            yield data[:at] + bytes([byte]) + data[at + 1 :]
    for _ in range(10 * SEEDS):
        at = rng.randrange(len(data))
        yield data[:at] + rng.randbytes(rng.randint(0, 4)) + data[at + rng.randint(0, 4) :]


def bill_everything(auctioneer):
    for slot in (1, 2, 3):
        with contextlib.suppress(Refusal):
            auctioneer.record(Event("purchase", "q", slot), 0)
    auctioneer.close_all(0)
    return [booking for _, data in auctioneer.take_bookings() for booking in read_bookings(data)]


@pytest.fixture
def auctioneer():
    auctioneer = Auctioneer(1)
    auctioneer.decide(0, QUERY, 0, [shortlist(ADS, QUERY)])
    return auctioneer


def test_shortlists():
    data, auctioneer, merger = shortlist(ADS, QUERY), Auctioneer(2), Merger()
    for end in range(1, len(data)):
        with pytest.raises(Damaged):
            auctioneer.decide(0, QUERY, 0, [data[:end]])
    with pytest.raises(Damaged, match="unknown version"):
        auctioneer.decide(0, QUERY, 0, [b"\x02" + data[1:]])
    with pytest.raises(Damaged):
        auctioneer.decide(0, ask(2), 0, [data])
    assert auctioneer.auctions == auctioneer.open_auctions == 0
    for other in changed(data):
        try:
            auctioneer.decide(0, QUERY, 0, [other])
        except Damaged:
            assert auctioneer.open_auctions == 0
            continue
        merger.merge(QUERY, [other, data])
        Auctioneer(1).restore(*auctioneer.freeze())
        assert all(booking["charged"] >= 0 for booking in bill_everything(auctioneer))


def test_bookings(auctioneer):
    auctioneer.record(Event("click", "q", advertiser="b"), 0)
    auctioneer.record(Event("click", "q", advertiser="a"), 0)
    ((_, data),) = auctioneer.take_bookings()
    whole, readable = read_bookings(data), []
    for end in range(1, len(data)):
        with contextlib.suppress(Damaged):
            readable.append(read_bookings(data[:end]))
    assert readable == [whole[:1]]
    for other in changed(data):
        with contextlib.suppress(Damaged):
            assert all(booking["charged"] >= 0 for booking in read_bookings(other))


def test_open_auctions(auctioneer):
    (block,), restored = auctioneer.freeze(), Auctioneer(2)
    for end in range(2, len(block)):
        with pytest.raises(Damaged):
            restored.restore(block + block[1:end])
    with pytest.raises(Damaged, match="unknown version"):
        restored.restore(b"\x02" + block[1:])
    for other in changed(block):
        assert restored.open_auctions == 0
        try:
            restored.restore(other)
        except Damaged:
            continue
        assert all(booking["charged"] >= 0 for booking in bill_everything(restored))
