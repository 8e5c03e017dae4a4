"""The results that follow from moments."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.evaluation.levels import allowed_in_moments, refine
from fastpoll_kernels.evaluation.records import Evaluation
from fastpoll_kernels.tasks import Cause, Effort, Estimate, Task
from fastpoll_kernels.transforms.describing.variances import ROUNDING, loses_variance, variance
from fastpoll_kernels.transforms.query import Query

_ALLOWED = 1e-3  # of `rtol`, for the infinite products
_NARROW = 0.03  # of the second moment: a smaller variance magnifies its error so much that it needs all digits


@routine
def from_moments(query: Query, task: int, order: float) -> Scalar:
    if task == Task.LOAD:
        return query.solution.balance.load
    if task == Task.MOMENT:
        return query.moments[int(order)]
    spread = variance(query.moments[1], query.moments[2])
    return spread if task == Task.VAR else fn.square_root(spread)


@routine
def _find_moments(evaluation: Evaluation) -> None:
    query, points, tolerance = evaluation.query, evaluation.points, evaluation.tolerance
    query.order, query.moments[0] = evaluation.highest, 1.0
    points.allowance = _ALLOWED * tolerance.rtol if tolerance.effort == Effort.RELATIVE else 0.0
    while True:
        evaluation.moments_level, evaluation.moments_error, evaluation.moments_cause = refine(
            evaluation, Task.MOMENT.value
        )
        narrow = query.order > 1 and variance(query.moments[1], query.moments[2]) < _NARROW * query.moments[2]
        if not (narrow and points.allowance > 0):
            break
        points.allowance = 0.0
    evaluation.moments_known = 1


@routine
def statistic(evaluation: Evaluation, task: int, order: float) -> Estimate:
    query = evaluation.query
    if not evaluation.moments_known:
        _find_moments(evaluation)
    if evaluation.moments_cause != Cause.NONE:
        return Estimate(math.nan, math.inf, evaluation.moments_cause)
    value, share, cause = from_moments(query, task, order), evaluation.moments_error, Cause.NONE
    if task == Task.MOMENT and order <= 1:
        share = 0.0
    if share > allowed_in_moments(evaluation):
        cause = Cause.MERGED_PATHS
    error = share * value if share > 0 else 0.0
    if math.isinf(value) or (task != Task.MOMENT and math.isinf(query.moments[2])):
        return Estimate(math.inf, math.inf, Cause.OVERFLOW.value)
    if task != Task.MOMENT and loses_variance(query, query.moments[1], query.moments[2]):
        error, cause = (ROUNDING * query.moments[2]) ** (1.0 if task == Task.VAR else 0.5), Cause.TINY_VARIANCE
    return Estimate(value, error, cause.value)
