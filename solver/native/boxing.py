"""An entry's side of a call from Python: objects become values, and its result an object."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import NativeValue, box, unbox

from solver.native.lowering import ADDRESS, WORD, SpanType, StructType, VecType, make_span, size_of


def wrap(context: Any, symbol: str, function: Any, signature: Any, nogil: bool) -> Any:
    """A C function that takes Python's arguments, as METH_FASTCALL passes them, to `function`."""
    shape = ir.FunctionType(ADDRESS, [ADDRESS, ADDRESS.as_pointer(), WORD])
    wrapper = ir.Function(function.module, shape, symbol)
    builder = ir.IRBuilder(wrapper.append_basic_block())
    python = context.get_python_api(builder)
    args = _arguments(python, builder, signature.args, *wrapper.args[1:])
    thread = python.save_thread() if nogil else None
    kinds = signature.return_type, signature.args
    status, result = context.call_conv.call_function(builder, function, *kinds, args)
    if nogil:
        python.restore_thread(thread)
    with cgutils.if_unlikely(builder, status.is_error):
        python.raise_object(python.unserialize(status.excinfoptr))
        builder.ret(python.get_null_object())
    builder.ret(python.from_native_value(signature.return_type, result))
    return wrapper


def _arguments(python: Any, builder: Any, kinds: Any, objects: Any, count: Any) -> list[Any]:
    with cgutils.if_unlikely(builder, builder.icmp_signed("!=", count, WORD(len(kinds)))):
        python.err_set_string("PyExc_TypeError", f"expected {len(kinds)} arguments")
        builder.ret(python.get_null_object())
    values = []
    for index, kind in enumerate(kinds):
        native = python.to_native_value(kind, builder.load(builder.gep(objects, [WORD(index)])))
        with cgutils.if_unlikely(builder, native.is_error):
            builder.ret(python.get_null_object())
        values.append(native.value)
    return values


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
