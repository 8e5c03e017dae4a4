"""Quantiles: which of the two methods to use. `search` is exact at jumps, and `smoothing` is quick."""

import math
from typing import NamedTuple

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.values import rounding_error
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import whole_law
from fastpoll_kernels.inversion.quantiles.search import search
from fastpoll_kernels.inversion.quantiles.short_sums import (
    FARTHEST,
    USUAL_RTOL,
    Quantile,
    finely_smoothed,
    smoothed,
    within_kernel,
)
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import lattice

_TRIAL_NODES = 192
_NEARLY_SMOOTH = 1e-7  # if a short sum is this good, kinks are too faint to hold up the search
_QUICK_GOAL = 10.0  # times the aim: an amplitude is that of a shorter sum, and so overstates the error about tenfold

# The search needs some 200 nodes for each kink before the quantile. It may have so many kinks, quickly or at all.
_FEW_KINKS, _MOST_KINKS = 100, 2000


class Accuracy(NamedTuple):
    aim: float  # in probability
    alarm: float  # a quantile is good enough if it is within this in probability
    rtol: float  # or within this share in time
    quick: int  # whether to stop at the aim, and not to go on to where results are smooth in the parameters


@routine
def _is_crowded(job: Job, t: float, accuracy: Accuracy) -> bool:
    """Whether the kinks and jumps near t are too close together for the search."""
    step = lattice(job, whole_law(1.0))
    if step > 0:
        return step * _MOST_KINKS < t if accuracy.quick else step < accuracy.rtol * t
    left, right = cell(job, whole_law(1.0), t)
    return (right - left) * (_FEW_KINKS if accuracy.quick else _MOST_KINKS) < t


@routine
def _finished(job: Job, found: Quantile, level: float) -> Quantile:
    t, step = found.time, lattice(job, whole_law(1.0))
    rounding = rounding_error(job, level)
    rounded = np.rint(t / step) * step if step > 0 else t
    return Quantile(rounded, found.error + rounding, found.spread + abs(rounded - t) + t * rounding_error(job, 0.5))


@routine
def quantile(job: Job, p: float, upper: bool, accuracy: Accuracy, near: float) -> Quantile:
    """The least t with cdf(t) ≥ p, or with sf(t) ≤ p if `upper`. The search starts from `near`, unless that is NaN."""
    law, level, rtol = job.law, 1 - p if upper else p, accuracy.rtol
    smoothable = rtol > 0 and not law.whole and min(p, 1 - p) >= FARTHEST
    if smoothable and (accuracy.quick or law.rough):
        goal = accuracy.aim * (_QUICK_GOAL if accuracy.quick else 1.0)
        trial = goal if accuracy.quick else max(goal, _NEARLY_SMOOTH)
        found = smoothed(job, level, trial, rtol * (rtol > USUAL_RTOL), _TRIAL_NODES)
        if accuracy.quick and found.spread < math.inf and lattice(job, whole_law(1.0)) == 0:
            return _finished(job, found, level)
        searchable = not accuracy.quick and found.spread < math.inf
        crowded = found.time > 0 and law.rough and not searchable and _is_crowded(job, found.time, accuracy)
        if crowded and found.spread == math.inf:
            found = finely_smoothed(job, level, goal, rtol, found.time)
        if crowded and found.spread < math.inf:
            return _finished(job, found, level)
        near = found.time if found.time > 0 else near
    found = search(job, p, upper, accuracy.aim, near)
    if smoothable and found.time > 0 and found.error > accuracy.alarm and found.spread > rtol * found.time:
        other = within_kernel(job, level, found.time, rtol)
        return _finished(job, other, level) if other.spread < found.spread else found
    return found
