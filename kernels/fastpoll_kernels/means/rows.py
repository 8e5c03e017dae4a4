"""Arithmetic on the rows of a matrix, a few doubles at a time: in short rows, LLVM's own loops would be all set-up.

A row starts on a block, and goes on to the end of one.
"""

from typing import Any

from fastpoll_kernels.compiling.compiler import inline, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS
from fastpoll_kernels.compiling.lanes.binding import cells
from fastpoll_kernels.compiling.records import Ints, Scalar, Scalars, offset

BLOCK = FEW_TERMS
_DEPTH = 128  # rows of a product's right factor, which stay in the cache together
_BAND = 16  # rows whose scattered entries do


def _is_complex(x: Any, *_: Any) -> bool:
    return "complex" in x.name


@inline
def blocks(x: Scalars) -> Any:
    """A short series is a block: sums and multiples go term by term. Complex numbers go one by one."""
    return cells(x, fn.short_variable(1.0))


@variant(blocks, _is_complex)
def _single_numbers(x: Scalars) -> Any:
    return x


@inline
def _in_blocks(x: Scalars, count: int) -> int:
    return (count + BLOCK - 1) >> 2


@variant(_in_blocks, _is_complex)
def _in_single_numbers(x: Scalars, count: int) -> int:
    return count


@inline
def add_row(x: Scalars, factor: Scalar, y: Scalars, count: int, adds: bool) -> None:
    """x += factor·y, or else x = factor·y."""
    out, given = blocks(x), blocks(y)
    if _in_blocks(x, count) == 1:  # for the smallest networks, a loop would cost more than the arithmetic
        out[0] = out[0] + given[0] * factor if adds else given[0] * factor
    elif adds:
        for k in range(_in_blocks(x, count)):
            out[k] = out[k] + given[k] * factor
    else:
        for k in range(_in_blocks(x, count)):
            out[k] = given[k] * factor


@routine
def clear(x: Scalars, count: int) -> None:
    for k in range(count):
        x[k] = 0.0


@routine
def dot(x: Scalars, y: Scalars, count: int) -> Scalar:
    """In four chains of additions, which overlap in time."""
    first = second = third = fourth = x[0] * 0.0
    whole = count - count % 4
    for k in range(0, whole, 4):
        first, second = first + x[k] * y[k], second + x[k + 1] * y[k + 1]
        third, fourth = third + x[k + 2] * y[k + 2], fourth + x[k + 3] * y[k + 3]
    for k in range(whole, count):
        first += x[k] * y[k]
    return (first + second) + (third + fourth)


@routine
def transpose(a: Scalars, out: Scalars, n: int, stride: int) -> None:
    for band in range(0, n, _BAND):
        for i in range(n):
            for k in range(band, min(band + _BAND, n)):
                out[i * stride + k] = a[k * stride + i]


@inline
def _multiply_band(
    out: Scalars, a: Scalars, down: int, across: int, b: Scalars, depth: int, n: int, stride: int, adds: bool
) -> None:
    """Four rows of a product, a block of each at a time. `down` and `across` are the steps in the left factor."""
    result, right, row = blocks(out), blocks(b), _in_blocks(b, stride)
    for k in range(_in_blocks(b, n)):
        block = right[k]
        first, second, third, fourth = block * a[0], block * a[down], block * a[2 * down], block * a[3 * down]
        for m in range(1, depth):
            block, left = right[m * row + k], offset(a, m * across)
            first, second = first + block * left[0], second + block * left[down]
            third, fourth = third + block * left[2 * down], fourth + block * left[3 * down]
        if adds:
            first, second = first + result[k], second + result[row + k]
            third, fourth = third + result[2 * row + k], fourth + result[3 * row + k]
        result[k], result[row + k], result[2 * row + k], result[3 * row + k] = first, second, third, fourth


@inline
def multiply(out: Scalars, a: Scalars, b: Scalars, n: int, stride: int, onto: bool, cancel: Ints) -> None:
    """out = a·b, or if `onto`, out += aᵀ·b. Up to three rows and columns beyond the n-th take the overshoot."""
    down, across = (1, stride) if onto else (stride, 1)
    if n <= BLOCK:
        _multiply_band(out, a, down, across, b, n, BLOCK, stride, onto)
        return
    for m in range(0, n, _DEPTH):
        for i in range(0, n, 4):
            if cancel[0]:
                return
            band, left, right = offset(out, i * stride), offset(a, i * down + m * across), offset(b, m * stride)
            _multiply_band(band, left, down, across, right, min(_DEPTH, n - m), n, stride, onto or m > 0)
