"""Changing parameters by path. Values are gathered unchecked, so that only the final network has to be valid."""

from collections.abc import Mapping
from typing import Any, TypeVar

from fastpoll._errors import ModelError
from fastpoll._model.distributions import (
    Deterministic,
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    PhaseType,
    Uniform,
)
from fastpoll._model.forms import as_distribution
from fastpoll._model.model import Model
from fastpoll._model.paths import TIMES, require_parameter, resolve
from fastpoll._model.queue import Queue
from fastpoll._model.routing import expand
from fastpoll._model.values import magnitude, real
from fastpoll._model.words import inside, show

AnyModel = TypeVar("AnyModel", bound=Model)


class _Draft:
    """A time whose parameters are being changed."""

    def __init__(self, original: Distribution, place: str) -> None:
        self.original, self.place = original, place
        self.family: type[Distribution] = type(original)
        self.mean = original.mean
        self.shape = {key: x for key, x in original._arguments().items() if key in ("phases", "scv", "low", "high")}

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
            self.family, self.shape = (Gamma, {"scv": number}) if number else (Deterministic, {})
        elif parameter == "phases":
            self.family, self.shape = Erlang, {"phases": number}
        else:
            ends = self.shape or {"low": self.mean, "high": self.mean}
            self.family, self.shape = Uniform, ends | {parameter: number}
            self.mean = (self.shape["low"] + self.shape["high"]) / 2

    def _rescale(self, mean: float) -> None:
        if mean == 0 or self.mean == 0:
            self.family, self.shape = Deterministic, {}
        elif self.family is Uniform:
            self.shape = {end: x * (mean / self.mean) for end, x in self.shape.items()}
        self.mean = mean

    def build(self) -> Distribution:
        try:
            return self._build()
        except ModelError as error:
            raise inside(self.place, error) from None

    def _build(self) -> Distribution:
        family: Any = self.family
        if family is Uniform and self.mean >= 0:
            return Uniform(**self.shape)
        mean, old = magnitude(self.mean, "mean"), self.original
        if family is Deterministic:
            return Deterministic(mean)
        if isinstance(old, HyperExponential):
            return HyperExponential(probabilities=old.probabilities, means=old.means * (mean / old.mean))
        if isinstance(old, PhaseType):
            return PhaseType(initial=old.initial, generator=old.generator / (mean / old.mean))
        if isinstance(old, Discrete):
            return Discrete(values=old.values * (mean / old.mean), probabilities=old.probabilities)
        return family(mean=mean, **self.shape)


def apply_changes(model: AnyModel, changes: Mapping[str, Any]) -> tuple[AnyModel, float | None]:
    """The changed network, and the load if one is asked for."""
    if not hasattr(changes, "items"):
        raise ModelError(f"{show(changes)} is not a dict. Give new values by path, as in {{'load': 0.9}}.")
    edits: dict[int, dict[str, Any]] = {}
    rows, load = None, None
    for path, value in changes.items():
        for field, queue, other in resolve(model, path, whole_times=True):
            if field == "load":
                load = real(value, "load")
            elif field == "routing":
                rows = rows or expand(model._starts, model._targets, model._shares)
                rows[queue][other] = value
            else:
                _edit(edits.setdefault(queue, {}), model.queues[queue], field, value)
    queues = list(model.queues)
    for queue, edit in edits.items():
        queues[queue] = queues[queue]._with(
            **{key: x.build() if isinstance(x, _Draft) else x for key, x in edit.items()}
        )
    return model._with(queues=queues, **({} if rows is None else {"routing": rows})), load


def _edit(edit: dict[str, Any], queue: Queue, field: str, value: Any) -> None:
    key, _, parameter = field.partition(".")
    place = f"{queue.name}.{key}"
    if not parameter:
        edit[key] = as_distribution(value, place) if key in TIMES else value
        return
    time = edit.get(key, getattr(queue, key))
    edit[key] = draft = time if isinstance(time, _Draft) else _Draft(time, place)
    draft.change(parameter, value)
