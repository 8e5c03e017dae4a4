"""The distributions that take separate values. Those on whole numbers also serve as counts."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions.base import Distribution, require_one_each
from fastpoll._model.validation import limits
from fastpoll._model.validation.durations import checked_unit, without_durations
from fastpoll._model.validation.frozen import floats
from fastpoll._model.validation.values import chances, magnitude, magnitudes, nonnegative
from fastpoll._model.validation.words import show


class Deterministic(Distribution):
    """A constant time.

    Args:
        value: The time.
    """

    value: float
    scv = 0.0
    _type, _fields = "deterministic", ("value",)

    def __init__(self, value: float) -> None:
        state = self.__dict__
        state["value"] = state["mean"] = magnitude(value, "value")


class Discrete(Distribution):
    """A time that takes one of a list of values, such as measured samples.

    Args:
        values: The times. They may repeat, and come in any order.
        probabilities: The probability of each. They sum to 1, and are equal if left out.
        unit: `"seconds"`, `"minutes"`, `"hours"` or `"days"`: the network's unit of time. Values that are durations,
            such as a `timedelta` or `"0:04:30"`, are converted to it. Plain numbers stay as they are.
    """

    values: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    _type, _fields = "discrete", ("values", "probabilities")

    def __init__(
        self,
        *,
        values: ArrayLike | Sequence[timedelta],
        probabilities: ArrayLike | None = None,
        unit: str | None = None,
    ) -> None:
        times = magnitudes(without_durations(values, checked_unit(unit, "unit"), "values"), "values", limits.SAMPLES)
        if probabilities is None:
            p = floats(np.full(len(times), 1 / len(times)))
        else:
            p = chances(probabilities, "probabilities", limits.SAMPLES)
            require_one_each(p, times, "values")
        self.__dict__.update(values=times, probabilities=p)
        mean = np.clip((p * times).sum(), times.min(), times.max())
        self._set_moments(mean, (p * (times - mean) ** 2).sum(), "values")

    def _arguments(self) -> dict[str, Any]:
        equal = (self.probabilities == 1 / len(self.values)).all()
        return {"values": self.values} if equal else super()._arguments()


class Geometric(Distribution):
    """The number of trials up to the first success: 1, 2, and so on. It serves as a count or as a time.

    Args:
        mean: The mean, 1 or more. A trial succeeds with probability one over it.
    """

    _type, _fields = "geometric", ("mean",)

    def __init__(self, *, mean: float) -> None:
        size = _mean_count(mean)
        if size < 1:
            raise ModelError(
                f"mean: {show(mean)} is below 1, but a geometric distribution lies on 1, 2, and so on. "
                "Give a mean of 1 or more, or use a poisson or discrete distribution, which may be 0."
            )
        self.__dict__.update(mean=size, scv=(size - 1) / size)


class Poisson(Distribution):
    """A Poisson number: 0, 1, and so on. It serves as a count or as a time.

    Args:
        mean: The mean, which is also the variance.
    """

    _type, _fields = "poisson", ("mean",)

    def __init__(self, *, mean: float) -> None:
        size = _mean_count(mean)
        self.__dict__.update(mean=size, scv=size and 1 / size)


def _mean_count(mean: float) -> float:
    if nonnegative(mean, "mean") > limits.COUNT:
        raise ModelError(f"mean: {show(mean)} is more than the limit of {limits.COUNT:,}. Count in larger units.")
    return magnitude(mean, "mean")
