"""The entry point of inversion: one task, for one argument, at one level of the transform."""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.inversion.curves.corrections import correction, suits_corrections
from fastpoll_kernels.inversion.curves.tails import decay_rate
from fastpoll_kernels.inversion.curves.values import TAIL_TARGET, curve_at, tilted
from fastpoll_kernels.inversion.fourier.talbot import talbot
from fastpoll_kernels.inversion.job import Job, whole_law
from fastpoll_kernels.inversion.linearisation import Linearisation, Technique, linearise, use_sum
from fastpoll_kernels.inversion.points import Level, View, at_level, roughly, within
from fastpoll_kernels.inversion.quantiles.choice import quantile
from fastpoll_kernels.inversion.quantiles.quantile import Quantile
from fastpoll_kernels.inversion.quantiles.smoothed import (
    SMOOTH_DEVIATIONS,
    change_by_level,
    loosen_for_derivatives,
    smoothed_quantile,
)
from fastpoll_kernels.inversion.smoothing.curves import resolve
from fastpoll_kernels.inversion.smoothing.errors import least_error, most_normal_nodes
from fastpoll_kernels.inversion.smoothing.sums import Shape, SmoothSum, normal_count, prepare, read, use_normal
from fastpoll_kernels.inversion.spectrum import at_points, forget, set_precision
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import begin, lattice, settle_atoms, survey
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Effort, Task, Tolerance, is_curve, is_quantile, is_relative

_GRACE = 0.1  # an error that is costly to lower may stay at this share of the tolerance
_DECAY_ROUNDS = 10  # they give the decay rate to 1e-13
# With levels, most of the tolerance is left to their bias. These shares of it are the targets of inversion: for a
# curve, for the search of a quantile, and for what each level adds to a curve.
_CURVE_SHARE, _SEARCH_SHARE, _CORRECTION_SHARE = 0.2, 0.005, 0.1
# For a curve: the threshold of level 0, and the precision as a share of the tolerance, which inversion magnifies.
COARSEST, _PRECISION, _PRECISIONS = 2e-3, 1e-5, (1e-15, 1e-8)
_SMOOTH_LEAK, _SMOOTH_ALLOWANCE = 0.01, 1e-4  # of the tolerance, for a smoothed probability
_OF_MARGIN = 0.5  # of the distance from a quantile's level to the nearest step, since the bias is only estimated
_FLAT_NODES = 128  # that such a probability tries before it takes jumps to matter


class Stage(IntEnum):
    VALUE = 0
    LINEARISATION = 1  # of the value that was found last
    DERIVATIVE = 2  # a curve of a transform that is the derivative of the described law's


class Approach(IntEnum):
    """How level 0 found its value, so that the others do alike."""

    IN_FULL = 0
    CORRECTED = 1  # the others only add corrections
    SMOOTHED = 2


class Request(Record):
    job: Job
    is_new: int  # whether the job has another law than last time
    stage: int
    task: int
    argument: float
    level: int
    tolerance: Tolerance
    by_talbot: int
    curve_nodes: int  # the most for the value of a curve
    tilt: float  # with which to invert a derivative, and the factor by which its target is lower
    tighter: float

    # The answer. While a level is asked for, these hold that of the level before.
    found: int  # a `Level`
    way: int
    first: float  # the value at level 0
    value: float
    error: float  # of inversion, and of a quantile in probability
    time_error: float  # of a quantile
    margin: float  # by how much the CDF could be off, and a merged quantile stay on the same point of its lattice
    change: float  # from the level before, in the unit of `error`
    fourier: SmoothSum
    linear: Linearisation


@routine
def _in_full(request: Request) -> None:
    """Get ready to invert a law itself, and not a smoothed one."""
    job = request.job
    set_precision(job, COARSEST, min(max(_PRECISION * request.tolerance.tol, _PRECISIONS[0]), _PRECISIONS[1]))
    survey(job, not is_quantile(request.task))


@routine
def _has_level(request: Request, view: View) -> bool:
    job = request.job
    job.points.found = Level.EXACT.value
    if job.law.has_levels:
        at_points(job, view, job.arena, 0)
    request.found = job.points.found
    return request.found != Level.MISSING


@routine
def _is_enough(found: Quantile, tolerance: Tolerance) -> bool:
    return found.time_error <= tolerance.rtol * found.time or found.error <= tolerance.quantile_tol


@routine
def _margin(job: Job, view: View, level: float, t: float, target: float) -> float:
    above = curve_at(job, view, Task.CDF.value, t, target, 0.0)[0] - level
    below = level - curve_at(job, view, Task.CDF.value, t - lattice(job, view), target, 0.0)[0] if t > 0 else above
    return _OF_MARGIN * min(above, below)


@routine
def _quantile(request: Request, view: View) -> None:
    job, tolerance, p, last = request.job, request.tolerance, request.argument, request.value
    upper, merges, request.margin = request.task == Task.ISF, job.law.has_levels, 0.0
    if view.level == 0:
        smoothed = (merges or is_relative(tolerance)) and not job.law.whole
        request.way = Approach.SMOOTHED.value if smoothed else Approach.IN_FULL.value
    if request.way == Approach.SMOOTHED:
        found = smoothed_quantile(job, view, request.fourier, 1 - p if upper else p, tolerance, last)
        stays = merges or (tolerance.effort == Effort.SMOOTH and request.fourier.shape == Shape.NORMAL)
        if view.level or (found.time_error < math.inf if stays else _is_enough(found, tolerance)):
            request.value, request.error, request.time_error = found
            request.change = change_by_level(job, request.fourier, found.time) if view.level else 0.0
            return
        request.way, job.failed = Approach.IN_FULL.value, job.cancel[0]
    _in_full(request)
    target = _SEARCH_SHARE * tolerance.tol if merges else tolerance.target
    if merges:
        settle_atoms(job, view.level)
    request.value, request.error, request.time_error = quantile(
        job, view, request.fourier, p, upper, target, tolerance, last if view.level else math.nan
    )
    if merges and tolerance.rtol > 0 and lattice(job, view) > 0 and not job.failed:
        request.margin = _margin(job, view, 1 - p if upper else p, request.value, target)
    if view.level and request.error > 0 and 0 < request.time_error < math.inf and not job.law.whole:
        request.change = abs(request.value - last) * request.error / request.time_error  # their ratio is the density
    elif view.level:
        before = curve_at(job, at_level(view, view.level - 1), Task.CDF.value, last, tolerance.target, 0.0)[0]
        request.change = abs(curve_at(job, view, Task.CDF.value, last, tolerance.target, 0.0)[0] - before)


@routine
def _smooths_jumps(request: Request, view: View) -> bool:
    """Choose the sum for a probability that must be smooth in the parameters, if the law has jumps."""
    job, fourier, tolerance, t = request.job, request.fourier, request.tolerance, request.argument
    if tolerance.effort != Effort.SMOOTH or request.task == Task.PDF or job.law.whole or job.atoms == 0 or t == 0:
        return False
    damping, deviation = -math.log(_SMOOTH_LEAK * tolerance.tol), tolerance.rtol / SMOOTH_DEVIATIONS
    prepare(job, fourier, roughly(view, _SMOOTH_ALLOWANCE * tolerance.tol), Task.CDF.value, damping, 0.0)
    if resolve(job, fourier, t, _CURVE_SHARE * tolerance.tol, False, _FLAT_NODES):
        return True
    if normal_count(deviation, damping) > most_normal_nodes(job):
        return False
    use_normal(fourier, deviation, t)
    return True


@routine
def _curve(request: Request, view: View) -> None:
    job, task, t, tol, last = request.job, request.task, request.argument, request.tolerance.tol, request.value
    sign, origin = (-1.0, 1.0) if task == Task.SF else (1.0, 0.0)  # a tail is 1 less the CDF
    _in_full(request)
    if view.level == 0:
        corrects = job.law.has_levels and suits_corrections(job, t)
        request.way = Approach.CORRECTED.value if corrects else Approach.IN_FULL.value
        request.way = Approach.SMOOTHED.value if _smooths_jumps(request, view) else request.way
    target = _CURVE_SHARE * tol if job.law.has_levels else request.tolerance.target
    if request.way == Approach.SMOOTHED:
        request.fourier.level = view.level
        cdf = read(job, request.fourier, t).value
        request.value, request.error = origin + sign * cdf, least_error(job, request.fourier, t, cdf)
    elif request.way == Approach.CORRECTED and view.level:
        curve, first = Task.PDF.value if task == Task.PDF else Task.CDF.value, origin + sign * request.first
        step, error = correction(job, curve, t, first, view.level, _CORRECTION_SHARE * tol)
        request.value, request.error = last + sign * step, request.error + error
    else:
        request.value, request.error, _ = curve_at(job, view, task, t, target, TAIL_TARGET)
    if request.by_talbot and not job.failed:
        request.value, request.error = talbot(job, task, t, request.value, request.error)
    request.first, request.change = request.first if view.level else request.value, abs(request.value - last)


@routine
def _linearisation(request: Request, view: View) -> None:
    job, fourier, linear, task = request.job, request.fourier, request.linear, request.task
    if request.way == Approach.SMOOTHED and is_relative(request.tolerance):
        linear.time = request.value if is_quantile(task) else request.argument
        use_sum(job, fourier, linear, task, Technique.SMOOTHED.value)
        if is_quantile(task):
            loosen_for_derivatives(fourier, request.argument, request.tolerance.rtol, request.change)
    else:
        linearise(job, view, fourier, linear, task, request.argument, request.value, request.tolerance)


@kernel
def answer(request: Request) -> int:
    job, task = request.job, request.task
    view = at_level(whole_law(job), request.level)
    if request.is_new:
        begin(job, request.stage == Stage.DERIVATIVE)
        request.is_new = 0
    job.grace = max(1.0, _GRACE * request.tolerance.tol / request.tolerance.target)
    if request.stage == Stage.LINEARISATION:
        _linearisation(request, view)
    elif request.stage == Stage.DERIVATIVE:
        _in_full(request)
        target = request.tighter * request.tolerance.target
        request.value, request.error = tilted(job, view, task, request.argument, request.tilt, target)
    elif view.level and not _has_level(request, view):
        return Status.OK.value
    elif is_quantile(task):
        _quantile(request, view)
    elif is_curve(task):
        _curve(request, within(view, request.curve_nodes))
    elif task == Task.DECAY_RATE:
        _in_full(request)
        request.value, request.error = decay_rate(job, _DECAY_ROUNDS)
    else:
        _in_full(request)
        request.value, request.error = cell(job, view, request.argument)[1], 0.0
    if view.level == 0 and request.stage == Stage.VALUE:
        _has_level(request, view)
    if job.failed or job.cancel[0]:
        forget(job)
        job.failed = 0
        return Status.NOT_CONVERGED.value
    return Status.OK.value
