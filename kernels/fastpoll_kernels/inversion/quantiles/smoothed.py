"""Quantiles to a relative tolerance, as those of the smoothed law. The work follows the tolerance.

Flat kernels of more and more nodes are tried while they are the cheaper way. Their error is estimated. Where jumps are
too large for them, a normal kernel takes over, whose error has a bound.
"""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.curves.values import FAR_TAIL, rounding_error
from fastpoll_kernels.inversion.description import MIDDLE
from fastpoll_kernels.inversion.job import SHORT_NODES, Job
from fastpoll_kernels.inversion.points import View, roughly
from fastpoll_kernels.inversion.quantiles.brackets import MOST_STEPS, between, is_outside, narrowed, next_trial
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.inversion.smoothing.errors import (
    fewest_nodes,
    flat_error,
    least_error,
    most_normal_nodes,
    probes_needed,
)
from fastpoll_kernels.inversion.smoothing.sums import (
    Reading,
    Shape,
    SmoothSum,
    lengthen,
    move_to,
    normal_count,
    prepare,
    read,
    read_at,
    use_flat,
    use_normal,
)
from fastpoll_kernels.inversion.spectrum import set_precision
from fastpoll_kernels.inversion.structure.survey import glance_at_atoms
from fastpoll_kernels.tasks import Effort, Task, Tolerance

FINEST = 1e-13  # the least error in probability that these sums are asked for
# Of the goal, for later periods. Only the tail beyond a period leaks in, and beyond a far quantile that is far less.
_LEAK, _LEAK_IN_THE_TAIL, _UPPER_TAIL = 0.01, 0.3, 0.11
_LEAST_DAMPING = 9.0
# Of the goal, for the transform. Its error changes in steps, so a smooth result allows only a share of the tail.
_BUDGET, _SMOOTH_BUDGET = 0.1, 2e-6
_DERIVATIVE_BUDGET = 1e-4  # of the tail, for the transform's derivative, which may have such steps
_PRECISION = 8.0  # times that budget, for a level: its dropped paths and its products err by a tenth of this
_COARSEST_OVER_GOAL, _COARSEST = 2000.0, (2e-3, 0.1)  # where the levels begin, so that about three of them do
_OWN_SHARE, _SHARE_AMONG_LEVELS = 0.9, 0.5  # of the goal, for smoothing. Merging has the rest
# The tolerance in standard deviations of a normal kernel. The first is enough among many small jumps. A smooth result
# must keep its kernel, so the second is enough even on a lone jump, but for 1e-4 of its probability at either
# end. A narrower one would make the steps of a quantile too steep for optimizers.
_DEVIATIONS, SMOOTH_DEVIATIONS = 1.5, 4.0
_NARROWER = (0.4, 0.95)  # the least share of its width that a kernel keeps, and the most of what the bound asks for
_NARROWEST = 0.03  # of the tolerance: a quantile that needs less lies in a gap, which no kernel can tell
_FEW_ATOMS = 0.05  # with more probability in jumps, a comb of them that no probe foresees can deceive a flat sum
_FEW_NORMAL_NODES = 1024
_VISIBLE = 0.08  # of the latest time of a sum: from here on it shows roughly where a quantile is
_MOST_MOVES = 8  # of the period. A quantile that needs more is at or next to 0
_CONVERGED = 1e-4  # of the kernel's width: such a step of Newton's method leaves its square
_LINEAR = 0.5  # of the kernel's width: up to here, an error in probability over the density is one in time
_TAIL_POWER = 0.7  # a quantile grows about as this power of the logarithm of its tail
_BESIDE = 0.1  # the share of the time on either side at which two levels are compared too, as they may cross


@routine
def _root(job: Job, fourier: SmoothSum, level: float, t: float, first: float) -> tuple[float, bool]:
    """Where a sum reaches a level, from a first time up to its latest; or the end beyond which it does."""
    bracket = between(first, fourier.latest)
    t = min(max(t, first), fourier.latest)
    for _ in range(MOST_STEPS):
        value, slope, _ = read(job, fourier, t)
        if is_outside(bracket, t, value >= level) or job.failed:
            break
        bracket, shortfall = narrowed(bracket, t, value >= level), level - value
        if level > 0.5 and value < 1:  # the logarithm of a tail is nearly straight
            shortfall = (1 - value) * math.log((1 - value) / (1 - level))
        guess = t * (1 + shortfall / max(slope, 1e-300))
        if min(abs(guess - t), bracket.high - bracket.low) <= _CONVERGED * fourier.width * t:
            return min(max(guess, bracket.low), bracket.high), True
        t = next_trial(bracket, guess)
    return t, False


@routine
def _solve(job: Job, fourier: SmoothSum, level: float, t: float) -> float:
    """The root of a sum whose period moves with it, or NaN."""
    for _ in range(_MOST_MOVES):
        t, found = _root(job, fourier, level, t, _VISIBLE * fourier.latest)
        if job.failed:
            break
        if found and t >= fourier.earliest:
            return t
        beyond = t == fourier.latest and fourier.shape == Shape.FLAT
        t *= min(1 + 20 * fourier.width, 1.5) if beyond else 1.0
        move_to(fourier, t)
    return math.nan


@routine
def _normal_bound(job: Job, fourier: SmoothSum, t: float, reading: Reading) -> float:
    """On the share by which the law's own quantile differs from that under a normal kernel.

    If the mass near t, weighted by the kernel, has the variance V, that distance is at most √(1.4V + 0.5) standard
    deviations. For then a parabola times the kernel has a mean above 0, and lies below the difference between a sharp
    step at that distance and the smoothed step at t.
    """
    if not (reading.slope > 0 and reading.variance > -0.1):
        return math.inf
    deviations = math.sqrt(1.4 * max(reading.variance, 0.0) + 0.5)
    return deviations * math.sqrt(2) * fourier.width + least_error(job, fourier, t, reading.value) / reading.slope


@routine
def _guess(job: Job, level: float) -> float:
    far = (math.log(1 - level) / math.log(0.01)) ** _TAIL_POWER
    return job.law.far * (far if level > 0.5 else far * job.law.middle / MIDDLE)


@routine
def _start(job: Job, view: View, fourier: SmoothSum, level: float, goal: float, smooth: bool) -> None:
    """For an error in probability. The choices are rounded, so that many quantiles share their nodes."""
    tail = 1 - level
    damping = math.ceil(math.log(tail / ((_LEAK_IN_THE_TAIL if tail <= _UPPER_TAIL else _LEAK) * goal)))
    budget = min(_BUDGET * goal, _SMOOTH_BUDGET * min(level, tail)) if smooth else _BUDGET * goal
    budget, goal = 2.0 ** math.floor(math.log2(budget)), 2.0 ** math.floor(math.log2(goal))
    set_precision(job, min(max(_COARSEST_OVER_GOAL * goal, _COARSEST[0]), _COARSEST[1]), budget * _PRECISION)
    prepare(job, fourier, roughly(view, budget), Task.CDF.value, max(1.0 * damping, _LEAST_DAMPING), 0.0)


@routine
def _narrow(job: Job, fourier: SmoothSum, level: float, rtol: float, t: float) -> Quantile:
    """From the normal kernel that a sum has, narrowing it until the bound is within `rtol`, which may be ∞."""
    best = Quantile(t, math.inf, math.inf)
    while fourier.count <= most_normal_nodes(job):
        t = _solve(job, fourier, level, t)
        if not t > 0:
            break
        reading = read(job, fourier, t)
        share = _normal_bound(job, fourier, t, reading)
        best = Quantile(t, share * max(reading.slope, FINEST), share * t)
        if share <= rtol or fourier.width < _NARROWEST * rtol:
            break
        count = fourier.count / max(_NARROWER[1] * rtol / share, _NARROWER[0])
        if count > most_normal_nodes(job):
            break
        lengthen(fourier, count)
    return best


@routine
def within_normal_kernel(job: Job, view: View, fourier: SmoothSum, level: float, rtol: float, near: float) -> Quantile:
    """For a law whose jumps are known to be too large for any other sum."""
    _start(job, view, fourier, level, rtol * min(level, 1 - level), False)
    fewest = rtol / _DEVIATIONS * normal_count(rtol / _DEVIATIONS, fourier.damping) / most_normal_nodes(job)
    use_normal(fourier, max(rtol / _DEVIATIONS, 1.01 * fewest), near)
    return _narrow(job, fourier, level, rtol, near)


@routine
def smoothed_quantile(
    job: Job, view: View, fourier: SmoothSum, level: float, tolerance: Tolerance, last: float
) -> Quantile:
    """Its errors are infinite if it cannot be found in this way. `last` is that of the level before, with its sum."""
    smooth, share = tolerance.effort == Effort.SMOOTH, _SHARE_AMONG_LEVELS if job.law.has_levels else _OWN_SHARE
    rtol, t, nothing = share * tolerance.rtol, last, Quantile(math.nan, math.inf, math.inf)
    tail, jumpy = min(level, 1 - level), False
    tol = tolerance.quantile_tol * min(1.0, tail / FAR_TAIL)
    if view.level == 0:
        goal = max(tolerance.rtol * tail, tol)
        if goal < FINEST:
            return nothing
        _start(job, view, fourier, level, goal, smooth)
        t, jumpy = _guess(job, level), job.law.may_have_atoms > 0 and glance_at_atoms(job) > _FEW_ATOMS
        use_flat(fourier, fewest_nodes(fourier.damping), t)
    fourier.level = view.level
    deviation = rtol / (SMOOTH_DEVIATIONS if smooth else _DEVIATIONS)
    normal_nodes = normal_count(deviation, fourier.damping) if rtol > 0 else math.inf
    normal_nodes = normal_nodes if normal_nodes <= most_normal_nodes(job) else math.inf
    # The methods for the usual tolerance make use of lattices. They are quicker than many nodes, but are not smooth.
    gives_way = job.law.may_have_atoms and not (smooth or job.law.has_levels) and normal_nodes > _FEW_NORMAL_NODES
    if jumpy and (gives_way or not (normal_nodes < math.inf or job.law.has_levels)):
        return nothing
    while fourier.shape == Shape.FLAT:
        t = _solve(job, fourier, level, t)
        if not t > 0:
            return nothing
        if jumpy and normal_nodes < math.inf:  # the flat sum has only found the place
            use_normal(fourier, deviation, t)
            break
        value, slope, _ = read(job, fourier, t)
        goal = max(rtol * slope, share * tol)
        error = least = least_error(job, fourier, t, value) + rounding_error(job, level)
        if least > goal > 0:
            return nothing
        cost = fourier.count + SHORT_NODES * probes_needed(job, t, slope, goal)
        if slope > 0 and (cost < normal_nodes or not job.law.may_have_atoms):
            error += flat_error(job, fourier, t, slope, goal - least)
            if error <= min(goal, _LINEAR * fourier.width * slope):
                return Quantile(t, error, t * error / slope)
        if gives_way and fourier.count > SHORT_NODES:
            return nothing
        # Among jumps an error falls no faster than the nodes grow.
        hopeless = (
            job.law.may_have_atoms and error * fourier.count > goal * normal_nodes and fourier.count > SHORT_NODES
        )
        if cost + 3 * fourier.count > normal_nodes or hopeless:
            use_normal(fourier, deviation, t)
        elif 2 * fourier.count <= view.most_nodes:
            use_flat(fourier, 2 * fourier.count, t)
        elif normal_nodes < math.inf:
            use_normal(fourier, deviation, t)
        else:
            return nothing
    return _narrow(job, fourier, level, math.inf if smooth else rtol, t)


@routine
def loosen_for_derivatives(fourier: SmoothSum, level: float, rtol: float, change: float) -> None:
    """Let the products of a sum end sooner, and leave out a last level whose `change` was negligible."""
    budget = min(_DERIVATIVE_BUDGET, rtol) * min(level, 1 - level)
    fourier.allowance *= max(1.0, budget / fourier.budget)
    if fourier.level > 0 and change <= budget:
        fourier.level -= 1


@routine
def change_by_level(job: Job, fourier: SmoothSum, t: float) -> float:
    """Of the CDF near t, from the level before the sum's own."""
    change, level = 0.0, fourier.level
    for side in range(-1, 2):
        time = min(t * (1 + side * _BESIDE), fourier.latest)
        change = max(
            change, abs(read_at(job, fourier, level, time).value - read_at(job, fourier, level - 1, time).value)
        )
    return change
