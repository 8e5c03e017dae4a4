"""Permanent customers. Going back in time, the z of a class's rooms tend to a common value c, which need not be 1.

Their mean over the long-run places of one customer tends to c much sooner, so the PGF gains that to the power of the
population.
"""

from fastpoll_kernels.compiling.compiler import cold, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, like
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.transforms.branching.rows import LOG
from fastpoll_kernels.transforms.branching.times import repeated
from fastpoll_kernels.transforms.context import Context


@routine
def _common(ctx: Context, r: int, c: int, u: Cells) -> Number:
    """1 − c, when round r begins."""
    permanent, total = ctx.net.permanent, like(0.0, u[0])
    lengths = offset(ctx.balance.lengths, r * ctx.net.rooms)
    for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
        if lengths[permanent.rooms[k]] != 0:
            total += u[permanent.rooms[k]] * (lengths[permanent.rooms[k]] / permanent.population[c])
    return total


@cold
def with_permanent(ctx: Context, r: int, u: Cells, complement: Number) -> Number:
    """A PGF's complement, with the factor of the permanent customers."""
    for c in range(ctx.net.permanent.count):
        if ctx.net.permanent.population[c] > 0:
            complement = fn.union(complement, repeated(_common(ctx, r, c, u), int(ctx.net.permanent.population[c])))
    return complement


@routine
def centre_permanent(ctx: Context, r: int, u: Cells) -> None:
    """Divide c out of a row of series, and into its factor. Then these rooms too tend to z = 1."""
    net, permanent = ctx.net, ctx.net.permanent
    for c in range(permanent.count):
        common = _common(ctx, r, c, u)
        u[net.rooms + LOG] += fn.log1p(-common) * permanent.population[c]
        scale = 1.0 / (1.0 - common)
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            room = permanent.rooms[k]
            u[room] = (u[room] - common) * scale * (ctx.balance.lengths[r * net.rooms + room] != 0)
