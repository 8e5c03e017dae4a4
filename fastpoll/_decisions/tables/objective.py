"""What tables are compared by."""

import math
import time
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fastpoll._decisions.tables.space import Table
from fastpoll._laws.base import Floats
from fastpoll._model.paths.tables import quoted_names
from fastpoll._progress import Progress
from fastpoll._scenarios.method import Outcome
from fastpoll._scenarios.plan import Plan
from fastpoll._threads import spread, workers
from fastpoll_kernels.status import Status

_OVERLOADED = 1e200  # times the pressure on its worst limit: the rank of such a table, which leads a search away
_CALL_SECONDS = 0.03  # of one call of the kernels: long enough to be worth a thread, and little to lose at a Ctrl-C


class Score(NamedTuple):
    """The weighted sum of a metric, the half-width of that if it is simulated, and its worst cell's outcome."""

    value: float
    error: float
    status: int
    cause: int


def scores_of(found: Outcome, weights: Floats) -> list[Score]:
    """One for each scenario. A queue without weight does not count. A sum that cannot be had is infinite."""
    counted = np.flatnonzero(weights)
    values, statuses, causes = (array[:, :, counted] for array in found)
    worst = np.arange(len(values)), 0, statuses[:, 0].argmax(axis=1)
    sums = np.where(statuses[worst] <= Status.INACCURATE, values[:, 0] @ weights[counted], np.inf)
    errors = values[:, 1] @ abs(weights[counted]) if values.shape[1] > 1 else np.zeros(len(values))
    return list(map(Score, *(array.tolist() for array in (sums, errors, statuses[worst], causes[worst]))))


class Objective:
    """A plan over the path `visits`, which remembers every table that it has been asked for.

    Attributes:
        scores: By table, in the order in which they were found.
    """

    def __init__(self, plan: Plan, weights: Floats, progress: Progress, worth: int) -> None:
        """Each table that is asked for moves the progress bar by its `worth`."""
        self.plan, self.weights, self._progress, self._worth = plan, weights, progress, worth
        self._per_call = 1  # tables
        self.scores: dict[Table, Score] = {}
        self._ranks: dict[Table, float] = {}
        self._words = [f"{name} " for name in quoted_names(plan.model)]

    def __len__(self) -> int:
        return len(self.scores)

    def __call__(self, tables: Sequence[Table]) -> list[float]:
        """Their ranks: the lower, the better."""
        unknown = [table for table in dict.fromkeys(tables) if table not in self._ranks]
        new = iter(unknown)
        self._progress.advance((len(tables) - len(unknown)) * self._worth)
        while batch := list(islice(new, self._per_call * workers())):
            scores = self._compute(batch)
            self._ranks.update(zip(batch, map(self._rank, batch, scores), strict=True))
            self.scores.update(zip(batch, scores, strict=True))
            self._progress.advance(len(batch) * self._worth)
            self._progress.refresh()
        return [self._ranks[table] for table in tables]

    def text(self, table: Table) -> str:
        return table.translate(self._words)[:-1]

    def ranking(self, tables: Iterable[Table] | None = None) -> list[Table]:
        """Of some or all that are known, the best first. Among equals, a shorter table is the better."""
        return sorted(self.scores if tables is None else tables, key=lambda table: (self._ranks[table], len(table)))

    def _compute(self, tables: list[Table]) -> list[Score]:
        start, size = time.perf_counter(), self._per_call
        rows = self.plan.encode_spelt(map(self.text, tables))[:, None]
        parts = spread(self.plan.run, [rows[k : k + size] for k in range(0, len(rows), size)])
        pace = max(time.perf_counter() - start, 1e-6) / min(size, len(rows))
        self._per_call = min(int(_CALL_SECONDS / pace) + 1, 8 * size)
        return [score for part in parts for score in scores_of(part, self.weights)]

    def _rank(self, table: Table, score: Score) -> float:
        if score.status != Status.OVERLOADED or not self.plan.model._saturation.is_limited:
            return score.value
        pressure = self.plan.model._replaced({"visits": self.text(table)})._saturation.pressure()
        return _OVERLOADED * max(pressure, 1.0) if math.isfinite(pressure) else math.inf
