"""Instructions on the bits of a word, which NumPy has no function for."""

from typing import Any

from numba import types
from numba.core import cgutils

from fastpoll_kernels.compiling.compiler import define


def trailing_zeros(word: Any) -> Any:
    """The position of the lowest bit that is set, in a word of 64 bits that is not 0."""


define(
    trailing_zeros,
    lambda word: types.int64,
    lambda _, builder, __, values: builder.cttz(values[0], cgutils.true_bit),
)
