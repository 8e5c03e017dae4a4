"""Arguments that come as a DataFrame or a Series, whose last axis is read by its labels."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.words import show


def last_labels(given: Any) -> list[Any] | None:
    """Those of a DataFrame's columns or of a Series, unless they only count from 0."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(given, pandas.DataFrame | pandas.Series):
        return None
    labels = given.axes[-1].tolist()
    return None if labels == list(range(len(labels))) else labels


def by_label(given: Any, name: str, wanted: Sequence[str], position: Callable[[Any], int | None]) -> Any:
    """A DataFrame's or a Series' values, in the order of `wanted`. `position` finds a label's place in that."""
    columns: dict[int, int] = {}
    remedy = f"Use the labels {show(list(wanted))[1:-1]}, or pass {name}.to_numpy() to read by position."
    for column, label in enumerate(given.axes[-1].tolist()):
        if (place := position(label)) is None:
            raise ModelError(f"{name}: the label {show(label)} is not known here. {remedy}")
        if columns.setdefault(place, column) != column:
            raise ModelError(f"{name}: two labels stand for {show(wanted[place])}. Keep one.")
    if missing := [label for place, label in enumerate(wanted) if place not in columns]:
        raise ModelError(f"{name}: there is no value for {show(missing)[1:-1]}. {remedy}")
    return given.to_numpy()[..., [columns[place] for place in range(len(wanted))]]


def by_queue(given: Any, name: str, directory: Directory) -> Any:
    """Values for each queue, in the queues' order. Numbers that do not stand for queues are taken for no labels."""
    labels = last_labels(given)
    if labels is None:
        return given
    if not any(isinstance(label, str) for label in labels):
        if set(map(str, labels)) == set(directory.names) and set(labels) != set(range(len(labels))):
            return by_label(given, name, directory.names, lambda label: directory.find(str(label)))
        if set(labels) != set(range(len(directory.names))):
            return given
    return by_label(given, name, directory.names, directory.find)
