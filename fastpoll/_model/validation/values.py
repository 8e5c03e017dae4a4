"""Checks on numbers and lists of numbers. Every message starts with the place that it is given."""

import math
import re
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._model.validation.frozen import read_only
from fastpoll._model.validation.limits import LARGEST, SMALLEST, require_at_most
from fastpoll._model.validation.words import fold, show

EPSILON = 2.0**-52
_PRINTED = 1e-14  # the relative error of a number that was printed to 15 digits
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")

_UNDERSCORED = re.compile(r"[+-]?\d{1,3}(_\d{3})*(\.(\d{3}_)*\d*)?([eE][+-]?\d+)?|.*[^\d_.,eE+-].*")  # or no number
SIGNS = ("+", "-", "−")


def ambiguous_percentage(text: str) -> str:
    return (
        f"{show(text)} is ambiguous, because it may be the value itself or be relative to the model's value. "
        "Give the value as a plain number; in a sweep's file or on the command line, x0.9 is 0.9 times the model's. "
        "Only a load or a probability may be a percentage, with no sign."
    )


def stray_underscore(text: str) -> str:
    return f"{show(text)} has an underscore that does not group thousands. Write a decimal point, or leave it out."


def real(value: Any, place: str) -> float:
    """Any number, also one in quotes, as a float. It may be infinite or NaN."""
    if isinstance(value, str):
        if _THOUSANDS.fullmatch(text := value.strip()):
            raise ModelError(
                f"{place}: {show(value)} is ambiguous. Write {text.replace(',', '.')} or {text.replace(',', '')}."
            )
        if text.endswith("%") and text.startswith(SIGNS):
            raise ModelError(f"{place}: {ambiguous_percentage(value)}")
        if "_" in text and not _UNDERSCORED.fullmatch(text):
            raise ModelError(f"{place}: {stray_underscore(value)}")
        plain = text.replace(",", ".").replace("−", "-")
    elif isinstance(value, np.ndarray | np.generic):
        plain = value if value.ndim == 0 and value.dtype.kind in "fiu" else None  # type: ignore[assignment]
    else:
        plain = None if isinstance(value, bool | bytes | bytearray) else value  # type: ignore[assignment]
    try:
        return float(plain) + 0.0  # the sum turns -0.0 into 0.0
    except OverflowError:
        return math.inf
    except (TypeError, ValueError):
        raise ModelError(f"{place}: {show(value)} is not a number. Give a plain number, such as 0.5.") from None


def nonnegative(value: Any, place: str) -> float:
    """A finite number of 0 or more."""
    number = real(value, place)
    if not math.isfinite(number):
        raise ModelError(f"{place}: {show(value)} is not finite. Give a finite number.")
    if number < 0:
        raise ModelError(f"{place}: {show(value)} is negative. Give a number of 0 or more.")
    return number


def magnitude(value: Any, place: str) -> float:
    """A time or a rate."""
    if type(value) in (float, int) and (SMALLEST <= value <= LARGEST or value == 0):
        return value + 0.0
    number = nonnegative(value, place)
    if number and not SMALLEST <= number <= LARGEST:
        raise ModelError(
            f"{place}: {show(value)} is outside the limits of {SMALLEST:g} to {LARGEST:g} for times and rates. "
            "Use another unit of time, or 0."
        )
    return number


def whole(value: Any, place: str, least: int, most: int) -> int:
    """A whole number from `least` to `most`."""
    number = real(value, place)
    if number > most:
        raise ModelError(f"{place}: {show(value)} is more than the limit of {most:,}. Give a smaller number.")
    if not number.is_integer():
        raise ModelError(f"{place}: {show(value)} is not a whole number. Give a whole number of {least} or more.")
    if number < least:
        raise ModelError(f"{place}: {show(value)} is below {least}. Give a whole number of {least} or more.")
    return int(number)


def truth(value: object, place: str) -> bool:
    """True or false, also in quotes."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, str) and fold(value) in ("true", "false"):
        return fold(value) == "true"
    raise ModelError(f"{place}: {show(value)} is neither true nor false. Give one of the two.")


def listed(values: Any, place: str, limit: int, remedy: str) -> list[Any]:
    """A new list of at most `limit` entries, from anything that has an order. `remedy` is for what has none."""
    if not isinstance(values, list | tuple):
        if isinstance(values, str | bytes | Mapping | set | frozenset) or not np.iterable(values):
            raise ModelError(f"{place}: {show(values)} is not a list. {remedy}")
        values = list(islice(values, limit + 1))
    require_at_most(len(values), limit, place, "queues" if place == "queues" else "entries", "Merge some of them.")
    return list(values)


def is_list(value: object) -> bool:
    """Whether a value is an ordered collection, and not text or a table."""
    if isinstance(value, Sequence):
        return not isinstance(value, str | bytes | bytearray)
    return not isinstance(value, Mapping) and hasattr(value, "__array__") and getattr(value, "ndim", 0) > 0


def reals(values: Any, place: str, limit: int) -> NDArray[np.float64]:
    """A new array from a list of 1 to `limit` numbers."""
    if not is_list(values) or len(values) == 0:
        raise ModelError(f"{place}: {show(values)} is not a list of numbers. Give at least one, as in [0.5, 0.5].")
    require_at_most(len(values), limit, place, "entries", "Use fewer.")
    if not isinstance(values, Sequence):
        if hasattr(values, "filled") and np.ma.is_masked(values):
            raise ModelError(f"{place}: some entries are masked. Leave them out.")
        values = np.asarray(values)
        if values.ndim == 1 and values.dtype.kind in "fiu":
            return values.astype(np.float64) + 0.0
    return np.array([x if type(x) is float else real(x, f"{place}[{k}]") for k, x in enumerate(values)]) + 0.0


def magnitudes(values: Any, place: str, limit: int) -> NDArray[np.float64]:
    """A read-only array of times or rates."""
    array = reals(values, place, limit)
    for k in np.flatnonzero(~((array >= SMALLEST) & (array <= LARGEST) | (array == 0))):
        magnitude(array[k], f"{place}[{k}]")
    return read_only(array)


def rounding(count: int) -> float:
    """How far `count` terms may miss their sum, relatively, when each was computed or printed to 15 digits."""
    return _PRINTED + count * EPSILON


def chances(values: Any, place: str, limit: int, *, complete: bool = True) -> NDArray[np.float64]:
    """A read-only array of probabilities that sum to 1, or to at most 1 if they need not be `complete`."""
    array = reals(values, place, limit)
    remedy = "Divide each by their sum, to full precision."
    for k in np.flatnonzero(~((array >= 0) & (array <= 1 + rounding(1)))):
        raise ModelError(f"{place}[{k}]: {nonnegative(array[k], f'{place}[{k}]')} is more than 1. {remedy}")
    excess = float(array.sum()) - 1
    if (abs(excess) if complete else excess) > rounding(len(array)):
        raise ModelError(f"{place}: the sum is {1 + excess:.15g}, not {'' if complete else 'at most '}1. {remedy}")
    return read_only(array)
