"""What each method of finding a quantile returns."""

from typing import NamedTuple


class Quantile(NamedTuple):
    time: float
    error: float  # in probability
    time_error: float
