"""What kernels can do with raw memory. None of these can be called from Python.

Where one takes an item type, that is a struct class or a NumPy scalar type such as `np.int32`.
"""

from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, models, register_model, typeof_impl

from solver.native import checks, lowering
from solver.native.lowering import ADDRESS, WORD, SpanType, StructType, make_span, size_of
from solver.native.memory import Span, Struct, StructClass, u8
from solver.native.methods import call_c
from solver.native.poison import CHECK_BOUNDS, JUNK

_BYTES = SpanType(types.uint8)
_INT = ir.IntType(32)


class _StructClassType(types.Dummy):  # type: ignore[misc]
    def __init__(self, instance_type: StructType) -> None:
        self.instance_type = instance_type
        super().__init__(f"class {instance_type}")


register_model(_StructClassType)(models.OpaqueModel)
typeof_impl.register(StructClass)(lambda cls, _: _StructClassType(lowering.placed_type(cls)))


def _extent(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    if isinstance(kind, StructType):
        return value, WORD(kind.size)
    address, length = lowering.unpack(context, builder, kind, value)
    return address, builder.mul(length, WORD(size_of(kind.item)))


def _touched(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Any]:
    address, size = _extent(context, builder, kind, value)
    checks.all_alive(context, builder, address, size)
    return address, size


def _as_bytes(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return make_span(builder, *_extent(context, builder, value, args[0]))

    return _BYTES(value), emit


def _cast(typing: Any, data: Any, item: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, size = _extent(context, builder, data, args[0])
        return make_span(builder, address, builder.sdiv(size, WORD(size_of(item.instance_type))))

    return SpanType(item.instance_type)(data, item), emit


def _stack(typing: Any, item: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = -(-size_of(item.instance_type) * count.literal_value // 8)
        address = cgutils.alloca_once(builder, WORD, size=words, zfill=False)
        if CHECK_BOUNDS:
            cgutils.memset(builder, address, WORD(8 * words), JUNK)
        return make_span(builder, builder.bitcast(address, ADDRESS), WORD(count.literal_value))

    if not isinstance(count, types.IntegerLiteral):
        return None
    return SpanType(item.instance_type)(item, count), emit


def _literal(typing: Any, text: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = context.insert_const_string(builder.module, text.literal_value)
        return make_span(builder, address, WORD(len(text.literal_value.encode())))

    return (_BYTES(text), emit) if isinstance(text, types.StringLiteral) else None


def _zero(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.memset(builder, *_touched(context, builder, value, args[0]), 0)
        return context.get_dummy_value()

    return types.none(value), emit


def _compare_bytes(typing: Any, left: Any, right: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first, first_size = _touched(context, builder, left, args[0])
        second, second_size = _touched(context, builder, right, args[1])
        longer_by = builder.sub(first_size, second_size)
        size = builder.select(builder.icmp_signed("<", longer_by, WORD(0)), first_size, second_size)
        order = builder.sext(call_c(builder, "memcmp", _INT, first, second, size), WORD)
        return builder.select(cgutils.is_null(builder, order), longer_by, order)

    return types.int64(left, right), emit


def _prefetch(typing: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, size = _extent(context, builder, value, args[0])
        if not isinstance(value, StructType):  # A null address would cost a walk of page tables.
            at_hand = builder.bitcast(cgutils.alloca_once(builder, WORD, zfill=False), ADDRESS)
            address = builder.select(cgutils.is_null(builder, size), at_hand, address)
        for_reading, keep_in_all_caches, data = _INT(0), _INT(3), _INT(1)
        hints = for_reading, keep_in_all_caches, data
        call_c(builder, "llvm.prefetch.p0", ir.VoidType(), address, *hints)
        return context.get_dummy_value()

    return types.none(value), emit


if TYPE_CHECKING:

    def as_bytes(value: Struct | Span[Any]) -> Span[u8]:
        """The bytes of a struct, or of a sequence's items."""

    def cast(data: Struct | Span[Any], item: type) -> Span[Any]:
        """The same memory as whole items of another type."""

    def stack(item: type, count: int) -> Span[Any]:
        """Room for a constant number of items, not zeroed, until the kernel returns."""

    def literal(text: str) -> Span[u8]:
        """The UTF-8 of a constant string. It must not be written to."""

    def zero(value: Struct | Span[Any]) -> None:
        """Zero a struct, or a sequence's items."""

    def compare_bytes(left: Span[Any], right: Span[Any]) -> int:
        """Negative, zero or positive, as `left` sorts before, with or after `right`."""

    def prefetch(value: Struct | Span[Any]) -> None:
        """Start to fetch the first cache line, if it has any."""

else:
    as_bytes = intrinsic(_as_bytes)
    cast = intrinsic(_cast)
    stack = intrinsic(prefer_literal=True)(_stack)
    literal = intrinsic(prefer_literal=True)(_literal)
    zero = intrinsic(_zero)
    compare_bytes = intrinsic(_compare_bytes)
    prefetch = intrinsic(_prefetch)
