"""Numba's passes from bytecode to LLVM, without those that no kernel needs, and without doing anything twice.

Kernels have no arrays to fuse, no closures and no references to count, and most routines are compiled for several kinds
of number. Leaving out the former and sharing the work on the latter takes a third of the time of Numba's own pipeline.

All this relies on Numba's private functions. So `compiler.py` tries it on a small kernel before it is used.
"""

import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding
from numba import types
from numba.core import (
    analysis,
    bytecode,
    cgutils,
    codegen,
    compiler,
    interpreter,
    ir_utils,
    lowering,
    postproc,
    ssa,
    typed_passes,
)
from numba.core.rewrites import static_binop, static_getitem
from numba.core.targetconfig import ConfigStack

from fastpoll_kernels.compiling.frontend import Frontend, is_general, substitute_general


class _Untyped(NamedTuple):
    """A function's code, in the forms that type inference and lowering take."""

    with_phis: Any
    without_phis: Any


def _specialise(code: Any, general: bool, absent: tuple[bool, ...]) -> None:
    """Prune the branches that are never taken, given `record.general` and which arguments are None."""
    substitute_general(code, general)
    analysis.dead_branch_prune(code, tuple(types.none if is_none else types.int64 for is_none in absent))


def _mark_constant_operands(code: Any) -> None:
    """Records and mixed tuples can be indexed only by constants, and a constant power is a few products."""
    indexing = static_getitem.RewriteConstGetitems(), static_getitem.RewriteConstSetitems()
    for rewrite in (*indexing, static_binop.DetectStaticBinops()):
        for label, block in code.blocks.items():
            if rewrite.match(code, block, None, None):
                code.blocks[label] = rewrite.apply()


@functools.cache
def _untyped(function: Callable[..., Any], general: bool, absent: tuple[bool, ...]) -> _Untyped:
    identity = bytecode.FunctionIdentity.from_function(function)
    code = interpreter.Interpreter(identity).interpret(bytecode.ByteCode(identity))
    _specialise(code, general, absent)
    code.blocks = postproc.transforms.canonicalize_cfg(code.blocks)
    code._definitions = ir_utils.build_definitions(code.blocks)
    _mark_constant_operands(code)
    code = ssa.reconstruct_ssa(code)
    code._definitions = ir_utils.build_definitions(code.blocks)
    stripped = typed_passes.PreLowerStripPhis()._strip_phi_nodes(code.copy())
    stripped._definitions = ir_utils.build_definitions(stripped.blocks)
    return _Untyped(code, stripped)


@functools.cache
class _Remembering:
    """A typing context that answers each question once. Inference asks the same few thousands of times."""

    def __init__(self, context: Any) -> None:
        self._context = context
        for name in ("resolve_getattr", "resolve_setattr", "resolve_setitem", "unify_pairs", "can_convert"):
            setattr(self, name, functools.cache(getattr(context, name)))
        self._call = functools.cache(lambda function, args: context.resolve_function_type(function, args, {}))

    def resolve_function_type(self, function: Any, args: Any, keywords: Any) -> Any:
        if keywords:
            return self._context.resolve_function_type(function, args, keywords)
        return self._call(function, tuple(args))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)


class _Lower(lowering.Lower):
    """It takes the signatures that inference found, where Numba's would search for each up to four more times."""

    def _operate(self, function: Any, signature: Any, *operands: Any) -> Any:
        values = [self._cast_var(operand, kind) for operand, kind in zip(operands, signature.args, strict=True)]
        typing = _Remembering(self.context.typing_context)
        kind = typing.resolve_value_type(function)
        signature = typing.resolve_function_type(kind, signature.args, {})  # `+=` on numbers is lowered as `+`
        return self.context.get_function(kind, signature)(self.builder, values)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        if op in (operator.pow, operator.ipow):
            return super().lower_binop(resty, expr, op)
        signature = self.fndesc.calltypes[expr]
        result = self._operate(op, signature, expr.lhs, expr.rhs)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_getitem(self, resty: Any, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        result = self._operate(operator.getitem, signature, value, index)
        return self.context.cast(self.builder, result, signature.return_type, resty)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        return self._operate(operator.setitem, signature, target_var, index_var, value_var)

    def lower_block(self, block: Any) -> None:
        for statement in block.body:
            self.loc = statement.loc
            self.lower_inst(statement)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    @property
    def _disable_sroa_like_opt(self) -> bool:
        return False

    def debug_print(self, msg: str) -> None:
        pass


class _Lowering(typed_passes.NativeLowering):
    lowering_class = _Lower


class _Pipeline(compiler.CompilerBase):
    def compile_extra(self, function: Any) -> Any:
        state = self.state
        code = _untyped(function, is_general(tuple(state.args)), tuple(x == types.none for x in state.args))
        state.func_id, state.func_ir = code.with_phis.func_id, code.without_phis
        state.lifted, state.lifted_from = (), None
        with ConfigStack().enter(state.flags.copy()):
            state.typemap, state.return_type, state.calltypes, _ = typed_passes.type_inference_stage(
                _Remembering(state.typingctx), state.targetctx, code.with_phis, state.args, state.return_type
            )
            state.type_annotation = None
            _Lowering().run_pass(state)
            typed_passes.NoPythonBackend().run_pass(state)
        return state.cr


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """One round of optimisation. Numba's first is for reference counts, and there are none."""
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _KernelPipeline(_Pipeline):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _LinkOnly(codegen.JITCodeLibrary):
    """Code that is optimised and turned into machine code once, in the kernel that calls it.

    Numba would do both again at every level of the call tree, which makes compiling several times slower.
    """

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if not function.is_declaration and not function.linkage:
                function.linkage = "linkonce_odr"
        module.data_layout = self._codegen._data_layout
        self._final_module = self._shared_module = binding.parse_assembly(cgutils.normalize_ir_text(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    @functools.cached_property  # its lock is safe, since a fork waits for the compiler
    def with_callees(self) -> list[Any]:
        """This library and all that it needs, each after one that calls it, as the linker requires."""
        needed = (getattr(library, "with_callees", [library]) for library in self._linking_libraries)
        return list(dict.fromkeys(itertools.chain([self], *needed)))


FAST = Frontend(_KernelPipeline, _Pipeline, _LinkOnly, lambda library: library.with_callees)
