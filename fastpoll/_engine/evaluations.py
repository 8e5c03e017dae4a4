"""The records with which the kernels evaluate a network's variables."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from fastpoll._laws.accuracy import USUAL_TOL, Accuracy
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.compiling.records import Record
from fastpoll_kernels.evaluation.records import Evaluation, Subject
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.tasks import Effort, Tolerance
from fastpoll_kernels.transforms import entry as transforms
from fastpoll_kernels.transforms.describing.entry import describe
from fastpoll_kernels.transforms.query import Query

MERGED_TOL = 1e-5  # the usual tolerance of a law whose paths are merged
USUAL_TARGET, _MERGED_TARGET = 1e-9, 1e-7  # what the two usual tolerances work towards
_LOOSEST = 0.1  # a larger rtol would save nothing
_POINTS, _DESCRIPTION = Points(), Description()  # only their types matter


class Kernels(NamedTuple):
    """Those of one class of subject."""

    transform: Any
    moments: Any
    low_moments: Any
    describe: Any

    def link(self, record: Record, highest: int, transform: bool, describe: bool) -> Subject:
        """Compile or load what is needed: moments up to an order, the transform, and the description for inversion."""
        moments = self.moments if highest > transforms.LOW_MOMENTS else self.low_moments
        return Subject(
            record=record,
            moments=address_of(moments, record, _POINTS) if highest else 0,
            transform=address_of(self.transform, record, _POINTS) if transform else 0,
            describe=address_of(self.describe, record, _DESCRIPTION) if describe else 0,
        )


OF_QUERIES = Kernels(transforms.transform, transforms.moments, transforms.low_moments, describe)


def effort_for(accuracy: Accuracy, queues: int, for_optimizer: bool = False) -> Effort:
    """The transform of a single queue is so cheap that its quantiles get all their digits."""
    if accuracy.rtol is not None:
        return Effort.SMOOTH if for_optimizer else Effort.RELATIVE
    if accuracy.tol is not None or queues == 1:
        return Effort.THOROUGH
    return Effort.POLISHED if for_optimizer else Effort.QUICK


@lru_cache(64)
def _tolerance(accuracy: Accuracy, effort: Effort, usual_target: float, usual_tol: float) -> Tolerance:
    quantile_tol, rtol = accuracy.for_quantiles(usual_tol)
    return Tolerance(
        target=accuracy.tol or usual_target,
        tol=accuracy.tol or usual_tol,
        rtol=min(rtol, _LOOSEST),
        quantile_tol=quantile_tol,
        effort=effort,
        is_usual=accuracy.tol is None,
    )


def set_accuracy(evaluation: Evaluation, accuracy: Accuracy, effort: Effort) -> None:
    evaluation.tolerance = _tolerance(accuracy, effort, USUAL_TARGET, USUAL_TOL)
    evaluation.merged_tolerance = _tolerance(accuracy, effort, _MERGED_TARGET, MERGED_TOL)


def new_evaluation(query: Query) -> Evaluation:
    return Evaluation(query._variety, query=query, points=Points(slack=1.0), earlier=np.empty(0, np.complex128))
