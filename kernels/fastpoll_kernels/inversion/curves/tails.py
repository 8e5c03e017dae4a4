"""The transform on the negative real axis: the decay rate, and the tilt that gives far tails relative accuracy."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.inversion.job import TILTS, Job, whole_law
from fastpoll_kernels.inversion.points import with_slack
from fastpoll_kernels.inversion.spectrum import call_transform, forget
from fastpoll_kernels.status import Status

_SLOWEST, _FASTEST = 1e-20, 1e18  # decay rates that are searched, over the unit
_LARGEST_EXPONENT = 200.0  # exp of a few such still fits a double
_ROUGH_ROUNDS = 4  # they give the decay rate to 1e-4, which is enough for a table of tilts
_HALFWAY = 18  # the entry of that table which is half the decay rate
_ROUGH_SLACK = 1e6  # a bound needs few digits
_JUST_INSIDE, _NARROWED = 1 - 1e-6, 0.99  # a slack below 1 narrows the range of each fit by that factor
_LARGEST_BOUND = 1e100
_APART = 0.1  # the share by which a contour stays away from 0, where the tail's transform is 0/0


@routine
def _on_axis(job: Job, slack: float, finiteness: bool) -> bool:
    """The transform at −`tilts`, into the arena. Returns whether it could not tell if some point diverges."""
    forget(job)
    for k in range(TILTS):
        job.arena[k] = -job.tilts[k]
    undecided = False
    for k in range(0, TILTS, WIDTH):
        status = call_transform(job, with_slack(whole_law(job), slack), finiteness, offset(job.arena, k), WIDTH)
        undecided |= status == Status.INACCURATE.value
    return undecided


@routine
def _ends_with_a_fit(job: Job, rate: float) -> bool:
    """Whether the transform seems to diverge at a rate only because the range of a fit ends there."""
    for k in range(TILTS):
        job.tilts[k] = rate * _JUST_INSIDE
    _on_axis(job, _NARROWED, True)
    return not math.isfinite(job.arena[0].real)


@routine
def decay_rate(job: Job, rounds: int) -> tuple[float, float]:
    """The largest θ for which E[exp(θX)] is finite, from below, and the share by which it may be larger.

    Each round narrows it TILTS + 1 times.
    """
    law = job.law
    if law.least_decay == math.inf:
        return math.inf, 0.0
    low, top = _SLOWEST / law.unit, _LARGEST_EXPONENT if law.counts else _FASTEST / law.unit
    high, certain, job.tilted = top, top, 0
    for _ in range(rounds):
        for k in range(TILTS):
            job.tilts[k] = low * (high / low) ** ((k + 1) / (TILTS + 1))
        undecided = _on_axis(job, 1.0, True)
        for k in range(TILTS):
            if not math.isfinite(job.arena[k].real):
                high, certain = job.tilts[k], certain if undecided else job.tilts[k]
                break
            low = job.tilts[k]
        if undecided or job.cancel[0]:  # points nearer to the edge would take longer still
            break
    if low == _SLOWEST / law.unit and law.fitted and certain == high:  # a heavy tail
        return 0.0, 0.0
    if law.fitted and high < top and rounds > _ROUGH_ROUNDS and _ends_with_a_fit(job, low):
        return low, math.inf
    rate = min(math.inf if high == top or low > law.overflow else low, law.most_decay)
    return rate, certain / low - 1 if rate == low else 0.0


@routine
def _tabulate(job: Job) -> None:
    """Tilts that crowd both towards 0 and towards the decay rate, and the logarithm of the transform at each."""
    rate = min(decay_rate(job, _ROUGH_ROUNDS)[0], _LARGEST_EXPONENT / job.law.longest)
    for k in range(TILTS):
        job.tilts[k] = rate / (1 + 2.0 ** ((_HALFWAY - k) / 2))
    _on_axis(job, _ROUGH_SLACK, False)
    for k in range(TILTS):
        value = job.arena[k].real
        job.bounds[k] = math.log(value) if 0.5 < value < _LARGEST_BOUND else math.inf  # a true value is 1 or more
    job.tilted = 1


@routine
def best_tilt(job: Job, t: float, avoid: float) -> tuple[float, float]:
    """The η that makes Chernoff's bound E[exp(η(X − t))] least, and that bound. η stays clear of `avoid`."""
    if not job.tilted:
        _tabulate(job)
    tilt = bound = 0.0
    for k in range(TILTS):
        if job.bounds[k] - job.tilts[k] * t < bound and abs(job.tilts[k] - avoid) > _APART * avoid:
            tilt, bound = job.tilts[k], job.bounds[k] - job.tilts[k] * t
    return tilt, math.exp(bound)
