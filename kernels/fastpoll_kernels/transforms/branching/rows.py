"""A row `u` holds the complement 1 − z of what each customer in each room contributes.

After the rooms come the product of the factors that the row has passed, as (1 − PRODUCT)·exp(LOG). In a general network
the rest is a cache for Σ(z): the complement of each part of a batch, and the term of each stream.
"""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, like
from fastpoll_kernels.compiling.records import Scalars
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.transforms.context import Context, Mode

PRODUCT, LOG, FACTOR_CELLS = 0, 1, 2


def row_length(net: Net) -> int:
    return net.rooms + FACTOR_CELLS + (net.streams.parts + net.streams.count if net.general else 0)


@inline
def weighted(count: int, weights: Scalars, u: Cells) -> Number:
    """Σ weights[j]·u[j] over the first so many rooms."""
    total = like(0.0, u[0])
    for j in range(count):
        if weights[j] != 0:
            total = fn.plus_product(total, u[j], weights[j])
    return total


@inline
def routing(net: Net, line: int, u: Cells) -> Number:
    """1 − P(z), or 1 − P*."""
    total = like(0.0, u[0])
    for route in range(net.starts[line], net.starts[line + 1]):
        total = fn.plus_product(total, u[net.targets[route]], net.shares[route])
    return total


@inline
def multiply(net: Net, u: Cells, complement: Number) -> None:
    """Multiply the row's factor by 1 − complement."""
    u[net.rooms + PRODUCT] = fn.union(u[net.rooms + PRODUCT], complement)


@routine
def factor(ctx: Context, u: Cells, log: Number) -> Number:
    """1 − exp(log) times the row's factor."""
    n = ctx.net.rooms
    product = u[n + PRODUCT]
    return product * 0.0 if ctx.mode == Mode.FINITENESS else fn.union(product, -fn.expm1(u[n + LOG] + log))


@routine
def clear(net: Net, u: Cells) -> None:
    """z = 1, with a factor of 1."""
    for j in range(net.rooms + FACTOR_CELLS):
        u[j] = 0.0


@routine
def copy(net: Net, source: Cells, target: Cells) -> None:
    """The same z, with a factor of 1."""
    for j in range(net.rooms):
        target[j] = source[j]
    target[net.rooms + PRODUCT] = target[net.rooms + LOG] = 0.0
