"""The hot loop's arithmetic rate beside the processor's, both on one core."""

import numba
import numpy as np

import fastpoll as fp
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.binding import cells
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.transforms.branching.motion import unwind
from fastpoll_kernels.transforms.branching.rows import clear
from fastpoll_kernels.transforms.context import context

from .measure import seconds
from .models import MODELS

ROUNDS = 20_000
CYCLES = 10
# A gated visit with exponential times, for one ω: two transforms of 11 (one a division), 9 for the product, 10 for Σ.
VISIT_OPERATIONS = 41


@numba.njit
def _multiply_add(rounds, factor):
    """Eight independent chains of fused multiply-adds. More would not fit the sixteen registers of AVX2."""
    x = fn.line(factor, 0.1, 0.01) * fn.line(-factor, 0.2, 0.02)
    step = fn.line(factor * factor, 0.3, 0.03)
    for _ in range(rounds):
        x = x * factor + step
    return fn.total(x * x)[0]


@numba.njit
def _cycles(solution, rounds):
    ctx, net = context(solution, 0, 0, 1.0), solution.net
    start = fn.line(0.3, 0.1, 0.01)
    u = cells(solution.scratch.star, start)
    for _ in range(rounds):
        clear(net, u)
        u[0] = start
        for _ in range(CYCLES):
            unwind(ctx, 0, net.steps, u)
    return fn.total(u[0])[0]


def peak_rate():
    """Floating-point operations a second."""
    rounds = 100 * ROUNDS
    return 4 * WIDTH * rounds / seconds(lambda: _multiply_add(rounds, 0.5))


def hot_loop_rate():
    solution = fp.Network.from_dict(MODELS["ten queues 0.7"])._results._solver._closed
    assert np.isfinite(_cycles(solution, 1))
    return VISIT_OPERATIONS * WIDTH * solution.net.steps * CYCLES * ROUNDS / seconds(lambda: _cycles(solution, ROUNDS))
