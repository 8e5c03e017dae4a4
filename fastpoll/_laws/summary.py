"""The figures that summarise a law: its mean, its standard deviation and some percentiles."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._errors import ModelError
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.arguments import Floats, numbers
from fastpoll._laws.base import Law
from fastpoll._threads import spread

PERCENTILES = (50, 90, 99)
Levels = Mapping[str, float]  # probabilities, by the name of their column


def levels_of(percentiles: ArrayLike) -> Levels:
    """`[95, 99.9]` gives the columns p95 and p99.9. So does `[0.95, 0.999]`, as pandas would have them."""
    given = numbers("percentiles", percentiles).ravel()
    if (outside := ~((given > 0) & (given < 100))).any():
        raise ModelError(f"percentiles: {given[outside][0]:g} is not between 0 and 100. Give one that is, such as 95.")
    scale = 100 if (given < 1).all() else 1
    percents = [(Decimal(repr(x)) * scale).normalize() for x in given.tolist()]  # 99.9 / 100 is not 0.999 in binary
    return {f"p{percent:f}": float(percent / 100) for percent in percents}


def columns_of(laws: Sequence[Law], levels: Levels, accuracy: Accuracy) -> dict[str, Floats]:
    """The columns `mean`, `std` and those of the levels, with an entry for each law."""
    tol, rtol = accuracy

    def row(law: Law) -> list[float]:
        return [law.mean(rtol), law.std(rtol), *law.ppf(list(levels.values()), tol, rtol)]

    first = row(laws[0])  # Ctrl-C must reach it, if it compiles
    rows = np.array([first, *spread(row, laws[1:], "laws", hands_over=True)])
    return dict(zip(["mean", "std", *levels], rows.T, strict=True))
