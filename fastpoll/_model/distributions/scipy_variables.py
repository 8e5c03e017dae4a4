"""SciPy's random variables, such as `2 * stats.Uniform(a=1, b=3)`, as the frozen distributions that equal them.

SciPy has no public way to ask for the family of a variable, so this module reads its classes.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

Variable = Any
_SCORES = np.linspace(-3, 3, 7)  # standard normal quantiles, at which a logarithm is checked to be normal


class Member(NamedTuple):
    """A member of one of SciPy's classic families, such as `stats.gamma`."""

    family: Any
    shapes: tuple[float, ...] = ()
    loc: float = 0.0
    scale: float = 1.0

    def frozen(self) -> Any:
        if hasattr(self.family, "pmf"):
            return self.family(*self.shapes)  # SciPy shifts and scales only continuous variables
        return self.family(*self.shapes, loc=self.loc, scale=self.scale)


def as_member(variable: Variable) -> Member | None:
    """The classic distribution that a variable has, if it can be told."""
    kind = type(variable).__name__
    if kind == "Uniform":
        return _uniform(variable)
    if isinstance(variable, stats.Normal):
        return Member(stats.norm, (), float(variable.mean()), float(variable.standard_deviation()))
    if not hasattr(variable, "_dist"):
        return _made(variable)
    inner = as_member(variable._dist)
    if inner is None:
        return None
    if inner.family is stats.uniform and kind in ("ShiftedScaledDistribution", "TruncatedDistribution"):
        return _uniform(variable)
    if kind == "ShiftedScaledDistribution":
        return _moved(inner, float(variable.loc), float(variable.scale))
    if kind == "MonotonicTransformedDistribution" and inner.family is stats.norm:
        return _lognormal(variable)
    return None


def _made(variable: Variable) -> Member | None:
    """A class from `make_distribution` holds methods of the classic family that it was made from."""
    for method in vars(type(variable)).values():
        if isinstance(family := getattr(method, "__self__", None), stats.rv_continuous | stats.rv_discrete):
            names = (family.shapes or "").replace(",", " ").split()
            return Member(family, tuple(float(getattr(variable, name)) for name in names))
    return None


def _uniform(variable: Variable) -> Member:
    low, high = map(float, variable.support())
    return Member(stats.uniform, (), low, high - low)


def _moved(member: Member, loc: float, scale: float) -> Member | None:
    loc, scale = loc + scale * member.loc, scale * member.scale
    if scale > 0 or member.family is stats.norm:
        return member._replace(loc=loc, scale=abs(scale))
    if member.family is stats.triang:
        return Member(stats.triang, (1 - member.shapes[0],), loc + scale, -scale)
    return None


def _lognormal(variable: Variable) -> Member | None:
    """A function of a normal variable, if its logarithm is normal again, as for `stats.exp(X)` and `10 ** X`."""
    with np.errstate(all="ignore"):
        logs = np.log(variable.icdf(stats.norm.cdf(_SCORES)))
        mu, sigma = logs[len(logs) // 2], (logs[-1] - logs[0]) / np.ptp(_SCORES)
        if not (sigma > 0 and np.allclose((logs - mu) / sigma, _SCORES, rtol=0, atol=1e-9)):
            return None
    return Member(stats.lognorm, (float(sigma),), 0.0, math.exp(mu))
