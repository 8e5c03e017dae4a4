"""The transform on the negative real axis: the decay rate, and the tilt that gives far tails relative accuracy."""

import math

from fastpoll_kernels.balance import VANISHING_LOAD
from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.inversion.job import TILTS, Job
from fastpoll_kernels.inversion.spectrum import at_points, forget
from fastpoll_kernels.net import Kind
from fastpoll_kernels.times import pole

_OF_A_CYCLE = (Kind.CYCLE, Kind.VISIT, Kind.INTERVISIT, Kind.VISIT_START, Kind.VISIT_END)
TILTED_SLACK = 30.0  # left of the axis the factors are large, and so is their rounding


@routine
def _on_axis(job: Job) -> None:
    """The transform at −`tilts`, into the arena."""
    forget(job)
    for k in range(TILTS):
        job.arena[k] = -job.tilts[k]
    for k in range(0, TILTS, WIDTH):
        at_points(job, offset(job.arena, k), WIDTH)


@routine
def decay_rate(job: Job, rounds: int) -> float:
    """The largest θ for which E[exp(θX)] is finite, from below. Each round narrows it TILTS + 1 times."""
    if job.net.instant and job.query.kind in _OF_A_CYCLE:  # nearly all cycles are empty, so the limit law is 0
        return math.inf
    counting = job.query.kind >= Kind.ANY
    if counting and 0 < job.net.load < 10 * VANISHING_LOAD:  # in the limit, the queues are empty
        return math.inf
    unit = 1.0 if counting else job.net.unit
    low, high = 1e-20 / unit, (200.0 if counting else 1e18) / unit
    top = high
    job.net.guard, job.tilted = 1, 0
    for _ in range(rounds):
        for k in range(TILTS):
            job.tilts[k] = low * (high / low) ** ((k + 1) / (TILTS + 1))
        _on_axis(job)
        for k in range(TILTS):
            if not math.isfinite(job.arena[k].real):
                high = job.tilts[k]
                break
            low = job.tilts[k]
    job.net.guard = 0
    rate, i = math.inf if high == top else low, job.query.queue
    return min(rate, pole(job.net, i) / job.net.mean[i]) if job.query.served else rate


@routine
def _tabulate(job: Job) -> None:
    net = job.net
    longest = net.cycle * (1 - net.load)
    for j in range(net.size):
        longest = max(longest, net.mean[j])
    rate = min(decay_rate(job, 4), 200.0 if job.query.kind >= Kind.ANY else 200 / longest)
    for k in range(TILTS):
        job.tilts[k] = rate / (1 + 2.0 ** ((18 - k) / 2))
    net.slack = 1e6
    _on_axis(job)
    net.slack = 1.0
    for k in range(TILTS):
        value = job.arena[k].real
        job.bounds[k] = math.log(value) if 0.5 < value < 1e100 else math.inf
    job.tilted = 1


@routine
def best_tilt(job: Job, t: float, avoid: float) -> tuple[float, float]:
    """The η that makes Chernoff's bound E[exp(η(X − t))] least, and that bound. η stays clear of `avoid`."""
    if not job.tilted:
        _tabulate(job)
    tilt = bound = 0.0
    for k in range(TILTS):
        if job.bounds[k] - job.tilts[k] * t < bound and abs(job.tilts[k] - avoid) > 0.1 * avoid:
            tilt, bound = job.tilts[k], job.bounds[k] - job.tilts[k] * t
    return tilt, math.exp(bound)
