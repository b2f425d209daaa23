"""Compiles kernels to bitcode, and links an entry with every kernel that it reaches.

Left to itself, Numba optimizes and emits each function with all its callees, so a kernel deep in
the call graph is compiled again for every caller above it. Here only entries are optimized, each
as a whole program. The first run is several times shorter, and LLVM can see across every call.
"""

from collections.abc import Callable
from typing import Any

import llvmlite.binding as llvm
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from solver.native.poison import CHECK_BOUNDS

_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _compile(function: Any, signature: Any, library: Any, **options: bool) -> Any:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS | options)
    flags.no_compile = flags.no_cpython_wrapper
    typing, target = cpu_target.typing_context, cpu_target.target_context
    with global_compiler_lock:
        compiled = compiler.compile_extra(
            typing, target, function, signature.args, signature.return_type, flags, {}, library
        )
        if not library._finalized:
            library.finalize()
    return compiled


def _keep_private(module: Any, names: Callable[[str], bool]) -> None:
    for function in module.functions:
        if not function.is_declaration and names(function.name):
            function.linkage = "internal"


class _Unoptimized(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


def to_bitcode(function: Callable[..., Any], signature: Any, symbol: str, inline: bool) -> bytes:
    library = _Unoptimized(cpu_target.target_context.codegen(), symbol)
    compiled = _compile(function, signature, library, no_cpython_wrapper=True)
    module = library._final_module
    definition = module.get_function(compiled.fndesc.mangled_name)
    definition.name = symbol
    if inline and not CHECK_BOUNDS:
        definition.add_function_attribute("alwaysinline")
    _keep_private(module, lambda name: name != symbol)
    bitcode: bytes = module.as_bitcode()
    return bitcode


class _WholeProgram(JITCodeLibrary):  # type: ignore[misc]
    bitcode: dict[str, bytes]

    def _optimize_final_module(self) -> None:
        module = self._final_module
        while missing := [
            function.name
            for function in module.functions
            if function.is_declaration and function.name in self.bitcode
        ]:
            for symbol in missing:
                module.link_in(llvm.parse_bitcode(self.bitcode[symbol]))
        _keep_private(module, self.bitcode.__contains__)
        # Checked kernels are for tests, which would wait longer for the optimizer than it saves.
        passes, builder = self._codegen._module_pass_manager(opt=0 if CHECK_BOUNDS else 3)
        passes.run(module, builder)


def to_machine_code(
    function: Callable[..., Any], signature: Any, bitcode: dict[str, bytes], nogil: bool
) -> Any:
    """`bitcode` has every kernel that the function reaches, by symbol."""
    library = _WholeProgram(cpu_target.target_context.codegen(), function.__name__)
    library.bitcode = bitcode
    library.enable_object_caching()
    return _compile(function, signature, library, nogil=nogil)
