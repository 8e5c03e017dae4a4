"""A distribution with another mean."""

from typing import Any

import numpy as np

from fastpoll._model.distributions import (
    Deterministic,
    Discrete,
    Distribution,
    HyperExponential,
    PhaseType,
    Triangular,
    Uniform,
)

_ROUNDING = 1e-12  # how far, relatively, a rescaled value may miss a whole number through the rounding of two means


def with_mean(law: Distribution, mean: float, *, whole: bool = False) -> Distribution:
    """One of the same family and shape. Both means are above 0. If it is to be `whole`, rounding is undone."""
    factor = mean / law.mean
    if isinstance(law, Deterministic):
        return Deterministic(float(_rounded(mean) if whole else mean))
    if isinstance(law, Discrete):
        values = law.values * factor
        return Discrete(values=_rounded(values) if whole else values, probabilities=law.probabilities)
    if isinstance(law, HyperExponential):
        return HyperExponential(probabilities=law.probabilities, means=law.means * factor)
    if isinstance(law, PhaseType):
        return PhaseType(initial=law.initial, generator=law.generator / factor)
    family: Any = type(law)
    if isinstance(law, Uniform | Triangular):
        return family(**{corner: x * factor for corner, x in law._arguments().items()})
    return family(**law._arguments() | {"mean": mean})


def _rounded(values: Any) -> Any:
    return np.rint(values) if np.allclose(values, np.rint(values), rtol=_ROUNDING, atol=0) else values
