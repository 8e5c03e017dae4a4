"""Phase-type distributions, and the checks on their generators."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastpoll._errors import ModelError
from fastpoll._model.distributions.base import Distribution
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import read_only
from fastpoll._model.validation.graph import trapped
from fastpoll._model.validation.values import chances, is_list, magnitudes, reals, rounding
from fastpoll._model.validation.words import show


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
            raise ModelError("generator: absorption is so slow that rounding hides it. Raise the rates of absorption.")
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
