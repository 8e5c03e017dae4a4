"""A Jacobian, each cell by the method that suits it: through the kernels, by differences, or as a trend."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._derivatives import differences
from fastpoll._derivatives.mean_derivatives import mean_derivatives
from fastpoll._engine.translation.machine import machine_of
from fastpoll._laws.base import Floats
from fastpoll._model.paths.parameters import TIMES
from fastpoll._scenarios.packed import Cells, Statuses
from fastpoll._scenarios.plan import Plan
from fastpoll_kernels.inversion import trends
from fastpoll_kernels.status import Status
from fastpoll_kernels.sweeps import Purpose
from fastpoll_kernels.transforms.query import Kind


class Slopes:
    def __init__(self, plan: Plan) -> None:
        self._plan, metrics = plan, plan.parsed
        self._of_journeys = np.array([[metric.kind == Kind.JOURNEY] for metric in metrics])
        self._of_means = np.array([[metric.follows_from_mean_wait] for metric in metrics])
        self._may_jump = np.array([[metric.task >= 0 and metric.kind < Kind.ANY] for metric in metrics])
        self._means = mean_derivatives(plan._switches, len(plan.paths))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._plan,)

    def __call__(self, x: Floats) -> tuple[Floats, Statuses]:
        """By scenario, metric, queue and parameter, and the statuses."""
        if self._means is None:
            return self._cell_by_cell(x)
        found, statuses = self._means.jacobians(x)
        if not statuses.all():
            left = statuses[:, 0, 0] == Status.NOT_COMPUTED
            found[left], statuses[left] = self._cell_by_cell(x[left])
        return found, statuses

    def gradients(self, rows: Floats) -> tuple[Floats, Statuses]:
        """The same for one weighted sum of the cells. Each row holds the parameters' values, and then the weights."""
        x, weights = rows[:, : len(self._plan.paths)], rows[:, len(self._plan.paths) :]
        if self._means is None:
            found, statuses = np.empty((len(x), 1, 1, x.shape[1])), np.zeros((len(x), 1, 1), np.int8)
        else:
            found, statuses = self._means.gradients(x, weights)
        if not statuses.all():
            left = statuses[:, 0, 0] == Status.NOT_COMPUTED
            jacobians, by_cell = self._cell_by_cell(x[left])
            given = weights[left].reshape(by_cell.shape)
            unwanted = (given == 0) & np.isin(by_cell, (Status.INACCURATE, Status.NOT_CONVERGED))
            jacobians[unwanted], by_cell[unwanted] = 0.0, Status.OK
            found[left, 0, 0] = np.einsum("smq,smqp->sp", given, jacobians)
            statuses[left, 0, 0] = by_cell.max(axis=(1, 2))
        return found, statuses

    def _cell_by_cell(self, x: Floats) -> tuple[Floats, Statuses]:
        plan = self._plan
        if not (self._of_journeys.any() or self._may_jump.any()):
            return plan.differentiate(x)
        shape = (len(x), len(plan.metrics), len(plan.queues))
        need = plan.evaluate(x, Purpose.SORTING, np.broadcast_to(self._may_jump, shape))[0]
        jumps = need == trends.ALWAYS
        journeys = self._of_journeys & ~jumps
        merged = journeys & ~self._of_means & self._may_merge
        found, statuses = np.full((*shape, x.shape[1]), np.nan), np.zeros(shape, np.int8)

        def fill(cells: Cells, method: Callable[[Floats, Cells], tuple[Floats, Statuses]]) -> None:
            if cells.any():
                found[cells], statuses[cells] = (result[cells] for result in method(x, cells))

        fill(~(jumps | journeys), plan.differentiate)
        fill(merged, partial(self._by_differences, differences.OF_MERGED, Purpose.SMOOTH))
        fill(journeys & ~merged, partial(self._by_differences, differences.OF_EXACT, Purpose.SMOOTH))
        failed = (need == trends.IF_INACCURATE) & (statuses == Status.INACCURATE)
        fill(jumps | failed, partial(self._by_differences, differences.TREND, Purpose.TREND))
        return found, statuses

    def _by_differences(
        self, rule: differences.Rule, purpose: Purpose, x: Floats, cells: Cells
    ) -> tuple[Floats, Statuses]:
        run = partial(self._plan.evaluate, purpose=purpose, cells=cells)
        return differences.slopes(run, self._load, x, self._sizes, rule)

    @cached_property
    def _may_merge(self) -> bool:
        random = not np.isin(machine_of(self._plan.model).lines.shares, (0, 1)).all()
        return random or any(targets[0].field.startswith("routing") for targets in self._plan.targets)

    @cached_property
    def _of_load(self) -> Plan:
        return Plan(self._plan.model, self._plan.paths, ["load"], [0])

    def _load(self, x: Floats) -> Floats:
        loads, statuses = self._of_load.evaluate(x)
        return np.where(statuses <= Status.INACCURATE, loads, np.nan)[:, 0, 0]

    @cached_property
    def _sizes(self) -> Floats:
        """A typical value of each parameter: a time, a rate, or 1 for a pure number."""
        means = [time.mean for time in machine_of(self._plan.model).times if time.mean > 0]
        time = float(np.mean(means or [1.0]))

        def size(field: str) -> float:
            if field.partition(".")[0] in TIMES and field.endswith((".mean", ".value", ".low", ".mode", ".high")):
                return time
            return (float(self._plan.model.throughputs.mean()) or 1 / time) if "rate" in field else 1.0

        return np.array([size(targets[0].field) for targets in self._plan.targets])
