"""Optimizes a function's bitcode into machine code, and loads that."""

import ctypes
from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core.registry import cpu_target

from solver.native.poison import CHECK_BOUNDS

_METH_FASTCALL = 0x80
_new_function = ctypes.PYFUNCTYPE(
    ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p
)(("PyCFunction_NewEx", ctypes.pythonapi))


def _codegen() -> Any:
    return cpu_target.target_context.codegen()


def processor() -> object:
    """What machine code is made for: this one, unless NUMBA_CPU_NAME names another."""
    return _codegen().magic_tuple()


def to_machine_code(bitcode: dict[str, bytes]) -> bytes:
    """An object file that exports the first of these symbols, and keeps the others to itself."""
    _, *others = bitcode
    module, *copies = map(llvm.parse_bitcode, bitcode.values())
    for copy in copies:
        module.link_in(copy)
    for name in others:
        module.get_function(name).linkage = "internal"
    # Checked kernels are for tests, which would wait longer for the optimizer than it saves.
    builder = _codegen()._pass_builder(opt=0 if CHECK_BOUNDS else 3)
    builder.getModulePassManager().run(module, builder)
    code: bytes = _codegen()._tm.emit_object(module)
    return code


def load(code: bytes) -> None:
    """Load what it calls first: it is bound to the newest code that each symbol has had."""
    engine = _codegen()._engine._ee
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))


class _Method(ctypes.Structure):
    """Python's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


def python_function(symbol: str) -> Callable[..., Any]:
    address = _codegen()._engine.get_function_address(symbol)
    method = _Method(symbol.encode(), address, _METH_FASTCALL)
    # The function holds `method` as its `self`, which keeps that alive.
    function: Callable[..., Any] = _new_function(ctypes.addressof(method), method, None)
    return function
