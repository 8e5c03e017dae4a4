"""Counts: how many customers come at once. A count is a distribution on whole numbers."""

from collections.abc import Mapping

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Deterministic, Discrete, Distribution, Geometric, Poisson
from fastpoll._model.distributions.forms import Time, as_distribution
from fastpoll._model.validation import limits
from fastpoll._model.validation.values import is_list, whole
from fastpoll._model.validation.words import show

Count = Time  # as it is given: a number, a distribution or a distribution's table
NOBODY, ONE = Deterministic(0), Deterministic(1)
WHOLE_FORMS = "a whole number, or a geometric, poisson or discrete distribution on whole numbers"


def why_not_whole(law: Distribution) -> str | None:
    """What keeps a distribution from lying on whole numbers, if anything does."""
    if isinstance(law, Geometric | Poisson):
        return None
    if isinstance(law, Deterministic):
        return None if law.value.is_integer() else f"{show(law.value)} is not a whole number"
    if isinstance(law, Discrete):
        broken = law.values[law.values != np.rint(law.values)]
        return f"the value {show(broken[0])} is not a whole number" if len(broken) else None
    return f"{show(law)} is not a distribution on whole numbers"


def as_count(value: object, place: str) -> Distribution:
    """A count, from itself, its dict form or a bare number."""
    if value is None or is_list(value):
        raise ModelError(f"{place}: {show(value)} is not a count. Give {WHOLE_FORMS}.")
    law = as_distribution(value, place)
    if reason := why_not_whole(law):
        hint = " For a mean that is not whole, use a distribution." * (not isinstance(value, Distribution | Mapping))
        raise ModelError(f"{place}: {reason}. Give {WHOLE_FORMS}.{hint}")
    if isinstance(law, Deterministic | Discrete):
        whole(law.values.max() if isinstance(law, Discrete) else law.value, place, 0, limits.COUNT)
    return law


def brief_count(count: Distribution) -> Distribution | int:
    """A count as one would type it."""
    return int(count.value) if isinstance(count, Deterministic) else count
