"""The exact method for scenarios. Those that need different packed networks are run group by group."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.causes import explain
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._interrupts import Watch
from fastpoll._laws.base import Floats
from fastpoll._model.paths.parameters import Target
from fastpoll._scenarios import bands
from fastpoll._scenarios.method import Cells, Outcome, Wanted, put_rows
from fastpoll._scenarios.metrics import are_mean_waits
from fastpoll._scenarios.packed import Packed
from fastpoll._scenarios.tables import SweptTables
from fastpoll_kernels.status import Status

Rows = slice | NDArray[np.intp]

_STRUCTURAL = ("discipline", "gates", "visits")  # these change the rooms and steps
_KEPT = 256  # packed networks
_FEW_STEPS = 100  # with which the means take milliseconds


class Exact:
    """`decode` gives the changes that some columns' values stand for, as `replace` takes them."""

    def __init__(
        self,
        model: System,
        targets: Sequence[Sequence[Target]],
        wanted: Wanted,
        decode: Callable[[Sequence[int], Sequence[float]], dict[str, Any]],
    ) -> None:
        model._require_no_limit()
        self._model, self._targets, self._decode, machine = model, targets, decode, model._machine
        means = are_mean_waits(wanted.metrics)
        self.may_be_long = not (means and machine.has_occupancy_equations and machine.size <= _FEW_STEPS)

        # The kernels find a pmf as two tails, of which the earlier comes after all the metrics.
        self._masses = [m for m, metric in enumerate(wanted.metrics) if metric.is_mass]
        earlier = [wanted.metrics[m]._replace(argument=wanted.metrics[m].argument - 1) for m in self._masses]
        self._asked, self.wanted = len(wanted.metrics), wanted._replace(metrics=[*wanted.metrics, *earlier])

        self._structural = [k for k, column in enumerate(targets) if column[0].field in _STRUCTURAL]
        fields = [column[0].field for column in targets]
        self._tables: SweptTables | None = None
        if "visits" in fields:
            k = fields.index("visits")
            self._tables = SweptTables(model, k, lambda code: decode([k], [code]).popitem()[1], "gates" in fields)
        self._banded = bands.banded_columns(model, targets)
        self._packed = lru_cache(_KEPT)(self._pack)
        # In a plain network, the kernels themselves switch between gated and exhaustive service.
        changes_arrivals = any(field.startswith(("batch", "overhead", "rate_during")) for field in fields)
        switches = machine.is_plain and not changes_arrivals and not {"gates", "visits"}.intersection(fields)
        self.usual = self._packed(None, ()) if switches or not self._structural else None

    def run(self, x: Floats, watch: Watch, cells: Cells | None = None) -> Outcome:
        x = np.array(x, np.float64, order="C")
        found = Outcome.blank((len(x), len(self.wanted.metrics), len(self.wanted.queues)), self.with_tails(cells))
        for packed, rows in self.groups(x, watch, needs_tables=not (self.usual and self.usual.needs_no_tables)):
            if packed is None:
                found.statuses[rows] = Status.INVALID_PARAMETER
            elif isinstance(rows, slice):
                packed.run(x, watch, found)
            else:
                packed.run(x[rows], watch, part := Outcome._make(array[rows] for array in found))
                put_rows(found, rows, part)
        return self.as_asked(found)

    def explain(self, cause: int, failed: bool) -> str:
        return explain(cause, failed)

    def groups(self, x: Floats, watch: Watch, needs_tables: bool = True) -> Iterator[tuple[Packed | None, Rows]]:
        """Each packed network with its rows, until the watch is cancelled. Rows that have none are invalid."""
        structures, banded = x[:, self._structural], self._banded if needs_tables else []
        if self.usual and not banded and (not self._structural or np.isin(structures, (0, 1)).all()):
            yield self.usual, slice(None)
            return
        if self._tables:
            structures[:, self._structural.index(self._tables.column)] = self._tables.keys(x)
        keys = np.column_stack([structures, bands.tops_of_bands(x[:, banded])])
        distinct, groups, sizes = np.unique(keys, return_inverse=True, return_counts=True, axis=0)
        members = np.split(np.argsort(groups.ravel(), kind="stable"), sizes.cumsum()[:-1])
        for key, rows in zip(distinct.tolist(), members, strict=False):
            structure, tops = tuple(key[: len(self._structural)]), tuple(key[len(self._structural) :])
            yield self._packed(None if self.usual and set(structure) <= {0, 1} else structure, tops), rows
            if watch.cancel[0]:
                return

    def with_tails(self, cells: Cells | None) -> Cells | None:
        """From the metrics that were asked for, to those of `wanted`."""
        return cells if cells is None else np.concatenate([cells, cells[:, self._masses]], axis=1)

    def weights_of_tails(self, weights: Floats) -> Floats:
        """The same for the weights of a sum."""
        tails = np.concatenate([weights, weights[:, self._masses]], axis=1)
        tails[:, self._masses] *= -1
        return tails

    def masses_of(self, tails: Floats) -> Floats:
        """The way back, for values or their derivatives."""
        if self._masses:
            tails[:, self._masses] = tails[:, self._asked :] - tails[:, self._masses]
        return tails[:, : self._asked]

    def as_asked(self, found: Outcome) -> Outcome:
        """The same for a whole outcome."""
        if not (masses := self._masses):
            return found
        values, asked = self.masses_of(found.values), self._asked
        values[:, masses], worse = (
            np.maximum(values[:, masses], 0.0),
            found.statuses[:, asked:] > found.statuses[:, masses],
        )
        for array in found.statuses, found.causes:
            array[:, masses] = np.where(worse, array[:, asked:], array[:, masses])
        return Outcome(values, found.statuses[:, :asked], found.causes[:, :asked])

    def _pack(self, structure: tuple[float, ...] | None, tops: tuple[float, ...]) -> Packed | None:
        """For the values of the structural paths, if they make a valid network. With None, the kernels set all."""
        model, targets = self._model, self._targets
        banded = [targets[k] for k in self._banded] if tops else []
        varied = [target for column in targets for target in column]
        if structure is None:
            return Packed(bands.in_bands(model, banded, tops, varied), targets, self.wanted)
        values, tables, visits = dict(zip(self._structural, structure, strict=True)), self._tables, 0
        try:
            if tables and values[tables.column] < 0:  # the kernels lay it out, from one visit to each queue
                visits = -int(values.pop(tables.column))
            changes = self._decode(list(values), list(values.values()))
            model = model._replaced(changes | {"visits": model.names} if visits else changes)
            model._require_no_limit()
            numeric = [[] if k in values else column for k, column in enumerate(targets)]
            return Packed(
                bands.in_bands(model, banded, tops, varied), numeric, self.wanted, tables if visits else None, visits
            )
        except ModelError:
            return None
