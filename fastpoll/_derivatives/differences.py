"""Slopes of times in the system from changes of a parameter, where it opens paths that the kernels do not follow."""

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._laws.base import Floats
from fastpoll._model.paths.targets import ANY_TIMES
from fastpoll._scenarios.method import Cells, Outcome, Statuses
from fastpoll._scenarios.plan import Plan
from fastpoll._threads import spread
from fastpoll_kernels.derivatives.cells import Todo
from fastpoll_kernels.status import Status

# As shares of a parameter, and of 1 − ρ in the load. A difference errs by the square of its step, and by the values'
# error over it. These balance the two.
_STEPS = {Todo.SMALL_STEPS: 2e-4, Todo.LARGE_STEPS: 2e-2}
_PROBE = 1e-7  # the share by which a parameter is moved to see its effect on the load
_JUST_ABOVE = 1e-8  # of a step. At a rate of 0 the customer is an imagined one, whose time may not be the limit


class Differences:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def fill(self, x: Floats, found: Outcome, derivatives: Floats, todo: Statuses) -> None:
        """Find the derivatives that are left to do, and give each cell the worst status of its steps."""
        jobs = [(p, kind) for p in range(x.shape[1]) for kind in _STEPS if (todo[..., p] == kind).any()]
        columns = spread(lambda job: self._along(x, todo[..., job[0]] == job[1], *job), jobs, "parameters")
        for (p, kind), column in zip(jobs, columns, strict=True):
            cells = todo[..., p] == kind
            worse = cells & (column.statuses > found.statuses)
            derivatives[..., p][cells] = column.values[cells]
            found.statuses[worse], found.causes[worse] = column.statuses[worse], column.causes[worse]

    def _along(self, x: Floats, cells: Cells, p: int, kind: Todo) -> Outcome:
        """The slope of the parabola through three values."""

        def moved(change: Floats) -> Floats:
            return x + change[:, None] * (np.arange(x.shape[1]) == p)

        size, loads = np.where(x[:, p] == 0, self._sizes[p], abs(x[:, p])), self._load(x)
        effect = np.fmax(*(abs(self._load(moved(side * _PROBE * size)) - loads) for side in (-1, 1))) / _PROBE
        with np.errstate(divide="ignore"):
            step = size * _STEPS[kind] * np.fmin(1.0, (1 - loads) / effect)
        step[np.isnan(self._load(moved(2 * step)))] *= -1
        runs = [self._plan.run(moved(share * step), cells=cells) for share in (_JUST_ABOVE, 1, 2)]
        slopes = (4 * runs[1].values - 3 * runs[0].values - runs[2].values) / (2 * step[:, None, None])
        worst = np.argmax([run.statuses for run in runs], axis=0)
        statuses, causes = (np.choose(worst, [run[k] for run in runs]) for k in (1, 2))
        return Outcome(slopes, np.where(np.isnan(slopes), np.int8(Status.NOT_CONVERGED), statuses), causes)

    @cached_property
    def _of_load(self) -> Plan:
        return Plan(self._plan.model, self._plan.paths, ["load"], [0])

    def _load(self, x: Floats) -> Floats:
        """NaN where a row is invalid."""
        return self._of_load.run(x).values[:, 0, 0]

    @cached_property
    def _sizes(self) -> Floats:
        """A typical value of each parameter: a time, a rate, or 1 for a pure number."""
        means = [time.mean for time in self._plan.model._machine.times if time.mean > 0]
        time = float(np.mean(means or [1.0]))

        def size(field: str) -> float:
            if field.partition(".")[0] in ANY_TIMES and field.endswith((".mean", ".value", ".low", ".mode", ".high")):
                return time
            return (float(self._plan.model.throughputs.mean()) or 1 / time) if "rate" in field else 1.0

        return np.array([size(targets[0].field) for targets in self._plan.targets])
