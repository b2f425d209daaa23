"""Kernels and entries: what each is compiled with, and under which names the cache keeps it.

Each function is translated to bitcode once. A small kernel is then copied into its callers, for
LLVM to inline. A large one *stands alone*: it is optimized once, and all its callers share its
machine code. So little is optimized twice, and an edit compiles little again.

Nothing here is safe between threads: `building` holds Numba's lock meanwhile.
"""

import functools
from collections.abc import Callable
from typing import Any

from numba.extending import typeof_impl

from solver.native import cache, linking, methods, translating
from solver.native.fingerprints import Fingerprint, digest

# Bytes of bytecode, with those of the copies that a kernel holds. More takes longer to compile.
_MOST_COPIED = 800


class Compiled:
    def __init__(
        self, function: Callable[..., Any], translate: Callable[..., bytes], *options: bool
    ) -> None:
        self.function = function
        self.symbol = f"{function.__module__}.{function.__qualname__}"
        self._translate, self._options = translate, options
        self._code = b""
        self._is_loaded = False

    @functools.cached_property
    def fingerprint(self) -> Fingerprint:
        return Fingerprint(self.function)

    def _reach(self, through: Callable[["Kernel"], bool]) -> list["Kernel"]:
        found: dict[Kernel, None] = {}
        waiting: list[Compiled] = [self]
        while waiting:
            for callee in waiting.pop().fingerprint.calls:
                if callee not in found and through(callee):
                    found[callee] = None
                    waiting.append(callee)
        return list(found)

    @functools.cached_property
    def reached(self) -> list["Kernel"]:
        return self._reach(lambda callee: True)

    @functools.cached_property
    def parts(self) -> list["Compiled"]:
        """Itself, and the kernels that it holds copies of."""
        return [self, *self._reach(lambda callee: not callee.stands_alone)]

    @functools.cached_property
    def length(self) -> int:
        return sum(len(part.function.__code__.co_code) for part in self.parts)

    @functools.cached_property
    def bitcode_name(self) -> str:
        return f"{self.symbol}-{digest(self.fingerprint.digest, self._options)}.bc"

    @functools.cached_property
    def carried_name(self) -> str:
        """That of its machine code in a wheel, which suits any processor."""
        return f"{self.symbol}-{digest([part.bitcode_name for part in self.parts])}.o"

    @functools.cached_property
    def file_name(self) -> str:
        return f"{self.symbol}-{digest(self.carried_name, linking.processor())}.o"

    @functools.cached_property
    def bitcode(self) -> bytes:
        if not (bitcode := cache.read(self.bitcode_name)):
            bitcode = self._translate(self.function, self.symbol, *self._options)
            cache.write(self.bitcode_name, bitcode)
        return bitcode

    def is_compiled(self) -> bool:
        self._code = self._code or cache.carried(self.carried_name) or cache.read(self.file_name)
        return bool(self._code)

    def machine_code(self) -> bytes:
        if not self.is_compiled():
            self._code = linking.to_machine_code({part.symbol: part.bitcode for part in self.parts})
            cache.write(self.file_name, self._code)
        return self._code

    def load(self) -> None:
        if not self._is_loaded:
            linking.load(self.machine_code())
            self._is_loaded = True


class Kernel(Compiled):
    def __init__(self, function: Callable[..., Any], inline: bool) -> None:
        super().__init__(function, translating.kernel_bitcode, inline)
        self._inline = inline

    @functools.cached_property
    def stands_alone(self) -> bool:
        if self in self.reached:  # It is recursive.
            return True
        return not self._inline and self.length > _MOST_COPIED


typeof_impl.register(Kernel)(
    lambda kernel, _: translating.KernelType(kernel.function, kernel.symbol)
)


_GROW = Kernel(methods.grow, inline=False)


class Entry(Compiled):
    def __init__(self, function: Callable[..., Any], nogil: bool) -> None:
        super().__init__(function, translating.entry_bitcode, nogil)
        self.symbol += ".entry"  # The function may be a kernel too.

    @functools.cached_property
    def needs(self) -> list[Compiled]:
        """All the machine code that it runs, with callees before their callers."""
        alone = [kernel for kernel in self.reached if kernel.stands_alone]
        return [_GROW, *sorted(alone, key=lambda kernel: len(kernel.reached)), self]

    def prepare(self) -> Callable[..., Any]:
        """Its machine code, as a function."""
        for needed in self.needs:
            needed.load()
        return linking.python_function(self.symbol)
