"""The `kernel` and `entry` decorators.

A function is compiled once, for the types in its annotations, when it is first needed. The
logger `solver.native` reports, beforehand, whatever was not in the cache.
"""

import functools
import inspect
import logging
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, get_args, get_origin, overload

from numba.core import cgutils, errors, serialize, types
from numba.core.compiler import CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from solver.native import cache, linking
from solver.native.fingerprints import Fingerprint, digest
from solver.native.lowering import placed_type, read_type
from solver.native.memory import ctype_of

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")

entries: list["Entry"] = []
_kernels: dict[Callable[..., Any], "Kernel"] = {}


def announce(what: str) -> None:
    logging.getLogger("solver.native").info("compiling %s", what)


def _numba_type(annotation: Any) -> Any:
    if annotation is None:
        return types.none
    if get_origin(annotation) is tuple:
        return types.Tuple([_numba_type(part) for part in get_args(annotation)])
    return read_type(placed_type(ctype_of(annotation)))


@functools.cache
def _signature(function: Callable[..., Any]) -> Any:
    annotations = inspect.get_annotations(function, eval_str=True)
    result = _numba_type(annotations.pop("return"))
    return result(*map(_numba_type, annotations.values()))


def _call_by_symbol(symbol: str, context: Any, builder: Any, signature: Any, args: Any) -> Any:
    convention, kinds = context.call_conv, (signature.return_type, signature.args)
    shape = convention.get_function_type(*kinds)
    callee = cgutils.get_or_insert_function(builder.module, shape, symbol)
    status, result = convention.call_function(builder, callee, *kinds, args)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


class _Compiled:
    file_name: str

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.symbol = f"{function.__module__}.{function.__qualname__}"
        self.length = len(function.__code__.co_code)
        self._result: Any = None

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.function)

    def is_compiled(self) -> bool:
        return self._result is not None or cache.has(self.file_name)


class Kernel(_Compiled):
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(function)
        self._inline = inline
        self.effort = self.length

    @functools.cached_property
    def file_name(self) -> str:  # type: ignore[override]
        return f"{self.symbol}-{digest(self.fingerprint.digest, self._inline)}.bc"

    def prepare(self) -> bytes:
        """Its bitcode."""
        bitcode: bytes | None = self._result or cache.read(self.file_name)
        if bitcode is None:
            signature = _signature(self.function)
            bitcode = linking.to_bitcode(self.function, signature, self.symbol, self._inline)
            cache.write(self.file_name, bitcode)
        self._result = bitcode
        return bitcode


class Entry(_Compiled):
    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        super().__init__(function)
        self._nogil = nogil

    @functools.cached_property
    def reached(self) -> list[Kernel]:
        found = dict.fromkeys(self.fingerprint.calls)
        waiting = list(found)
        while waiting:
            for callee in _kernels[waiting.pop()].fingerprint.calls:
                if callee not in found:
                    found[callee] = None
                    waiting.append(callee)
        return [_kernels[function] for function in found]

    @functools.cached_property
    def effort(self) -> int:
        """For a progress bar. Optimizing a kernel takes about half as long as translating it."""
        return self.length + sum(kernel.length for kernel in self.reached) // 2

    @functools.cached_property
    def file_name(self) -> str:  # type: ignore[override]
        linked = [kernel.file_name for kernel in self.reached]
        processor = cpu_target.target_context.codegen().magic_tuple()
        key = digest(self.fingerprint.digest, self._nogil, linked, processor)
        return f"{self.symbol}-{key}.entry"

    def prepare(self) -> Any:
        """Its machine code, as a function."""
        with global_compiler_lock:
            if not self.is_compiled():
                announce(self.symbol)  # A listener may answer by compiling everything, this too.
            if self._result is None:
                self._result = self._load() or self._compile()
        return self._result.entry_point

    def _load(self) -> Any:
        stored = cache.read(self.file_name)
        return stored and CompileResult._rebuild(cpu_target.target_context, *pickle.loads(stored))

    def _compile(self) -> Any:
        bitcode = {kernel.symbol: kernel.prepare() for kernel in self.reached}
        signature = _signature(self.function)
        result = linking.to_machine_code(self.function, signature, bitcode, self._nogil)
        cache.write(self.file_name, serialize.dumps(result._reduce()))
        return result


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, inline: bool) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, inline: bool = False) -> Any:
    """A function that only kernels and entries call. LLVM inlines small ones unasked."""
    if function is None:
        return functools.partial(kernel, inline=inline)
    _kernels[function] = Kernel(function, inline)
    symbol, parameters = _kernels[function].symbol, inspect.signature(function)

    def type_call(typing: Any, *args: Any, **keywords: Any) -> Any:
        given = parameters.bind(*args, **keywords).args
        for kind, wanted in zip(given, _signature(function).args, strict=True):
            if typing.can_convert(kind, wanted) is None:
                raise errors.TypingError(f"{symbol} takes a {wanted}, not a {kind}")
        return _signature(function), functools.partial(_call_by_symbol, symbol)

    # Numba names a call's arguments after those of the typing function, less the first.
    typing = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_ONLY)
    vars(type_call)["__signature__"] = inspect.Signature([typing, *parameters.parameters.values()])
    type_call.__name__ = function.__name__
    called = intrinsic(type_call)
    called.kernel_function = function
    return called


@overload
def entry(function: Callable[..., R], /) -> Callable[..., R]: ...
@overload
def entry(*, nogil: bool) -> Callable[[Callable[..., R]], Callable[..., R]]: ...
def entry(function: Any = None, /, *, nogil: bool = False) -> Any:
    """A function that only Python calls, with positional arguments.

    Given a kernel, it is Python's way into that. It keeps the GIL unless told otherwise: winning it
    back can take a whole switch interval.
    """
    if function is None:
        return functools.partial(entry, nogil=nogil)
    function = getattr(function, "kernel_function", function)
    compiled = Entry(function, nogil)
    entries.append(compiled)

    def first_call(*args: Any) -> Any:
        # From now on the partial goes straight to machine code, with no Python frame between.
        native = compiled.prepare()
        call.__setstate__((native, (), {}, vars(call)))  # type: ignore[attr-defined]
        return native(*args)

    call = functools.update_wrapper(functools.partial(first_call), function)
    return call
