"""What people call the points of a sweep: a DataFrame's index, and columns such as `scenario`.

Labels are carried to the result as coordinates. They change no number, so they are no part of a job's identity.
"""

from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._extras import uninterrupted

Labels = dict[str, NDArray[Any]]


def of_index(index: Any) -> list[tuple[str, Any]]:
    """The names and values of a DataFrame's index, unless that only counts the rows. A single one is also `point`."""
    with uninterrupted():
        import pandas

    if index.nlevels > 1:
        names = [f"level_{k}" if name is None else str(name) for k, name in enumerate(index.names)]
        return [(name, index.get_level_values(k)) for k, name in enumerate(names)]
    if index.name is None:
        return [] if index.equals(pandas.RangeIndex(len(index))) else [("point", index)]
    return [(name, index) for name in dict.fromkeys(["point", str(index.name)])]


def as_coordinates(labels: Iterable[tuple[str, Any]], taken: Collection[str]) -> Labels:
    """Arrays by name. A name that is taken, by a path for one, gets `point_` in front."""
    found: Labels = {}
    for name, values in labels:
        while name in taken or name in found:
            name = f"point_{name}"
        found[name] = _plain(values)
    return found


def _plain(values: Any) -> NDArray[Any]:
    """A new array of numbers or of dates, or else of text, since files hold no other objects."""
    with uninterrupted():
        import pandas

    series = pandas.Series(values)
    array = np.array(series)
    if array.dtype.kind in "biufM":
        return array
    return np.array(
        ["" if missing else str(value) for value, missing in zip(series, series.isna(), strict=True)], object
    )
