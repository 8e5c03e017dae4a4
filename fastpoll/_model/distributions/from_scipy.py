"""SciPy's frozen distributions as fastpoll's own. They are known by their class, so SciPy is not imported."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.distributions import (
    Discrete,
    Distribution,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    Lognormal,
    Poisson,
    Triangular,
    Uniform,
    Weibull,
)
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import inside

SciPyLaw = Any


def _scv(law: SciPyLaw) -> float:
    return float(law.std() / law.mean()) ** 2


def _gamma(law: SciPyLaw) -> Distribution:
    return Gamma(mean=law.mean(), scv=_scv(law))


def _erlang(law: SciPyLaw) -> Distribution:
    phases = 1 / _scv(law)  # SciPy only warns of a number of phases that is not whole
    return Erlang(phases=round(phases), mean=law.mean()) if math.isclose(phases, round(phases)) else _gamma(law)


def _shape(law: SciPyLaw) -> float:
    """The only shape parameter of a family, however it was passed."""
    return float(law.args[0] if law.args else law.kwds[law.dist.shapes])


def _lognormal_scv(law: SciPyLaw) -> float:
    """SciPy's own variance cancels for a narrow law."""
    return float(np.expm1(_shape(law) ** 2))


def _triangular(law: SciPyLaw) -> Distribution:
    low, high = law.support()
    return Triangular(low=low, mode=min(low + _shape(law) * (high - low), high), high=high)


# By SciPy's name: the least value, from which fastpoll's family cannot be shifted, and the translation.
_FAMILIES: dict[str, tuple[float | None, Callable[[SciPyLaw], Distribution]]] = {
    "expon": (0, lambda law: Exponential(mean=law.mean())),
    "erlang": (0, _erlang),
    "gamma": (0, _gamma),
    "chi2": (0, _gamma),
    "lognorm": (0, lambda law: Lognormal(mean=law.mean(), scv=_lognormal_scv(law))),
    "weibull_min": (0, lambda law: Weibull(mean=law.mean(), scv=_scv(law))),
    "triang": (None, _triangular),
    "uniform": (None, lambda law: Uniform(low=law.support()[0], high=law.support()[1])),
    "geom": (1, lambda law: Geometric(mean=law.mean())),
    "poisson": (0, lambda law: Poisson(mean=law.mean())),
}


def is_from_scipy(value: object) -> bool:
    """Whether a value is one of the objects of `scipy.stats`."""
    return type(value).__module__.startswith("scipy.stats")


def from_scipy(law: SciPyLaw, place: str) -> Distribution:
    """The same distribution as one of fastpoll's."""
    family = getattr(law, "dist", law)
    name = type(family).__name__.removesuffix("_gen")
    if family is law and not hasattr(law, "xk"):  # `rv_discrete(values=...)` has no parameters to freeze
        raise ModelError(
            f"{place}: SciPy's {name} is not a frozen distribution. Give one such as scipy.stats.gamma(2, scale=1.5)."
        )
    low, high = law.support()
    if np.ndim(low) or np.isnan(low):
        raise ModelError(
            f"{place}: SciPy's {name} has invalid parameters, or arrays of them. Give one number for each."
        )
    if name in _FAMILIES:
        least, translate = _FAMILIES[name]
        if least is not None and low != least:
            raise ModelError(
                f"{place}: SciPy's {name} is shifted by loc = {low - least:g}, and fastpoll has no shifted {name}. "
                "Leave out loc: a number that is meant as the scale must be given as scale=."
            )
    elif hasattr(law, "pmf") and (hasattr(family, "xk") or high - low < limits.SAMPLES):
        translate = _listed
    else:
        raise ModelError(
            f"{place}: fastpoll has no distribution like SciPy's {name}. It takes {', '.join(_FAMILIES)}, and those "
            "with finitely many values. For another, use Gamma with the same mean and std, or Discrete with samples."
        )
    try:
        return translate(law)
    except ModelError as error:
        raise inside(place, error) from None


def _listed(law: SciPyLaw) -> Discrete:
    family: SciPyLaw = getattr(law, "dist", law)
    low, high = law.support()
    if hasattr(family, "xk"):
        values, chances = family.xk + (low - family.xk.min()), family.pk
    else:
        values = np.arange(low, high + 1)
        chances = law.pmf(values)
    if not math.isclose(chances.sum(), 1):  # as where loc is not whole, and rounding moves the values off their grid
        raise ModelError("probabilities: SciPy's do not sum to 1. Give the values to Discrete yourself.")
    return Discrete(values=values, probabilities=chances / chances.sum())
