"""Whose times `analyze` and `simulate` are asked to report."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastpoll._cli.commands.journeys import journeys
from fastpoll._cli.input import inputs
from fastpoll._cli.output.tables import Columns
from fastpoll._engine.results.selection import EVERY, Selector
from fastpoll._errors import ModelError
from fastpoll._network import Network


class Row(NamedTuple):
    """The customers of one row of a table. Either index may be EVERY."""

    queue: int
    customer_class: int


class Selection:
    """The rows that `--queue`, `--class` and `--by-class` ask for: queue by queue, and within each by class.

    `journeys` are the rows of `--time-in-system`.
    """

    def __init__(
        self, net: Network, queues: list[str] | None, classes: list[str] | None, by_class: bool, time_in_system: bool
    ) -> None:
        if classes and by_class:
            raise ModelError("--class and --by-class cannot be combined. Repeat --class to report several classes.")
        self._net, self._shows_classes = net, bool(classes or by_class)
        named_classes = list(dict.fromkeys(inputs.class_position(net, name) for name in classes or []))
        kinds = named_classes or [EVERY, *range(len(net.classes) * by_class)]
        named = inputs.positions(net, queues)
        select = Selector(net, net._machine)
        visited = {c: {*select.queues_of(c), EVERY} for c in kinds}
        for c in named_classes:
            for i in named or []:
                select.customers(inputs.name_or_all(i), inputs.name_or_all(c))  # refuses a queue that it never comes to
        if by_class:
            for c in np.flatnonzero(~net._traffic.served[:-1].any(axis=1)).tolist():
                visited[c].remove(EVERY)  # with no one in the class, there is nothing to weigh its queues by
        self.rows = [Row(i, c) for i in named or range(len(net)) for c in kinds if i in visited[c]]
        self.journeys = journeys(net, named_classes) if time_in_system else []

    def labels(self) -> Columns:
        """The columns that say whose each row is."""
        net = self._net
        labels = {"queue": ["*" if i == EVERY else net.names[i] for i, _ in self.rows]}
        if self._shows_classes:
            labels["class"] = ["*" if c == EVERY else net.classes[c].name for _, c in self.rows]
        return {key: np.array(names, object) for key, names in labels.items()}

    def gather(self, columns_of: Callable[[list[int], int | None], Columns]) -> Columns:
        """The results of all rows, from a function that gives those of one class, or of everyone, at some queues."""
        places: dict[int, list[int]] = {}
        for k, row in enumerate(self.rows):
            places.setdefault(row.customer_class, []).append(k)
        parts = [columns_of([self.rows[k].queue for k in ks], None if c == EVERY else c) for c, ks in places.items()]
        order = np.argsort(np.concatenate(list(places.values())))
        return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}
