"""One subject, one task and one tolerance give a value, its error, and the cause if that is too large."""

import math

from fastpoll_kernels.compiling.compiler import call, kernel, routine
from fastpoll_kernels.compiling.records import Bytes, Floats, Ints, Record
from fastpoll_kernels.evaluation.levels import MERGED_ERROR, density_at_quantile, refine
from fastpoll_kernels.evaluation.records import Evaluation, start_variable
from fastpoll_kernels.evaluation.statistics import statistic
from fastpoll_kernels.inversion.curves.fits import FEW_DIGITS
from fastpoll_kernels.inversion.curves.values import INPUT_ROUNDING
from fastpoll_kernels.inversion.entry import Approach, Stage
from fastpoll_kernels.status import DONE, TOTAL, Status
from fastpoll_kernels.tasks import Cause, Effort, Estimate, Task, is_curve, is_inverted, is_quantile, is_relative

HEAVIEST = 1e-6  # the share by which the rounding of the parameters may change a result
_TO_BLAME = 0.1  # of that: from here on, it is named as the cause of an error
_UNDECIDED = 1e-6  # the share by which a decay rate may be uncertain


@routine
def _describe(evaluation: Evaluation) -> None:
    request, subject, job = evaluation.request, evaluation.subject, evaluation.request.job
    if not evaluation.described:
        call(subject.describe, subject.record, job.law)
        job.transform, job.subject, request.is_new, evaluation.described = subject.transform, subject.record, 1, 1
        request.tolerance = evaluation.merged_tolerance if job.law.has_levels else evaluation.tolerance


@routine
def cause_in_inversion(evaluation: Evaluation) -> Cause:
    """What keeps the inversion of a law from its tolerance."""
    law = evaluation.request.job.law
    if _TO_BLAME * HEAVIEST * law.gap < INPUT_ROUNDING:
        return Cause.HEAVY_LOAD
    if law.rough and not law.whole:
        return Cause.KINKS
    return Cause.FITTED_TAIL if law.fitted else Cause.ROUNDING


@routine
def _decay_rate(evaluation: Evaluation) -> Estimate:
    """From below. The error is how much larger it may be."""
    rate, share = evaluation.request.value, evaluation.request.error
    cause = Cause.END_OF_FIT if share == math.inf else Cause.UNDECIDED_DECAY if share > _UNDECIDED else Cause.NONE
    return Estimate(rate, rate * share if share > 0 else 0.0, cause.value)


@routine
def _quantile(evaluation: Evaluation, bias: float, cause: Cause) -> Estimate:
    request, tolerance, density = evaluation.request, evaluation.request.tolerance, density_at_quantile(evaluation)
    request.error += min(bias, 1.0)
    if bias > 0 and request.error > request.margin:
        request.time_error += bias / density if density > 0 else 0.0 if request.error <= tolerance.tol else math.inf
    if cause == Cause.KINKS and tolerance.effort == Effort.SMOOTH and request.way == Approach.SMOOTHED:
        cause = Cause.NEAR_A_GAP
    within = request.error <= tolerance.quantile_tol or request.time_error <= tolerance.rtol * request.value
    return Estimate(request.value, request.time_error, Cause.NONE.value if within else cause.value)


@routine
def _curve(evaluation: Evaluation, bias: float, cause: Cause) -> Estimate:
    request, tolerance, law = evaluation.request, evaluation.request.tolerance, evaluation.request.job.law
    value, error, allowed = max(request.value, 0.0), request.error + min(bias, 1.0), tolerance.tol
    if request.task != Task.PDF:
        value = min(value, 1.0)
    elif tolerance.is_usual:  # then it holds in any time unit
        allowed *= max(1.0, value, 1 / law.typical)
    return Estimate(value, error, Cause.NONE.value if error <= allowed else cause.value)


@routine
def _inverted(evaluation: Evaluation, task: int, argument: float) -> Estimate:
    request = evaluation.request
    _describe(evaluation)
    request.task, request.argument = task, argument
    request.level, bias, failure = refine(evaluation, task)
    if failure != Cause.NONE:
        return Estimate(math.nan, math.inf, failure)
    if math.isnan(request.value):
        return Estimate(math.nan, math.inf, Cause.NO_TALBOT.value if request.by_talbot else Cause.NO_CONVERGENCE.value)
    cause = Cause.MERGED_PATHS if bias > request.error else cause_in_inversion(evaluation)
    if is_quantile(task):
        return _quantile(evaluation, bias, cause)
    if is_curve(task):
        return _curve(evaluation, bias, cause)
    return _decay_rate(evaluation) if task == Task.DECAY_RATE else Estimate(request.value, 0.0, Cause.NONE.value)


@routine
def _rests_on_a_fit(evaluation: Evaluation, tail: Estimate) -> bool:
    """Whether a tail has few right digits since a fit cannot follow it. That of a bounded law may well be 0."""
    request = evaluation.request
    if not (request.job.law.fitted and request.tolerance.is_usual and tail.error > FEW_DIGITS * tail.value):
        return False
    if request.job.law.has_levels:
        return True
    request.task, request.stage = Task.DECAY_RATE.value, Stage.VALUE.value
    unbounded = call(evaluation.answer, request) != Status.OK or request.value < math.inf
    return unbounded


@routine
def estimate(evaluation: Evaluation, task: int, argument: float) -> Estimate:
    """For the variable that `start_variable` began on. The network's closure must be ready."""
    load = evaluation.query.solution.balance.load
    if task == Task.LOAD:
        found = Estimate(load, 0.0, Cause.NONE.value)
    elif task == Task.TRANSFORM:
        _, bias, failure = refine(evaluation, task)
        cause = failure if failure != Cause.NONE or bias <= MERGED_ERROR else Cause.MERGED_PATHS.value
        found = Estimate(0.0 if failure == Cause.NONE else math.nan, bias, cause)
    elif is_curve(task) and argument < 0:
        found = Estimate(1.0 if task == Task.SF else 0.0, 0.0, Cause.NONE.value)
    elif is_inverted(task):
        found = _inverted(evaluation, task, argument)
        if task == Task.SF and found.cause == Cause.NONE and _rests_on_a_fit(evaluation, found):
            found = Estimate(found.value, found.error, Cause.FITTED_TAIL.value)
    else:
        found = statistic(evaluation, task, argument)
    return in_heavy_traffic(evaluation, found)


@routine
def in_heavy_traffic(evaluation: Evaluation, found: Estimate) -> Estimate:
    """The same, unless the load is so near 1 that the parameters, as doubles, do not fix it."""
    allowed = evaluation.tolerance.rtol if is_relative(evaluation.tolerance) else HEAVIEST
    if found.cause == Cause.NONE and allowed * (1 - evaluation.query.solution.balance.load) < INPUT_ROUNDING:
        return Estimate(found.value, found.error, Cause.HEAVY_LOAD.value)
    return found


class Questions(Record):
    """Some tasks about one variable, and their answers."""

    count: int
    tasks: Ints
    arguments: Floats
    values: Floats
    errors: Floats
    probability_errors: Floats  # of quantiles
    causes: Bytes
    progress: Ints


@kernel
def evaluate(evaluation: Evaluation, questions: Questions) -> int:
    """It ends at the first value that cannot be found."""
    start_variable(evaluation)
    for k in range(questions.count):
        task = questions.tasks[k]
        questions.values[k], questions.errors[k], questions.causes[k] = estimate(
            evaluation, task, questions.arguments[k]
        )
        questions.probability_errors[k] = evaluation.request.error if is_quantile(task) else questions.errors[k]
        if math.isnan(questions.values[k]):
            return Status.NOT_CONVERGED.value
        if is_inverted(task) and not evaluation.request.job.law.has_levels:  # which tell their own
            questions.progress[DONE], questions.progress[TOTAL] = k + 1, questions.count
    return Status.OK.value
