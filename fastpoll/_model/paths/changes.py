"""Changing parameters by path. Values are gathered unchecked, so that only the final network has to be valid."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.distributions import (
    Deterministic,
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    HyperExponential,
    PhaseType,
    Poisson,
    Triangular,
    Uniform,
)
from fastpoll._model.distributions.counts import as_count, why_not_whole
from fastpoll._model.distributions.forms import as_distribution
from fastpoll._model.distributions.skewed import Fitted
from fastpoll._model.model import AnyModel
from fastpoll._model.parts.queue import COUNTS, Queue
from fastpoll._model.parts.routing import Row, expand, with_room_made
from fastpoll._model.parts.sources import POSITIONS
from fastpoll._model.paths.effects import warn_of_changes
from fastpoll._model.paths.parameters import TIMES, require_parameter, resolve
from fastpoll._model.paths.targets import LISTED, PROPORTIONAL
from fastpoll._model.validation.values import magnitude, real
from fastpoll._model.validation.words import inside, show

_SHAPES = ("phases", "scv", "low", "mode", "high")
_ROUNDING = 1e-12  # how far, relatively, a rescaled value may miss a whole number through the rounding of two means


class _Draft:
    """A time or a count whose parameters are being changed. If it is `whole`, it has to end on whole numbers."""

    def __init__(self, original: Distribution, place: str, *, whole: bool) -> None:
        self.original, self.place, self.whole = original, place, whole
        self.family: type[Distribution] = type(original)
        self.mean = original.mean
        self.shape = {key: x for key, x in original._arguments().items() if key in _SHAPES}

    def change(self, parameter: str, value: Any) -> None:
        require_parameter(self.original, parameter, self.place)
        number = real(value, f"{self.place}.{parameter}")
        if parameter in ("mean", "value"):
            self._rescale(number)
        elif parameter == "rate":
            try:
                mean = Exponential(rate=number).mean
            except ModelError as error:
                raise inside(self.place, error) from None
            if self.mean == 0:
                self.family, self.shape = Exponential, {}
            self.mean = mean
        elif parameter == "scv":
            family = type(self.original) if isinstance(self.original, Fitted) and self.original.mean else Gamma
            self.family, self.shape = (family, {"scv": number}) if number else (Deterministic, {})
        elif parameter == "phases":
            self.family, self.shape = Erlang, {"phases": number}
        else:
            corners = self.shape or dict.fromkeys(self.original._fields, self.mean)
            self.family, self.shape = type(self.original), corners | {parameter: number}
            self.mean = sum(self.shape.values()) / len(self.shape)

    def _rescale(self, mean: float) -> None:
        if (mean == 0 or self.mean == 0) and self.family not in (Geometric, Poisson):
            self.family, self.shape = Deterministic, {}
        elif self.family in (Uniform, Triangular):
            self.shape = {end: x * (mean / self.mean) for end, x in self.shape.items()}
        self.mean = mean

    def build(self) -> Distribution:
        try:
            built = self._build()
        except ModelError as error:
            raise inside(self.place, error) from None
        if self.whole and isinstance(built, Deterministic | Discrete) and (reason := why_not_whole(built)):
            raise ModelError(
                f"{self.place}.mean: {show(self.mean)} cannot be set, because then {reason}. Give a mean that leaves "
                "whole numbers, or use a geometric or poisson distribution, which takes any mean."
            )
        return built

    def _build(self) -> Distribution:
        family: Any = self.family
        if family in (Uniform, Triangular) and self.mean >= 0:
            return family(**self.shape)
        mean, old = magnitude(self.mean, "mean"), self.original
        if family is Deterministic:
            return Deterministic(mean)
        if isinstance(old, HyperExponential):
            return HyperExponential(probabilities=old.probabilities, means=old.means * (mean / old.mean))
        if isinstance(old, PhaseType):
            return PhaseType(initial=old.initial, generator=old.generator / (mean / old.mean))
        if isinstance(old, Discrete):
            values = old.values * (mean / old.mean)
            if self.whole and np.allclose(values, np.rint(values), rtol=_ROUNDING, atol=0):
                values = np.rint(values)
            return Discrete(values=values, probabilities=old.probabilities)
        return family(mean=mean, **self.shape)


def apply_changes(model: AnyModel, changes: Mapping[str, Any], *, warn: bool = False) -> tuple[AnyModel, float | None]:
    """The changed network, and the load if one is asked for. With `warn`, a path that has no effect gives a warning."""
    if not hasattr(changes, "items"):
        raise ModelError(f"{show(changes)} is not a dict. Give new values by path, as in {{'load': 0.9}}.")
    edits: dict[int, dict[str, Any]] = {}
    listed: dict[tuple[str, int], dict[str, Any]] = {}  # the edits of orders and classes
    routes: dict[int, Row] = {}
    proportional = set()  # the rows that make room
    parts: dict[str, Any] = {}
    load = None
    targets = {}
    for path, value in changes.items():
        targets[path] = resolve(model, path, whole_times=True)
        for field, queue, other in targets[path]:
            key, _, parameter = field.partition(".")
            if field == "load":
                load = real(value, "load")
            elif field == "visits":
                parts["visits"] = model.names if value is None else value
            elif key == "routing":
                routes.setdefault(queue, {})[other] = value
                if field == PROPORTIONAL:
                    proportional.add(queue)
            elif key in LISTED:
                listed[key, queue] = {parameter: real(value, path)}
            elif field in POSITIONS:
                edit = edits.setdefault(queue, {})
                if field not in edit:
                    edit[field] = dict(getattr(model.queues[queue], field))
                edit[field][model.names[other]] = value
            else:
                _edit(edits.setdefault(queue, {}), model.queues[queue], field, value, slotted=model.slotted)
    if routes:
        parts["routing"] = rows = expand(model._starts, model._targets, model._shares)
        for q, given in routes.items():
            rows[q] = with_room_made(rows[q], given, q, model.names) if q in proportional else rows[q] | given
    parts["queues"] = queues = list(model.queues)
    for queue, edit in edits.items():
        queues[queue] = queues[queue]._with(
            **{key: x.build() if isinstance(x, _Draft) else x for key, x in edit.items()}
        )
    for (key, k), edit in listed.items():
        sources = parts.setdefault(key, list(getattr(model, key)))
        sources[k] = sources[k]._arguments() | edit  # as a table, so that the network checks it and names its place
    changed = model._with(**parts)
    if warn:
        warn_of_changes(model, targets, changed, changed._own_visits or ())
    return changed, load


def _edit(edit: dict[str, Any], queue: Queue, field: str, value: Any, *, slotted: bool) -> None:
    key, _, parameter = field.partition(".")
    place = f"{queue.name}.{key}"
    if parameter:
        law = edit.get(key, getattr(queue, key))
        edit[key] = draft = law if isinstance(law, _Draft) else _Draft(law, place, whole=slotted or key in COUNTS)
        draft.change(parameter, value)
    elif key in TIMES:
        edit[key] = as_distribution(value, place)
    else:
        edit[key] = as_count(value, place) if key in COUNTS else value
