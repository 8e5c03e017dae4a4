"""Arithmetic on a few doubles at a time, for rows so short that the set-up of LLVM's own loops would dominate."""

from typing import Any

from llvmlite import ir
from numba import types

from fastpoll_kernels.compiling.compiler import define
from fastpoll_kernels.compiling.lanes import llvm

BLOCK = 4


def combine_block(out: Any, a: float, x: Any, b: float, y: Any) -> None:
    """out ← a·x + b·y, for the first BLOCK numbers behind each pointer."""


def _combine_block(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    out, x, y = (builder.bitcast(pointer, ir.VectorType(llvm.DOUBLE, BLOCK).as_pointer()) for pointer in values[::2])
    with llvm.emitting(builder):
        first, second = (llvm.Real(builder.load(pointer, align=8)) for pointer in (x, y))
        builder.store((first * llvm.Real(values[1]) + second * llvm.Real(values[3])).value, out, align=8)
    return context.get_dummy_value()


define(combine_block, lambda *_: types.none, _combine_block)
