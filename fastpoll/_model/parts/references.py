"""References to queues. A part holds them as given, by name or index, until a network spells them as its own names."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from fastpoll._errors import ModelError
from fastpoll._model.validation.frozen import EMPTY, FrozenMap
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.words import label, show

Value = TypeVar("Value")
Reference = Any  # a queue's name or its index; within a network, always its exact name
ByQueue = Mapping[Reference, Value]


def reference(queue: object, place: str) -> Reference:
    """A queue's name or its index."""
    if isinstance(queue, str):
        return str(queue)
    if isinstance(queue, int | np.integer) and not isinstance(queue, bool):
        return int(queue)
    raise ModelError(f"{place}: {show(queue)} is not a queue's name or index. Give its name.")


def by_queue(table: object, place: str, check: Callable[[Any, str], Value], example: str) -> ByQueue[Value]:
    """A read-only table with a checked value for some of the queues."""
    if table is None:
        return EMPTY
    if not hasattr(table, "items"):
        raise ModelError(f"{place}: {show(table)} is not a table. Give a value by queue name, as in {example}.")
    return FrozenMap({reference(queue, place): check(x, f"{place}.{label(queue)}") for queue, x in table.items()})


def spelt(table: ByQueue[Value], directory: Directory, place: str) -> ByQueue[Value]:
    """A table under the network's own names, and in its order."""
    found = directory.by_position(table.items(), place)
    return FrozenMap({directory.names[k]: found[k] for k in sorted(found)})
