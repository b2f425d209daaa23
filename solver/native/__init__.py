"""Typed memory for Numba kernels: structs, growable vectors and spans, with no reference counts.

A kernel that takes NumPy arrays pays to unpack each one and to count references to it, which
costs more than an auction does. Here a kernel takes one pointer and reaches the rest by name:

    class Bid(Struct):
        formula: i32
        value_micros: int          # int and float are 64 bits wide

    class Table(Root):             # a Root frees its vectors when Python drops it
        bids: Vec[Bid]
        weights: Array[float, Literal[64]]

    @kernel                        # for other kernels to call
    def total(bids: Span[Bid]) -> int: ...

    @entry                         # for Python to call
    def add(table: Table, value_micros: int) -> int:
        table.bids.push().value_micros = value_micros
        return total(table.bids)

The rules are those of C:

- A struct is passed and read by reference. Assigning one to a field or an item copies its bytes.
- Memory starts zeroed. Small integers are widened to `int` when they are read.
- A vector holds under 2^32 items. Growing past that raises `MemoryError`.
- A vector moves when it grows, so references and spans into it do not outlive a `push`,
  `append`, `extend`, `reserve` or `resize`.
- Indexes are never negative. They, and the rule above, are checked only when
  SLOTWISE_CHECK_BOUNDS=1.
- Kernels create no NumPy arrays, lists, strings or functions. They may `assert` and raise with
  constant text, and catch nothing.
- The header of a vector or a span is never read or written through a `cast` to numbers.
- The globals that a kernel reads are compiled in: numbers, text, tuples, enums, small arrays,
  structs and other kernels.
"""

from solver.native.building import compile_all
from solver.native.decorators import entry, kernel
from solver.native.memory import (
    Array,
    Root,
    Span,
    Struct,
    Vec,
    f32,
    i8,
    i16,
    i32,
    u8,
    u16,
    u32,
    u64,
)
from solver.native.poison import CHECK_BOUNDS
from solver.native.primitives import as_bytes, cast, compare_bytes, literal, prefetch, stack, zero

__all__ = [
    "CHECK_BOUNDS",
    "Array",
    "Root",
    "Span",
    "Struct",
    "Vec",
    "as_bytes",
    "cast",
    "compare_bytes",
    "compile_all",
    "entry",
    "f32",
    "i8",
    "i16",
    "i32",
    "kernel",
    "literal",
    "prefetch",
    "stack",
    "u8",
    "u16",
    "u32",
    "u64",
    "zero",
]
