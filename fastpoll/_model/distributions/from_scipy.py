"""SciPy's distributions as fastpoll's own. They are known by their class, so only their users import SciPy."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._model.distributions import (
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
from fastpoll._model.validation import limits
from fastpoll._model.validation.words import inside, show

SciPyLaw = Any
_SUM_TOLERANCE = 2e-5  # SciPy lets probabilities miss a sum of 1 by just over 1e-5, for single precision's sake
_OTHERWISE = "For another, use Gamma with the same mean and std, or Discrete with samples."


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
    if family is law and not (_is_variable(law) or hasattr(law, "xk")):  # `rv_discrete(values=...)` needs no freezing
        raise ModelError(
            f"{place}: SciPy's {name} is not a frozen distribution. Give one such as scipy.stats.gamma(2, scale=1.5)."
        )
    low, high = law.support()
    if np.ndim(low) or np.isnan(low):
        raise ModelError(
            f"{place}: SciPy's {_title(law, name)} has invalid parameters, or arrays of them. Give one number for each."
        )
    if name == "Mixture":
        return _mixture(law, place)
    if _is_variable(law):
        with uninterrupted():
            from fastpoll._model.distributions.scipy_variables import as_member

        if member := as_member(law):
            return from_scipy(member.frozen(), place)
    if name in _FAMILIES:
        least, translate = _FAMILIES[name]
        if least is not None and low != least:
            raise _shifted(law, name, low - least, place)
    elif _is_discrete(law) and (hasattr(family, "xk") or high - low < limits.SAMPLES):
        translate = _listed
    else:
        raise ModelError(
            f"{place}: fastpoll has no distribution like SciPy's {_title(law, name)}. It takes {', '.join(_FAMILIES)}, "
            f"and those with finitely many values. {_OTHERWISE}"
        )
    try:
        return translate(law)
    except ModelError as error:
        raise inside(place, error) from None


def _is_variable(law: object) -> bool:
    """Whether one of SciPy's objects is a random variable, and not a classic distribution."""
    return hasattr(law, "icdf")


def _title(law: SciPyLaw, name: str) -> str:
    return show(str(law))[1:-1] if _is_variable(law) else name


def _is_discrete(law: SciPyLaw) -> bool:
    if _is_variable(law):  # a continuous one has a `pmf` too
        return any(kind.__name__ == "DiscreteDistribution" for kind in type(law).__mro__)
    return hasattr(law, "pmf")


def _shifted(law: SciPyLaw, name: str, loc: float, place: str) -> ModelError:
    remedy = (
        "Give its values and their probabilities to Discrete."
        if _is_discrete(law)
        else f"If it was fitted, fit it again with floc=0, as in scipy.stats.{name}.fit(samples, floc=0). "
        "A number that is meant as the scale must be given as scale=."
    )
    return ModelError(
        f"{place}: SciPy's {name} is shifted by loc = {loc:g}, and fastpoll has no shifted {name}. "
        f"Without the shift, its mean would be {law.mean() - loc:g} and not {law.mean():g}. {remedy}"
    )


def _listed(law: SciPyLaw) -> Discrete:
    family: SciPyLaw = getattr(law, "dist", law)
    low, high = law.support()
    if hasattr(family, "xk"):
        values, chances = family.xk.astype(float) + float(low - family.xk.min()), family.pk
    else:
        values = np.arange(float(low), float(high) + 1)
        chances = law.pmf(values)
    chances = chances.astype(float)
    if not math.isclose(chances.sum(), 1, rel_tol=_SUM_TOLERANCE):
        # This happens where loc is not whole, and rounding moves the values off their grid.
        raise ModelError("probabilities: SciPy's do not sum to 1. Give the values to Discrete yourself.")
    return Discrete(values=values, probabilities=chances / chances.sum())


def _mixture(law: SciPyLaw, place: str) -> Distribution:
    """A mixture of exponential times is hyperexponential, and one of Erlang times is of phase type."""
    weights = np.asarray(law.weights, float)
    used = np.flatnonzero(weights)
    weights = weights[used] / weights.sum()
    parts = [from_scipy(law.components[k], f"{place}.components[{k}]") for k in used]
    if len(set(parts)) == 1:
        return parts[0]
    phases, means = np.array([round(1 / part.scv) for part in parts]), np.array([part.mean for part in parts])
    are_erlang = all(
        isinstance(part, Exponential | Erlang | Gamma) and math.isclose(count * part.scv, 1)
        for part, count in zip(parts, phases, strict=True)
    )
    if are_erlang and phases.max() == 1:
        return HyperExponential(probabilities=weights, means=means)
    if not are_erlang or phases.sum() > limits.PHASES:
        raise ModelError(
            f"{place}: fastpoll has no mixture of {show(parts)[1:-1]}. It takes mixtures of exponential times, and "
            f"of Erlang times with up to {limits.PHASES} phases in all. {_OTHERWISE}"
        )
    rates, ends = np.repeat(phases / means, phases), phases.cumsum()
    initial, onward = np.zeros(len(rates)), rates.copy()
    initial[ends - phases], onward[ends - 1] = weights, 0
    return PhaseType(initial=initial, generator=np.diag(onward[:-1], 1) - np.diag(rates))
