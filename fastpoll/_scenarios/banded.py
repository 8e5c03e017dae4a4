"""Scenarios that vary the scv of a lognormal or Weibull time, whose table serves only one band of values."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from fastpoll._engine.fitting.bands import band_of
from fastpoll._interrupts import Watch
from fastpoll._laws.base import Floats
from fastpoll._model.distributions.skewed import Fitted
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import Target
from fastpoll._model.validation import limits
from fastpoll._scenarios.groups import run_in_groups
from fastpoll._scenarios.metrics import are_mean_waits
from fastpoll._scenarios.packed import Cells, Packed, Statuses, Wanted
from fastpoll_kernels.sweeps import Purpose

_KEPT = 256  # combinations of bands
_WITHIN = 0.99  # of the top of a band: a value that rounding cannot move into the next one


def _fitted(model: Model, target: Target) -> Fitted | None:
    """The time whose scv a target is, if that time has a fitted transform."""
    key, _, parameter = target.field.partition(".")
    time = getattr(model.queues[target.queue], key) if parameter == "scv" else None
    return time if isinstance(time, Fitted) and time.mean > 0 else None


class Banded(Packed):
    """A `Packed` for each combination of bands that occurs. Within its bands, the kernels set the scv themselves."""

    def __init__(self, model: Model, targets: Sequence[Sequence[Target]], wanted: Wanted, columns: list[int]) -> None:
        super().__init__(model, targets, wanted)
        self._targets, self._columns = targets, columns
        self._packed = lru_cache(_KEPT)(self._pack)

    def run(
        self, x: Floats, watch: Watch, derivatives: bool, purpose: Purpose, cells: Cells | None
    ) -> tuple[Floats, Statuses]:
        means = are_mean_waits(self._wanted.metrics)
        if means and self._machine.is_plain and self._suits_occupancy_equations(derivatives):  # they take no table
            return super().run(x, watch, derivatives, purpose, cells)
        scvs = x[:, self._columns]
        usable = (scvs >= limits.SMALLEST_SCV) & (scvs <= limits.LARGEST_SCV)  # any table will do for the others
        tops = np.where(usable, band_of(np.where(usable, scvs, 1.0)), 0.0)
        return run_in_groups(self._packed, tops, self._wanted, x, watch, derivatives, purpose, cells)

    def _pack(self, tops: tuple[float, ...]) -> Packed:
        queues = list(self._model.queues)
        for column, top in zip(self._columns, tops, strict=True):
            for target in self._targets[column]:
                if top and (time := _fitted(self._model, target)):
                    moved = type(time)(mean=time.mean, scv=np.clip(_WITHIN * top, *time._scv_range))
                    queues[target.queue] = queues[target.queue]._with(**{target.field.partition(".")[0]: moved})
        return Packed(self._model._with(queues=queues), self._targets, self._wanted)


def packed(model: Model, targets: Sequence[Sequence[Target]], wanted: Wanted) -> Packed:
    """What runs the scenarios of one structure of network."""
    columns = [k for k, column in enumerate(targets) if any(_fitted(model, target) for target in column)]
    return Banded(model, targets, wanted, columns) if columns else Packed(model, targets, wanted)
