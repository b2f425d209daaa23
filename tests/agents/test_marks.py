import pytest

from agents import marks
from agents.marks import Fenced, InboxError, Reader
from agents.settings import Layout
from streams import inbox
from streams.formats import DamagedError
from streams.inbox import Billed, Fence, Passed, Piece


def batch(first, end, sender=0, generation=1, size=1):
    items = [Billed(number, bytes(size)) for number in range(first, end)]
    return Passed(generation, sender, first, items)


def numbers(reader, *records):
    batches = [reader.read(inbox.encode(record)) for record in records]
    return [item.time_us for each in batches if each for item in map(inbox.unpack, each.items)]


@pytest.fixture
def reader():
    return Reader(Layout(generation=1))


def test_repeats_are_dropped_item_by_item(reader):
    assert numbers(reader, batch(0, 3), batch(1, 2), batch(2, 5), batch(0, 5)) == [0, 1, 2, 3, 4]
    assert reader.repeats == 7


def test_each_sender_has_its_own_mark(reader):
    assert numbers(reader, batch(0, 2), batch(0, 1, sender=1)) == [0, 1, 0]


def test_a_batch_beyond_a_gap_waits_to_be_sent_again(reader):
    assert numbers(reader, batch(0, 1), batch(2, 3)) == [0]
    assert numbers(reader, batch(1, 3)) == [1, 2]


def test_a_gap_that_lasts_stops_the_reader(reader):
    numbers(reader, batch(0, 1), *[batch(4, 5)] * marks.MAX_GAP_BATCHES)
    with pytest.raises(InboxError, match="lacks items 1 to 3 of sender 0"):
        numbers(reader, batch(4, 5))


def test_older_generations_are_ignored_and_newer_ones_stop_the_reader(reader):
    assert numbers(reader, batch(0, 1, generation=0), Fence(1), batch(0, 1)) == [0]
    for record in (Fence(2), batch(1, 2, generation=2)):
        with pytest.raises(Fenced):
            numbers(reader, record)


def test_pieces_make_their_record_although_a_zombie_mixes_in_its_own(reader):
    pieces = inbox.encode_to_fit(batch(0, 2, size=1_000_000))
    assert len(pieces) == 3
    assert max(map(len, pieces)) < 1_000_000
    read = [reader.read(pieces[at]) for at in (0, 0, 1, 1, 2, 2)]
    assert [each for each in read if each] == [batch(0, 2, size=1_000_000)]


def test_abandoned_pieces_do_not_pile_up(reader, monkeypatch):
    monkeypatch.setattr(marks, "MAX_PIECE_BYTES", 10_000)
    for number in range(500):
        numbers(reader, Piece(b"%d" % number, 0, 2, bytes(1000)))
    assert reader.piece_bytes <= 11_000


def test_a_piece_past_its_count_is_damage(reader):
    with pytest.raises(DamagedError):
        numbers(reader, Piece(b"", 2, 2, b""))
