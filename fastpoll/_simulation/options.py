"""The arguments that say how long a run is, and which random numbers it has."""

import operator
from typing import Any, NamedTuple, Self

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.validation.words import Vocabulary, show

USUAL_RTOL, USUAL_TOL, USUAL_CUSTOMERS = 0.02, 0.001, 10**8
_METHODS = Vocabulary("exact", "simulate")
_FEWEST_CUSTOMERS, _MOST_CUSTOMERS = 1000, 10**15


class Sampling(NamedTuple):
    """What a caller chooses for runs that go on until they are precise enough."""

    seed: int = 0
    customers: int = USUAL_CUSTOMERS  # the most services of one run

    @classmethod
    def checked(cls, seed: Any, customers: Any) -> Self:
        if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
            raise ModelError(f"seed: {show(seed)} is not a whole number from 0 up. Give one: all scenarios share it.")
        count = USUAL_CUSTOMERS if customers is None else checked_count(customers)
        if not _FEWEST_CUSTOMERS <= count <= _MOST_CUSTOMERS:
            raise ModelError(
                f"customers: {show(customers)} is outside the limits of {_FEWEST_CUSTOMERS:,} to {_MOST_CUSTOMERS:.0e} "
                "for a run that goes on until it is precise. Give the most services that it may take, such as 10**8."
            )
        return cls(int(seed), count)

    @classmethod
    def for_method(cls, method: object, seed: Any, customers: Any) -> Self | None:
        """None for the exact method. That has no use for a seed, but a limit on customers shows a misunderstanding."""
        if _METHODS.choose(method, "method") == "simulate":
            return cls.checked(seed, customers)
        if customers is not None:
            raise ModelError(
                f'customers: {show(customers)} is for a simulation. Add method="simulate", or leave it out.'
            )
        return None

    def to(self, tol: float | None, rtol: float | None) -> "Precision":
        return Precision(rtol or USUAL_RTOL, tol or USUAL_TOL, self.customers, key_of(self.seed))


class Precision(NamedTuple):
    """The half-widths of 95% intervals that are wanted: `tol` for a probability, and else `rtol` times the value."""

    rtol: float
    tol: float
    customers: int
    key: int


def checked_count(customers: Any) -> int:
    try:
        count = int(customers) if isinstance(customers, float) and customers.is_integer() else operator.index(customers)
    except TypeError:
        count = 0
    if count < 1 or isinstance(customers, bool):
        raise ModelError(f"customers: {show(customers)} is not a whole number of 1 or more. Give one, such as 10**6.")
    return count


def key_of(seed: Any) -> int:
    """The 64 bits from which a run's random numbers follow."""
    try:
        return int(np.random.default_rng(seed).integers(2**64, dtype=np.uint64))
    except (TypeError, ValueError):
        raise ModelError(f"seed: {show(seed)} cannot seed a run. Give a whole number from 0 up, or None.") from None
