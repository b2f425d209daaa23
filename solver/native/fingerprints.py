"""What a kernel's machine code depends on, as a digest that names it in the cache.

Numba keys its cache on a function's own file, and so misses a change to anything imported. Here
a kernel's fingerprint covers its bytecode and the value of each global that it reads, so the form
of an import cannot matter, and neither can a comment. A value that cannot be followed is refused.

Kernels call each other by symbol. So a caller depends on a callee's signature alone, and a change
to one body compiles that kernel again and the machine code that holds a copy of it.
"""

import ctypes
import dis
import enum
import functools
import hashlib
import inspect
import platform
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, get_args, get_origin

import llvmlite
import numba
import numpy as np

from solver.native.memory import Span, StructClass, ctype_of
from solver.native.poison import CHECK_BOUNDS

# What comes from these is known by its name, since `_toolchain` covers their versions.
_LIBRARIES = ("builtins.", "math.", "_operator.", "operator.", "numpy.", "numba.", "solver.native.")
_EMIT_NO_CODE = ("__init__", "building", "cache", "compiler", "decorators", "fingerprints")
_RAISE, _LOAD_GLOBAL = dis.opmap["RAISE_VARARGS"], dis.opmap["LOAD_GLOBAL"]
# Numba embeds a larger array by its address, which means nothing to the next process.
_LARGEST_ARRAY_BYTES = 10**6


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _toolchain() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    texts = [path.read_text("utf-8") for path in sources if path.stem not in _EMIT_NO_CODE]
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag
    return digest(texts, versions, platform.machine(), sys.platform, CHECK_BOUNDS)


@functools.cache
def _layout(annotation: Any) -> str:
    kind = ctype_of(annotation)
    if get_origin(kind) is tuple:
        return digest(*map(_layout, get_args(kind)))
    if isinstance(kind, StructClass):
        fields = [(field[0], _layout(field[1])) for field in kind._fields_]
        return digest(kind.__module__, kind.__name__, fields)
    if isinstance(kind, type) and issubclass(kind, Span):
        return digest(kind.__name__, _layout(kind.item))
    if isinstance(kind, type) and issubclass(kind, ctypes.Array):
        return digest(kind._length_, _layout(kind._type_))
    return repr(kind)


@functools.cache
def _interface(function: Callable[..., Any]) -> str:
    annotations = inspect.get_annotations(function, eval_str=True)
    layouts = [(name, _layout(annotation)) for name, annotation in annotations.items()]
    return digest(function.__module__, function.__qualname__, layouts)


def _globals_read(code: CodeType) -> dict[str, None]:
    """`co_names` also holds attributes, and `dis` would take a second over all the kernels."""
    names: dict[str, None] = {}
    high = 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            names[code.co_names[(high | low) >> 1]] = None
        high = (high | low) << 8 if operation == dis.EXTENDED_ARG else 0
    return names


class Fingerprint:
    """A function's `digest`, and the kernels that it `calls`."""

    def __init__(self, function: Any) -> None:
        self.calls: list[Any] = []
        self._function = function
        self._names: tuple[str, ...] = ()
        self._open_modules: set[ModuleType] = set()
        self.digest = digest(_toolchain(), _interface(function), self._code(function.__code__))

    def _code(self, code: CodeType) -> list[object]:
        parts: list[object] = [code.co_code, code.co_names, code.co_exceptiontable]
        if _RAISE in code.co_code[::2]:  # Its line is compiled in, for the traceback.
            parts += [code.co_firstlineno, code.co_linetable]
        for index, constant in enumerate(code.co_consts):
            if isinstance(constant, CodeType):
                parts.append(self._code(constant))
            elif index or constant is not self._function.__doc__:
                parts.append(constant)
        cells = zip(code.co_freevars, self._function.__closure__ or (), strict=False)
        known = self._function.__globals__
        read = [(name, known[name]) for name in _globals_read(code) if name in known]
        self._names = code.co_names
        for name, value in read + [(name, cell.cell_contents) for name, cell in cells]:
            try:
                parts.append((name, self._value(value)))
            except TypeError as error:
                reader = f"{self._function.__module__}.{self._function.__qualname__}"
                raise TypeError(f"{reader} reads `{name}`: {error}") from None
        return parts

    def _value(self, value: Any) -> object:
        if value is None or isinstance(value, int | float | str | bytes | np.generic | np.ufunc):
            return repr(value)
        if isinstance(value, tuple):
            return getattr(value, "_fields", ()), [self._value(item) for item in value]
        if isinstance(value, enum.EnumType):
            return repr(list(value.__members__.items()))
        if isinstance(value, StructClass):
            return _layout(value)
        if isinstance(value, np.ndarray):
            if value.flags.c_contiguous and value.nbytes <= _LARGEST_ARRAY_BYTES:
                return value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).digest()
            raise TypeError(f"an array must be contiguous, and at most {_LARGEST_ARRAY_BYTES:,} B")
        if isinstance(value, ModuleType):
            return self._module(value)
        if hasattr(type(value), "stands_alone"):  # a kernel
            self.calls.append(value)
            return _interface(value.function)
        name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '')}"
        is_error = isinstance(value, type) and issubclass(value, Exception)  # raised by name
        if is_error or (hasattr(value, "__qualname__") and name.startswith(_LIBRARIES)):
            return name
        raise TypeError(f"the cache cannot follow a {type(value).__name__}")

    def _module(self, module: ModuleType) -> object:
        if f"{module.__name__}.".startswith(_LIBRARIES) or module in self._open_modules:
            return module.__name__
        self._open_modules.add(module)
        try:
            members = vars(module)
            return [(name, self._value(members[name])) for name in self._names if name in members]
        finally:
            self._open_modules.remove(module)
