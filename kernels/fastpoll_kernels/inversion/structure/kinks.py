"""Where a law can have kinks and jumps: at a shift plus a sum of generators."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.description import FUZZ, GENERATORS
from fastpoll_kernels.inversion.job import BREAKS, Job
from fastpoll_kernels.inversion.points import Part, View

_SUMS = 8  # roundings by which two sums of the same generators may differ


@routine
def _list_breaks(job: Job) -> None:
    """The smallest sums of generators, by merging."""
    breaks, heads = job.breaks, job.heads
    breaks[0], job.break_count = 0.0, 1
    if job.law.generator_count > GENERATORS:
        return
    for m in range(job.law.generator_count):
        heads[m] = 0
    while job.break_count < BREAKS:
        least = math.inf
        for m in range(job.law.generator_count):
            least = min(least, breaks[heads[m]] + job.law.generators[m])
        if job.law.step > 0:
            least = np.floor(least / job.law.step + 0.5) * job.law.step
        breaks[job.break_count] = least
        job.break_count += 1
        for m in range(job.law.generator_count):
            heads[m] += breaks[heads[m]] + job.law.generators[m] <= least * (1 + _SUMS * FUZZ)


@routine
def _between_sums(job: Job, t: float) -> tuple[float, float]:
    if job.law.generator_count == 0:
        return 0.0, math.inf
    if job.break_count == 0:
        _list_breaks(job)
    low, high = 0, job.break_count - 1
    if t >= job.breaks[high]:
        left = np.floor(t / job.law.step) * job.law.step if job.law.step > 0 else t
        return left, left + job.law.step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if job.breaks[middle] <= t else (low, middle)
    return job.breaks[low], job.breaks[high]


@routine
def nudge(job: Job, view: View, t: float) -> float:
    """What to add to a time so that it is not just short of the jump at which it was meant to be."""
    return 0.0 if job.law.exact else FUZZ * (t + view.shift)


@routine
def cell(job: Job, view: View, t: float) -> tuple[float, float]:
    """The interval around t in which a part of the law has no kink or jump. Empty if none is known."""
    if view.part == Part.SHIFTED:
        return _between_sums(job, t + nudge(job, view, t))
    t += nudge(job, view, t)
    left, right = (0.0, math.inf) if job.points.pieces else (t, t)
    for piece in range(job.points.pieces):
        shift = job.points.shifts[piece]
        low, high = _between_sums(job, t - shift) if t >= shift else (-shift, 0.0)
        left, right = max(left, low + shift), min(right, high + shift)
    return left, right
