"""What a sweep or an evaluator computes, checked once."""

from collections.abc import Collection, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.evaluations import effort_for
from fastpoll._engine.results.selection import EVERY, Selector
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._interrupts import Watch, watch_for
from fastpoll._laws.accuracy import USUAL, Accuracy
from fastpoll._laws.base import Floats
from fastpoll._model.paths.parameters import KEYWORDS, is_textual, keyword, require_one_table, resolve
from fastpoll._model.paths.tables import table_text
from fastpoll._model.paths.targets import SIMULATED
from fastpoll._model.paths.what_ifs import cell_of
from fastpoll._model.simulated import no_exact_method
from fastpoll._model.validation.words import show
from fastpoll._scenarios.codes import Codes
from fastpoll._scenarios.exact import Exact
from fastpoll._scenarios.method import Cells, Method, Outcome, Wanted
from fastpoll._scenarios.metrics import LOSS, parse
from fastpoll._scenarios.what_ifs import ByChanges
from fastpoll._simulation.options import Sampling
from fastpoll_kernels.tasks import Task
from fastpoll_kernels.transforms.query import Kind

ERROR = "_error"  # after the name of a simulated metric, it names the half-width of its 95% interval
_UNMEASURABLE: dict[int, str] = {
    Task.PDF: "Use the cdf at two times.",
    Task.DECAY_RATE: "Use two far quantiles, such as 'isf(1e-3)' and 'isf(1e-4)'.",
}


def _listed(name: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, str | int | np.integer):
        return (given,)
    if not np.iterable(given):
        raise ModelError(f"{name} = {show(given)}: give a list.")
    return tuple(given)


def _distinct(name: str, items: Sequence[Any], keys: Sequence[Any]) -> None:
    seen: dict[Any, Any] = {}
    for item, key in zip(items, keys, strict=True):
        if key in seen:
            raise ModelError(f"{name}: {show(item)} repeats {show(seen[key])}. Give each once.")
        seen[key] = item


class Plan:
    """Picklable, and safe to share between threads. The kernels take text as its index in `words`."""

    def __init__(
        self,
        model: System,
        paths: Sequence[str],
        metrics: Sequence[str],
        queues: Any = None,
        accuracy: Accuracy = USUAL,
        customer_class: str | int | None = None,
        for_optimizer: bool = False,
        sampling: Sampling | None = None,
        what_ifs: Collection[str] = (),
    ) -> None:
        """With a `sampling`, the scenarios are simulated. The values of the paths in `what_ifs` are `WhatIfs`."""
        self.model, self.paths, self.metrics = model, _listed("paths", paths), _listed("metrics", metrics)
        self.targets = [resolve(model, path) for path in self.paths]
        require_one_table(targets[0] for targets in self.targets)
        self.parsed = [parse(metric) for metric in self.metrics]
        self.accuracy, self._for_optimizer, self.sampling = accuracy, for_optimizer, sampling
        with_errors = sampling is not None and not for_optimizer
        self.variables = (*self.metrics, *(f"{metric}{ERROR}" for metric in self.metrics if with_errors))
        select = Selector(model, model._machine)
        c = select.customers("*", customer_class)[1]
        if queues is None:
            indices = select.queues_of(c)
        else:
            indices = [select.customers(q, customer_class)[0] for q in _listed("queues", queues)]
        self.queues = tuple("*" if i == EVERY else model.names[i] for i in indices)
        self.queue_indices: list[str | int] = ["*" if i == EVERY else i for i in indices]
        self.customer_class = None if c == EVERY else model.classes[c].name
        for name, items in ("metrics", self.metrics), ("queues", self.queues):
            if not items:
                raise ModelError(f"{name}: the list is empty. Give at least one.")
        _distinct("metrics", self.metrics, self.metrics)
        _distinct("queues", self.queues, self.queues)
        _distinct("paths", self.paths, [tuple(targets) for targets in self.targets])
        for text, metric in zip(self.metrics, self.parsed, strict=True):
            if EVERY in indices and metric.is_of_the_server:
                raise ModelError(f"metric {show(text)} belongs to one queue, but '*' is all customers. Name queues.")
        if any(metric.kind == Kind.JOURNEY for metric in self.parsed):
            select.passing_class(customer_class)
        self.what_ifs, self._columns = tuple(what_ifs), {path: k for k, path in enumerate(self.paths)}
        self._codes = {path: Codes() for path in self.paths if path in what_ifs or self._field(path) == "visits"}
        wanted = Wanted(self.parsed, indices, c, accuracy, effort_for(accuracy, len(model), for_optimizer))
        self.method: Method
        if sampling is None:
            self._require_exact_method()
        else:
            self._require_measurable()
        if what_ifs:
            self.method = ByChanges(model, self.decode, self.over)
        elif sampling is None:
            self.method = Exact(model, self.targets, wanted, self._changes)
        else:
            with uninterrupted():
                from fastpoll._scenarios.simulated import Simulated

            precision = sampling.to(accuracy.tol, accuracy.rtol)
            self.method = Simulated(model, wanted, self.decode, precision, with_errors=with_errors)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (*self._arguments(self.paths, self.accuracy), self.what_ifs), {"_codes": self._codes}

    def with_accuracy(self, accuracy: Accuracy) -> "Plan":
        plan = Plan(*self._arguments(self.paths, accuracy), what_ifs=self.what_ifs)  # type: ignore[misc]
        plan._codes = self._codes
        return plan

    def over(self, paths: Sequence[str]) -> "Plan":
        """The same question about other paths, with plain values."""
        return Plan(*self._arguments(paths, self.accuracy))

    def words(self, path: str) -> Sequence[str]:
        """The text that each code of a path stands for. There is none for a path of numbers."""
        if path in self._codes:
            return self._codes[path].words
        return KEYWORDS[field].words if (field := self._field(path)) in KEYWORDS else ()

    def encode(self, path: str, values: Any) -> Floats:
        """A path's values as the kernels take them."""
        if path in self._codes or self._field(path) in KEYWORDS:
            code = partial(self._code, path)
            known: dict[Any, int] = {}
            keys = (value if isinstance(value, str) else repr(value) for value in values)
            pairs = zip(keys, values, strict=True)
            return np.fromiter((known[k] if k in known else known.setdefault(k, code(x)) for k, x in pairs), float)
        try:
            if (array := np.asarray(values)).dtype.kind in "iufO":
                return array.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
        raise ModelError(f"{path}: {show(values)} is not a list of real numbers.")

    def encode_spelt(self, tables: Iterable[str]) -> Floats:
        """The quick way for `visits`, with tables that are valid and written as `table_text` would."""
        return np.fromiter(map(self._codes["visits"].code, tables), float)

    def decode(self, row: Floats) -> dict[str, Any]:
        """A row of values as `replace` takes them."""
        return self._changes(range(len(self.paths)), row.tolist())

    def run(self, x: Floats, cancel: NDArray[np.int64] | None = None, cells: Cells | None = None) -> Outcome:
        """For rows of values: all cells, or the given ones. Setting `cancel[0]` ends it early."""
        return self.method.run(x, watch_for(self.method.may_be_long) if cancel is None else Watch(cancel), cells)

    def _changes(self, columns: Sequence[int], values: Sequence[float]) -> dict[str, Any]:
        changes = {self.paths[k]: self._decoded(self.paths[k], x) for k, x in zip(columns, values, strict=True)}
        return {path: value for path, value in changes.items() if value is not None} if self.what_ifs else changes

    def _require_exact_method(self) -> None:
        self.model._require_no_limit()
        for path, targets in zip(self.paths, self.targets, strict=True):
            for key in set(targets[0].field.split(".")).intersection(SIMULATED):
                raise no_exact_method(path, f"a network whose {key} is varied")
        if any(metric.task == LOSS for metric in self.parsed):
            raise no_exact_method("metric 'loss'", "the losses at a capacity")

    def _require_measurable(self) -> None:
        for text, metric in zip(self.metrics, self.parsed, strict=True):
            if remedy := _UNMEASURABLE.get(metric.task):
                raise ModelError(f"metric {show(text)}: a simulation cannot measure this. {remedy}")

    def _arguments(self, paths: Sequence[str], accuracy: Accuracy) -> tuple[Any, ...]:
        whose = self.queue_indices, accuracy, self.customer_class
        return self.model, paths, self.metrics, *whose, self._for_optimizer, self.sampling

    def _field(self, path: str) -> str:
        return self.targets[self._columns[path]][0].field

    def _code(self, path: str, value: Any) -> int:
        if (field := self._field(path)) in KEYWORDS and (value or path not in self.what_ifs):
            value = keyword(field, value, path)
            if value == "decrementing" and self.sampling is None:
                raise no_exact_method(path, "decrementing service")
        if path in self._codes:
            return self._codes[path].code(value if path in self.what_ifs else table_text(self.model, value))
        return KEYWORDS[field].words.index(value)

    def _decoded(self, path: str, x: float) -> Any:
        words = self.words(path)
        value = words[int(x)] if 0 <= x < len(words) and x % 1 == 0 else x
        if path in self.what_ifs:
            return cell_of(str(value), is_textual=is_textual(self.targets[self._columns[path]][0]))
        return value
