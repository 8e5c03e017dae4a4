"""The entry points of inversion."""

import math
from enum import IntEnum
from typing import Any

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Floats, Ints, Record
from fastpoll_kernels.inversion.curves.corrections import anchor_at, correction, rough_density, suits_corrections
from fastpoll_kernels.inversion.curves.tails import decay_rate
from fastpoll_kernels.inversion.curves.values import TAIL_AIM, evaluate, tilted
from fastpoll_kernels.inversion.fourier.talbot import talbot
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.points import Level, whole_law
from fastpoll_kernels.inversion.quantiles.choice import Accuracy, quantile
from fastpoll_kernels.inversion.refinement import remaining_error
from fastpoll_kernels.inversion.spectrum import at_points, forget
from fastpoll_kernels.inversion.structure.kinks import cell
from fastpoll_kernels.inversion.structure.survey import survey, weigh_atoms
from fastpoll_kernels.inversion.trends import need_of_trend
from fastpoll_kernels.status import DONE, TOTAL, Status

_DECAY_ROUNDS = 10  # they give the decay rate to 1e-13
_TALBOT_FROM, _TALBOT_UNTIL = 1e-90, 1e30  # in units: outside these times a law is at its limits, which `answer` gives
_MOST_LEVELS = 64
_UNSEEN = 0.02  # of the error of inversion: finer levels are not worth a bias this small
_UNCHECKED = 4.0  # times the only difference that there is

# With levels, most of the tolerance is left to their bias. These shares of it are the aims of inversion: for a curve,
# for a quantile (whose estimate may be 80 times its aim), and for what each level adds.
_CURVE_AIM, _QUANTILE_AIM, _CORRECTION_AIM = 0.2, 0.005, 0.1
_FARTHEST_CORRECTED = 1e-3  # beyond this level, a correction may be as large as the tail itself
_SETTLING = 3  # rounds, in which a quantile and the correction at it come to agree


Result = tuple[float, float, float]  # a value, its error, and for a quantile its error in time


class Task(IntEnum):
    CDF = Curve.CDF.value
    SF = Curve.SF.value
    PDF = Curve.PDF.value
    PPF = 3
    ISF = 4
    DECAY_RATE = 5
    NEXT_BREAK = 6  # the next time at which the CDF may have a kink or a jump
    TREND = 7  # 1 if the derivatives at a time would not tell how results change, and else 0


class Request(Record):
    job: Job
    surveyed: int  # 0 for a new law
    task: int
    aim: float
    alarm: float  # the error at which refinement may end
    rtol: float  # and a quantile's, in time
    quick: int  # see `Accuracy`
    tilt: float  # that the last value was found with, or that a derivative is to be found with
    progress: Ints
    count: int
    arguments: Floats
    values: Floats
    errors: Floats
    spreads: Floats  # the errors of quantiles, in time


@routine
def _at_level(request: Request, x: float, near: float) -> Result:
    job, task = request.job, request.task
    share = _QUANTILE_AIM if task > Task.PDF else _CURVE_AIM
    aim = share * request.alarm if job.law.has_levels else request.aim
    if task > Task.PDF:
        accuracy = Accuracy(aim, request.alarm, request.rtol, request.quick | job.law.has_levels)
        found = quantile(job, x, task == Task.ISF, accuracy, near)
        return found.time, found.error, found.spread
    if job.derivative:
        value, error = tilted(job, task, x, request.tilt, aim)
    else:
        value, error, request.tilt = evaluate(job, task, x, aim, TAIL_AIM)
    return value, error, 0.0


@routine
def _go_to_level(job: Job, level: int) -> int:
    """Returns what is found of it."""
    job.level, job.points.found = level, Level.EXACT.value
    if job.law.has_levels:
        at_points(job, whole_law(1.0), job.arena, 0)
    return job.points.found


@routine
def _change_in_probability(request: Request, last: float, shift: float, error: float, spread: float) -> float:
    """Of the CDF at the last level's quantile. The ratio of a quantile's two errors is the density, if it has any."""
    job = request.job
    if error > 0 and 0 < spread < math.inf and not job.law.whole:
        return shift * error / spread
    here = evaluate(job, Curve.CDF.value, last, request.aim, 0.0)[0]
    job.level -= 1
    return abs(here - evaluate(job, Curve.CDF.value, last, request.aim, 0.0)[0])


@routine
def _corrected(request: Request, x: float, level: int, first: Result, near: float) -> tuple[Result, float]:
    """`_at_level` from the `first` result, that of level 0, and the change of the curve by this level."""
    job, task, goal = request.job, request.task, _CORRECTION_AIM * request.alarm
    falls = task == Task.SF or task == Task.ISF
    sign = -1.0 if falls else 1.0
    if task <= Task.PDF:
        anchor = anchor_at(Curve.PDF.value if task == Task.PDF else Curve.CDF.value, x, falls + sign * first[0])
        total, error, change = correction(job, anchor, level, x, goal)
        return (first[0] + sign * total, first[1] + error, 0.0), abs(change)
    anchor = anchor_at(Curve.CDF.value, first[0], falls + sign * x)
    density, most = rough_density(job, anchor), 0.5 * min(x, 1 - x)
    goal = max(goal, _CORRECTION_AIM * request.rtol * near * density)
    t, error, spread, used = near, 0.0, 0.0, 0.0
    total, uncertainty, change = correction(job, anchor, level, t, goal)
    for _ in range(_SETTLING):
        used = min(max(total, -most), most)
        t, error, spread = _at_level(request, x - sign * used, t)
        if job.failed or not t > 0:
            return (t, math.inf, math.inf), math.inf
        total, uncertainty, change = correction(job, anchor, level, t, goal)
        if abs(total - used) <= _UNSEEN * goal:
            break
    uncertainty += abs(total - used)
    return (t, error + uncertainty, spread + uncertainty / density if density > 0 else math.inf), abs(change)


@routine
def _refined(request: Request, x: float) -> Result:
    """`_at_level`, from finer and finer levels of the transform until they agree well enough."""
    job, of_time = request.job, request.task > Task.PDF
    value, error, spread = math.nan, math.inf, math.inf
    change = bias = shift = drift = math.inf
    first, corrects = (value, error, spread), False
    for level in range(_MOST_LEVELS):
        found = _go_to_level(job, level)
        if found == Level.MISSING:
            job.failed |= level == 0
            break
        if job.law.has_levels and not corrects:
            weigh_atoms(job, 0.0)
        last, last_change, last_shift = value, change, shift
        if corrects:
            (value, error, spread), change = _corrected(request, x, level, first, last)
        else:
            value, error, spread = _at_level(request, x, last)
        if found == Level.EXACT or job.failed:
            return value, error, spread
        if not level:
            first, corrects = (value, error, spread), suits_corrections(job, value if of_time else x)
            corrects &= not of_time or min(x, 1 - x) >= _FARTHEST_CORRECTED
        else:
            shift = abs(value - last)
            if not corrects:
                change = _change_in_probability(request, last, shift, error, spread) if of_time else shift
            bias, drift = remaining_error(change, last_change), remaining_error(shift, last_shift)
        if of_time and (drift + spread <= request.rtol * value or drift <= _UNSEEN * spread < math.inf):
            break
        if bias + error <= request.alarm or (bias <= error * (1 if error > request.alarm else _UNSEEN) and not of_time):
            break
    if bias == math.inf:
        bias, drift = min(_UNCHECKED * change, 1.0), _UNCHECKED * shift
    return value, error + bias, spread + drift


@kernel
def answer(request: Request) -> int:
    """Do a task for each argument."""
    job, task = request.job, request.task
    if not request.surveyed:
        survey(job, task <= Task.PDF)
        request.surveyed = 1
    for k in range(request.count):
        x, error, spread = request.arguments[k], 0.0, 0.0
        if task <= Task.ISF:
            value, error, spread = _refined(request, x)
        elif task == Task.DECAY_RATE:
            value, error = decay_rate(job, _DECAY_ROUNDS)
        elif task == Task.TREND:
            value = need_of_trend(job, x, request.aim)
        else:
            value = cell(job, whole_law(1.0), x)[1]
        request.values[k], request.errors[k], request.spreads[k] = value, error, spread
        if not job.law.has_levels:  # which tell their own
            request.progress[DONE], request.progress[TOTAL] = k + 1, request.count
        if job.failed or job.cancel[0] or math.isnan(value):
            forget(job)
            job.failed = 0
            return Status.NOT_CONVERGED.value
    return Status.OK.value


@kernel
def by_talbot(job: Job, curve: int, t: Any, values: Any, errors: Any) -> int:
    """Replace values from `answer` by Talbot's. The distance between the two methods goes into the error."""
    for k in range(len(t)):
        if not _TALBOT_FROM < t[k] / job.law.unit < _TALBOT_UNTIL:
            continue
        best = math.inf
        for nodes in (18, 24, 32):
            value = talbot(job, curve, t[k], nodes)
            best = value if abs(value - values[k]) < abs(best - values[k]) else best
            if abs(best - values[k]) <= errors[k]:
                break
        if best == math.inf:
            return Status.NOT_CONVERGED.value
        values[k], errors[k] = best, errors[k] + abs(best - values[k])
    return Status.OK.value
