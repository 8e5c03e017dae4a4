"""Scenarios that vary the scv of a lognormal or Weibull time, whose table serves only one band of values."""

from collections.abc import Sequence

import numpy as np

from fastpoll._engine.fitting.bands import band_of
from fastpoll._laws.base import Floats
from fastpoll._model.distributions.skewed import Fitted
from fastpoll._model.model import Model
from fastpoll._model.paths.changes import apply_changes
from fastpoll._model.paths.parameters import Target, path_of
from fastpoll._model.paths.values import is_inherited, law_of
from fastpoll._model.validation import limits

_WITHIN = 0.99  # of the top of a band: a value that rounding cannot move into the next one


def _fitted(model: Model, target: Target) -> Fitted | None:
    """The time whose scv a target is, if that time has a fitted transform."""
    time = law_of(model, target) if target.parameter == "scv" else None
    return time if isinstance(time, Fitted) and time.mean > 0 else None


def banded_columns(model: Model, targets: Sequence[Sequence[Target]]) -> list[int]:
    return [k for k, column in enumerate(targets) if any(_fitted(model, target) for target in column)]


def tops_of_bands(scvs: Floats) -> Floats:
    """0 for a value that is no scv of a fitted time, for which any table will do."""
    usable = (scvs >= limits.SMALLEST_SCV) & (scvs <= limits.LARGEST_SCV)
    return np.where(usable, band_of(np.where(usable, scvs, 1.0)), 0.0)


def in_bands(
    model: Model, columns: Sequence[Sequence[Target]], tops: Sequence[float], varied: Sequence[Target]
) -> Model:
    """With each column's times moved into a band. Within it, the kernels set the scv themselves."""
    # A switch-over that is not given, but varied too, begins as the one in force now, and not as one that is moved.
    inherited = [target for target in varied if is_inherited(model, target)] if any(tops) else []
    times = {path_of(model, t._replace(field=t.key)): law_of(model, t) for t in inherited}
    for targets, top in zip(columns, tops, strict=True):
        for target in targets:
            if top and (time := _fitted(model, target)):
                moved = type(time)(mean=time.mean, scv=np.clip(_WITHIN * top, *time._scv_range))
                times[path_of(model, target._replace(field=target.key))] = moved
    return apply_changes(model, times)[0] if times else model
