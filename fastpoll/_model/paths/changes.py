"""Changing parameters by path. Values are gathered unchecked, so that only the final network has to be valid."""

import math
from collections.abc import Mapping
from typing import Any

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
from fastpoll._model.distributions.counts import ONE, as_count, why_not_whole
from fastpoll._model.distributions.forms import as_distribution
from fastpoll._model.distributions.scaling import with_mean
from fastpoll._model.distributions.skewed import Fitted
from fastpoll._model.model import AnyModel, Model
from fastpoll._model.parts.queue import BOUNDS, COUNTS
from fastpoll._model.parts.routing import Row, expand, with_room_made
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.paths.effects import warn_of_changes
from fastpoll._model.paths.parameters import TIMES, keyword, require_one_table, require_parameter, resolve
from fastpoll._model.paths.targets import LISTED, OF_PAIR, OF_VISIT, OPTIONAL_TIMES, PROPORTIONAL, Target
from fastpoll._model.paths.values import law_of, place_of
from fastpoll._model.paths.what_ifs import Factor
from fastpoll._model.validation.values import magnitude, real
from fastpoll._model.validation.words import inside, show

_SHAPES = ("phases", "scv", "low", "mode", "high")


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
            return with_mean(ONE, mean, whole=self.whole) if mean else Deterministic(0)
        if isinstance(old, HyperExponential | PhaseType | Discrete):
            return with_mean(old, mean, whole=self.whole)
        return family(mean=mean, **self.shape)


def apply_changes(model: AnyModel, changes: Mapping[str, Any], *, warn: bool = False) -> tuple[AnyModel, float | None]:
    """The changed network, and the load if one is asked for. With `warn`, a path that has no effect gives a warning."""
    if not hasattr(changes, "items"):
        raise ModelError(f"{show(changes)} is not a dict. Give new values by path, as in {{'load': 0.9}}.")
    edits: dict[int, dict[str, Any]] = {}
    listed: dict[tuple[str, int], dict[str, Any]] = {}  # the edits of orders and classes
    routes: dict[int, Row] = {}
    proportional = set()  # the rows that make room
    switchovers: dict[Target, Any] = {}  # those of pairs and of visits
    parts: dict[str, Any] = {}
    load = None
    targets = {}
    for path, given in changes.items():
        targets[path] = named = resolve(model, path, whole_times=True)
        values = given.applied(model, named, path) if isinstance(given, Factor) else dict.fromkeys(named, given)
        for target, value in values.items():
            field, queue, other = target
            key, _, parameter = field.partition(".")
            if field == "load":
                load = real(value, "load")
            elif field == "visits":
                parts["visits"] = model.names if value is None else value
            elif field == "skip_empty":
                parts[field] = keyword(field, value, field)
            elif key == "routing":
                routes.setdefault(queue, {})[other] = value
                if field == PROPORTIONAL:
                    proportional.add(queue)
            elif key in (OF_PAIR, OF_VISIT):
                _edit_switchover(switchovers, model, target, value)
            elif key in LISTED:
                source = getattr(model, key)[queue]
                edit, owner = listed.setdefault((key, queue), {}), getattr(source, "_place", f"{key}[{queue}]")
                _edit(edit, source, owner, parameter, real(value, path), slotted=model.slotted)
            elif field in POSITIONS:
                edit = edits.setdefault(queue, {})
                if field not in edit:
                    edit[field] = dict(getattr(model.queues[queue], field))
                edit[field][model.names[other]] = value
            else:
                edit = edits.setdefault(queue, {})
                _edit(edit, model.queues[queue], model.names[queue], field, value, slotted=model.slotted)
    if switchovers:
        require_one_table(target for named in targets.values() for target in named)
        parts |= _with_switchovers(model, _built(switchovers))
    if routes:
        parts["routing"] = rows = expand(model._starts, model._targets, model._shares)
        for q, new in routes.items():
            rows[q] = with_room_made(rows[q], new, q, model.names) if q in proportional else rows[q] | new
    parts["queues"] = queues = list(model.queues)
    for queue, edit in edits.items():
        queues[queue] = queues[queue]._with(**_built(edit))
    for (key, k), edit in listed.items():
        sources = parts.setdefault(key, list(getattr(model, key)))
        sources[k] = sources[k]._arguments() | _built(edit)  # a table, which the network checks and gives its place
    changed = model._with(**parts)
    if warn:
        warn_of_changes(model, targets, changed, changed._own_visits or ())
    return changed, load


def _edit(edit: dict[str, Any], source: Source, owner: str, field: str, value: Any, *, slotted: bool) -> None:
    """Note a change to a queue, an order or a class, whose place is `owner`."""
    key, _, parameter = field.partition(".")
    place, rate_key = f"{owner}.{key}", source._rate_key
    if key == rate_key and edit.get("interarrival", source.interarrival) is not None:
        rate = magnitude(value, place)
        _edit(
            edit, source, owner, *(("interarrival.mean", 1 / rate) if rate else ("interarrival", None)), slotted=slotted
        )
        edit[key] = 0.0
    elif key in BOUNDS and parameter in ("", "mean") and isinstance(value, float) and value == math.inf:
        edit[key] = None  # a sweep's values are numbers
    elif parameter:
        law = edit.get(key, getattr(source, key))
        if key == "interarrival" and law is None:
            rate = magnitude(edit.get(rate_key, getattr(source, rate_key)), f"{owner}.{rate_key}")
            if not rate and parameter not in ("mean", "rate"):
                return  # no one arrives, however regularly
            law, edit[rate_key] = (Geometric if slotted else Exponential)(mean=1 / (rate or 1)), 0.0
        if not isinstance(law, _Draft):
            whole = slotted or key in (*COUNTS, "limit")
            law = _Draft(as_distribution(0 if law is None else law, place), place, whole=whole)
        edit[key] = law
        law.change(parameter, value)
    elif key in TIMES or (key in OPTIONAL_TIMES and value is not None):
        edit[key] = as_distribution(value, place)
        if key == "interarrival":
            edit[rate_key] = 0.0
    elif key == "interarrival":  # back to Poisson arrivals, at the same rate
        if (law := edit.get(key, source.interarrival)) is not None:
            edit[key], edit[rate_key] = None, law.mean and 1 / law.mean
    else:
        edit[key] = as_count(value, place) if key in COUNTS else value


def _edit_switchover(edits: dict[Target, Any], model: Model, target: Target, value: Any) -> None:
    """One that is not given begins as the one in force. None takes it away."""
    time, place = target._replace(field=target.key), place_of(model, target)
    if not target.parameter:
        edits[time] = None if value is None else as_distribution(value, place)
        return
    law: Any = edits.get(time) or law_of(model, time)
    edits[time] = law if isinstance(law, _Draft) else _Draft(law, place, whole=model.slotted)
    edits[time].change(target.parameter, value)


def _with_switchovers(model: Model, times: dict[Target, Distribution | None]) -> dict[str, Any]:
    """The constructor's arguments that hold them."""
    rows: dict[str, Any] = model.switchovers
    visits = list(model.visits)
    for (key, queue, other), time in times.items():
        if key == OF_VISIT:
            visits[other] = visits[other]._with(switchover=time)
        else:
            rows.setdefault(model.names[queue], {})[model.names[other]] = time
    keys = {time.field for time in times}
    return ({"switchovers": rows} if OF_PAIR in keys else {}) | ({"visits": visits} if OF_VISIT in keys else {})


def _built(edit: dict[Any, Any]) -> dict[Any, Any]:
    return {key: x.build() if isinstance(x, _Draft) else x for key, x in edit.items()}
