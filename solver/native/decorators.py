"""The `kernel` and `entry` decorators. A function is compiled for the types in its annotations."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

from solver.native import building
from solver.native.compiler import Entry, Kernel

F = TypeVar("F", bound=Callable[..., Any])
R = TypeVar("R")


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, inline: bool) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, inline: bool = False) -> Any:
    """A function that only kernels and entries call. LLVM inlines small ones unasked."""
    if function is None:
        return functools.partial(kernel, inline=inline)
    return Kernel(function, inline=inline)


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
    compiled = Entry(function.function if isinstance(function, Kernel) else function, nogil)
    if compiled.symbol.startswith("solver."):
        building.entries.append(compiled)

    def first_call(*args: Any) -> Any:
        # From now on the partial goes straight to machine code, with no Python frame between.
        native = building.prepare(compiled)
        call.__setstate__((native, (), {}, vars(call)))  # type: ignore[attr-defined]
        return native(*args)

    call = functools.update_wrapper(functools.partial(first_call), compiled.function)
    return call
