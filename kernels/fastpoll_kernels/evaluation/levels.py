"""A result of a transform that is only approximate, from finer and finer levels until they agree well enough."""

import math
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import call, routine
from fastpoll_kernels.evaluation.records import Evaluation
from fastpoll_kernels.inversion.entry import COARSEST, Approach, Stage
from fastpoll_kernels.inversion.points import Level
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Cause, Task, is_inverted, is_quantile, is_relative

MERGED_ERROR = 1e-6  # that is allowed in a transform, and relatively in a moment
_PRECISION = 1e-4  # of that, for what a level may err apart from its merging
_COARSEST_OVER_ERROR, _ALL_MERGED = 30.0, 0.1  # where the levels of a moment begin, and where those of a mean do
_MOST_LEVELS = 64
# A level usually has a fifth of the last one's error, and so a quarter of their difference. The estimate is three times
# that, and more if the differences fall more slowly.
_LEAST_SHARE, _MOST_SHARE = 0.75, 4.0
_LEAST_SURE_SHARE = 0.4  # of the largest difference at several times, which is seldom small by chance
_EXPECTED_FALL = 5.0  # a difference at one point that falls faster may only have passed through 0
_UNSEEN = 0.02  # of the error of inversion: finer levels are not worth a bias this small


class _Attempt(NamedTuple):
    """One level. The result itself stays in the evaluation's records."""

    found: int  # a `Level`
    converged: bool
    error: float  # its own
    change: float  # from the level before
    allowed: float
    may_cross: bool  # whether the change can vanish by chance


class Refined(NamedTuple):
    level: int
    bias: float  # the error that is left from merging
    cause: int  # of a failure


@routine
def _bias(attempt: _Attempt, last_change: float) -> float:
    """From a level's distance to the one before and from that one's, which is ∞ if there was none."""
    change = attempt.change
    if last_change == math.inf:
        return math.inf if attempt.may_cross else _MOST_SHARE * change
    if attempt.may_cross and change * _EXPECTED_FALL <= last_change:
        return _LEAST_SHARE * last_change / _EXPECTED_FALL
    least = _LEAST_SHARE if attempt.may_cross else _LEAST_SURE_SHARE
    return change * min(max(3 * change / max(last_change - change, 1e-300), least), _MOST_SHARE)


@routine
def allowed_in_moments(evaluation: Evaluation) -> float:
    return evaluation.tolerance.rtol if is_relative(evaluation.tolerance) else MERGED_ERROR


@routine
def _compute(evaluation: Evaluation, address: int, level: int) -> tuple[int, bool]:
    """Call the subject's moments or transform, unless a call without points says that it has no such level."""
    points, count, status = evaluation.points, evaluation.points.count, Status.OK.value
    points.level, points.found = level, Level.EXACT.value
    if level:
        points.count = 0
        call(address, evaluation.subject.record, points)
        points.count = count
    if points.found != Level.MISSING:
        status = call(address, evaluation.subject.record, points)
    return points.found, status == Status.OK


@routine
def _watched(evaluation: Evaluation) -> float:
    """The highest moment. But `rtol` holds for a variance too, which has fewer right digits."""
    query = evaluation.query
    central = query.order == 2 and is_relative(evaluation.tolerance)
    return query.moments[query.order] - (query.moments[1] ** 2 if central else 0.0)


@routine
def _moments(evaluation: Evaluation, level: int) -> _Attempt:
    query, points, allowed = evaluation.query, evaluation.points, allowed_in_moments(evaluation)
    only_mean = query.order <= 1
    points.count, points.precision = 1, _PRECISION * allowed
    points.coarsest = _ALL_MERGED if only_mean else min(max(_COARSEST_OVER_ERROR * allowed, COARSEST), _ALL_MERGED)
    last = _watched(evaluation)
    found, converged = _compute(evaluation, evaluation.subject.moments, level)
    if only_mean and found == Level.MERGED:  # merging does not change the mean
        found = Level.EXACT.value
    return _Attempt(found, converged, 0.0, abs(_watched(evaluation) / last - 1), allowed, True)


@routine
def _transform(evaluation: Evaluation, level: int) -> _Attempt:
    points, change = evaluation.points, 0.0
    points.coarsest, points.precision = COARSEST, _PRECISION * MERGED_ERROR
    found, converged = _compute(evaluation, evaluation.subject.transform, level)
    if found == Level.MERGED:
        for k in range(points.count):
            change = max(change, abs(points.values[k] - evaluation.earlier[k]))
            evaluation.earlier[k] = points.values[k]
    return _Attempt(found, converged, 0.0, change, MERGED_ERROR, True)


@routine
def density_at_quantile(evaluation: Evaluation) -> float:
    """It is the ratio of the quantile's two errors, if the law has one there. If not, 0."""
    request = evaluation.request
    known = request.error > 0 and 0 < request.time_error < math.inf and not request.job.law.whole
    return request.error / request.time_error if known else 0.0


@routine
def _inverted(evaluation: Evaluation, level: int) -> _Attempt:
    request = evaluation.request
    request.stage, request.level = Stage.VALUE.value, level
    converged, tolerance = call(evaluation.answer, request) == Status.OK, request.tolerance
    allowed, by_one_sum = tolerance.tol, is_quantile(request.task) and request.way == Approach.SMOOTHED
    if is_quantile(request.task):
        allowed = tolerance.quantile_tol if by_one_sum else allowed
        allowed = max(allowed, request.margin, tolerance.rtol * request.value * density_at_quantile(evaluation))
    return _Attempt(request.found, converged, request.error, request.change, allowed, not by_one_sum)


@routine
def refine(evaluation: Evaluation, task: int) -> Refined:
    """An exact transform has one level."""
    bias = change = math.inf
    for level in range(_MOST_LEVELS):
        if is_inverted(task):
            attempt = _inverted(evaluation, level)
        else:
            attempt = _transform(evaluation, level) if task == Task.TRANSFORM else _moments(evaluation, level)
        if attempt.found == Level.MISSING:
            cause = Cause.NONE if level else Cause.TOO_MANY_PATHS
            return Refined(level - 1, min(bias, _MOST_SHARE * change), cause.value)
        if not attempt.converged:
            break
        if attempt.found == Level.EXACT:
            return Refined(level, 0.0, Cause.NONE.value)
        if level:
            bias, change = _bias(attempt, change), attempt.change
        negligible = attempt.error * (1.0 if attempt.error > attempt.allowed else _UNSEEN)
        if level and (bias + attempt.error <= attempt.allowed or bias <= negligible):
            return Refined(level, bias, Cause.NONE.value)
    return Refined(0, math.inf, Cause.NO_CONVERGENCE.value)
