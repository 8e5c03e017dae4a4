"""A distribution from any form in which it may be given."""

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
    Lognormal,
    PhaseType,
    Poisson,
    Triangular,
    Uniform,
    Weibull,
)
from fastpoll._model.distributions.from_scipy import from_scipy, is_from_scipy
from fastpoll._model.validation.foreign import KEYS_OF_TYPES
from fastpoll._model.validation.values import is_list, magnitude
from fastpoll._model.validation.words import Vocabulary, explain_key, inside, label, show

Time = Distribution | float | Mapping[str, Any]  # as it is given; one of SciPy's distributions serves too
_SPREADS = ("scv", "cv", "std")


def _form(family: Any, *optional: str) -> tuple[Any, Vocabulary, list[str]]:
    """A family, the keys of its table, and those of them that are required."""
    keys = Vocabulary(*dict.fromkeys((*family._fields, *optional)))
    return family, keys, [field for field in family._fields if field not in optional]


_FORMS = {
    form[0]._type: form
    for form in (
        _form(Deterministic),
        _form(Exponential, "mean", "rate"),
        _form(Erlang),
        _form(Gamma, *_SPREADS),
        _form(Lognormal, *_SPREADS),
        _form(Weibull, *_SPREADS),
        _form(HyperExponential),
        _form(Uniform),
        _form(Triangular),
        _form(PhaseType),
        _form(Discrete, "probabilities", "unit"),
        _form(Geometric),
        _form(Poisson),
    )
}
_TYPES = Vocabulary(*_FORMS)
_ANY_KEY = Vocabulary("type", *(key for _, keys, _ in _FORMS.values() for key in keys.words))


def is_table_of(family: type[Distribution], table: Mapping[Any, Any]) -> bool:
    """Whether a table gives a family's name as its type."""
    return any(_ANY_KEY.find(key) == "type" and _TYPES.find(value) == family._type for key, value in table.items())


def _from_table(table: Mapping[Any, Any]) -> Distribution:
    arguments = dict(table) if "type" in table else _ANY_KEY.table(table)
    if "type" not in arguments:
        raise ModelError(f"type: this key is missing. Add it, as one of {', '.join(_FORMS)}.")
    family, keys, required = _FORMS[_TYPES.choose(arguments.pop("type"), "type")]
    for key in arguments:
        if not keys.find(key) and (answer := explain_key(key, KEYS_OF_TYPES.get(family._type, {}))):
            raise ModelError(f"{label(key)}: this key is not known. {answer}")
    return family(**keys.table(arguments, required))


def as_distribution(value: Any, place: str) -> Distribution:
    """A distribution, from itself, its dict form or a bare number."""
    if isinstance(value, Distribution):
        return value
    if type(value) in (float, int):
        return Deterministic(magnitude(value, place))
    if isinstance(value, dict | Mapping):
        try:
            return _from_table(value)
        except ModelError as error:
            raise inside(place, error) from None
    if is_from_scipy(value):
        return from_scipy(value, place)
    if is_list(value) or value is None or callable(value) or hasattr(value, "rvs") or _TYPES.find(value):
        raise ModelError(
            f"{place}: {show(value)} is not a time. Give a number or a distribution: Exponential(mean=1.0) in Python, "
            '{ type = "exponential", mean = 1.0 } in a file. For measured times, use the discrete distribution.'
        )
    return Deterministic(magnitude(value, place))
