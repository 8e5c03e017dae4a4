"""The distributions of times and of counts."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError
from fastpoll._model import limits
from fastpoll._model.frozen import Frozen, floats, read_only
from fastpoll._model.graph import trapped
from fastpoll._model.values import chances, is_list, magnitude, magnitudes, nonnegative, real, reals, rounding
from fastpoll._model.words import show


class Distribution(Frozen):
    """The distribution of a service time, a switch-over time or a count of customers.

    Attributes:
        mean: The mean.
        scv: The squared coefficient of variation, which is the variance over the squared mean.
    """

    mean: float
    scv: float
    _type: ClassVar[str]
    _fields: ClassVar[tuple[str, ...]]

    def _arguments(self) -> dict[str, Any]:
        """The keyword arguments that build this distribution again."""
        return {field: getattr(self, field) for field in self._fields}

    def _to_dict(self) -> dict[str, Any]:
        plain = {key: x.tolist() if isinstance(x, np.ndarray) else x for key, x in self._arguments().items()}
        return {"type": self._type, **plain}

    def _key(self) -> Hashable:
        return tuple(x.tobytes() if isinstance(x, np.ndarray) else x for x in self._arguments().values())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{key}={_abridge(x)}' for key, x in self._arguments().items())})"

    def _set_moments(self, mean: float, variance: float, place: str) -> None:
        if not (mean == 0 or limits.SMALLEST / 2 <= mean <= limits.LARGEST * 2):
            raise ModelError(
                f"{place}: the mean, {mean:g}, is outside the limits of {limits.SMALLEST:g} to {limits.LARGEST:g}. "
                "Use another unit of time."
            )
        self.__dict__.update(mean=float(mean), scv=max(float(variance / mean**2), 0.0) if mean else 0.0)


def _abridge(value: Any) -> str:
    if not isinstance(value, np.ndarray):
        return repr(float(value) if isinstance(value, float) else value)
    if len(value) <= 8:
        return f"[{', '.join(map(_abridge, value))}]"
    return f"[{', '.join(map(_abridge, value[:3]))}, ... {len(value) - 3:,} more]"


def _require_one_each(probabilities: NDArray[np.float64], others: NDArray[np.float64], name: str) -> None:
    if len(probabilities) != len(others):
        raise ModelError(f"probabilities: there are {len(probabilities)} for {len(others)} {name}. Give one for each.")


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
    """

    _type, _fields = "gamma", ("mean", "scv")

    def __init__(self, *, mean: float, scv: float) -> None:
        spread = nonnegative(scv, "scv")
        if not limits.SMALLEST_SCV <= spread <= limits.LARGEST_SCV:
            raise ModelError(
                f"scv: {show(scv)} is outside the limits of {limits.SMALLEST_SCV:g} to {limits.LARGEST_SCV:g}. "
                + ("Use a constant time." if spread < 1 else "Give the variance divided by the squared mean.")
            )
        self.__dict__.update(mean=magnitude(mean, "mean"), scv=spread)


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
        _require_one_each(p, times, "means")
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
        low, high = magnitude(low, "low"), magnitude(high, "high")
        if low > high:
            raise ModelError(f"low: {low} is above high, {high}. Give the shortest time as low, the longest as high.")
        self.__dict__.update(low=low, high=high)
        self._set_moments((low + high) / 2, (high - low) ** 2 / 12, "high")


class PhaseType(Distribution):
    """The time until a Markov chain is absorbed.

    Args:
        initial: The probability of starting in each phase. What they leave of 1 is the probability of a zero time.
        generator: The rates between the phases, with minus each phase's total rate on the diagonal.
            What a row's sum is short of 0 is the rate of absorption.
    """

    initial: NDArray[np.float64]
    generator: NDArray[np.float64]
    _type, _fields = "phase_type", ("initial", "generator")

    def __init__(self, *, initial: ArrayLike, generator: ArrayLike) -> None:
        start = chances(initial, "initial", limits.PHASES, complete=False)
        matrix = _sub_generator(generator, len(start))
        self.__dict__.update(initial=start, generator=matrix)
        try:
            with np.errstate(all="ignore"):
                remaining = np.linalg.solve(-matrix, np.ones(len(start)))
                mean = float(start @ remaining)
                variance = 2 * float(start @ np.linalg.solve(-matrix, remaining)) - mean * mean
        except np.linalg.LinAlgError:
            mean = variance = math.nan
        if not (mean >= 0 and math.isfinite(variance)):
            raise ModelError("generator: absorption is so rare that rounding hides it. Raise the rates of absorption.")
        self._set_moments(mean, variance, "generator")


def _sub_generator(rows: Any, size: int) -> NDArray[np.float64]:
    if isinstance(rows, np.matrix) or (is_list(rows) and hasattr(rows, "columns")):
        rows = np.asarray(rows)
    if not is_list(rows) or len(rows) != size or not all(is_list(row) and len(row) == size for row in rows):
        raise ModelError(
            f"generator: {show(rows)} is not {size} by {size}. Give a row and a column for each entry of initial."
        )
    matrix = np.array([reals(row, f"generator[{k}]", size) for k, row in enumerate(rows)])
    exits = []
    for k, row in enumerate(matrix):
        if not row[k] < 0:
            raise ModelError(f"generator[{k}][{k}]: {row[k]} is not negative. Give minus the phase's total rate.")
        magnitudes(np.where(np.arange(size) == k, -row, row), f"generator[{k}]", size)
        total, slack = math.fsum(row), -row[k] * rounding(size)
        if total > slack:
            raise ModelError(f"generator[{k}]: the sum is {total:g}, above 0. Make the diagonal entry more negative.")
        if total < -slack:
            exits.append(k)
    if stuck := trapped([np.flatnonzero(row).tolist() for row in matrix], exits):
        raise ModelError(
            f"generator[{stuck[0]}]: the time never ends from this phase. Make a row on its way sum to less than 0."
        )
    return read_only(matrix)


class Discrete(Distribution):
    """A time that takes one of a list of values, such as measured samples.

    Args:
        values: The times. They may repeat, and come in any order.
        probabilities: The probability of each. They sum to 1, and are equal if left out.
    """

    values: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    _type, _fields = "discrete", ("values", "probabilities")

    def __init__(self, *, values: ArrayLike, probabilities: ArrayLike | None = None) -> None:
        times = magnitudes(values, "values", limits.SAMPLES)
        if probabilities is None:
            p = floats(np.full(len(times), 1 / len(times)))
        else:
            p = chances(probabilities, "probabilities", limits.SAMPLES)
            _require_one_each(p, times, "values")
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
