"""Switch-over times that depend on the sequence: from any form in which they are given to a time for some pairs."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Deterministic, Distribution
from fastpoll._model.distributions.forms import as_distribution
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import EMPTY, FrozenMap
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import is_list
from fastpoll._model.validation.words import show

Matrix = Mapping[tuple[int, int], Distribution]  # by the positions of the queue that is left and the next, in order
NO_ENTRY = re.compile(r"\s*[-‐‑‒–—―−－]*\s*")  # text that is empty, or only dashes


def matrix_of(switchovers: Any, directory: Directory) -> Matrix:
    if switchovers is None:
        return EMPTY
    names, entries = directory.names, {}
    for source, row in sorted(_by_queue(switchovers, directory, "switchovers").items()):
        place = f"switchovers.{names[source]}"
        for target, time in sorted(_by_queue({} if row is None else row, directory, place).items()):
            if not _is_missing(time):
                entries[source, target] = as_distribution(time, f"{place}.{names[target]}")
        require_few_switchovers(len(entries), "switchovers")
    return FrozenMap(entries)


def require_few_switchovers(count: int, place: str) -> None:
    remedy = "Give each queue its usual time as its own switchover, and list only the others."
    limits.require_at_most(count, limits.SWITCHOVERS, place, "switch-overs", remedy)


def by_name(matrix: Matrix, names: Sequence[str], *, brief: bool = False) -> dict[str, dict[str, Any]]:
    """As a dict of dicts. If `brief`, a constant time is a number."""
    rows: dict[str, dict[str, Any]] = {}
    for (source, target), time in matrix.items():
        rows.setdefault(names[source], {})[names[target]] = (
            time.value if brief and isinstance(time, Deterministic) else time
        )
    return rows


def _by_queue(given: Any, directory: Directory, place: str) -> dict[int, Any]:
    """The rows of a matrix, or the entries of a row."""
    size, items = len(directory.names), _labelled_items(given)
    if items is not None:
        return directory.by_position(items, place)
    if not is_list(given):
        raise ModelError(
            f"{place}: {show(given)} is not a table. Give the times by the queue that is left and then by the next, as "
            'in {"a": {"b": 2}}. A time that does not depend on the next queue is the key switchover, of a queue.'
        )
    if len(given) not in (0, size):
        raise ModelError(f"{place}: the list has {len(given)} entries for {size} queues. Give one for each queue.")
    return dict(enumerate(given if isinstance(given, Sequence) else np.ma.asarray(given).tolist()))


def _labelled_items(given: Any) -> Iterable[tuple[Any, Any]] | None:
    if hasattr(given, "tocoo") and hasattr(given, "nnz"):  # scipy.sparse; its DOK format is also a dict
        entries, rows = given.tocsr().tocoo(), dict[int, dict[int, float]]()
        for source, target, time in zip(*(x.tolist() for x in (entries.row, entries.col, entries.data)), strict=True):
            rows.setdefault(source, {})[target] = time
        return rows.items()
    if hasattr(given, "iterrows"):  # a DataFrame's labels name the queues
        return given.iterrows()
    return given.items() if hasattr(given, "items") else None


def _is_missing(time: object) -> bool:
    if isinstance(time, str):
        return bool(NO_ENTRY.fullmatch(time))
    is_nan = isinstance(time, float | np.floating) and math.isnan(time)
    return is_nan or time is None or type(time).__name__ == "NAType"  # the last is pandas' own
