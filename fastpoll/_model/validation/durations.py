"""Durations, such as `0:04:30` or a `timedelta`, as numbers in a unit of time."""

import math
import re
from datetime import time, timedelta
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.validation import limits
from fastpoll._model.validation.values import is_list
from fastpoll._model.validation.words import Vocabulary, show

SECONDS_IN = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_UNITS = Vocabulary(*SECONDS_IN)
_FRACTION = r"[.,]\d+"
_FORMS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        # As spreadsheets write them, and with the days that Python and pandas put in front.
        rf"(?:(?P<days>\d+) days?,? )?(?P<hours>\d+):(?P<minutes>[0-5]?\d):(?P<seconds>[0-5]?\d(?:{_FRACTION})?)",
        rf"(?P<minutes>\d+):(?P<seconds>[0-5]\d{_FRACTION})",  # a stopwatch: only seconds have a fraction
        rf"P(?=T?\d)(?:(?P<days>\d+)D)?(?:T(?:(?P<hours>\d+)H)?(?:(?P<minutes>\d+)M)?"  # ISO 8601
        rf"(?:(?P<seconds>\d+(?:{_FRACTION})?)S)?)?",
    )
]
_TWO_PARTS = re.compile(r"(\d+):([0-5]\d)")


def checked_unit(unit: object, place: str) -> str | None:
    """A unit's proper spelling, if one is given."""
    return None if unit is None else _UNITS.choose(unit, place)


def is_duration(value: object) -> bool:
    """Whether a value is a duration in some reading."""
    if isinstance(value, str):
        return any(form.fullmatch(value.strip()) for form in (*_FORMS, _TWO_PARTS))
    return isinstance(value, timedelta | time | np.timedelta64)


def in_unit(duration: Any, unit: str | None, option: str) -> float:
    """A duration as a number. `option` is how the user can give a unit. Errors name no place."""
    seconds = _seconds(duration)
    if unit is None:
        raise ModelError(
            f"{show(duration)} is a duration, and the network's unit of time is not known. "
            f"Give {option} as one of {', '.join(SECONDS_IN)}."
        )
    return seconds / SECONDS_IN[unit]


def _seconds(duration: Any) -> float:
    if isinstance(duration, np.timedelta64):
        if np.datetime_data(duration.dtype)[0] in ("Y", "M", "generic"):
            raise ModelError(f"{show(duration)} has no fixed length. Give it in days or in a shorter unit.")
        return float(duration / np.timedelta64(1, "s"))
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    text = duration.replace(tzinfo=None).isoformat() if isinstance(duration, time) else duration.strip()
    if parts := _TWO_PARTS.fullmatch(text):
        minutes = "0:" + parts[0].zfill(5) if float(parts[1]) < 60 else f"{text}.0"
        raise ModelError(
            f"{show(duration)} is ambiguous, because it may be hours and minutes, or minutes and seconds. "
            f"Write {text}:00 or {minutes}."
        )
    found = next(match for form in _FORMS if (match := form.fullmatch(text)))
    return math.fsum(float(x.replace(",", ".")) * SECONDS_IN[name] for name, x in found.groupdict("0").items())


def without_durations(values: Any, unit: str | None, place: str) -> Any:
    """A list with its durations as numbers. Whatever else it holds is left to the checks on numbers."""
    is_numeric = getattr(getattr(values, "dtype", None), "kind", "O") in "fiu"
    if is_numeric or not is_list(values) or len(values) > limits.SAMPLES or getattr(values, "ndim", 1) != 1:
        return values
    numbers = list(values)
    for k, value in enumerate(numbers):
        if type(value) is not float and is_duration(value):
            try:
                numbers[k] = in_unit(value, unit, "unit")
            except ModelError as error:
                raise ModelError(f"{place}[{k}]: {error}") from None
    return numbers
