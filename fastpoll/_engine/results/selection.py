"""The queues, classes and visits that a user names, as the kernels number them."""

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine.translation.machine import Machine
from fastpoll._errors import ModelError
from fastpoll._laws.arguments import Floats
from fastpoll._model.model import Model
from fastpoll._model.parts.routing import has_exit
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import is_every
from fastpoll._model.validation.values import listed
from fastpoll._model.validation.words import show

Name = str | int
EVERY = -1  # as in the kernels


class Selector:
    def __init__(self, model: Model, machine: Machine) -> None:
        self._model, self._lines = model, machine.lines

    def queue(self, q: Name) -> int:
        if is_every(q):
            raise ModelError("'*' stands for all customers, but this result belongs to one queue. Name that queue.")
        return self._model._index(q)

    def customers(self, q: Name, customer_class: Name | None) -> tuple[int, int]:
        """A queue and a class, each of which may be EVERY."""
        i = EVERY if is_every(q) else self._model._index(q)
        if customer_class is None or is_every(customer_class):
            return i, EVERY
        c = self._model._class_index(customer_class)
        if not self.lines(i, c).any():
            visited = [self._model.names[k] for k in self.queues_of(c)]
            raise ModelError(
                f"customer_class: {self._model.classes[c].name!r} never comes to {self.name(i)}. "
                f"Choose one of its queues: {show(visited)[1:-1]}."
            )
        return i, c

    def passing_class(self, customer_class: Name | None) -> int:
        """A class whose customers leave, or EVERY."""
        c = self.customers("*", customer_class)[1]
        if c != EVERY and (kind := self._model.classes[c]).population is not None:
            raise ModelError(
                f"customer_class: the customers of {kind.name!r} are permanent, so they never leave and have no time "
                "in the system. Use sojourn_time for their time at a queue."
            )
        return c

    def visit(self, visit: object, queue: int) -> int:
        """Which of a queue's visits in the table, from 0, or EVERY."""
        if visit is None:
            return EVERY
        if queue == EVERY:
            raise ModelError(f"visit = {show(visit)} counts the visits to one queue. Name that queue instead of '*'.")
        count = int(np.count_nonzero(self._model._table == queue))
        if isinstance(visit, bool) or not isinstance(visit, int | np.integer) or not 0 <= visit < count:
            choices = f"from 0 to {count - 1}" if count > 1 else "of 0"
            raise ModelError(
                f"visit = {show(visit)}: {self.name(queue)} has {count:,} visit{'s' * (count > 1)} in the table. "
                f"Give an index {choices}, or leave it out."
            )
        return int(visit)

    def journey(
        self, q: Name, customer_class: Name | None, path: object, entered: NDArray[np.bool_]
    ) -> tuple[int, int, tuple[int, ...], str]:
        """The entrance, class, stops and title of a time in the system, given the lines that are `entered`."""
        i, c = self.customers(q, customer_class)[0], self.passing_class(customer_class)
        stops = () if path is None else self.path(path)
        if stops and i not in (EVERY, stops[0]):
            raise ModelError(f"path: it starts at {self.name(stops[0])}, but q is {self.name(i)}. Leave out q.")
        entrances = self.lines(stops[0] if stops else i, c) & entered
        if stops:
            self.require_possible(stops, entrances)
        if i == EVERY and not entrances.any():
            raise ModelError(
                f"No one{self.entrance(i, c)} enters the network from outside, so there is no time in the system. "
                + "Permanent customers never leave. " * any(x.population is not None for x in self._model.classes)
                + "Choose a queue or a class with arrivals, or give it some."
            )
        way = f" along {' → '.join(self._model.names[k] for k in stops)}" if stops else ""
        return i, c, stops, f"time in the system{self.entrance(EVERY if stops else i, c)}{way}"

    def path(self, path: object) -> tuple[int, ...]:
        stops = listed(path, "path", limits.STOPS, "List the queues that a customer passes, as in ['cut', 'weld'].")
        if not stops:
            raise ModelError("path: the list is empty. List the queues that a customer passes, or leave path out.")
        return tuple(self._model._directory.index(stop, f"path[{k}]") for k, stop in enumerate(stops))

    def require_possible(self, path: tuple[int, ...], entrances: NDArray[np.bool_]) -> None:
        """Refuse a path that no one takes who begins in one of some lines."""
        lines, here = self._lines, set(np.flatnonzero(entrances).tolist())
        if not here:
            raise ModelError(f"path[0]: none of these customers enters at {self.name(path[0])}. Start where they do.")
        for k, queue in enumerate(path[1:], 1):
            here = {target for line in here for target in lines.routes(line) if lines.queue[target] == queue}
            if not here:
                raise ModelError(
                    f"path[{k}]: no one who has come this way goes from {self.name(path[k - 1])} to "
                    f"{self.name(queue)}. Follow the routes."
                )
        if not any(has_exit(list(lines.routes(line).values()), "path") for line in here):
            raise ModelError(
                f"path[{len(path) - 1}]: no one who has come this way leaves after {self.name(path[-1])}. "
                "Go on to a queue from which customers leave."
            )

    def entrance(self, queue: int, customer_class: int) -> str:
        """For a title."""
        who = "" if customer_class == EVERY else f" of {self._model.classes[customer_class].name}"
        return who + ("" if queue == EVERY else f" from {self._model.names[queue]}")

    def lines(self, queue: int, customer_class: int) -> NDArray[np.bool_]:
        at_queue = (self._lines.queue == queue) | (queue == EVERY)
        return at_queue & ((self._lines.customer_class == customer_class) | (customer_class == EVERY))

    def totals(self, customer_class: Name | None, flows: Floats, services: Floats) -> Floats:
        """A class's throughputs and loads by queue, and their sums, from the flows and mean services of the lines."""
        flows = flows * self.lines(*self.customers("*", customer_class))
        columns = np.array([np.bincount(self._lines.queue, x) for x in (flows, flows * services)])
        return np.column_stack([columns, columns.sum(axis=1)])

    def queues_of(self, customer_class: int) -> list[int]:
        return np.unique(self._lines.queue[self.lines(EVERY, customer_class)]).tolist()

    def name(self, queue: int) -> str:
        return "any queue" if queue == EVERY else show(self._model.names[queue])

    def place(self, queue: int, customer_class: int = EVERY, visit: int = EVERY) -> str:
        """For a law's title."""
        who = "" if customer_class == EVERY else f"of {self._model.classes[customer_class].name} "
        where = "in the network" if queue == EVERY else f"at {self._model.names[queue]}"
        return who + where + f", visit {visit}" * (visit != EVERY)
