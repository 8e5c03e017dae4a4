"""The way from a Python function to LLVM: what a front end consists of, and the plain one, which is Numba's own.

`shortcuts.py` has a faster one, which relies on Numba's private functions.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from numba import types
from numba.core import compiler, compiler_machinery, ir, ir_utils, untyped_passes


class Frontend(NamedTuple):
    kernel_pipeline: Any
    routine_pipeline: Any
    new_library: Callable[[Any, str], Any]  # for code that kernels link, from a code generator and a name
    to_link: Callable[[Any], list[Any]]  # the libraries that the caller of such code must link


def is_general(kind: Any) -> bool:
    """Whether a type, or any in a tuple of them, is that of a general record."""
    return any(map(is_general, kind)) if isinstance(kind, tuple | types.BaseTuple) else getattr(kind, "general", False)


def substitute_general(code: Any, general: bool) -> None:
    """Make each `record.general` a constant, so that the branch which is never taken can be pruned."""
    reads = [
        statement
        for block in code.blocks.values()
        for statement in block.find_insts(ir.Assign)
        if isinstance(read := statement.value, ir.Expr) and read.op == "getattr" and read.attr == "general"
    ]
    for statement in reads:
        statement.value = ir.Const(general, statement.loc)
    code._definitions = ir_utils.build_definitions(code.blocks)


@compiler_machinery.register_pass(mutates_CFG=False, analysis_only=False)
class _SubstituteGeneral(compiler_machinery.FunctionPass):
    _name = "fastpoll_substitute_general"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        substitute_general(state.func_ir, is_general(tuple(state.args)))
        return True


class _StandardPipeline(compiler.CompilerBase):
    """Numba's passes and one more, added in the way that its manual describes."""

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_SubstituteGeneral, untyped_passes.IRProcessing)
        # This check takes any attribute called `view` for the method of an array, also a field of a record.
        passes.passes = [pair for pair in passes.passes if pair[0].name() != "nopython_supported_feature_validation"]
        passes.finalize()
        return [passes]


PLAIN = Frontend(
    _StandardPipeline, _StandardPipeline, lambda codegen, name: codegen.create_library(name), lambda library: [library]
)
