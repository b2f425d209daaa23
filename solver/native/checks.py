"""The checks that SLOTWISE_CHECK_BOUNDS=1 compiles into kernels. Without it they emit nothing.

A fault raises IndexError or ReferenceError, with the name of the kernel that made it.
"""

import ctypes
from typing import Any

import llvmlite.binding as llvm
from llvmlite import ir
from numba.core import cgutils

from solver.native import poison
from solver.native.poison import CHECK_BOUNDS

MOVE_SYMBOL = "slotwise_move"

_WORD = ir.IntType(64)
_move = ctypes.CFUNCTYPE(*[ctypes.c_int64] * 4)(poison.move)
llvm.add_symbol(MOVE_SYMBOL, ctypes.cast(_move, ctypes.c_void_p).value)


def _fail_if(context: Any, builder: Any, failed: Any, error: type, fault: str) -> None:
    # All the checks of one kind in a kernel share an exit, which keeps its code short.
    exits = vars(builder.function).setdefault("exits", {})
    if fault not in exits:
        exits[fault] = builder.append_basic_block("fault")
        kernel = builder.module.name.partition("$")[0]
        with builder.goto_block(exits[fault]):
            context.call_conv.return_user_exc(builder, error, (f"{fault} in {kernel}",))
    passed = builder.append_basic_block("checked")
    builder.cbranch(failed, exits[fault], passed)
    builder.position_at_end(passed)


def bound(context: Any, builder: Any, low: Any, relation: str, high: Any, fault: str) -> None:
    """The comparison is unsigned, so a negative `low` fails too."""
    if CHECK_BOUNDS:
        failed = builder.not_(builder.icmp_unsigned(relation, low, high))
        _fail_if(context, builder, failed, IndexError, fault)


def alive(context: Any, builder: Any, address: Any) -> None:
    """The byte at this address is not in memory that a vector has left."""
    if CHECK_BOUNDS:
        aligned = builder.and_(builder.ptrtoint(address, _WORD), _WORD(-8))
        # The word may reach outside its object. If LLVM saw that, it could delete the whole path.
        hidden = builder.asm(ir.FunctionType(_WORD, [_WORD]), "", "=r,0", [aligned], False)
        word = builder.load(builder.inttoptr(hidden, _WORD.as_pointer()))
        failed = builder.icmp_unsigned("==", builder.xor(word, aligned), _WORD(poison.POISON))
        _fail_if(context, builder, failed, ReferenceError, "use of memory that a vector has left")


def all_alive(context: Any, builder: Any, address: Any, count: Any) -> None:
    """The same for a run of items, whose address means nothing if there are none."""
    if CHECK_BOUNDS:
        with builder.if_then(cgutils.is_not_null(builder, count)):
            alive(context, builder, address)
