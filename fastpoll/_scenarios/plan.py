"""What a sweep or an evaluator computes, checked once."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.evaluations import effort_for
from fastpoll._engine.selection import EVERY, Selector
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._interrupts import Watch, watch_for
from fastpoll._laws.accuracy import USUAL, Accuracy
from fastpoll._laws.base import Floats
from fastpoll._model.paths.parameters import KEYWORDS, is_textual, keyword, require_one_table, resolve
from fastpoll._model.paths.tables import table_text
from fastpoll._model.paths.targets import SIMULATED
from fastpoll._model.simulated import no_exact_method
from fastpoll._model.validation.words import show
from fastpoll._scenarios.exact import Exact
from fastpoll._scenarios.method import Cells, Method, Outcome, Wanted
from fastpoll._scenarios.metrics import LOSS, parse
from fastpoll._simulation.options import Sampling
from fastpoll._threads import ForkSafeLock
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
    ) -> None:
        """With a `sampling`, the scenarios are simulated."""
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
        self._tables: dict[str, int] = {}
        self._table_words: tuple[str, ...] = ()  # its keys, when they were last asked for
        self._numbering = ForkSafeLock()
        wanted = Wanted(self.parsed, indices, c, accuracy, effort_for(accuracy, len(model), for_optimizer))
        self.method: Method
        if sampling is None:
            self._require_exact_method()
            self.method = Exact(model, self.targets, wanted, self._changes)
        else:
            self._require_measurable()
            with uninterrupted():
                from fastpoll._scenarios.simulated import Simulated

            precision = sampling.to(accuracy.tol, accuracy.rtol)
            self.method = Simulated(model, wanted, self.decode, precision, with_errors=with_errors)

    def __reduce__(self) -> tuple[Any, ...]:
        arguments = (self.queue_indices, self.accuracy, self.customer_class, self._for_optimizer, self.sampling)
        return type(self), (self.model, self.paths, self.metrics, *arguments), {"_tables": dict(self._tables)}

    def with_accuracy(self, accuracy: Accuracy) -> "Plan":
        arguments = (self.queue_indices, accuracy, self.customer_class, self._for_optimizer, self.sampling)
        plan = Plan(self.model, self.paths, self.metrics, *arguments)
        plan._tables, plan._numbering = self._tables, self._numbering
        return plan

    def words(self, path: str) -> tuple[str, ...]:
        """The text that each code of a path stands for. There is none for a path of numbers."""
        field = self.targets[self.paths.index(path)][0].field
        if field == "visits" and len(self._table_words) < len(self._tables):
            self._table_words = tuple(self._tables)
        return KEYWORDS[field].words if field in KEYWORDS else self._table_words if field == "visits" else ()

    def encode(self, path: str, values: Any) -> Floats:
        """A path's values as the kernels take them."""
        target = self.targets[self.paths.index(path)][0]
        if is_textual(target):
            code = self._table_code if target.field == "visits" else partial(self._word_code, path, target.field)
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

    def decode(self, row: Floats) -> dict[str, Any]:
        """A row of values as `replace` takes them."""
        return self._changes(range(len(self.paths)), row.tolist())

    def run(self, x: Floats, cancel: NDArray[np.int64] | None = None, cells: Cells | None = None) -> Outcome:
        """For rows of values: all cells, or the given ones. Setting `cancel[0]` ends it early."""
        return self.method.run(x, watch_for(self.method.may_be_long) if cancel is None else Watch(cancel), cells)

    def _changes(self, columns: Sequence[int], values: Sequence[float]) -> dict[str, Any]:
        return {self.paths[k]: self._decoded(self.paths[k], x) for k, x in zip(columns, values, strict=True)}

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

    def _word_code(self, path: str, field: str, word: object) -> int:
        found = keyword(field, word, path)
        if found == "decrementing" and self.sampling is None:
            raise no_exact_method(path, "decrementing service")
        return KEYWORDS[field].words.index(found)

    def _table_code(self, table: Any) -> int:
        text = table_text(self.model, table)
        with self._numbering():  # or else two threads could give their tables the same code
            return self._tables.setdefault(text, len(self._tables))

    def _decoded(self, path: str, x: float) -> str | float:
        words = self.words(path)
        return words[int(x)] if 0 <= x < len(words) and x % 1 == 0 else x
