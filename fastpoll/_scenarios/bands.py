"""Scenarios that vary the scv of a lognormal or Weibull time, whose table serves only one band of values."""

from collections.abc import Sequence

import numpy as np

from fastpoll._engine.fitting.bands import band_of
from fastpoll._laws.base import Floats
from fastpoll._model.distributions.skewed import Fitted
from fastpoll._model.model import Model
from fastpoll._model.paths.parameters import Target
from fastpoll._model.validation import limits

_WITHIN = 0.99  # of the top of a band: a value that rounding cannot move into the next one


def _fitted(model: Model, target: Target) -> Fitted | None:
    """The time whose scv a target is, if that time has a fitted transform."""
    key, _, parameter = target.field.partition(".")
    time = getattr(model.queues[target.queue], key) if parameter == "scv" else None
    return time if isinstance(time, Fitted) and time.mean > 0 else None


def banded_columns(model: Model, targets: Sequence[Sequence[Target]]) -> list[int]:
    return [k for k, column in enumerate(targets) if any(_fitted(model, target) for target in column)]


def tops_of_bands(scvs: Floats) -> Floats:
    """0 for a value that is no scv of a fitted time, for which any table will do."""
    usable = (scvs >= limits.SMALLEST_SCV) & (scvs <= limits.LARGEST_SCV)
    return np.where(usable, band_of(np.where(usable, scvs, 1.0)), 0.0)


def in_bands(model: Model, columns: Sequence[Sequence[Target]], tops: Sequence[float]) -> Model:
    """With each column's times moved into a band. Within it, the kernels set the scv themselves."""
    queues = list(model.queues)
    for targets, top in zip(columns, tops, strict=True):
        for target in targets:
            if top and (time := _fitted(model, target)):
                moved = type(time)(mean=time.mean, scv=np.clip(_WITHIN * top, *time._scv_range))
                queues[target.queue] = queues[target.queue]._with(**{target.field.partition(".")[0]: moved})
    return model._with(queues=queues) if any(tops) else model
