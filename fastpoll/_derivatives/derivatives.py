"""The derivatives of a plan's cells. Each method does what it can, and leaves the rest to the next.

1. `mean_derivatives`: the occupancy equations, if all metrics are means.
2. `recursions`: reverse mode through the transforms where the parameters are many, and forward mode otherwise.
3. `differences`: for times in the system, in a parameter that opens new paths.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from fastpoll._derivatives.differences import Differences
from fastpoll._derivatives.mean_derivatives import mean_derivatives
from fastpoll._derivatives.recursions import Recursions
from fastpoll._laws.base import Floats
from fastpoll._scenarios.exact import Exact
from fastpoll._scenarios.method import Outcome, Statuses, put_rows
from fastpoll._scenarios.plan import Plan
from fastpoll_kernels.status import Status


class Slopes(NamedTuple):
    """An `Outcome`, and the derivatives of its values along one more axis. The statuses are the worst of both."""

    values: Floats
    statuses: Statuses
    causes: Statuses
    derivatives: Floats


class Values(Enum):
    """How far the values are needed beside their derivatives."""

    NOT = 0
    ROUGHLY = 1
    IN_FULL = 2


class Derivatives:
    """Safe to share between threads."""

    def __init__(self, plan: Plan, exact: Exact) -> None:
        self._plan = plan
        self._means = mean_derivatives(exact.usual, len(plan.paths))
        self._recursions, self._differences = Recursions(exact), Differences(plan)

    def jacobians(self, x: Floats, needed: Values = Values.NOT) -> Slopes:
        """By scenario, metric and queue."""
        if self._means is None:
            return self._cell_by_cell(x, needed, None)
        derivatives, statuses = self._means.jacobians(x)
        found = _with(
            self._plan.run(x) if needed is not Values.NOT else Outcome.blank(statuses.shape), derivatives, statuses
        )
        if not statuses.all():
            left = statuses[:, 0, 0] == Status.NOT_COMPUTED
            put_rows(found, left, self._cell_by_cell(x[left], needed, None))
        return found

    def gradients(self, x: Floats, weights: Floats, needed: Values = Values.NOT) -> Slopes:
        """Of each scenario's weighted sum, as if that were the only metric of the only queue."""
        if self._means is None:
            return _weighted(self._cell_by_cell(x, needed, weights), weights)
        derivatives, statuses = self._means.gradients(x, weights.reshape(len(x), math.prod(weights.shape[1:])))
        values = (
            Outcome(*_weighted(self._plan.run(x), weights)[:3])
            if needed is not Values.NOT
            else Outcome.blank(statuses.shape)
        )
        found = _with(values, derivatives, statuses)
        if not statuses.all():
            left = statuses[:, 0, 0] == Status.NOT_COMPUTED
            put_rows(found, left, _weighted(self._cell_by_cell(x[left], needed, weights[left]), weights[left]))
        return found

    def _cell_by_cell(self, x: Floats, needed: Values, weights: Floats | None) -> Slopes:
        found, derivatives, todo = self._recursions(x, needed is Values.IN_FULL, weights)
        if todo.any():
            self._differences.fill(x, found, derivatives, todo)
        return Slopes(*found, derivatives)


def _with(found: Outcome, derivatives: Floats, statuses: Statuses) -> Slopes:
    return Slopes(found.values, np.maximum(found.statuses, statuses), found.causes, derivatives)


def _weighted(found: Slopes | Outcome, weights: Floats) -> Slopes:
    """A cell with a weight of 0 does not count, unless the whole scenario has no results."""
    values, statuses, causes = (array.reshape(len(weights), math.prod(weights.shape[1:])) for array in found[:3])
    weights = weights.reshape(values.shape)
    counts, of_one_cell = weights != 0, (statuses == Status.INACCURATE) | (statuses == Status.NOT_CONVERGED)
    statuses = np.where(of_one_cell & ~counts, np.int8(Status.OK), statuses)
    worst = np.arange(len(weights)), statuses.argmax(axis=1)
    derivatives = found.derivatives if isinstance(found, Slopes) else np.empty((*found.values.shape, 0))
    derivatives = derivatives.reshape(*values.shape, derivatives.shape[-1])
    sums = (
        np.where(counts, weights * values, 0.0).sum(axis=1),
        statuses[worst],
        causes[worst],
        np.einsum("sc,scp->sp", weights, np.where(counts[..., None], derivatives, 0.0)),
    )
    return Slopes(*(array[:, None, None] for array in sums))
