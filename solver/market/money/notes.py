"""What a shard remembers of clicks and charges: notes in a queue, found by a hash.

A block in a snapshot is a version byte and then `Note`s as they are here, so that struct is a
stored format.
"""

import ctypes

from solver.billing import queues
from solver.billing.events import checksum
from solver.billing.queues import Queue, next_match, record_at
from solver.encoding.binary import Damaged, hash_bytes, stir
from solver.native import Span, Struct, as_bytes, cast, entry, kernel, stack, u8, u32, zero

VERSION = 1


class Note(Struct):
    key: int
    time_us: int
    stands_micros: int  # of a charge: what has not been credited
    owner: u32  # the checksum of its advertiser's id, which says what shard has it
    is_returnable: bool


_NOTE_BYTES = ctypes.sizeof(Note)


@kernel
def key_of(advertiser: Span[u8], name: Span[u8], number: int) -> int:
    return stir(stir(hash_bytes(advertiser), number), hash_bytes(name))


@kernel
def find_note(queue: Queue, key: int, since_us: int, until_us: int) -> Span[Note]:
    """One note, or none."""
    word, at = next_match(queue, key, key)
    while word:
        found: Span[Note] = cast(record_at(queue, word), Note)[:1]
        if found[0].key == key and since_us <= found[0].time_us <= until_us:
            return found
        word, at = next_match(queue, key, at)
    return cast(queue.index[:0], Note)


@kernel
def add_note(
    queue: Queue, advertiser: Span[u8], key: int, time_us: int, micros: int, is_returnable: bool
) -> None:
    note: Note = stack(Note, 1)[0]
    zero(note)
    note.key, note.time_us, note.owner = key, time_us, checksum(advertiser)
    note.stands_micros, note.is_returnable = micros, is_returnable
    queues.push(queue, as_bytes(note), key)


@kernel
def drop_notes(queue: Queue, before_us: int) -> None:
    while queue.count:
        oldest: Note = cast(queues.first(queue), Note)[0]
        if oldest.time_us >= before_us:
            break
        queues.drop_first(queue, _NOTE_BYTES, oldest.key)


@entry
def _restore(queue: Queue, notes: Span[Note], shard: int, shards: int, now_us: int) -> None:
    copies: Span[Note] = stack(Note, 1)
    for note in notes:
        if note.owner % shards == shard:
            copies[0] = note
            copies[0].time_us = min(note.time_us, now_us)
            queues.push(queue, as_bytes(copies), note.key)


class Notes:
    """A queue of them, as a section of a snapshot."""

    def __init__(self, queue: Queue) -> None:
        self._queue = queue

    @property
    def size_in_bytes(self) -> int:
        return queues.size_in_bytes(self._queue)

    def freeze(self) -> list[bytes]:
        return queues.freeze(self._queue, VERSION)

    def restore(self, block: bytes, shard: int, shards: int, now_us: int) -> None:
        if block[:1] != bytes([VERSION]) or (len(block) - 1) % _NOTE_BYTES:
            raise Damaged("a block of clicks or charges is damaged, or has an unknown version")
        _restore(self._queue, block[1:], shard, shards, now_us)
