"""Who waits where, and how they get there: a network's lines and groups, and the server's switch-overs."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._engine.system import System
from fastpoll._model.distributions import Deterministic, Distribution
from fastpoll._model.model import Model
from fastpoll._model.parts.classes import CustomerClass

NO_CLASS = NO_ORDER = -1
_MOST_STEPS_AHEAD, _SETTLED = 200, 1e-3  # the work only weights the controls, which are unbiased with any weights
Key = tuple[int, int]  # a class, and a step of its route or the queue of its routing


class Line(NamedTuple):
    """The customers of one class and step at one queue."""

    key: Key
    queue: int
    service: Distribution
    onward: list[int]  # the second halves of the keys of the lines that they may go on to
    shares: NDArray[np.float64]
    permanent: bool = False


class Group(NamedTuple):
    """Customers who join one line together."""

    line: int
    size: Distribution
    order: int = NO_ORDER
    next: int | None = None  # the group that comes with this one


class SimulatedLines:
    """A network's lines, by queue and then by priority, and its groups.

    Attributes:
        lines: The lines.
        queues: The queue of each line.
        classes: The class of each line, or NO_CLASS.
        groups: The groups. The first ones belong to the streams: the queues, then the orders, then the classes.
        overheads: The group of each queue that has overhead customers.
        permanent: The first of the groups that are there from the start, if any.
    """

    def __init__(self, net: System) -> None:
        self._net = net
        found = [line for c, kind in enumerate(net.classes) for line in _of_class(net, c, kind)]
        for i, (first, last) in enumerate(pairwise(net._starts.tolist())):
            onward = net._targets[first:last].tolist()
            found.append(Line((NO_CLASS, i), i, net.queues[i].service, onward, net._shares[first:last]))
        self.lines = sorted(found, key=lambda line: line.queue)
        self.queues = np.array([line.queue for line in self.lines])
        self.classes = np.array([line.key[0] for line in self.lines])
        self._positions = {line.key: k for k, line in enumerate(self.lines)}
        self._find_groups(net)

    @property
    def self_driven(self) -> bool:
        """Whether there are overhead or permanent customers, so that the server has work without any arrival."""
        return bool(self.overheads) or self.permanent is not None

    def onward(self, line: Line) -> list[int]:
        """The lines that a line's `shares` are for."""
        return [self._positions[line.key[0], step] for step in line.onward]

    def together(self, first: int | None) -> Iterator[Group]:
        """A group, and those that come with it."""
        while first is not None:
            yield self.groups[first]
            first = self.groups[first].next

    @cached_property
    def work(self) -> NDArray[np.float64]:
        """About how much of the server's time a customer of each line still needs. It is 0 for permanent ones."""
        switching = self._net._saturation.switching_per_service()
        own = np.array([0.0 if x.permanent else x.service.mean + switching[x.queue] for x in self.lines])
        total = own
        for _ in range(_MOST_STEPS_AHEAD):
            total, before = own + self.mean_onward(total), total
            if (total <= before * (1 + _SETTLED)).all():
                break
        return total

    def mean_onward(self, by_line: NDArray[np.float64]) -> NDArray[np.float64]:
        """For each line, the mean of a number over the line that a customer goes on to. It is 0 for one who leaves."""
        sources, targets, shares = self._routes
        return np.bincount(sources, shares * by_line[targets], len(self.lines)).astype(np.float64)

    @cached_property
    def _routes(self) -> tuple[NDArray[np.intp], NDArray[np.intp], NDArray[np.float64]]:
        sources = np.repeat(np.arange(len(self.lines)), [len(line.onward) for line in self.lines])
        targets = np.array([k for line in self.lines for k in self.onward(line)], np.intp)
        return sources, targets, np.concatenate([line.shares for line in self.lines])

    def _find_groups(self, net: Model) -> None:
        own = [self._positions[NO_CLASS, i] for i in range(len(net))]
        starts = [
            self._positions[c, 0 if kind.route else net._index(str(kind.start))] for c, kind in enumerate(net.classes)
        ]
        orders = [[Group(own[net._index(q)], n, k) for q, n in x.batch.items()] for k, x in enumerate(net.arrivals)]
        self.groups = [
            *(Group(line, queue.batch) for line, queue in zip(own, net.queues, strict=True)),
            *(order[0] for order in orders),
            *(Group(line, kind.batch) for line, kind in zip(starts, net.classes, strict=True)),
        ]
        for k, order in enumerate(orders):
            self.groups[len(net) + k] = order[0]._replace(next=self._add_together(order[1:]))
        self.overheads = {
            i: self._add_together([Group(own[i], queue.overhead)])
            for i, queue in enumerate(net.queues)
            if queue.overhead.mean
        }
        populations = zip(starts, (kind.population for kind in net.classes), strict=True)
        self.permanent = self._add_together([Group(line, Deterministic(n)) for line, n in populations if n])

    def _add_together(self, groups: list[Group]) -> int | None:
        """Add groups that come at one instant, and return the one that leads to the others."""
        following = None
        for group in reversed(groups):
            self.groups.append(group._replace(next=following))
            following = len(self.groups) - 1
        return following


def _of_class(net: Model, c: int, kind: CustomerClass) -> Iterator[Line]:
    permanent = kind.population is not None

    def service(name: str) -> Distribution:
        return kind.service.get(name) or net.queues[net._index(name)].service

    for k, (name, own) in enumerate(kind.route or ()):
        following = (k + 1) % len(kind.route or ())
        onward = [following] if following or permanent else []
        yield Line((c, k), net._index(name), own or service(name), onward, np.ones(len(onward)), permanent)
    if kind.routing is not None:
        for name in dict.fromkeys([str(kind.start), *(target for row in kind.routing.values() for target in row)]):
            row, queue = kind.routing.get(name, {}), net._index(name)
            onward = [net._index(target) for target in row]
            yield Line((c, queue), queue, service(name), onward, np.array(list(row.values())), permanent)
