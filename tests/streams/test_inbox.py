import msgspec
import pytest

from solver.inputs.messages import Event, Keyword, Order, OrderItem, Query, Update
from streams import inbox
from streams.formats import DamagedError, Format, NewerFormatError
from streams.inbox import Answer, Ask, Billed, Change, Fence, Notice, Passed, Routed, Settings

ASK = Ask(7, 1, 100, None, Query("q", 4, "gsp", 0, "red boots", {"boot": 0.5}, {"a": "b"}, ["x"]))
UPDATE = Update("é", budget_micros=None, keywords=[Keyword("boot", bid_micros=5)])
ITEMS = [Change(3, 90, UPDATE), ASK, Notice(9, 0, 101, 101, Event("click", "q", 1))]
ROUTED = Routed(0, "queries", 1, 2, 0, 10, 100, 0, Settings(), ITEMS)
PASSED = Passed(0, 2, 40, [Answer(ASK.brief(), Settings(), b"\0\1"), Billed(5, b"\2")])


@pytest.mark.parametrize("record", [ROUTED, PASSED, Fence(3)])
def test_a_record_comes_back_as_it_was(record):
    assert inbox.decode(inbox.encode(record)) == record


def test_an_orders_items_of_version_2_are_pairs():
    item = [7, 3, 0, 100, 100, {"id": "o", "user": 9, "items": [["tent", 5]]}, True, None]
    body = msgspec.msgpack.encode([16, 0, "events", 0, 1, 0, 4, 100, 0, [], [item], 0])
    [placed] = inbox.decode(Format("inbox record", b"SLWI", 2).frame(body)).items
    assert placed == inbox.Placed(3, 0, 100, 100, Order("o", 9, [OrderItem("tent", 5)]))


def test_a_solver_is_not_sent_what_only_shards_read():
    assert ASK.brief().query == Query("q", 4, "gsp", 0, explain=["x"])


def test_every_flipped_bit_and_every_cut_is_noticed():
    value = inbox.encode(ROUTED)
    for at in range(len(value)):
        with pytest.raises(DamagedError):
            inbox.decode(value[:at])
        for bit in range(8):
            with pytest.raises((DamagedError, NewerFormatError)):
                inbox.decode(value[:at] + bytes([value[at] ^ 1 << bit]) + value[at + 1 :])


def test_nonsense_with_a_good_checksum_is_damage():
    deep = b"\x91" * 1_000_000
    for body in (b"", b"\x91\x63", b"\x92\x12\xff", deep, b"\x93\x12\x01" + deep):
        with pytest.raises(DamagedError):
            inbox.decode(inbox.FORMAT.frame(body))


def test_a_newer_version_is_refused_with_what_to_do():
    with pytest.raises(NewerFormatError, match=r"version 4.*upgrade slotwise"):
        inbox.decode(Format("inbox record", b"SLWI", 4).frame(b"anything"))
