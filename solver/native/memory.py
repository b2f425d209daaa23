"""Structs, vectors and spans as Python sees them. `lowering` gives kernels the same view."""

import ctypes
import functools
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Generic, TypeVar, get_args, overload

import numpy as np
from numpy.typing import NDArray

from solver.native.poison import CHECK_BOUNDS, UNBOUNDED, libc, move

T = TypeVar("T")
N = TypeVar("N")

i8 = Annotated[int, ctypes.c_int8]
i16 = Annotated[int, ctypes.c_int16]
i32 = Annotated[int, ctypes.c_int32]
u8 = Annotated[int, ctypes.c_uint8]
u16 = Annotated[int, ctypes.c_uint16]
u32 = Annotated[int, ctypes.c_uint32]
u64 = Annotated[int, ctypes.c_uint64]
f32 = Annotated[float, ctypes.c_float]

# An advertiser has a dozen vectors, most of them empty, so a header is kept to two words.
HEADER = (("address", ctypes.c_int64), ("length", ctypes.c_uint32), ("capacity", ctypes.c_uint32))
MOST_ITEMS = 2**32 - 1

_BUILTINS: dict[Any, Any] = {int: ctypes.c_int64, float: ctypes.c_double, bool: ctypes.c_bool}


def ctype_of(annotation: Any) -> Any:
    if annotation in _BUILTINS:
        return _BUILTINS[annotation]
    return annotation.__metadata__[0] if hasattr(annotation, "__metadata__") else annotation


class StructClass(type(ctypes.Structure)):  # type: ignore[misc]
    """Lays a class's annotations out as C would."""

    def __init__(cls, *args: Any) -> None:
        super().__init__(*args)
        annotations = inspect.get_annotations(cls, eval_str=True)
        cls._fields_ = [(name, ctype_of(kind)) for name, kind in annotations.items()]


if TYPE_CHECKING:

    class Struct(ctypes.Structure): ...

else:

    class Struct(ctypes.Structure, metaclass=StructClass):
        """A record with a fixed layout, declared by its annotations."""


class Root(Struct):
    """A struct that owns every vector that can be reached from it."""

    # Bound here, since a root may outlive this module's globals as Python exits.
    def __del__(self, is_finalizing: Callable[[], bool] = sys.is_finalizing) -> None:
        if self._b_needsfree_ and not is_finalizing():
            _free_within(type(self), ctypes.addressof(self), 1)


class Span(ctypes.Structure, Generic[T]):
    """A view of items that live elsewhere.

    An entry takes any contiguous buffer for a span (bytes, an array, `Span.view()`), or a str
    for its UTF-8. A span that it returns reaches Python as a copy, in bytes.
    """

    _fields_ = HEADER
    item: ClassVar[Any]
    address: int
    length: int
    capacity: int  # only a vector heeds it

    def __class_getitem__(cls, item: Any) -> Any:
        return cls if isinstance(item, TypeVar) else _specialized(cls, ctype_of(item))

    def __len__(self) -> int:
        return self.length

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> "Span[T]": ...
    def __getitem__(self, index: int | slice) -> Any:
        if isinstance(index, slice):
            start, stop, _ = index.indices(self.length)
            address = self.address + start * ctypes.sizeof(self.item)
            return _specialized(Span, self.item)(address, max(0, stop - start))
        item = self._at(index)
        return item.value if isinstance(item, ctypes._SimpleCData) else item

    def __setitem__(self, index: int, value: T) -> None:
        ctypes.pointer(self._at(index))[0] = value

    def __iter__(self) -> Iterator[T]:
        return (self[index] for index in range(self.length))

    def _at(self, index: int) -> Any:
        if not 0 <= index < self.length:
            raise IndexError(index)
        return self.item.from_address(self.address + index * ctypes.sizeof(self.item))

    def fill(self, value: T) -> None:
        for index in range(self.length):
            self[index] = value

    def copy_from(self, source: "Span[T]") -> None:
        """Overwrite the first `len(source)` items. The two may overlap."""
        if len(source) > self.length:
            raise IndexError("copy past the end")
        self[: len(source)].view()[:] = source.view()

    def view(self) -> NDArray[Any]:
        """The items as a NumPy array, not copied. For Python only."""
        return _array_at(self.address, self.length, self.item)

    def tobytes(self) -> bytes:
        """For Python only."""
        return ctypes.string_at(self.address, self.length * ctypes.sizeof(self.item))


class Vec(Span[T]):
    """Items that it owns, in memory that grows. It goes wherever a span is wanted."""

    def reserve(self, capacity: int) -> None:
        if capacity > MOST_ITEMS:
            raise MemoryError
        if capacity > self.capacity:
            capacity = max(capacity, min(self.capacity + self.capacity // 2, MOST_ITEMS))
            size = ctypes.sizeof(self.item)
            if CHECK_BOUNDS:
                address = move(self.address, self.capacity * size, capacity * size)
            else:
                address = libc.realloc(self.address, capacity * size)
            if not address:
                raise MemoryError
            self.address, self.capacity = address, capacity

    def resize(self, length: int) -> None:
        """New items are zeroed."""
        self.reserve(length)
        if length > len(self):
            size = ctypes.sizeof(self.item)
            ctypes.memset(self.address + len(self) * size, 0, (length - len(self)) * size)
        self.length = length

    def push(self) -> T:
        """Add a zeroed item and return it."""
        self.resize(self.length + 1)
        return self[self.length - 1]

    def append(self, value: T) -> None:
        self.resize(self.length + 1)
        self[self.length - 1] = value

    def extend(self, values: Iterable[T]) -> None:
        for value in values:
            self.append(value)

    def pop(self) -> T:
        last = self[self.length - 1]
        self.length -= 1
        return last

    def clear(self) -> None:
        """Drop the items and keep the memory."""
        self.length = 0

    def free(self) -> None:
        """Give the memory back. Vectors inside the items are the caller's to free first."""
        if CHECK_BOUNDS:
            move(self.address, self.capacity * ctypes.sizeof(self.item), 0)
        else:
            libc.free(self.address)
        self.address = self.length = self.capacity = 0


class Array(Span[T], Generic[T, N]):
    """`Array[T, Literal[n]]`: n items held inside a struct. Kernels read it as a span."""

    def __class_getitem__(cls, key: Any) -> Any:
        item, count = key
        return ctype_of(item) * (count if isinstance(count, int) else get_args(count)[0])


@functools.cache
def _specialized(container: Any, item: Any) -> Any:
    name = f"{container.__name__}[{item.__name__}]"
    return type(container)(name, (container,), {"item": item})


def _array_at(address: int, count: int, item: Any) -> NDArray[Any]:
    if not count:
        return np.empty(0, _dtype(item))
    return np.frombuffer(memoryview(UNBOUNDED.from_address(address)), _dtype(item), count)


@functools.cache
def _dtype(item: Any) -> np.dtype[Any]:
    if issubclass(item, Span):
        return np.dtype(list(HEADER))
    if issubclass(item, ctypes.Array):
        return np.dtype((_dtype(item._type_), item._length_))
    if issubclass(item, Struct):
        return np.dtype([(field[0], _dtype(field[1])) for field in item._fields_], align=True)
    return np.dtype(item)  # type: ignore[no-any-return]


@functools.cache
def _vectors_in(item: Any) -> list[tuple[int, Any]]:
    """The offset and item type of every vector held directly in a value of this type."""
    if issubclass(item, Vec):
        return [(0, item.item)]
    if issubclass(item, ctypes.Array):
        parts = [(i * ctypes.sizeof(item._type_), item._type_) for i in range(item._length_)]
    elif issubclass(item, Struct):
        parts = [(getattr(item, field[0]).offset, field[1]) for field in item._fields_]
    else:
        parts = []
    return [(start + at, inner) for start, part in parts for at, inner in _vectors_in(part)]


def _free_within(item: Any, address: int, count: int) -> None:
    vectors = _vectors_in(item)
    if not (vectors and count):
        return
    words = _array_at(address, count * ctypes.sizeof(item) // 8, ctypes.c_int64).reshape(count, -1)
    for offset, inner in vectors:
        headers = words[:, offset // 8 : offset // 8 + 2]
        # By column: a list for each of a million headers would keep the collector busy.
        for inner_address, length in zip(*headers[headers[:, 0] != 0].T.tolist(), strict=True):
            _free_within(inner, inner_address, length & MOST_ITEMS)
            libc.free(inner_address)
