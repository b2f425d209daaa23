"""Has Numba translate one function into LLVM bitcode, which calls other kernels by their symbols.

Numba's own pipeline has thirty passes, most of them for arrays, closures and reference counts.
Kernels have none of those, so this runs only the few that they need.
"""

import functools
from collections.abc import Callable
from operator import ipow, pow
from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from numba.core import bytecode, cgutils, compiler, errors, ssa, transforms, types
from numba.core.funcdesc import PythonFunctionDescriptor
from numba.core.interpreter import Interpreter
from numba.core.ir import Assign
from numba.core.ir_utils import build_definitions
from numba.core.lowering import Lower
from numba.core.registry import cpu_target
from numba.core.rewrites import static_binop, static_getitem, static_raise
from numba.core.targetconfig import ConfigStack
from numba.core.typed_passes import PreLowerStripPhis, type_inference_stage
from numba.extending import models, register_model

from solver.native import boxing
from solver.native.lowering import call_kernel, signature_of
from solver.native.poison import CHECK_BOUNDS

_OPTIONS = {"nopython": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_REWRITES = (
    static_getitem.RewriteConstGetitems,
    static_raise.RewriteConstRaises,
    static_binop.DetectStaticBinops,
)


class KernelType(types.Dummy, types.Callable):  # type: ignore[misc]
    """A kernel, as the kernels that call it see it."""

    def __init__(self, function: Callable[..., Any], symbol: str) -> None:
        self.function = function
        super().__init__(symbol)

    @property
    def key(self) -> Callable[..., Any]:
        return self.function

    def get_call_type(self, typing: Any, args: Any, keywords: Any) -> Any:
        signature = signature_of(self.function)
        given = signature.pysig.bind(*args, **keywords).args
        for kind, wanted in zip(given, signature.args, strict=True):
            if typing.can_convert(kind, wanted) is None:
                raise errors.TypingError(f"{self.name} takes a {wanted}, not a {kind}")
        return signature

    def get_call_signatures(self) -> Any:
        return [signature_of(self.function)], False

    def get_impl_key(self, signature: Any) -> str:
        return str(self.name)


register_model(KernelType)(models.OpaqueModel)


class _Typing:
    """Numba's typing context, remembering its answers. It tries dozens of templates for each."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._resolve = functools.cache(lambda *call: context.resolve_function_type(*call, {}))
        self.resolve_getattr = functools.cache(context.resolve_getattr)

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, args, keywords)
        return self._resolve(function, tuple(args))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


@functools.cache
def _contexts() -> tuple[Any, _Typing, Any]:
    flags = compiler.Flags()
    cpu_target.options.parse_as_flags(flags, _OPTIONS)
    cpu_target.target_context.refresh()
    target = compiler._make_subtarget(cpu_target.target_context, flags)
    return flags, _Typing(cpu_target.typing_context), target


@functools.cache
def _operator(operator: Any, args: Any) -> Any:
    _, typing, target = _contexts()
    function = typing.resolve_value_type(operator)
    return target.get_function(function, function.get_call_type(target.typing_context, args, {}))


class _Lower(Lower):  # type: ignore[misc]
    """Numba's lowering, without what it does for debuggers and to count references."""

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def storevar(self, value: Any, name: str) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca(self, name: str, kind: Any) -> Any:
        with self.builder.goto_entry_block():
            return self.builder.alloca(self.context.get_value_type(kind))

    def incref(self, kind: Any, value: Any) -> None:
        pass

    def lower_binop(self, result: Any, operation: Any, operator: Any) -> Any:
        if operator in (pow, ipow):  # Numba has special code for a constant power.
            return super().lower_binop(result, operation, operator)
        signature = self.fndesc.calltypes[operation]
        args = list(map(self._cast_var, (operation.lhs, operation.rhs), signature.args))
        value = _operator(operator, signature.args)(self.builder, args)
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_call(self, result: Any, call: Any) -> Any:
        callee = self.typeof(call.func.name)
        if not isinstance(callee, KernelType):
            return super().lower_call(result, call)
        signature = self.fndesc.calltypes[call]
        args = self.fold_call_args(callee, signature, call.args, call.vararg, call.kws)
        value = call_kernel(self.context, self.builder, callee.name, signature, args)
        return self.context.cast(self.builder, value, signature.return_type, result)


class _Borrowed(list[Any]):
    """Stands for a library, to gather the functions that Numba compiles for `min` and the like."""

    add_linking_library = list.append

    def create_ir_module(self, name: str) -> Any:
        return cpu_target.target_context.create_module(name)


def _read(function: Callable[..., Any]) -> Any:
    """The function in Numba's own form, with each variable assigned once."""
    identity = bytecode.FunctionIdentity.from_function(function)
    code = Interpreter(identity).interpret(bytecode.ByteCode(identity))
    code.blocks = transforms.canonicalize_cfg(code.blocks)
    for kind in _REWRITES:
        rewrite = kind(SimpleNamespace())
        for label in code.blocks:
            while rewrite.match(code, code.blocks[label], None, None):
                code.blocks[label] = rewrite.apply()
    code = ssa.reconstruct_ssa(code)
    code._definitions = build_definitions(code.blocks)
    return code


def _lower(function: Callable[..., Any], name: str, borrowed: _Borrowed) -> Any:
    """The function as one of LLVM's."""
    flags, typing, target = _contexts()
    typing.refresh()
    signature = signature_of(function)
    with ConfigStack().enter(flags), target.push_code_library(borrowed):
        code = _read(function)
        kinds = type_inference_stage(typing, target, code, signature.args, signature.return_type)
        code = PreLowerStripPhis()._strip_phi_nodes(code)
        code._definitions = build_definitions(code.blocks)
        typed = code, kinds.typemap, kinds.return_type, kinds.calltypes
        described = PythonFunctionDescriptor.from_specialized_function(
            *typed, lambda *_, **__: name, inline=False, noalias=False, abi_tags=()
        )
        lower = _Lower(target, borrowed, described, code)
        lower.lower_normal_function(described)
    return lower.function


def _to_bitcode(definition: Any, borrowed: _Borrowed) -> bytes:
    """All that stands beside the definition is inlined into it."""
    module = llvm.parse_assembly(cgutils.normalize_ir_text(str(definition.module)))
    for library in dict.fromkeys(borrowed):
        module.link_in(library._get_module_for_linking(), preserve=True)
    for other in (*module.functions, *module.global_variables):
        if not other.is_declaration and other.name != definition.name:
            other.linkage = "internal"
            if other.is_function:
                other.add_function_attribute("alwaysinline")
    # A kernel may be copied many times, so it sheds its dead weight once, here.
    passes = llvm.create_new_module_pass_manager()
    passes.add_always_inliner_pass()
    passes.add_global_dead_code_eliminate_pass()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.add_strip_symbols_pass()
    passes.run(module, cpu_target.target_context.codegen()._pass_builder())
    bitcode: bytes = module.as_bitcode()
    return bitcode


def kernel_bitcode(function: Callable[..., Any], symbol: str, inline: bool) -> bytes:
    definition = _lower(function, symbol, borrowed := _Borrowed())
    if inline and not CHECK_BOUNDS:
        definition.attributes.add("alwaysinline")
    return _to_bitcode(definition, borrowed)


def entry_bitcode(function: Callable[..., Any], symbol: str, nogil: bool) -> bytes:
    definition = _lower(function, "body", borrowed := _Borrowed())
    _, _, target = _contexts()
    wrapper = boxing.wrap(target, symbol, definition, signature_of(function), nogil)
    return _to_bitcode(wrapper, borrowed)
