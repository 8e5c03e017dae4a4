"""What a sweep or an evaluator computes, checked once."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.jobs import usual_tolerance
from fastpoll._engine.journeys import MERGED_TOLERANCE
from fastpoll._engine.selection import EVERY, Selector
from fastpoll._engine.system import System
from fastpoll._engine.translation.machine import machine_of
from fastpoll._errors import ModelError
from fastpoll._interrupts import Watch, watch_for
from fastpoll._laws.base import Floats, checked_tolerance
from fastpoll._model.parts.queue import DISCIPLINES
from fastpoll._model.paths.parameters import is_textual, resolve
from fastpoll._model.paths.tables import table_text
from fastpoll._model.validation.words import show, suggest
from fastpoll._scenarios import banded
from fastpoll._scenarios.groups import run_in_groups
from fastpoll._scenarios.metrics import are_mean_waits, parse
from fastpoll._scenarios.packed import Cells, Packed, Statuses, Wanted
from fastpoll._threads import ForkSafeLock
from fastpoll_kernels.sweeps import Purpose
from fastpoll_kernels.transforms.query import Kind

_STRUCTURAL = ("discipline", "gates", "visits")  # these change the rooms and steps
_STRUCTURES_KEPT = 256
_FEW = 100  # steps or parameters, with which the means take milliseconds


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
        tol: float | None = None,
        customer_class: str | int | None = None,
    ) -> None:
        model._require_no_limit()
        self.model, self.paths, self.metrics = model, _listed("paths", paths), _listed("metrics", metrics)
        self.targets = [resolve(model, path) for path in self.paths]
        self.parsed = [parse(metric) for metric in self.metrics]
        self._arguments = queues, tol, customer_class
        select = Selector(model, machine_of(model))
        c = select.customers("*", customer_class)[1]
        if queues is None:
            indices = select.queues_of(c)
        else:
            self._arguments = (listed := _listed("queues", queues)), tol, customer_class
            indices = [select.customers(q, customer_class)[0] for q in listed]
        self.queues = tuple("*" if i == EVERY else model.names[i] for i in indices)
        self.queue_indices: list[str | int] = ["*" if i == EVERY else i for i in indices]
        self.customer_class = None if c == EVERY else model.classes[c].name
        # The kernels find a pmf as two tails, of which the earlier comes after all the metrics.
        self._masses = [m for m, metric in enumerate(self.parsed) if metric.is_mass]
        earlier = [self.parsed[m]._replace(argument=self.parsed[m].argument - 1) for m in self._masses]
        tolerances = checked_tolerance(tol, usual_tolerance(len(model))), checked_tolerance(tol, MERGED_TOLERANCE)
        self._wanted = Wanted([*self.parsed, *earlier], indices, c, tolerances)
        for name, items in ("metrics", self.metrics), ("queues", self.queues):
            if not items:
                raise ModelError(f"{name}: the list is empty. Give at least one.")
        _distinct("metrics", self.metrics, self.metrics)
        _distinct("queues", self.queues, self.queues)
        _distinct("paths", self.paths, [tuple(targets) for targets in self.targets])
        for text, metric in zip(self.metrics, self.parsed, strict=True):
            if EVERY in indices and metric.is_of_the_server:
                raise ModelError(f"metric {show(text)} belongs to one queue, but '*' is all customers. Name queues.")
        means = are_mean_waits(self.parsed)
        machine = machine_of(model)
        self._may_be_long = not (means and machine.has_occupancy_equations and machine.size <= _FEW)
        if any(metric.kind == Kind.JOURNEY for metric in self.parsed):
            select.passing_class(customer_class)
        self._tables: dict[str, int] = {}
        self._numbering = ForkSafeLock()
        self._structural = [k for k, targets in enumerate(self.targets) if targets[0].field in _STRUCTURAL]
        self._packed = lru_cache(_STRUCTURES_KEPT)(self._pack)
        # In a plain network, the kernels themselves switch between gated and exhaustive service.
        self._switches = self._pack_if_plain() if self._structural else self._packed(None)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.model, self.paths, self.metrics, *self._arguments), {"_tables": dict(self._tables)}

    def words(self, path: str) -> tuple[str, ...]:
        """The text that each code of a path stands for. There is none for a path of numbers."""
        field = self.targets[self.paths.index(path)][0].field
        return DISCIPLINES.words if field == "discipline" else tuple(self._tables) if field == "visits" else ()

    def encode(self, path: str, values: Any) -> Floats:
        """A path's values as the kernels take them."""
        target = self.targets[self.paths.index(path)][0]
        if is_textual(target):
            code = self._table_code if target.field == "visits" else lambda word: _discipline_code(path, word)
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
        return {path: self._decoded(path, x) for path, x in zip(self.paths, row.tolist(), strict=True)}

    def run(self, x: Floats, cancel: NDArray[np.int64] | None = None) -> tuple[Floats, Statuses]:
        """Values and statuses by scenario, metric and queue, for a sweep. Setting `cancel[0]` ends it early."""
        purpose = Purpose.QUICK if self._wanted.tolerances[0].quick else Purpose.SMOOTH
        return self._computed(x, watch_for(self._may_be_long) if cancel is None else Watch(cancel), False, purpose)

    def evaluate(
        self, x: Floats, purpose: Purpose = Purpose.SMOOTH, cells: Cells | None = None
    ) -> tuple[Floats, Statuses]:
        """The same for an evaluator. Only the given cells are computed."""
        return self._computed(x, watch_for(self._may_be_long), False, purpose, cells)

    def differentiate(self, x: Floats, cells: Cells | None = None) -> tuple[Floats, Statuses]:
        """Derivatives through the kernels by scenario, metric, queue and parameter, and the statuses."""
        return self._computed(x, watch_for(self._may_be_long or x.shape[1] > _FEW), True, Purpose.SMOOTH, cells)

    def _table_code(self, table: Any) -> int:
        text = table_text(self.model, table)
        with self._numbering():  # or else two threads could give their tables the same code
            return self._tables.setdefault(text, len(self._tables))

    def _decoded(self, path: str, x: float) -> str | float:
        words = self.words(path)
        return words[int(x)] if x in range(len(words)) else x

    def _pack_if_plain(self) -> Packed | None:
        fields = {targets[0].field for targets in self.targets}
        changes_arrivals = any(field.startswith(("batch", "overhead", "rate_during")) for field in fields)
        plain = machine_of(self.model).is_plain and not changes_arrivals and not fields & {"gates", "visits"}
        return self._packed(None) if plain else None

    def _pack(self, structure: tuple[float, ...] | None) -> Packed | None:
        """For the values of the structural paths, if they make a valid network. With None, the kernels set all."""
        if structure is None:
            return banded.packed(self.model, self.targets, self._wanted)
        paths = [self.paths[k] for k in self._structural]
        try:
            model = self.model._replaced(
                {path: self._decoded(path, x) for path, x in zip(paths, structure, strict=True)}
            )
            numeric = [[] if k in self._structural else targets for k, targets in enumerate(self.targets)]
            return banded.packed(model, numeric, self._wanted)
        except ModelError:
            return None

    def _computed(
        self, x: Floats, watch: Watch, derivatives: bool, purpose: Purpose, cells: Cells | None = None
    ) -> tuple[Floats, Statuses]:
        masses, n = self._masses, len(self.metrics)
        if not masses:
            return self._by_structure(x, watch, derivatives, purpose, cells)
        cells = None if cells is None else np.concatenate([cells, cells[:, masses]], axis=1)
        values, statuses = self._by_structure(x, watch, derivatives, purpose, cells)
        differences = values[:, n:] - values[:, masses]
        values[:, masses] = differences if derivatives else np.maximum(differences, 0.0)
        statuses[:, masses] = np.maximum(statuses[:, masses], statuses[:, n:])
        return values[:, :n], statuses[:, :n]

    def _by_structure(
        self, x: Floats, watch: Watch, derivatives: bool, purpose: Purpose, cells: Cells | None
    ) -> tuple[Floats, Statuses]:
        if self._switches and (not self._structural or np.isin(x[:, self._structural], (0, 1)).all()):
            return self._switches.run(x, watch, derivatives, purpose, cells)
        structures = x[:, self._structural]
        return run_in_groups(self._packed_for, structures, self._wanted, x, watch, derivatives, purpose, cells)

    def _packed_for(self, structure: tuple[float, ...]) -> Packed | None:
        return self._switches if self._switches and np.isin(structure, (0, 1)).all() else self._packed(structure)


def _discipline_code(path: str, word: object) -> int:
    found = DISCIPLINES.find(word)
    if found is None:
        raise ModelError(f"{path}: {show(str(word))} is not a discipline. {suggest(word, DISCIPLINES.words)}")
    return DISCIPLINES.words.index(found)
