"""How a value of a curve, or a quantile, changes with the transform: as one sum over nodes, where that is possible.

The derivative in any parameter is then the same sum over the transform's derivative, forward or in reverse.

A derivative leaves out the jumps that move past the time, and among crowded kinks it is that of one tiny piece of the
CDF. There the sum is that of the *trend*: the law smoothed over a few percent of the time.
"""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion.curves.values import FAR_TAIL, TAIL_TARGET, curve_at, tilted
from fastpoll_kernels.inversion.fourier.euler import invert, period_for
from fastpoll_kernels.inversion.job import Job
from fastpoll_kernels.inversion.points import TILTED_SLACK, Mass, View, at_level, of_mass, roughly, with_slack, within
from fastpoll_kernels.inversion.smoothing.curves import resolve
from fastpoll_kernels.inversion.smoothing.errors import least_error, most_normal_nodes
from fastpoll_kernels.inversion.smoothing.sums import (
    SmoothSum,
    normal_count,
    prepare,
    read,
    use_lattice,
    use_normal,
)
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import only_atoms, settle_atoms, survey
from fastpoll_kernels.tasks import Effort, Task, Tolerance, is_quantile

_NEAR = 0.05  # the share of the time within which kinks and jumps count
_TREND_DEVIATION = _NEAR / math.sqrt(3)  # that of a uniform shift within that share
_TREND_DAMPING, _TREND_ALLOWANCE, _TREND_ERROR = 12.0, 1e-5, 0.01  # the last two are shares of the tail and the slope
_JUMPS_MATTER = 0.01  # their share of the probability within that distance
_DECIDING = 0.1  # of that: the error that the decision can bear
_ROUGHLY = 1e-5  # the target for that probability
_LEAST_MASS = 1e-12  # less is rounding
_TRIAL_NODES = 12288
_DERIVABLE = 1e-8  # a value with a larger error has a derivative that misses its tolerance
_DERIVATIVE_ERROR, _MERGED_DERIVATIVE_ERROR = 1e-7, 1e-3  # what a Jacobian promises, and where paths are merged
_LEAK = 0.1  # of that, for later periods
_CROWDED = 1e-3  # of the time: the trial's nodes cannot tell kinks apart that are closer together
_FLAT_NODES = 512  # with more, inverting each derivative by itself is hardly dearer
_LATTICE_PERIOD, _LATTICE_DAMPING = 16384.0, 24.0  # the longest for an exact sum, and its aP
_ON_A_JUMP = 1e-5  # a quantile whose tail misses its target by this share


class Technique(IntEnum):
    """How to find the derivatives of a value."""

    ZERO = 0  # it does not move
    SMOOTHED = 1  # by the sum that gave the value
    TREND = 2  # by the sum of a smoothed law
    RESOLVED = 3  # by the sum, which holds as long as no parameter brings new kinks by leaving 0
    ONE_BY_ONE = 4  # by inverting each derivative of the transform. If that misses its tolerance, by any sum there is
    ON_A_JUMP = 5  # there is none
    FAILED = 6


class Linearisation(Record):
    method: int
    time: float
    scale: float  # the value's change, over that of the sum at the time
    is_vague: int  # whether the sum has too few right digits
    # For inverting one by one.
    task: int
    tilt: float
    task_scale: float  # the value's change, over that of the task's curve
    tail: float


@routine
def _jumps_matter(job: Job, view: View, t: float) -> bool:
    if only_atoms(job, view):
        return True
    low, high, curve = t * (1 - _NEAR), t * (1 + _NEAR), Task.CDF.value
    if job.atoms < _LEAST_MASS:
        return False
    mass = tilted(job, view, curve, high, 0.0, _ROUGHLY)[0] - tilted(job, view, curve, low, 0.0, _ROUGHLY)[0]
    least, atoms = max(_JUMPS_MATTER * mass, _LEAST_MASS), of_mass(view, Mass.ATOMS.value)
    if job.atoms < least:
        return False
    jumps = invert(job, atoms, curve, high, high, 0.0, _DECIDING * least)[0]
    return jumps - invert(job, atoms, curve, low, high, 0.0, _DECIDING * least)[0] > least


@routine
def _is_unresolved(job: Job, view: View, t: float, target: float, crowded: bool) -> bool:
    """Whether the CDF is too rough near t. Where kinks are crowded, a derivative errs as t times the density does."""
    if tilted(job, view, Task.CDF.value, t, 0.0, target)[1] > max(_DERIVABLE, target):
        return True
    allowed = max(_DERIVATIVE_ERROR, target) / t
    return crowded and tilted(job, view, Task.PDF.value, t, 0.0, allowed)[1] > allowed


@routine
def _prepare(job: Job, view: View, fourier: SmoothSum, linear: Linearisation, damping: float) -> None:
    """A density is that of the continuous part, and only a tail or a density can be tilted."""
    curve = linear.task if linear.task == Task.PDF or linear.tilt > 0 else Task.CDF.value
    if curve == Task.PDF and job.law.may_have_atoms:
        view = of_mass(view, Mass.REST.value)
    prepare(job, fourier, with_slack(view, TILTED_SLACK if linear.tilt > 0 else 1.0), curve, damping, linear.tilt)


@routine
def use_sum(job: Job, fourier: SmoothSum, linear: Linearisation, task: int, method: int) -> None:
    """A quantile t has F(t) = q, so its change is that of the curve at t, over the slope there."""
    linear.method, linear.is_vague = method, 0
    if is_quantile(task):
        linear.scale = -linear.time / read(job, fourier, linear.time).slope
    else:
        linear.scale = 1.0 if task == fourier.curve else -1.0


@routine
def _use_trend(
    job: Job, view: View, fourier: SmoothSum, linear: Linearisation, task: int, value: float, deviation: float
) -> None:
    """Its relative change is that of the value, since a tail is far straighter on a logarithmic scale."""
    t, tail = linear.time, min(linear.tail, 1.0)
    _prepare(job, roughly(view, _TREND_ALLOWANCE * tail * (linear.tilt == 0)), fourier, linear, _TREND_DAMPING)
    least = deviation * normal_count(deviation, _TREND_DAMPING) / most_normal_nodes(job)
    use_normal(fourier, max(deviation, 1.01 * least), t)
    use_sum(job, fourier, linear, task, Technique.TREND.value)
    smoothed, slope, _ = read(job, fourier, t)
    error = least_error(job, fourier, t, smoothed)
    smoothed = smoothed if task == fourier.curve else 1 - smoothed
    if is_quantile(task):
        linear.is_vague = not error <= _TREND_ERROR * abs(slope)
    elif smoothed * _TREND_ERROR > error and value > 0:
        linear.scale *= value / smoothed


@routine
def _one_by_one(job: Job, view: View, linear: Linearisation, task: int, target: float, tail: float) -> None:
    """`tail` is the one that a quantile is meant to have."""
    linear.method, linear.task_scale = Technique.ONE_BY_ONE.value, 1.0
    if is_quantile(task):
        found = curve_at(job, view, Task.SF.value, linear.time, target, TAIL_TARGET)[0]
        if abs(found - tail) > _ON_A_JUMP * tail:
            linear.method = Technique.ON_A_JUMP.value
        else:
            linear.task_scale = 1 / curve_at(job, view, Task.PDF.value, linear.time, target, TAIL_TARGET)[0]


@routine
def linearise(
    job: Job,
    view: View,
    fourier: SmoothSum,
    linear: Linearisation,
    task: int,
    argument: float,
    value: float,
    tolerance: Tolerance,
) -> None:
    """For a value that was found by any method but smoothing, at the view's level."""
    law, quantile, target = job.law, is_quantile(task), tolerance.target
    t = linear.time = value if quantile else argument
    tail = linear.tail = (
        1 - argument if task == Task.PPF else argument if quantile else value if task == Task.SF else 1.0
    )
    linear.method, linear.task, linear.tilt, fourier.count = (
        Technique.ZERO.value,
        Task.SF.value if quantile else task,
        0.0,
        0,
    )
    if t < 0 or (quantile and (law.counts or t == 0)):
        return
    if tail < FAR_TAIL or task == Task.PDF:
        survey(job, True)
        linear.tilt = curve_at(job, view, linear.task, t, target, TAIL_TARGET)[2] if not law.has_levels else 0.0

    view = at_level(view, max(view.level - 1, 0))  # a derivative needs fewer digits than its value
    goal = _MERGED_DERIVATIVE_ERROR if law.has_levels else max(_DERIVATIVE_ERROR, target)
    if t > 0 and not law.whole:
        _prepare(job, view, fourier, linear, -math.log(_LEAK * goal))
        if resolve(job, fourier, t, goal, True, _FLAT_NODES):
            use_sum(job, fourier, linear, task, Technique.RESOLVED.value)
            linear.task_scale = abs(linear.scale)
            return

    survey(job, True)
    trial, (left, right) = within(at_level(view, 0), _TRIAL_NODES), cell(job, view, t)
    near_kinks = law.rough and not law.counts and t > 0 and not (left <= t * (1 - _NEAR) and t * (1 + _NEAR) <= right)
    if near_kinks or (law.has_levels and t > 0 and not law.whole):
        settle_atoms(job, 0)
        smooth = tolerance.effort == Effort.SMOOTH
        _use_trend(
            job, view, fourier, linear, task, value, min(tolerance.rtol, _NEAR) / 2 if smooth else _TREND_DEVIATION
        )
        if smooth or law.has_levels or _jumps_matter(job, trial, t):
            return
        if _is_unresolved(job, trial, t, target, right - left < _CROWDED * t):
            return
    elif law.whole and period_for(t, 1.0) <= _LATTICE_PERIOD:
        linear.time = float(math.floor(t))
        _prepare(job, view, fourier, linear, _LATTICE_DAMPING)
        use_lattice(fourier, period_for(t, 1.0))
        use_sum(job, fourier, linear, task, Technique.RESOLVED.value)
        linear.task_scale = 1.0
        return
    else:
        fourier.count = 0
    _one_by_one(job, view, linear, task, target, tail)
