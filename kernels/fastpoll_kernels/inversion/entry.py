"""The entry points of inversion."""

import math
from enum import IntEnum
from typing import Any

from fastpoll_kernels.compiling.compiler import kernel
from fastpoll_kernels.compiling.records import Floats, Record
from fastpoll_kernels.inversion.curves import TAIL_AIM, evaluate, tilted
from fastpoll_kernels.inversion.job import Curve, Job
from fastpoll_kernels.inversion.kinks import cell
from fastpoll_kernels.inversion.points import whole_law
from fastpoll_kernels.inversion.quantiles import quantile
from fastpoll_kernels.inversion.spectrum import forget
from fastpoll_kernels.inversion.survey import survey
from fastpoll_kernels.inversion.tails import decay_rate
from fastpoll_kernels.inversion.talbot import talbot
from fastpoll_kernels.status import Status


class Task(IntEnum):
    CDF = Curve.CDF.value
    SF = Curve.SF.value
    PDF = Curve.PDF.value
    PPF = 3
    ISF = 4
    DECAY_RATE = 5
    NEXT_BREAK = 6  # the next time at which the CDF may have a kink or a jump
    SURVEY = 7  # must come first for each law


class Request(Record):
    job: Job
    task: int
    aim: float
    tilt: float  # that the last value was found with, or that a derivative is to be found with
    count: int
    arguments: Floats
    values: Floats
    errors: Floats


@kernel
def answer(request: Request) -> int:
    """Do a task for each argument."""
    job, task = request.job, request.task
    if task == Task.SURVEY:
        survey(job)
        return Status.OK.value
    for k in range(request.count):
        x, error = request.arguments[k], 0.0
        if task <= Task.PDF and job.derivative:
            value, error = tilted(job, task, x, request.tilt, request.aim)
        elif task <= Task.PDF:
            value, error, request.tilt = evaluate(job, task, x, request.aim, TAIL_AIM)
        elif task <= Task.ISF:
            value, error = quantile(job, x, task == Task.ISF, request.aim)
        elif task == Task.DECAY_RATE:
            value = decay_rate(job, 10)
        else:
            value = cell(job, whole_law(1.0), x)[1]
        request.values[k], request.errors[k] = value, error
        if job.failed or math.isnan(value):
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
