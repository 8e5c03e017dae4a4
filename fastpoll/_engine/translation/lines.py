"""The lines of a network: one for each class and step of its route at a queue, and one for customers of no class."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._model.distributions import Distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.classes import CustomerClass

Integers = NDArray[np.int64]
NO_CLASS = -2


class _Line(NamedTuple):
    queue: int
    customer_class: int
    key: int | str  # the step of the route, or the queue's name
    service: Distribution | None  # if it is not the queue's own
    onward: dict[int | str, float]


def _class_lines(model: Model, c: int, kind: CustomerClass) -> list[_Line]:
    """The first is the one in which the customers begin."""
    if kind.route:
        count, lines = len(kind.route), []
        for k, stop in enumerate(kind.route):
            onward: dict[int | str, float] = (
                {(k + 1) % count: 1.0} if k + 1 < count or kind.population is not None else {}
            )
            lines.append(_Line(model._index(stop.queue), c, k, stop.service or kind.service.get(stop.queue), onward))
        return lines
    rows = kind.routing or {}
    return [_Line(model._index(q), c, q, kind.service.get(q), {**rows.get(q, {})}) for q in kind._moves()]


class Lines:
    """They are numbered by the first visit to their queue, and within a queue by priority.

    Attributes:
        queue, customer_class, services: Of each line.
        inherits: Whether each line has its queue's service time.
        first, own: For each queue, its first line and its last, which is that of the customers of no class.
        entrances: The line in which the customers of each class begin.
        starts, targets, shares: The routes between lines, in compressed rows.
    """

    def __init__(self, model: Model, new_routes: Collection[tuple[int, int]] = ()) -> None:
        """Any of `new_routes` between queues that the model lacks gets a place, holding 0."""
        n = len(model)
        classed = [line for c, kind in enumerate(model.classes) for line in _class_lines(model, c, kind)]
        queue = np.array([*(line.queue for line in classed), *range(n)], np.int64)
        first_visit = np.unique(model._table, return_index=True)[1] if model._own_visits else model._table
        order = np.argsort(first_visit[queue], kind="stable")
        number = np.argsort(order)
        self.queue = queue[order]
        self.customer_class = np.array([line.customer_class for line in classed] + [NO_CLASS] * n, np.int64)[order]
        own_services = [line.service for line in classed] + [None] * n
        self.inherits = [own_services[k] is None for k in order.tolist()]
        self.services = [own_services[k] or model.queues[queue[k]].service for k in order.tolist()]
        self.own: Integers = number[len(classed) :]
        self.first: Integers = self.own + 1 - np.bincount(queue)

        place = {(line.customer_class, line.key): int(k) for line, k in zip(classed, number, strict=False)}
        self.entrances = [place[c, 0 if kind.route else str(kind.start)] for c, kind in enumerate(model.classes)]
        size = len(queue)
        keys = np.repeat(self.own, np.diff(model._starts)) * size + self.own[model._targets]
        shares = model._shares
        more = {int(self.own[source]) * size + int(self.own[target]): 0.0 for source, target in new_routes}
        for line in classed:
            source = place[line.customer_class, line.key]
            more |= {source * size + place[line.customer_class, key]: share for key, share in line.onward.items()}
        if more or model._own_visits:
            keys, kept = np.unique(np.append(keys, np.array(list(more), np.int64)), return_index=True)
            shares = np.append(shares, list(more.values()))[kept]
        self.starts: Integers = np.searchsorted(keys, np.arange(size + 1) * size)
        self.targets: Integers = keys % size
        self.shares: NDArray[np.float64] = shares

    def __len__(self) -> int:
        return len(self.queue)

    @property
    def sources(self) -> Integers:
        """The line that each route leaves."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def ranges(self, queues: Integers) -> tuple[Integers, Integers]:
        """The first line of each queue, and where its lines end. A negative queue stands for all."""
        return np.where(queues < 0, 0, self.first[queues]), np.where(queues < 0, len(self), self.own[queues] + 1)

    def at(self, queue: int) -> range:
        return range(self.first[queue], self.own[queue] + 1)

    def routes(self, line: int) -> dict[int, float]:
        row = slice(self.starts[line], self.starts[line + 1])
        return dict(zip(self.targets[row].tolist(), self.shares[row].tolist(), strict=True))

    def route(self, source: int, target: int) -> int:
        """The place of a route between two lines."""
        start, end = self.starts[source : source + 2]
        return int(start + np.searchsorted(self.targets[start:end], target))
