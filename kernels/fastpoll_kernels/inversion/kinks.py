"""Where a law can have kinks and jumps: at a shift plus a sum of generators."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.constants import FUZZ
from fastpoll_kernels.inversion.job import BREAKS, GENERATORS, Job
from fastpoll_kernels.net import Part


@routine
def _list_breaks(job: Job) -> None:
    """The smallest sums of generators, by merging."""
    breaks, heads = job.breaks, job.heads
    breaks[0], job.break_count = 0.0, 1
    for m in range(job.generator_count * (job.generator_count <= GENERATORS)):
        heads[m] = 0
    while 0 < job.generator_count <= GENERATORS and job.break_count < BREAKS:
        least = math.inf
        for m in range(job.generator_count):
            least = min(least, breaks[heads[m]] + job.generators[m])
        if job.step > 0:
            least = np.floor(least / job.step + 0.5) * job.step
        breaks[job.break_count] = least
        job.break_count += 1
        for m in range(job.generator_count):
            heads[m] += breaks[heads[m]] + job.generators[m] <= least * (1 + 8 * FUZZ)


@routine
def _between_sums(job: Job, t: float) -> tuple[float, float]:
    if job.generator_count == 0:
        return 0.0, math.inf
    if job.break_count == 0:
        _list_breaks(job)
    low, high = 0, job.break_count - 1
    if t >= job.breaks[high]:
        left = np.floor(t / job.step) * job.step if job.step > 0 else t
        return left, left + job.step
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if job.breaks[middle] <= t else (low, middle)
    return job.breaks[low], job.breaks[high]


@routine
def nudge(job: Job, t: float) -> float:
    """What to add to a time so that it is not just short of the jump at which it was meant to be."""
    return 0.0 if job.exact else FUZZ * (t + job.query.shift)


@routine
def cell(job: Job, t: float) -> tuple[float, float]:
    """The interval around t in which the present part of the law has no kink or jump. Empty if none is known."""
    query = job.query
    if query.part == Part.SHIFTED:
        return _between_sums(job, t + nudge(job, t))
    t += nudge(job, t)
    left, right = 0.0, math.inf
    for piece in range(query.pieces):
        shift = query.shifts[piece]
        low, high = _between_sums(job, t - shift) if t >= shift else (-shift, 0.0)
        left, right = max(left, low + shift), min(right, high + shift)
    return left, right
