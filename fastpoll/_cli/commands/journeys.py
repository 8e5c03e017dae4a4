"""The rows of `--time-in-system`: everyone, each class that leaves, and each stream of orders."""

from typing import Literal, NamedTuple

import numpy as np

from fastpoll._cli.output.tables import Columns
from fastpoll._engine.results.selection import EVERY
from fastpoll._network import Network

KEY, TITLE = "time_in_system", "Time in the system"


class JourneyRow(NamedTuple):
    """Whose time a row is about. `position` is that of the class or the order."""

    name: str
    kind: Literal["everyone", "class", "order"]
    position: int


def journeys(net: Network, named_classes: list[int]) -> list[JourneyRow]:
    """The rows of the classes that are named, or else all that someone takes."""
    everyone = JourneyRow("everyone", "everyone", EVERY)
    classes = [JourneyRow(kind.name, "class", c) for c, kind in enumerate(net.classes)]
    if named_classes:
        return [everyone if c == EVERY else classes[c] for c in named_classes]
    served = net._traffic.served
    leaving = [row for row in classes if net.classes[row.position].population is None and served[row.position].any()]
    orders = [
        JourneyRow(net._order_directory.names[k], "order", k)
        for k, order in enumerate(net.arrivals)
        if order._brings_anyone
    ]
    return [everyone, *leaving, *orders]


def labels(rows: list[JourneyRow]) -> Columns:
    return {"name": np.array([row.name for row in rows], object), "kind": np.array([row.kind for row in rows], object)}
