"""Four floats in one vector register, for loops too short for LLVM to vectorize by itself.

A load or a store touches four items. They must lie within a span's length, or within a vector's
capacity: to run past the last item, reserve room and pass the vector itself.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic, models, register_model

from solver.native import checks
from solver.native.lowering import WORD, SpanType, VecType, capacity, item_address, unpack
from solver.native.memory import Span
from solver.native.methods import call_c

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_REALS = SpanType(types.float64)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda models_, kind: models.PrimitiveModel(models_, kind, _VECTOR))


def _pointer(context: Any, builder: Any, kind: Any, items: Any, at: Any) -> Any:
    address, room = unpack(context, builder, kind, items)
    if isinstance(kind, VecType):
        room = capacity(context, builder, kind, items)
    for lane in (at, builder.add(at, WORD(LANES - 1))):
        checks.bound(context, builder, lane, "<", room, "lanes out of bounds")
    address = item_address(builder, types.float64, address, at)
    checks.alive(context, builder, address)
    return builder.bitcast(address, _VECTOR.as_pointer())


def _span_or_vector(items: Any) -> Any:
    return items if items == VecType(types.float64) else _REALS


def _load(typing: Any, items: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_pointer(context, builder, signature.args[0], *args), align=1)

    return _LANES(_span_or_vector(items), types.int64), emit


def _store(typing: Any, items: Any, at: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _pointer(context, builder, signature.args[0], *args[:2]), align=1)
        return context.get_dummy_value()

    return types.none(_span_or_vector(items), types.int64, _LANES), emit


def _emitting(signature: Any, build: Callable[..., Any]) -> Any:
    return signature, lambda context, builder, _, args: build(builder, *args)


def _spread(typing: Any, value: Any) -> Any:
    def build(builder: Any, value: Any) -> Any:
        lanes = _VECTOR(None)
        for lane in range(LANES):
            lanes = builder.insert_element(lanes, value, WORD(lane))
        return lanes

    return _emitting(_LANES(types.float64), build)


def _plus(typing: Any, left: Any, right: Any) -> Any:
    return _emitting(_LANES(_LANES, _LANES), ir.IRBuilder.fadd)


def _larger(typing: Any, left: Any, right: Any) -> Any:
    def build(builder: Any, left: Any, right: Any) -> Any:
        return call_c(builder, f"llvm.maxnum.v{LANES}f64", _VECTOR, left, right)

    return _emitting(_LANES(_LANES, _LANES), build)


def _equal(typing: Any, left: Any, right: Any) -> Any:
    def build(builder: Any, left: Any, right: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("==", left, right), ir.IntType(LANES))
        return builder.zext(bits, WORD)

    return _emitting(types.int64(_LANES, _LANES), build)


if TYPE_CHECKING:

    class Lanes: ...

    def load(items: Span[float], at: int) -> Lanes: ...

    def store(items: Span[float], at: int, lanes: Lanes) -> None: ...

    def spread(value: float) -> Lanes:
        """The value in every lane."""

    def plus(left: Lanes, right: Lanes) -> Lanes: ...

    def larger(left: Lanes, right: Lanes) -> Lanes:
        """To update memory, load it into `left`: on the right it makes a slow masked store."""

    def equal(left: Lanes, right: Lanes) -> int:
        """A bit for each lane in which they are equal."""

else:
    load, store, spread = intrinsic(_load), intrinsic(_store), intrinsic(_spread)
    plus, larger, equal = intrinsic(_plus), intrinsic(_larger), intrinsic(_equal)
