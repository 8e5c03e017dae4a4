"""What all distributions share."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import Frozen
from fastpoll._model.validation.values import nonnegative
from fastpoll._model.validation.words import show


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

    @property
    def cv(self) -> float:
        """The coefficient of variation, which is the standard deviation over the mean."""
        return math.sqrt(self.scv)

    @property
    def std(self) -> float:
        """The standard deviation."""
        return self.cv * self.mean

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


def require_one_each(probabilities: NDArray[np.float64], others: NDArray[np.float64], name: str) -> None:
    if len(probabilities) != len(others):
        raise ModelError(f"probabilities: there are {len(probabilities)} for {len(others)} {name}. Give one for each.")


def squared_spread(
    mean: float, scv: float | None, cv: float | None, std: float | None, family: tuple[str, float, float] | None = None
) -> float:
    """The squared coefficient of variation, from whichever one of three measures of spread is given.

    `family` is the name and the range of scv of a family that has narrower limits than a gamma time.
    """
    given = {key: x for key, x in (("scv", scv), ("cv", cv), ("std", std)) if x is not None}
    if not given:
        raise ModelError("scv: this key is missing. Give the spread as scv, cv or std.")
    (key, value), *others = given.items()
    for other, x in others:
        raise ModelError(f"{other}: {show(x)} is given as well as {key}, {show(value)}. Remove one.")
    spread = nonnegative(value, key)
    if key == "std":
        if not mean:
            raise ModelError(f"std: {show(value)} is given for a time whose mean is 0. Give the number 0 as the time.")
        spread /= mean
    squared = spread if key == "scv" else spread * spread
    typed = show(value) if key == "scv" else f"{show(value)} makes scv {squared:g}, which"
    if family and not family[1] <= squared <= family[2] and squared >= limits.SMALLEST_SCV:
        raise ModelError(
            f"{key}: {typed} is outside the limits of {family[1]:g} to {family[2]:g} for a {family[0]} time, beyond "
            "which its transform cannot be computed accurately. Check it: scv is the variance divided by the squared "
            "mean. A gamma time takes a wider range."
        )
    if not limits.SMALLEST_SCV <= squared <= limits.LARGEST_SCV:
        raise ModelError(
            f"{key}: {typed} is outside the limits of {limits.SMALLEST_SCV:g} to {limits.LARGEST_SCV:g}. "
            + ("Use a constant time." if squared < 1 else "Check it: scv is the variance divided by the squared mean.")
        )
    return squared
