import ctypes
from typing import Literal

import numpy as np
import pytest

from solver.native import (
    Array,
    Root,
    Span,
    Struct,
    Vec,
    as_bytes,
    cast,
    compare_bytes,
    entry,
    i32,
    kernel,
    literal,
    prefetch,
    stack,
    u8,
    zero,
)


class Item(Struct):
    flag: bool
    small: i32
    large: int
    name: Vec[u8]


class Store(Root):
    items: Vec[Item]
    first: Item
    ratios: Array[float, Literal[4]]
    numbers: Vec[i32]
    window: Span[i32]


@kernel
def total(numbers: Span[i32]) -> int:
    result = 0
    for number in numbers:
        result += number
    return result


@entry
def add(store: Store, name: Span[u8], large: int) -> tuple[int, float]:
    item = store.items.push()
    item.flag, item.small, item.large = True, -len(name), large
    item.name.extend(name)
    prefetch(item)
    store.numbers.append(item.small)
    store.window = store.numbers[1:]
    store.ratios.fill(0.5)
    return total(store.numbers) * 1000 + total(store.window), store.ratios[3]


@entry
def name_of(store: Store, index: int) -> Span[u8]:
    return store.items[index].name[:]


@entry
def reshape(numbers: Vec[i32], source: Span[i32]) -> int:
    numbers.extend(source)
    numbers[1:].copy_from(numbers[: len(numbers) - 1])
    last = numbers.pop()
    numbers.resize(len(numbers) + 2)
    return last


@entry
def reinterpret(data: Span[u8]) -> int:
    scratch = stack(Item, 2)
    zero(scratch)
    scratch[0].large = cast(data[1:], np.int64)[0]
    scratch[1] = scratch[0]
    return cast(as_bytes(scratch), Item)[1].large + scratch[1].small


@entry
def order(left: Span[u8], right: Span[u8]) -> int:
    if len(left) >= 10:
        raise ValueError("too long")
    return compare_bytes(left, right)


def test_kernels_and_python_see_the_same_memory():
    store = Store()
    assert add(store, b"ab", 2**60) == (-2000, 0.5)
    assert add(store, b"cde", 7) == (-5003, 0.5)
    assert [(item.flag, item.small, item.large) for item in store.items] == [
        (True, -2, 2**60),
        (True, -3, 7),
    ]
    assert store.items.view()["large"].tolist() == [2**60, 7]
    store.items.push().name.extend(b"from python")
    assert [name_of(store, index) for index in range(3)] == [b"ab", b"cde", b"from python"]


def test_vectors_shift_shrink_and_grow_zeroed():
    store = Store()
    assert reshape(store.numbers, np.arange(1, 5, dtype=np.int32)) == 3
    assert list(store.numbers) == [1, 1, 2, 0, 0]


def test_spans_lie_over_unaligned_bytes():
    assert reinterpret(b"\xff" + (123456789).to_bytes(8, "little")) == 123456789


@pytest.mark.parametrize("left", [b"", b"a", b"ab", b"b", b"\xff"])
@pytest.mark.parametrize("right", [b"", b"ab", b"b"])
def test_bytes_sort_as_in_python(left, right):
    assert np.sign(order(left, right)) == (left > right) - (left < right)


@entry
def greet(out: Vec[u8], name: Span[u8]) -> Span[u8]:
    out.extend(literal("¡hola "))
    out.extend(name)
    return out[:]


def test_text_is_its_utf8():
    store = Store()
    assert greet(store.first.name, "José") == "¡hola José".encode()
    with pytest.raises(UnicodeEncodeError):
        order("\ud800", b"")


def test_misuse_raises():
    with pytest.raises(ValueError, match="too long"):
        order(b"x" * 10, b"")
    with pytest.raises(TypeError):
        name_of(Item(), 0)
    with pytest.raises(TypeError):
        order(7, b"")
    with pytest.raises(TypeError, match="'Kernel' object is not callable"):
        total(b"")
    with pytest.raises(IndexError):
        Store().items[0]
    with pytest.raises(IndexError):
        Store().numbers.pop()
    with pytest.raises(IndexError):
        Store().numbers.copy_from(Span[i32](0, 1))


def test_a_root_frees_nested_vectors_once(monkeypatch):
    from solver.native import memory

    store = Store()
    add(store, b"ab", 1)
    owned = {store.items.address, store.items[0].name.address, store.numbers.address}
    freed = []
    monkeypatch.setattr(memory.libc, "free", freed.append)
    Store.from_address(ctypes.addressof(store))
    assert freed == []
    del store
    assert sorted(freed) == sorted(owned)


@entry
def make_room(name: Vec[u8], capacity: int) -> None:
    name.reserve(capacity)


@pytest.mark.parametrize("reserve", [make_room, Vec.reserve])
def test_a_vector_refuses_more_items_than_its_header_can_count(reserve):
    store = Store()
    store.first.name.extend(b"kept")
    with pytest.raises(MemoryError):
        reserve(store.first.name, 2**32)
    assert (store.first.name.tobytes(), store.first.name.capacity) == (b"kept", 4)


@entry
def window_length(store: Store) -> int:
    return len(store.window)


def test_a_vector_that_python_stores_as_a_span_has_its_length_in_a_kernel():
    store = Store()
    store.numbers.extend([1, 2, 3])
    store.window = Span[i32].from_buffer(store.numbers)
    assert window_length(store) == 3
