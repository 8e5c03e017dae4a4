"""Scenarios that leave some paths out, or give them as factors. Those that set the same parameters run together."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, Protocol

import numpy as np

from fastpoll._interrupts import Watch
from fastpoll._laws.base import Floats
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import Target, locate, path_of
from fastpoll._model.paths.what_ifs import Factor
from fastpoll._scenarios.method import Cells, Method, Outcome, put_rows

_KEPT = 256  # plans


class PlainPlan(Protocol):
    """The members of `Plan` that have these names. It builds this method, and so cannot be imported."""

    paths: tuple[str, ...]
    variables: tuple[str, ...]
    queues: tuple[str, ...]
    method: Method

    def encode(self, path: str, values: Any) -> Floats: ...


class ByChanges:
    """`decode` gives the changes that a row stands for, and `plan_for` the same question about other paths."""

    def __init__(
        self, model: Model, decode: Callable[[Floats], dict[str, Any]], plan_for: Callable[[list[str]], PlainPlan]
    ) -> None:
        self._model, self._decode, self._targets = model, decode, lru_cache(None)(lambda path: locate(model, path))
        self._plan = lru_cache(_KEPT)(lambda targets: plan_for([path_of(model, target) for target in targets]))
        self._unchanged = self._plan(())
        self.may_be_long = self._unchanged.method.may_be_long

    def run(self, x: Floats, watch: Watch, cells: Cells | None = None) -> Outcome:
        found = Outcome.blank((len(x), len(self._unchanged.variables), len(self._unchanged.queues)))
        groups: dict[tuple[Target, ...], dict[int, list[Any]]] = {}
        for k, row in enumerate(x):
            values = self._by_parameter(self._decode(row))
            groups.setdefault(tuple(values), {})[k] = list(values.values())
        for targets, scenarios in groups.items():
            plan, rows = self._plan(targets), list(scenarios)
            plain = np.empty((len(rows), len(targets)))
            for k, column in enumerate(zip(*scenarios.values(), strict=True)):
                plain[:, k] = plan.encode(plan.paths[k], column)
            put_rows(found, rows, plan.method.run(plain, watch, None if cells is None else cells[rows]))
            if watch.cancel[0]:
                break
        return found

    def explain(self, cause: int, failed: bool) -> str:
        return self._unchanged.method.explain(cause, failed)

    def _by_parameter(self, changes: dict[str, Any]) -> dict[Target, Any]:
        """In the order in which they are last set."""
        values: dict[Target, Any] = {}
        for path, value in changes.items():
            targets = self._targets(path)
            new = (
                value.applied(self._model, targets, path)
                if isinstance(value, Factor)
                else dict.fromkeys(targets, value)
            )
            values = {target: x for target, x in values.items() if target not in new} | new
        return values
