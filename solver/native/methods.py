"""The methods of spans and vectors inside kernels. `memory` says what each one does."""

import mmap
import sys
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr

from solver.native import checks, lowering
from solver.native.lowering import (
    ADDRESS,
    WORD,
    SequenceType,
    SpanType,
    VecType,
    signature_of,
    size_of,
)
from solver.native.memory import MOST_ITEMS, Vec, u8
from solver.native.poison import CHECK_BOUNDS

_INT = ir.IntType(32)
_LARGE_BYTES = 4 << 20  # a block of this size is mapped by itself
_MADV_HUGEPAGE = 14


class _Site:
    """One call of a method: emits the instructions that the methods have in common."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any) -> None:
        self.context, self.builder, self.kind, self.value = context, builder, kind, value
        self.item_size = size_of(kind.item)

    def length(self) -> Any:
        return lowering.unpack(self.context, self.builder, self.kind, self.value)[1]

    def at(self, index: Any) -> Any:
        address = lowering.unpack(self.context, self.builder, self.kind, self.value)[0]
        return lowering.item_address(self.builder, self.kind.item, address, index)

    def capacity(self) -> Any:
        return lowering.capacity(self.context, self.builder, self.kind, self.value)

    def set(self, name: str, word: Any) -> None:
        lowering.set_header(self.context, self.builder, self.kind, self.value, name, word)

    def read(self, index: Any) -> Any:
        return lowering.load(self.context, self.builder, self.kind.item, self.at(index))

    def write(self, index: Any, value: Any) -> None:
        item = self.kind.item
        given = lowering.read_type(item)
        lowering.store(self.context, self.builder, item, self.at(index), given, value)

    def copy_to(self, index: Any, source: Any) -> None:
        kind = SpanType(self.kind.item)
        address, count = lowering.unpack(self.context, self.builder, kind, source)
        checks.all_alive(self.context, self.builder, address, count)
        checks.all_alive(self.context, self.builder, self.at(index), count)
        cgutils.raw_memmove(self.builder, self.at(index), address, count, self.item_size)

    def check(self, low: Any, relation: str, high: Any, fault: str) -> None:
        checks.bound(self.context, self.builder, low, relation, high, fault)

    def move(self, size: Any, item_size: Any) -> Any:
        """Checked mode's `realloc` and `free`: see `poison.move`."""
        address = self.at(WORD(0))
        old_size = self.builder.mul(self.capacity(), item_size)
        return call_c(self.builder, checks.MOVE_SYMBOL, ADDRESS, address, old_size, size)

    def lengthen(self, count: Any) -> Any:
        """Make room for `count` more items, and return the index of the first."""
        old = self.length()
        new = self.builder.add(old, count)
        _reserve(self, new)
        self.set("length", new)
        return old


def call_c(builder: Any, name: str, result: Any, *args: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)


def grow(vector: Vec[u8], wanted: int, item_size: int) -> None:
    """A kernel that all others share, since vectors seldom grow and the code for it is long."""
    vector.grow(wanted, item_size)


def _reserve(site: _Site, wanted: Any) -> None:
    builder = site.builder
    with cgutils.if_unlikely(builder, builder.icmp_signed(">", wanted, site.capacity())):
        args = site.value, wanted, WORD(site.item_size)
        lowering.call_kernel(site.context, builder, f"{__name__}.grow", signature_of(grow), args)


def _grow(site: _Site, wanted: Any, item_size: Any) -> None:
    builder, old, most = site.builder, site.capacity(), WORD(MOST_ITEMS)
    grown = builder.add(old, builder.lshr(old, WORD(1)))
    capacity = builder.select(builder.icmp_signed(">", wanted, grown), wanted, grown)
    capacity = builder.select(builder.icmp_signed(">", capacity, most), most, capacity)
    _out_of_memory_if(site, builder.icmp_signed(">", wanted, most))
    size = builder.mul(capacity, item_size)
    if CHECK_BOUNDS:
        address = site.move(size, item_size)
    else:
        address = call_c(builder, "realloc", ADDRESS, site.at(WORD(0)), size)
    _out_of_memory_if(site, cgutils.is_null(builder, address))
    site.set("address", builder.ptrtoint(address, WORD))
    site.set("capacity", capacity)
    if sys.platform == "linux":
        with builder.if_then(builder.icmp_signed(">=", size, WORD(_LARGE_BYTES))):
            _advise(builder, address)


def _out_of_memory_if(site: _Site, condition: Any) -> None:
    with cgutils.if_unlikely(site.builder, condition):
        site.context.call_conv.return_user_exc(site.builder, MemoryError, ("out of memory",))


def _advise(builder: Any, address: Any) -> None:
    """Asks for pages of 2 MB, so that scattered reads seldom miss the table of addresses.

    It covers all of the block's mapping, since one that is split can no longer grow in place.
    """
    start = builder.ptrtoint(address, WORD)
    end = builder.add(start, call_c(builder, "malloc_usable_size", WORD, address))
    start, advice = builder.and_(start, WORD(-mmap.PAGESIZE)), _INT(_MADV_HUGEPAGE)
    call_c(builder, "madvise", _INT, start, builder.sub(end, start), advice)


def _resize(site: _Site, length: Any) -> None:
    site.check(length, "<", WORD(1 << 62), "negative length")
    added = site.builder.sub(length, site.length())
    first = site.lengthen(added)
    with site.builder.if_then(site.builder.icmp_signed(">", added, WORD(0))):
        size = site.builder.mul(added, WORD(site.item_size))
        cgutils.memset(site.builder, site.at(first), size, 0)


def _push(site: _Site) -> Any:
    index = site.lengthen(WORD(1))
    cgutils.memset(site.builder, site.at(index), WORD(site.item_size), 0)
    return site.read(index)


def _append(site: _Site, value: Any) -> None:
    site.write(site.lengthen(WORD(1)), value)


def _extend(site: _Site, source: Any) -> None:
    site.copy_to(site.lengthen(site.builder.extract_value(source, 1)), source)


def _pop(site: _Site) -> Any:
    site.check(WORD(0), "<", site.length(), "pop from an empty vector")
    last = site.builder.sub(site.length(), WORD(1))
    site.set("length", last)
    return site.read(last)


def _clear(site: _Site) -> None:
    site.set("length", WORD(0))


def _free(site: _Site) -> None:
    if CHECK_BOUNDS:
        site.move(WORD(0), WORD(site.item_size))
    else:
        call_c(site.builder, "free", ir.VoidType(), site.at(WORD(0)))
    cgutils.memset(site.builder, site.value, WORD(VecType.size), 0)


def _fill(site: _Site, value: Any) -> None:
    with cgutils.for_range(site.builder, site.length()) as loop:
        site.write(loop.index, value)


def _copy_from(site: _Site, source: Any) -> None:
    site.check(site.builder.extract_value(source, 1), "<=", site.length(), "copy past the end")
    site.copy_to(WORD(0), source)


def _define(owner: type, emit: Callable[..., Any], signature: Callable[[Any], Any]) -> None:
    name = emit.__name__.lstrip("_")
    key = f"solver.native.{name}"

    def generic(template: Any, args: Any, keywords: Any) -> Any:
        return signature(template.this.item).replace(recvr=template.this)

    def resolve(template: Any, kind: Any) -> Any:
        return types.BoundFunction(method, kind)

    def lower(context: Any, builder: Any, called: Any, args: Any) -> Any:
        result = emit(_Site(context, builder, called.args[0], args[0]), *args[1:])
        return context.get_dummy_value() if result is None else result

    method = type(name, (AbstractTemplate,), {"key": key, "generic": generic})
    for kind in (SpanType, VecType):
        if issubclass(kind, owner):
            members = {"key": kind, f"resolve_{name}": resolve}
            infer_getattr(type(name, (AttributeTemplate,), members))
    imputils.lower_builtin(key, owner, types.VarArg(types.Any))(lower)


_define(VecType, _grow, lambda item: types.none(types.int64, types.int64))
_define(VecType, _reserve, lambda item: types.none(types.int64))
_define(VecType, _resize, lambda item: types.none(types.int64))
_define(VecType, _push, lambda item: lowering.read_type(item)())
_define(VecType, _append, lambda item: types.none(lowering.read_type(item)))
_define(VecType, _extend, lambda item: types.none(SpanType(item)))
_define(VecType, _pop, lambda item: lowering.read_type(item)())
_define(VecType, _clear, lambda item: types.none())
_define(VecType, _free, lambda item: types.none())
_define(SequenceType, _fill, lambda item: types.none(lowering.read_type(item)))
_define(SequenceType, _copy_from, lambda item: types.none(SpanType(item)))
