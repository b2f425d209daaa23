"""Teaches Numba the types of `memory`: how to read and write them, and to pass them from Python.

A struct or a vector is a pointer. A span is a pointer and a length.
"""

import ctypes
import functools
import operator
import zlib
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, imputils, types
from numba.core.typeconv import Conversion
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    infer_global,
)
from numba.extending import NativeValue, box, models, register_model, unbox
from numba.np.numpy_support import from_dtype

from solver.native import checks
from solver.native.memory import HEADER, Span, Struct, Vec

ADDRESS = cgutils.voidptr_t
WORD = ir.IntType(64)


class Placed(types.Type):  # type: ignore[misc]
    """A type that can stand in a struct or a vector, where it takes `size` bytes."""

    size: int


class StructType(Placed):
    def __init__(self, name: str, size: int, fields: dict[str, tuple[int, Any]]) -> None:
        self.size = size
        self.fields = fields
        super().__init__(name)


class SequenceType(Placed, types.IterableType):  # type: ignore[misc]
    size = ctypes.sizeof(Span)

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"{type(self).__name__}_{item}")

    @property
    def iterator_type(self) -> "IteratorType":
        return IteratorType(self.item)


class SpanType(SequenceType):
    pass


class VecType(SequenceType):
    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == SpanType(self.item) else None


class ArrayType(Placed):
    def __init__(self, item: Any, count: int) -> None:
        self.item = item
        self.count = count
        self.size = size_of(item) * count
        super().__init__(f"Array_{item}_{count}")


class IteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"Iterator_{item}", read_type(item))


@functools.cache
def placed_type(ctype: Any) -> Any:
    if issubclass(ctype, Span):
        return (VecType if issubclass(ctype, Vec) else SpanType)(placed_type(ctype.item))
    if issubclass(ctype, ctypes.Array):
        return ArrayType(placed_type(ctype._type_), ctype._length_)
    if issubclass(ctype, Struct):
        fields = {f[0]: (getattr(ctype, f[0]).offset, placed_type(f[1])) for f in ctype._fields_}
        # Numba tells types apart by name, and a module that is loaded again may change a layout.
        name = f"{ctype.__module__}.{ctype.__name__}_{zlib.crc32(repr(fields).encode()):x}"
        return StructType(name, ctypes.sizeof(ctype), fields)
    return from_dtype(np.dtype(ctype))


def size_of(placed: Any) -> int:
    return placed.size if isinstance(placed, Placed) else getattr(placed, "bitwidth", 8) // 8


def read_type(placed: Any) -> Any:
    """What a kernel gets by reading. Numba would turn mixed-sign arithmetic into floats."""
    if isinstance(placed, ArrayType):
        return SpanType(placed.item)
    if isinstance(placed, types.Integer) and placed.bitwidth < 64:
        return types.int64
    return types.float64 if isinstance(placed, types.Float) else placed


register_model(StructType)(models.OpaqueModel)
register_model(VecType)(models.OpaqueModel)


@register_model(SpanType)
class SpanModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: SpanType) -> None:
        super().__init__(models, kind, [("address", types.voidptr), ("length", types.int64)])


@register_model(IteratorType)
class IteratorModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, models: Any, kind: IteratorType) -> None:
        members = [("span", SpanType(kind.item)), ("index", types.EphemeralPointer(types.int64))]
        super().__init__(models, kind, members)


def make_span(builder: Any, address: Any, length: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [address, length])


def unpack(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    """The address and length of a span or a vector."""
    if isinstance(kind, VecType):
        length = _get_field(context, builder, kind, value, "length")
        return builder.load(builder.bitcast(value, ADDRESS.as_pointer())), length
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def capacity(context: Any, builder: Any, kind: Any, vector: Any) -> Any:
    return _get_field(context, builder, kind, vector, "capacity")


def set_header(context: Any, builder: Any, kind: Any, vector: Any, name: str, word: Any) -> None:
    store(context, builder, *_field_address(builder, kind, vector, name), types.int64, word)


def item_address(builder: Any, item: Any, address: Any, index: Any) -> Any:
    offset = builder.mul(index, WORD(size_of(item)), flags=["nsw"])
    return builder.gep(address, [offset], inbounds=True)


# Loads and stores assume no alignment, so that a span can lie over the bytes of a message.
def load(context: Any, builder: Any, placed: Any, address: Any) -> Any:
    if isinstance(placed, StructType | VecType):
        return address
    if isinstance(placed, ArrayType):
        return make_span(builder, address, WORD(placed.count))
    if isinstance(placed, SpanType):  # Python may have copied a vector's header here
        return make_span(builder, *unpack(context, builder, VecType(placed.item), address))
    checks.alive(context, builder, address)
    pointer = builder.bitcast(address, context.get_data_type(placed).as_pointer())
    value = context.unpack_value(builder, placed, pointer, align=1)
    return context.cast(builder, value, placed, read_type(placed))


def store(context: Any, builder: Any, placed: Any, address: Any, kind: Any, value: Any) -> None:
    value = context.cast(builder, value, kind, placed)
    checks.alive(context, builder, address)
    if isinstance(placed, StructType | VecType):
        checks.alive(context, builder, value)
        cgutils.raw_memmove(builder, address, value, WORD(placed.size), 1)
    else:
        pointer = builder.bitcast(address, context.get_data_type(placed).as_pointer())
        context.pack_value(builder, placed, value, pointer, align=1)


def _fields(kind: Any) -> dict[str, tuple[int, Any]]:
    if isinstance(kind, StructType):
        return kind.fields
    return {name: (getattr(Vec, name).offset, placed_type(ctype)) for name, ctype in HEADER}


def _field_address(builder: Any, kind: Any, value: Any, name: str) -> tuple[Any, Any]:
    offset, placed = _fields(kind)[name]
    return placed, builder.gep(value, [WORD(offset)], inbounds=True)


def _resolve_field(template: Any, kind: Any, name: str) -> Any:
    return read_type(_fields(kind)[name][1]) if name in _fields(kind) else None


def _get_field(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    return load(context, builder, *_field_address(builder, kind, value, name))


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    placed, address = _field_address(builder, signature.args[0], args[0], name)
    store(context, builder, placed, address, signature.args[1], args[1])
    if isinstance(signature.args[0], VecType) and name == "length":
        length = load(context, builder, placed, address)
        room = capacity(context, builder, signature.args[0], args[0])
        checks.bound(context, builder, length, "<=", room, "length past the capacity")


for _kind in (StructType, VecType):
    _members = {"key": _kind, "generic_resolve": _resolve_field}
    infer_getattr(type("Fields", (AttributeTemplate,), _members))
    imputils.lower_getattr_generic(_kind)(_get_field)
    imputils.lower_setattr_generic(_kind)(_set_field)


@imputils.lower_cast(VecType, SpanType)  # type: ignore[untyped-decorator]
def _vec_to_span(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return make_span(builder, *unpack(context, builder, source, value))


def _indexed(context: Any, builder: Any, kind: Any, sequence: Any, index: Any) -> Any:
    address, length = unpack(context, builder, kind, sequence)
    checks.bound(context, builder, index, "<", length, "index out of bounds")
    return item_address(builder, kind.item, address, index)


def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    return load(context, builder, kind.item, _indexed(context, builder, kind, args[0], index))


def _get_slice(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """A slice stops at the end of its sequence. It must not start past its own stop."""
    kind = signature.args[0]
    address, length = unpack(context, builder, kind, args[0])
    cut = context.make_helper(builder, signature.args[1], args[1])
    stop = builder.select(builder.icmp_signed("<", cut.stop, length), cut.stop, length)
    checks.bound(context, builder, cut.start, "<=", stop, "slice out of bounds")
    checks.bound(context, builder, stop, "<=", length, "slice out of bounds")
    first = item_address(builder, kind.item, address, cut.start)
    return make_span(builder, first, builder.sub(stop, cut.start))


def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    index = context.cast(builder, args[1], signature.args[1], types.int64)
    address = _indexed(context, builder, kind, args[0], index)
    store(context, builder, kind.item, address, signature.args[2], args[2])
    return context.get_dummy_value()


def _length(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return unpack(context, builder, signature.args[0], args[0])[1]


def _declare(function: Any, typer: Any) -> None:
    """Type `function` directly. An `overload` would compile a function for each item type."""

    def generic(template: Any, args: Any, keywords: Any) -> Any:
        return typer(*args) if args and isinstance(args[0], SequenceType) else None

    infer_global(function)(type("Template", (AbstractTemplate,), {"generic": generic}))


def _type_get_item(sequence: Any, index: Any) -> Any:
    if isinstance(index, types.Integer):
        return read_type(sequence.item)(sequence, types.int64)
    return SpanType(sequence.item)(sequence, types.slice2_type)


def _type_set_item(sequence: Any, index: Any, value: Any) -> Any:
    return types.none(sequence, types.int64, read_type(sequence.item))


_declare(operator.getitem, _type_get_item)
_declare(operator.setitem, _type_set_item)
_declare(len, lambda sequence: types.int64(sequence))
imputils.lower_builtin(operator.getitem, SequenceType, types.Integer)(_get_item)
imputils.lower_builtin(operator.getitem, SequenceType, types.SliceType)(_get_slice)
imputils.lower_builtin(operator.setitem, SequenceType, types.Integer, types.Any)(_set_item)
imputils.lower_builtin(len, SequenceType)(_length)


@imputils.lower_builtin("getiter", SequenceType)  # type: ignore[untyped-decorator]
def _iterate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.span = make_span(builder, *unpack(context, builder, signature.args[0], args[0]))
    iterator.index = cgutils.alloca_once_value(builder, WORD(0))
    return iterator._getvalue()


@imputils.lower_builtin("iternext", IteratorType)  # type: ignore[untyped-decorator]
@imputils.iternext_impl(imputils.RefType.UNTRACKED)  # type: ignore[untyped-decorator]
def _next(context: Any, builder: Any, signature: Any, args: Any, result: Any) -> None:
    item = signature.args[0].item
    iterator = context.make_helper(builder, signature.args[0], args[0])
    address, length = unpack(context, builder, SpanType(item), iterator.span)
    index = builder.load(iterator.index)
    valid = builder.icmp_signed("<", index, length)
    result.set_valid(valid)
    with builder.if_then(valid):
        result.yield_(load(context, builder, item, item_address(builder, item, address, index)))
        builder.store(builder.add(index, WORD(1), flags=["nsw"]), iterator.index)


def _unbox_buffer(value: Any, boxer: Any) -> tuple[Any, Any, Any]:
    """The address and size of a Python buffer, and whether the object had none."""
    builder, python = boxer.builder, boxer.pyapi
    buffer = python.alloca_buffer()
    get = ir.FunctionType(ir.IntType(32), [python.pyobj, buffer.type, ir.IntType(32)])
    simple = ir.IntType(32)(0)
    status = builder.call(python._get_function(get, "PyObject_GetBuffer"), [value, buffer, simple])
    words = builder.bitcast(buffer, WORD.as_pointer())
    address = builder.inttoptr(builder.load(words), ADDRESS)
    size = builder.load(builder.gep(words, [WORD(2)]))
    # The caller's reference keeps the object alive for the length of the call.
    python.release_buffer(buffer)
    return address, size, cgutils.is_not_null(builder, status)


def _unbox_text(value: Any, boxer: Any) -> tuple[Any, Any, Any]:
    encoded, address, size = boxer.pyapi.string_as_string_and_size(value)
    return address, size, boxer.builder.not_(encoded)


@unbox(StructType)  # type: ignore[untyped-decorator]
@unbox(VecType)  # type: ignore[untyped-decorator]
def _unbox_pointer(kind: Any, value: Any, boxer: Any) -> Any:
    address, size, failed = _unbox_buffer(value, boxer)
    wrong = boxer.builder.icmp_signed("!=", size, WORD(kind.size))
    with cgutils.if_unlikely(boxer.builder, wrong):
        boxer.pyapi.err_set_string("PyExc_TypeError", f"expected a {kind}")
    return NativeValue(address, is_error=boxer.builder.or_(failed, wrong))


@unbox(SpanType)  # type: ignore[untyped-decorator]
def _unbox_span(kind: Any, value: Any, boxer: Any) -> Any:
    builder, python = boxer.builder, boxer.pyapi
    outcomes = []
    is_text = builder.icmp_unsigned(
        "==", python.get_type(value), python.get_c_object("PyUnicode_Type")
    )
    with builder.if_else(is_text) as branches:
        for branch, read in zip(branches, (_unbox_text, _unbox_buffer), strict=True):
            with branch:
                outcomes.append((read(value, boxer), builder.block))
    address, size, failed = (builder.phi(part.type) for part in outcomes[0][0])
    for parts, block in outcomes:
        for merged, part in zip((address, size, failed), parts, strict=True):
            merged.add_incoming(part, block)
    length = builder.udiv(size, WORD(size_of(kind.item)))
    return NativeValue(make_span(builder, address, length), is_error=failed)


@box(SpanType)  # type: ignore[untyped-decorator]
def _box_span(kind: Any, value: Any, boxer: Any) -> Any:
    address, length = (boxer.builder.extract_value(value, part) for part in (0, 1))
    size = boxer.builder.mul(length, WORD(size_of(kind.item)))
    return boxer.pyapi.bytes_from_string_and_size(address, size)
