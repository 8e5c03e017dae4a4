"""Quantiles to the usual tolerance: which method to use. `search` is exact at jumps, and the others are quick."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.values import rounding_error
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import View
from fastpoll_kernels.inversion.quantiles.lattices import on_lattice
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.inversion.quantiles.search import search
from fastpoll_kernels.inversion.quantiles.short_sums import FARTHEST, FEWEST_FINE_NODES, FINE_NODES, by_short_sums
from fastpoll_kernels.inversion.quantiles.smoothed import within_normal_kernel
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import lattice
from fastpoll_kernels.tasks import Effort, Tolerance, is_relative

_TRIAL_NODES = 192
_QUICK_FROM = 1e-6  # the finest `rtol` that the quick methods are sure to meet
_NEARLY_SMOOTH = 1e-7  # if a short sum is this good, kinks are too faint to hold up the search
_QUICK_GOAL = 10.0  # times the target: an amplitude is that of a shorter sum, and so overstates the error about tenfold
# The search needs some 200 nodes for each kink before the quantile. It may have so many kinks, quickly or at all.
_FEW_KINKS, _MOST_KINKS = 100, 2000
_NODES_TIMES_RTOL = 0.62  # with more nodes than this over `rtol`, smoothing is the cheaper way
_FOR_ROUNDING = 0.55  # of a step, since a result is rounded to the lattice, and may lie a little before its guess
_COARSE_LATTICE = 0.4  # of the tolerance in time: from this step on, exact sums take no more nodes than smoothing


@routine
def _is_crowded(job: Job, view: View, t: float, tolerance: Tolerance) -> bool:
    """Whether the kinks and jumps near t are too close together for the search."""
    step, thorough = lattice(job, view), tolerance.effort == Effort.THOROUGH
    if step > 0:
        return step < tolerance.rtol * t if thorough else step * _MOST_KINKS < t
    left, right = cell(job, view, t)
    return (right - left) * (_MOST_KINKS if thorough else _FEW_KINKS) < t


@routine
def _finished(job: Job, view: View, found: Quantile, level: float) -> Quantile:
    t, step = found.time, lattice(job, view)
    rounded = np.rint(t / step) * step if step > 0 else t
    time_error = found.time_error + abs(rounded - t) + t * rounding_error(job, 0.5)
    return Quantile(rounded, found.error + rounding_error(job, level), time_error)


@routine
def _among_kinks(
    job: Job, view: View, fourier: SmoothSum, level: float, goal: float, rtol: float, t: float
) -> Quantile:
    """Near a guess t, by the cheapest method that is good enough."""
    step = lattice(job, view)
    if step > _COARSE_LATTICE * rtol * t:
        found = on_lattice(job, view, level, t, step)
        if found.time_error < math.inf or step > rtol * t:
            return found
    rtol -= _FOR_ROUNDING * step / t
    most_nodes = min(int(max(_NODES_TIMES_RTOL / rtol, FEWEST_FINE_NODES)), FINE_NODES, view.most_nodes)
    found = by_short_sums(job, view, level, goal, rtol, most_nodes)
    if found.time_error < math.inf or not found.time > 0:
        return found
    return within_normal_kernel(job, view, fourier, level, rtol, found.time)


@routine
def quantile(
    job: Job, view: View, fourier: SmoothSum, p: float, upper: bool, target: float, tolerance: Tolerance, near: float
) -> Quantile:
    """The least t with cdf(t) ≥ p, or with sf(t) ≤ p if `upper`. The search starts from `near`, unless that is NaN."""
    law, level, rtol, quick = job.law, 1 - p if upper else p, tolerance.rtol, tolerance.effort == Effort.QUICK
    quick |= is_relative(tolerance) and rtol >= _QUICK_FROM
    by_sums = rtol > 0 and not law.whole and min(p, 1 - p) >= FARTHEST
    if by_sums and (quick or law.rough):
        goal = target * (_QUICK_GOAL if quick else 1.0)
        found = by_short_sums(job, view, level, goal if quick else max(goal, _NEARLY_SMOOTH), 0.0, _TRIAL_NODES)
        resolved = found.time_error < math.inf
        if quick and resolved and lattice(job, view) == 0:
            return _finished(job, view, found, level)
        if found.time > 0 and law.rough and (quick or not resolved) and _is_crowded(job, view, found.time, tolerance):
            found = found if resolved else _among_kinks(job, view, fourier, level, goal, rtol, found.time)
            if found.time_error < math.inf:
                return _finished(job, view, found, level)
        near = found.time if found.time > 0 else near
    found = search(job, view, p, upper, target, near)
    if by_sums and found.time > 0 and found.error > tolerance.quantile_tol and found.time_error > rtol * found.time:
        other = _among_kinks(job, view, fourier, level, 0.0, rtol, found.time)
        return _finished(job, view, other, level) if other.time_error < found.time_error else found
    return found
