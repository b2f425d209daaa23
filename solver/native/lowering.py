"""Teaches Numba the types of `memory`, and how to read and write them.

A struct or a vector is a pointer. A span is a pointer and a length.
"""

import ctypes
import functools
import inspect
import operator
import zlib
from collections.abc import Callable
from typing import Any, get_args, get_origin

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
from numba.extending import models, register_model
from numba.np.numpy_support import from_dtype

from solver.native import checks
from solver.native.memory import HEADER, Span, Struct, Vec, ctype_of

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


def _numba_type(annotation: Any) -> Any:
    if annotation is None:
        return types.none
    if get_origin(annotation) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(annotation)])
    return read_type(placed_type(ctype_of(annotation)))


@functools.cache
def signature_of(function: Callable[..., Any]) -> Any:
    annotations = inspect.get_annotations(function, eval_str=True)
    result = _numba_type(annotations.pop("return"))
    signature = result(*map(_numba_type, annotations.values()))
    return signature.replace(pysig=inspect.signature(function))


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
        address = builder.load(builder.bitcast(value, ADDRESS.as_pointer()))
        return _marked(address, is_header=True), length
    return builder.extract_value(value, 0), builder.extract_value(value, 1)


def capacity(context: Any, builder: Any, kind: Any, vector: Any) -> Any:
    return _get_field(context, builder, kind, vector, "capacity")


def set_header(context: Any, builder: Any, kind: Any, vector: Any, name: str, word: Any) -> None:
    store(context, builder, *_field_address(builder, kind, vector, name), types.int64, word, True)


def item_address(builder: Any, item: Any, address: Any, index: Any) -> Any:
    offset = builder.mul(index, WORD(size_of(item)), flags=["nsw"])
    return builder.gep(address, [offset], inbounds=True)


def _marked(access: Any, is_header: bool) -> Any:
    """Tells LLVM that no number lies where a header does, so a write need not reload addresses."""
    add, start = access.module.add_metadata, WORD(0)
    kind = add(["header" if is_header else "number", add(["slotwise"]), start])
    access.set_metadata("tbaa", add([kind, kind, start]))
    return access


# Loads and stores assume no alignment, so that a span can lie over the bytes of a message.
def load(context: Any, builder: Any, placed: Any, address: Any, is_header: bool = False) -> Any:
    if isinstance(placed, StructType | VecType):
        return address
    if isinstance(placed, ArrayType):
        return make_span(builder, address, WORD(placed.count))
    if isinstance(placed, SpanType):  # Python may have copied a vector's header here
        return make_span(builder, *unpack(context, builder, VecType(placed.item), address))
    checks.alive(context, builder, address)
    model = context.data_model_manager[placed]
    pointer = builder.bitcast(address, model.get_data_type().as_pointer())
    value = model.from_data(builder, _marked(builder.load(pointer, align=1), is_header))
    return context.cast(builder, value, placed, read_type(placed))


def store(
    context: Any,
    builder: Any,
    placed: Any,
    address: Any,
    kind: Any,
    value: Any,
    is_header: bool = False,
) -> None:
    value = context.cast(builder, value, kind, placed)
    checks.alive(context, builder, address)
    if isinstance(placed, StructType | VecType):
        checks.alive(context, builder, value)
        cgutils.raw_memmove(builder, address, value, WORD(placed.size), 1)
    else:
        data = context.data_model_manager[placed].as_data(builder, value)
        pointer = builder.bitcast(address, data.type.as_pointer())
        _marked(builder.store(data, pointer, align=1), is_header or isinstance(placed, SpanType))


def call_kernel(context: Any, builder: Any, symbol: str, signature: Any, args: Any) -> Any:
    """A kernel returns a status. One that is not 0 is an exception, which its caller passes on."""
    convention = context.call_conv
    shape = convention.get_function_type(signature.return_type, signature.args)
    callee = cgutils.get_or_insert_function(builder.module, shape, symbol)
    with builder.goto_entry_block():
        result = builder.alloca(shape.args[0].pointee)
    exception = builder.function.args[1]
    spread = context.get_arg_packer(signature.args).as_arguments(builder, args)
    status = builder.call(callee, [result, exception, *spread])
    with cgutils.if_unlikely(builder, cgutils.is_not_null(builder, status)):
        builder.ret(status)
    return context.get_returned_value(builder, signature.return_type, builder.load(result))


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
    placed, address = _field_address(builder, kind, value, name)
    return load(context, builder, placed, address, isinstance(kind, VecType))


def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    placed, address = _field_address(builder, signature.args[0], args[0], name)
    is_header = isinstance(signature.args[0], VecType)
    store(context, builder, placed, address, signature.args[1], args[1], is_header)
    if is_header and name == "length":
        length = load(context, builder, placed, address, is_header)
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
