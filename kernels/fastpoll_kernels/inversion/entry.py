"""The entry points of inversion."""

import math
from enum import IntEnum
from typing import Any

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Floats, Ints, Record
from fastpoll_kernels.inversion.curves import TAIL_AIM, evaluate, tilted
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.kinks import cell
from fastpoll_kernels.inversion.points import Level, whole_law
from fastpoll_kernels.inversion.quantiles import quantile
from fastpoll_kernels.inversion.refinement import remaining_error
from fastpoll_kernels.inversion.spectrum import at_points, forget
from fastpoll_kernels.inversion.survey import survey, weigh_atoms
from fastpoll_kernels.inversion.tails import decay_rate
from fastpoll_kernels.inversion.talbot import talbot
from fastpoll_kernels.status import DONE, TOTAL, Status

_DECAY_ROUNDS = 10  # they give the decay rate to 1e-13
_MOST_LEVELS = 64
_UNCHECKED = 4.0  # times the only difference that there is


class Task(IntEnum):
    CDF = Curve.CDF.value
    SF = Curve.SF.value
    PDF = Curve.PDF.value
    PPF = 3
    ISF = 4
    DECAY_RATE = 5
    NEXT_BREAK = 6  # the next time at which the CDF may have a kink or a jump


class Request(Record):
    job: Job
    surveyed: int  # 0 for a new law
    task: int
    aim: float
    alarm: float  # the error at which refinement may end
    rtol: float  # and a quantile's, in time
    tilt: float  # that the last value was found with, or that a derivative is to be found with
    progress: Ints
    count: int
    arguments: Floats
    values: Floats
    errors: Floats


@routine
def _at_level(request: Request, x: float, near: float) -> tuple[float, float]:
    job, task = request.job, request.task
    if task > Task.PDF:
        return quantile(job, x, task == Task.ISF, request.aim, near)
    if job.derivative:
        return tilted(job, task, x, request.tilt, request.aim)
    value, error, request.tilt = evaluate(job, task, x, request.aim, TAIL_AIM)
    return value, error


@routine
def _go_to_level(job: Job, level: int) -> int:
    """Returns what is found of it."""
    job.level, job.points.found = level, Level.EXACT.value
    if job.outline.has_levels:
        at_points(job, whole_law(1.0), job.arena, 0)
    return job.points.found


@routine
def _refined(request: Request, x: float) -> tuple[float, float]:
    """A value and its error, from finer and finer levels of the transform until they agree well enough."""
    job, of_time = request.job, request.task > Task.PDF
    value, error, change, bias, shift = math.nan, math.inf, math.inf, math.inf, math.inf
    for level in range(_MOST_LEVELS):
        found = _go_to_level(job, level)
        if found == Level.MISSING:
            job.failed |= level == 0
            break
        if job.outline.has_levels:
            weigh_atoms(job)
        last, last_change, last_shift = value, change, shift
        value, error = _at_level(request, x, last)
        if found == Level.EXACT or job.failed:
            return value, error
        if level:
            change = shift = abs(value - last)
            if of_time:  # in probability, that is the change of the CDF at the last level's quantile
                here = evaluate(job, Curve.CDF.value, last, request.aim, 0.0)[0]
                job.level = level - 1
                change = abs(here - evaluate(job, Curve.CDF.value, last, request.aim, 0.0)[0])
            bias = remaining_error(change, last_change)
        if of_time and remaining_error(shift, last_shift) <= 0.5 * request.rtol * value and error <= request.alarm:
            return value, error
        if bias + error <= request.alarm or bias <= error:
            break
    return value, error + (bias if bias < math.inf else min(_UNCHECKED * change, 1.0))


@kernel
def answer(request: Request) -> int:
    """Do a task for each argument."""
    job, task = request.job, request.task
    if not request.surveyed:
        survey(job)
        request.surveyed = 1
    for k in range(request.count):
        x, error = request.arguments[k], 0.0
        if task <= Task.ISF:
            value, error = _refined(request, x)
        elif task == Task.DECAY_RATE:
            value, error = decay_rate(job, _DECAY_ROUNDS)
        else:
            value = cell(job, whole_law(1.0), x)[1]
        request.values[k], request.errors[k] = value, error
        if not job.outline.has_levels:  # which tell their own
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
        if not 1e-90 < t[k] / job.outline.unit < 1e30:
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
