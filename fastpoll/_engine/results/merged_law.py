"""The law of a time in the system, whose paths may be merged."""

import math

from fastpoll._engine.evaluations import MERGED_TOL
from fastpoll._engine.results.exact_law import ExactLaw
from fastpoll._engine.solver import Solver, Variable
from fastpoll._laws.accuracy import no_far_tail
from fastpoll_kernels.tasks import Cause


class MergedLaw(ExactLaw):
    """Of customers who have a choice of routes. The rarest paths make the far tail, and those are merged."""

    _usual_tol, _mean_is_cheaper = MERGED_TOL, True

    def _require_transform_at(self, real: float) -> None:
        raise no_far_tail(f"omega: the real part {real:g} is negative", self._title)

    def _decay_rate(self) -> float:
        raise no_far_tail("decay_rate", self._title)

    def _upper_end(self) -> float:
        return math.inf if self._solver.balance.load > 0 else super()._upper_end()

    def _has_far_tail(self) -> bool:
        return True

    @property
    def _cause_in_the_tail(self) -> Cause:
        return Cause.MERGED_PATHS


def journey_law(title: str, solver: Solver, variable: Variable) -> ExactLaw:
    return (MergedLaw if solver.has_levels(variable) else ExactLaw)(title, solver, variable)
