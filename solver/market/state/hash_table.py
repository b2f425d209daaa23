"""A hash table from names to indexes, with linear probing.

It keeps a span of each name, not a copy, so the name's bytes must stay where they are until the
name is removed.
"""

from solver.encoding.binary import hash_bytes
from solver.native import (
    Span,
    Struct,
    Vec,
    as_bytes,
    compare_bytes,
    i32,
    kernel,
    prefetch,
    u8,
    u32,
    zero,
)


class Cell(Struct):
    name: Span[u8]  # empty while the cell is free
    digest: u32
    index: i32


class HashTable(Struct):
    cells: Vec[Cell]  # a power of two of them, at most two thirds in use
    spare: Vec[Cell]
    size: int


@kernel
def digest_of(name: Span[u8]) -> int:
    return (hash_bytes(name) >> 30) & 0xFFFF_FFFF


@kernel
def _locate(cells: Span[Cell], name: Span[u8], digest: int) -> int:
    """The cell that holds the name, or else the free one where it belongs."""
    mask = len(cells) - 1
    at = digest & mask
    while len(cells[at].name) > 0:
        if cells[at].digest == digest and compare_bytes(cells[at].name, name) == 0:
            break
        at = (at + 1) & mask
    return at


@kernel
def find_by(table: HashTable, name: Span[u8], digest: int) -> int:
    if table.size == 0:
        return -1
    cell = table.cells[_locate(table.cells, name, digest)]
    return cell.index if len(cell.name) > 0 else -1


@kernel
def find(table: HashTable, name: Span[u8]) -> int:
    """The name's index, or -1."""
    return find_by(table, name, digest_of(name))


@kernel(inline=True)
def fetch_cell(table: HashTable, digest: int) -> None:
    cell = as_bytes(table.cells[digest & len(table.cells) - 1])
    prefetch(cell)
    prefetch(cell[len(cell) - 1 :])


@kernel(inline=True)
def guess(table: HashTable, digest: int) -> int:
    """What `find_by` will probably give. This asks for the name that it is going to compare."""
    cells, mask = table.cells[:], len(table.cells) - 1
    at = digest & mask
    while len(cells[at].name) > 0 and cells[at].digest != digest:
        at = (at + 1) & mask
    prefetch(cells[at].name)
    return cells[at].index if len(cells[at].name) > 0 else -1


@kernel
def empty(table: HashTable) -> None:
    table.cells.clear()
    table.cells.resize(16)
    table.size = 0


@kernel
def _grow(table: HashTable) -> None:
    larger = table.spare
    larger.resize(max(16, 2 * len(table.cells)))
    for cell in table.cells:
        if len(cell.name) > 0:
            larger[_locate(larger, cell.name, cell.digest)] = cell
    table.cells.free()
    table.cells = larger
    larger.address = larger.length = larger.capacity = 0


@kernel
def enter(table: HashTable, name: Span[u8], index: int) -> None:
    if 3 * (table.size + 1) > 2 * len(table.cells):
        _grow(table)
    digest = digest_of(name)
    cell = table.cells[_locate(table.cells, name, digest)]
    cell.name, cell.digest, cell.index = name, digest, index
    table.size += 1


@kernel
def remove(table: HashTable, name: Span[u8]) -> None:
    """Later cells slide back over the hole, so that no tombstones build up."""
    cells = table.cells
    mask = len(cells) - 1
    hole = _locate(cells, name, digest_of(name))
    at = (hole + 1) & mask
    while len(cells[at].name) > 0:
        if (at - cells[at].digest) & mask >= (at - hole) & mask:
            cells[hole] = cells[at]
            hole = at
        at = (at + 1) & mask
    zero(cells[hole])
    table.size -= 1
