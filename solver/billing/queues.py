"""Records that leave in the order they came, and an index that finds them by a hash.

The queue is a list of chunks, and a chunk is freed when its last record leaves. The index is a
hash table of one word per record. Several records may have the same hash. A record never moves,
and only its reader knows how long it is.

A block is how records are stored: a version byte, then whole records.
"""

from solver.native import Span, Struct, Vec, kernel, u8

# An index word is 0 or, from the top: a set bit, the hash, a chunk's number, an offset in it.
# The hash is there so that the table can be resized and repaired without reading records.
_OFFSET_BITS, _CHUNK_BITS, _HASH_BITS = 19, 17, 27
_PLACE_BITS = _OFFSET_BITS + _CHUNK_BITS
_CHUNK_BYTES = 1 << _OFFSET_BITS
_LEAST_INDEX = 1024


class Chunk(Struct):
    data: Vec[u8]


class Queue(Struct):
    count: int
    record_bytes: int
    chunks: Vec[Chunk]
    first_chunk: int  # the number of chunks[0]
    first_offset: int  # where the first record is in it
    index: Vec[int]
    spare_index: Vec[int]


@kernel(inline=True)
def _tag(hash: int) -> int:
    return hash & (1 << _HASH_BITS) - 1 | -(1 << _HASH_BITS)


@kernel
def _word(hash: int, chunk: int, offset: int) -> int:
    return _tag(hash) << _PLACE_BITS | chunk % (1 << _CHUNK_BITS) << _OFFSET_BITS | offset


@kernel
def _insert(index: Span[int], word: int) -> None:
    mask = len(index) - 1
    at = word >> _PLACE_BITS & mask
    while index[at]:
        at = at + 1 & mask
    index[at] = word


@kernel
def unindex(queue: Queue, word: int) -> None:
    """Later words of the same run move back into the hole, so there are no tombstones."""
    index, mask = queue.index[:], len(queue.index) - 1
    hole = word >> _PLACE_BITS & mask
    while index[hole] != word:
        if not index[hole]:
            return
        hole = hole + 1 & mask
    at = hole + 1 & mask
    while index[at]:
        if at - (index[at] >> _PLACE_BITS) & mask >= at - hole & mask:
            index[hole], hole = index[at], at
        at = at + 1 & mask
    index[hole] = 0


@kernel
def _resize_index(queue: Queue, size: int) -> None:
    new = queue.spare_index
    new.resize(size)
    for word in queue.index:
        if word:
            _insert(new, word)
    queue.index.free()
    queue.index = new
    new.address = new.length = new.capacity = 0


@kernel
def push(queue: Queue, record: Span[u8], hash: int) -> None:
    if 4 * queue.count >= 3 * len(queue.index):
        _resize_index(queue, max(_LEAST_INDEX, 2 * len(queue.index)))
    chunks = queue.chunks
    if not len(chunks) or len(chunks[len(chunks) - 1].data) + len(record) > _CHUNK_BYTES:
        chunks.push().data.reserve(_CHUNK_BYTES)
    last = chunks[len(chunks) - 1].data
    _insert(queue.index, _word(hash, queue.first_chunk + len(chunks) - 1, len(last)))
    last.extend(record)
    queue.count += 1
    queue.record_bytes += len(record)


@kernel(inline=True)
def next_match(queue: Queue, hash: int, at: int) -> tuple[int, int]:
    """The word of another record that may have this hash, or 0, and where to search on.

    A search starts with `at` equal to the hash.
    """
    index = queue.index[:]
    while len(index) and index[at & len(index) - 1]:
        word, at = index[at & len(index) - 1], at + 1
        if word >> _PLACE_BITS == _tag(hash):
            return word, at
    return 0, at


@kernel(inline=True)
def record_at(queue: Queue, word: int) -> Span[u8]:
    """Bytes that start with the record."""
    chunk = queue.chunks[((word >> _OFFSET_BITS) - queue.first_chunk) % (1 << _CHUNK_BITS)]
    return chunk.data[word % _CHUNK_BYTES :]


@kernel(inline=True)
def first(queue: Queue) -> Span[u8]:
    return queue.chunks[0].data[queue.first_offset :]


@kernel
def drop_first(queue: Queue, size: int, hash: int) -> None:
    unindex(queue, _word(hash, queue.first_chunk, queue.first_offset))
    queue.count -= 1
    queue.record_bytes -= size
    queue.first_offset += size
    chunks = queue.chunks
    if queue.first_offset == len(chunks[0].data):
        chunks[0].data.free()
        chunks.copy_from(chunks[1:])
        chunks.pop()
        queue.first_chunk += 1
        queue.first_offset = 0
    if len(queue.index) > max(_LEAST_INDEX, 8 * queue.count):
        _resize_index(queue, len(queue.index) // 2)


def size_in_bytes(queue: Queue) -> int:
    return queue.record_bytes + 8 * len(queue.index)


def freeze(queue: Queue, version: int) -> list[bytes]:
    """A copy, as blocks."""
    starts = [queue.first_offset] + [0] * len(queue.chunks)
    return [
        b"".join((bytes([version]), chunk.data.view()[start:].data))
        for chunk, start in zip(queue.chunks, starts, strict=False)
    ]
