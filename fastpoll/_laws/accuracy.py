"""The accuracy that a caller asks for, and what a law answers."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._laws.arguments import Floats

USUAL_TOL = 1e-6  # the error in probability beyond which to warn
USUAL_RTOL = 1e-4  # but a quantile is also good enough if it is right to this share


def _positive(name: str, given: object, example: str) -> float | None:
    if given is None:
        return None
    if isinstance(given, bool) or not isinstance(given, int | float | np.floating) or not 0 < given < math.inf:
        raise ModelError(f"{name} = {given!r}: give a positive number, such as {example}.")
    return float(given)


class Accuracy(NamedTuple):
    """None stands for the default."""

    tol: float | None = None
    rtol: float | None = None

    @classmethod
    def checked(cls, tol: object, rtol: object = None) -> Self:
        return cls(_positive("tol", tol, "1e-9"), _positive("rtol", rtol, "1e-3"))

    def for_quantiles(self, usual_tol: float = USUAL_TOL) -> tuple[float, float]:
        """The error in probability and the share in time, of which a quantile must meet one. 0 is never met.

        Where only `rtol` is given it must be met, and so must a `tol` that is stricter than usual.
        """
        if self.rtol is not None:
            return self.tol or 0.0, self.rtol
        tol = self.tol or usual_tol
        return tol, USUAL_RTOL if tol >= usual_tol else 0.0


USUAL = Accuracy()


class Estimates(NamedTuple):
    values: Floats
    errors: Floats  # in the unit of the values
    probability_errors: Floats  # the same, but for quantiles
    causes: NDArray[np.int8]  # 0 where a value is within its tolerance, and else a code for its law's `_explain`


NO_ESTIMATES = Estimates(np.empty(0), np.empty(0), np.empty(0), np.empty(0, np.int8))


def no_far_tail(place: str, title: str) -> ModelError:
    """The refusal of a law whose customers have a choice of routes."""
    return ModelError(
        f"{place}: the far tail of the {title} is made by the rarest paths, and those are merged or left out. "
        "Ask for one path, or use sf and isf."
    )
