"""The distributions that have a density, and are given by a few numbers."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions.base import Distribution, require_one_each, squared_spread
from fastpoll._model.validation import limits
from fastpoll._model.validation.values import chances, magnitude, magnitudes, real
from fastpoll._model.validation.words import show


class Exponential(Distribution):
    """An exponential time, given by its mean or by its rate.

    Args:
        mean: The mean.
        rate: One over the mean.
    """

    scv = 1.0
    _type, _fields = "exponential", ("mean",)

    def __init__(self, *, mean: float | None = None, rate: float | None = None) -> None:
        if rate is None:
            if mean is None:
                raise ModelError("mean: this is missing. Give an exponential time its mean or its rate.")
            self.__dict__["mean"] = magnitude(mean, "mean")
        elif mean is not None:
            raise ModelError(f"rate: {show(rate)} is given as well as the mean, {show(mean)}. Remove one.")
        elif positive := magnitude(rate, "rate"):
            self.__dict__["mean"] = min(max(1 / positive, limits.SMALLEST), limits.LARGEST)
        else:
            raise ModelError(f"rate: {show(rate)} would make the time infinite. Give a rate above 0.")

    @property
    def rate(self) -> float:
        """One over the mean."""
        return 1 / self.mean if self.mean else math.inf


class Erlang(Distribution):
    """The sum of equal exponential phases.

    Args:
        phases: The number of phases.
        mean: The mean of the whole sum.
    """

    phases: int
    _type, _fields = "erlang", ("phases", "mean")

    def __init__(self, *, phases: int, mean: float) -> None:
        count = real(phases, "phases")
        if count < 1 or not count.is_integer():
            raise ModelError(
                f"phases: {show(phases)} is not a whole number of 1 or more. For other shapes, use a gamma time."
            )
        if count > limits.ERLANG_PHASES:
            raise ModelError(
                f"phases: {show(phases)} is more than the limit of {limits.ERLANG_PHASES:,}. Use a constant time."
            )
        self.__dict__.update(phases=int(count), mean=magnitude(mean, "mean"), scv=1 / count)


class Gamma(Distribution):
    """A gamma time, which fits any mean and variance.

    Args:
        mean: The mean.
        scv: The variance over the squared mean, above 0. The shape parameter is one over it.
        cv: The standard deviation over the mean, instead of `scv`.
        std: The standard deviation, instead of `scv`.
    """

    _type, _fields = "gamma", ("mean", "scv")

    def __init__(
        self, *, mean: float, scv: float | None = None, cv: float | None = None, std: float | None = None
    ) -> None:
        size = magnitude(mean, "mean")
        self.__dict__.update(mean=size, scv=squared_spread(size, scv, cv, std))


class HyperExponential(Distribution):
    """A mixture of exponential times.

    Args:
        probabilities: The probability of each branch. They sum to 1.
        means: The mean of each branch.
    """

    probabilities: NDArray[np.float64]
    means: NDArray[np.float64]
    _type, _fields = "hyperexponential", ("probabilities", "means")

    def __init__(self, *, probabilities: ArrayLike, means: ArrayLike) -> None:
        p, times = chances(probabilities, "probabilities", limits.SAMPLES), magnitudes(means, "means", limits.SAMPLES)
        require_one_each(p, times, "means")
        self.__dict__.update(probabilities=p, means=times)
        mean = (p * times).sum()
        self._set_moments(mean, 2 * (p * times**2).sum() - mean**2, "means")


class Uniform(Distribution):
    """A time that is uniform on an interval.

    Args:
        low: The shortest time.
        high: The longest time. It may equal `low`.
    """

    low: float
    high: float
    _type, _fields = "uniform", ("low", "high")

    def __init__(self, *, low: float, high: float) -> None:
        low, high = _ends(low, high)
        self.__dict__.update(low=low, high=high)
        self._set_moments((low + high) / 2, (high - low) ** 2 / 12, "high")


class Triangular(Distribution):
    """A time whose density rises in a straight line from the shortest time to the likeliest, and falls to the longest.

    Args:
        low: The shortest time.
        mode: The likeliest time. It may equal `low` or `high`.
        high: The longest time.
    """

    low: float
    mode: float
    high: float
    _type, _fields = "triangular", ("low", "mode", "high")

    def __init__(self, *, low: float, mode: float, high: float) -> None:
        (low, high), mode = _ends(low, high), magnitude(mode, "mode")
        if not low <= mode <= high:
            raise ModelError(
                f"mode: {mode} is not between low, {low}, and high, {high}. Give the likeliest time as mode."
            )
        self.__dict__.update(low=low, mode=mode, high=high)
        rise, fall = mode - low, high - mode
        self._set_moments(low + (2 * rise + fall) / 3, (rise * rise + rise * fall + fall * fall) / 18, "high")


def is_exponential(law: Distribution) -> bool:
    return isinstance(law, Exponential | Erlang | Gamma) and law.scv == 1


def _ends(low: float, high: float) -> tuple[float, float]:
    low, high = magnitude(low, "low"), magnitude(high, "high")
    if low > high:
        raise ModelError(f"low: {low} is above high, {high}. Give the shortest time as low, the longest as high.")
    return low, high
