"""A network's description, without its load or any results."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastpoll._caching import cached_property
from fastpoll._errors import ModelError
from fastpoll._model import display
from fastpoll._model.checks import check
from fastpoll._model.distributions import Distribution
from fastpoll._model.parts.base import plain
from fastpoll._model.parts.classes import CustomerClass, classes_of
from fastpoll._model.parts.orders import Arrivals, orders_of
from fastpoll._model.parts.queue import Queue, listed_queues
from fastpoll._model.parts.routing import compress, expand
from fastpoll._model.parts.sources import Source
from fastpoll._model.parts.switchovers import Matrix, by_name, matrix_of
from fastpoll._model.parts.visits import GivenVisit, Visit, brief_visits, polling_table
from fastpoll._model.validation.frozen import EMPTY, Frozen, floats, read_only
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import truth
from fastpoll._model.validation.words import inside, show

_FLAGS = ("slotted", "skip_empty")
_ROUTING = ("_starts", "_targets", "_shares")
_STATE = ("queues", "names", "arrivals", "classes", *_FLAGS, "_directory", "_rates", "_own_visits", "_table", "_matrix")


class Model(Frozen):
    """Queues that one server visits in a cycle, and the routes that customers take between them.

    Args:
        queues: The queues, in the order of the server's visits unless `visits` gives another.
        routing: The probability that a customer goes on from one queue to another: a dict of dicts by name or index,
            a list of rows, or an N x N array, dense or sparse. What a row leaves of 1 is the probability of leaving.
        visits: A polling table: the queues in the order of one cycle, each as a name, an index or a `Visit`.
        switchovers: The time from one queue to another, in any form that `routing` takes. None or NaN is no entry.
            A visit's own switch-over comes first, then this, then the queue's own.
        arrivals: Streams of orders, which bring customers to several queues at once.
        classes: Classes of customers with their own routes, from the highest priority to the lowest.
        slotted: Whether time is discrete, with a slot of 1.
        skip_empty: Whether the server passes over empty queues, and waits where he is if all are. It needs simulation.

    Attributes:
        queues: The queues, each with its name.
        names: Their names.
        arrivals: The streams of orders.
        classes: The classes of customers.
        slotted: Whether time is discrete.
        skip_empty: Whether the server passes over empty queues.
    """

    queues: tuple[Queue, ...]
    names: tuple[str, ...]
    arrivals: tuple[Arrivals, ...] = ()
    classes: tuple[CustomerClass, ...] = ()
    slotted: bool = False
    skip_empty: bool = False
    _directory: Directory
    _own_visits: tuple[Visit, ...] | None = None  # None if each queue is visited once, in order, with no override
    _matrix: Matrix = EMPTY  # of `switchovers`
    _rates: NDArray[np.float64]
    _starts: NDArray[np.int64]  # the routes from queue j are _starts[j]:_starts[j + 1] of the next two arrays
    _targets: NDArray[np.int64]
    _shares: NDArray[np.float64]

    def __init__(
        self,
        queues: Iterable[Queue],
        routing: Any = None,
        *,
        visits: Iterable[GivenVisit] | str | None = None,
        switchovers: Any = None,
        arrivals: Iterable[Arrivals | Mapping[str, Any]] = (),
        classes: Iterable[CustomerClass | Mapping[str, Any]] = (),
        slotted: bool = False,
        skip_empty: bool = False,
    ) -> None:
        named = listed_queues(queues)
        for k, queue in enumerate(named):
            if not isinstance(queue, Queue):
                raise ModelError(f"queues[{k}]: {show(queue)} is not a Queue. For dicts, use Network.from_dict.")
            if queue.name is None:
                named[k] = queue._with(name=f"q{k}")
        directory = Directory(tuple([queue.name for queue in named]))
        self.__dict__.update(names=directory.names, _directory=directory)
        self._set(
            queues=named,
            routing=routing,
            visits=visits,
            switchovers=switchovers,
            arrivals=arrivals,
            classes=classes,
            slotted=slotted,
            skip_empty=skip_empty,
        )

    def _set(self, **parts: Any) -> None:
        """Take in some of the constructor's arguments, and check the whole."""
        state, directory = self.__dict__, self._directory
        state.update({key: truth(parts[key], key) for key in _FLAGS if key in parts})
        if "queues" in parts:
            state["queues"] = tuple([q if q._is_plain else _spelt(q, directory) for q in parts["queues"]])
            state["_rates"] = floats([queue.arrival_rate for queue in self.queues])
        if "routing" in parts:
            state.update(zip(_ROUTING, compress(parts["routing"], directory), strict=True))
        if parts.get("visits") is not None:
            visits, state["_table"] = polling_table(parts["visits"], directory)
            usual = np.array_equal(self._table, np.arange(len(self))) and not any(x._overrides for x in visits)
            state["_own_visits"] = None if usual else visits
        if parts.get("switchovers") is not None:
            state["_matrix"] = matrix_of(parts["switchovers"], directory)
        if _is_given(parts.get("arrivals")):
            state["arrivals"] = orders_of(parts["arrivals"], directory)
        if _is_given(parts.get("classes")):
            state["classes"] = classes_of(parts["classes"], directory)
        if self.arrivals or self.classes:
            _ = self._order_directory, self._class_directory  # they refuse a name that is given twice
        check(self)

    def _with(self, **parts: Any) -> Self:
        """A copy with some of the constructor's arguments replaced. The queues keep their names."""
        copy, state = object.__new__(type(self)), self.__dict__
        copy.__dict__.update({key: state[key] for key in (*_STATE, *_ROUTING) if key in state})
        copy._set(**parts)
        return copy

    def _scaled(self, factor: float) -> Self:
        """A copy with every arrival rate multiplied: those of queues, orders and classes, and those by position."""
        parts = {key: getattr(self, key) for key in ("queues", "arrivals", "classes")}
        return self._with(**{key: [x._scaled(factor) for x in sources] for key, sources in parts.items() if sources})

    @property
    def routing(self) -> dict[str, dict[str, float]]:
        """The routing probabilities that are not 0, by name, as a new dict of dicts."""
        names, rows = self.names, expand(self._starts, self._targets, self._shares)
        return {names[j]: {names[k]: share for k, share in row.items()} for j, row in enumerate(rows) if row}

    @property
    def switchovers(self) -> dict[str, dict[str, Distribution]]:
        """The times from one queue to another that are given, by name, as a new dict of dicts."""
        return by_name(self._matrix, self.names)

    def _switchover_between(self, source: int, target: int) -> Distribution:
        """After a visit that has none of its own."""
        return self._matrix.get((source, target)) or self.queues[source].switchover

    @cached_property
    def _legs(self) -> list[tuple[int, int]]:
        """The queue of each visit, and that of the next."""
        table = self._table.tolist()
        return list(zip(table, table[1:] + table[:1], strict=True))

    @cached_property
    def _switchover_after(self) -> list[Distribution]:
        """Each visit, on the way to the next in the table."""
        own = [visit.switchover for visit in self._own_visits] if self._own_visits else [None] * len(self)
        return [time or self._switchover_between(*leg) for time, leg in zip(own, self._legs, strict=True)]

    @cached_property
    def visits(self) -> tuple[Visit, ...]:
        """The visits of one cycle, in order. By default, each queue has one."""
        return self._own_visits or tuple(map(Visit, self.names))

    @cached_property
    def _table(self) -> NDArray[np.int64]:
        """The position of each visit's queue."""
        return read_only(np.arange(len(self), dtype=np.int64))

    def _sources(self) -> Iterator[tuple[str, Source]]:
        """The queues, orders and classes, each with its place in messages."""
        yield from zip(self.names, self.queues, strict=True)
        yield from ((f"arrivals[{k}]", order) for k, order in enumerate(self.arrivals))
        yield from ((kind._place, kind) for kind in self.classes)

    def _disciplines(self) -> list[str]:
        """That of each visit."""
        return [x.discipline or self.queues[i].discipline for x, i in zip(self.visits, self._table, strict=True)]

    def _options(self) -> dict[str, Any]:
        """The constructor's keyword arguments that do not have their defaults."""
        visits = self._own_visits and brief_visits(self._own_visits)
        options: dict[str, Any] = {"visits": visits, "switchovers": by_name(self._matrix, self.names, brief=True)}
        options |= {key: getattr(self, key) for key in ("arrivals", "classes", *_FLAGS)}
        return {key: value for key, value in options.items() if value}

    def to_dict(self) -> dict[str, Any]:
        """The dict form, of plain lists, dicts, text and numbers."""
        return {"queues": [queue._to_dict() for queue in self.queues], "routing": self.routing} | plain(self._options())

    @cached_property
    def _class_directory(self) -> Directory:
        return Directory(tuple(kind.name for kind in self.classes), "class", "classes")

    @cached_property
    def _order_directory(self) -> Directory:
        names = tuple(order.name or f"arrivals[{k}]" for k, order in enumerate(self.arrivals))
        return Directory(names, "order", "arrivals")

    def _index(self, queue: str | int) -> int:
        """The position of a queue that is given by its name or its index."""
        return self._directory.index(queue)

    def _class_index(self, customer_class: str | int) -> int:
        """The position of a class that is given by its name or its index."""
        return self._class_directory.index(customer_class)

    def _order_index(self, order: str | int) -> int:
        """The position in `arrivals` of an order that is given by its name or its index."""
        return self._order_directory.index(order)

    def _key(self) -> Hashable:
        routing = self._starts.tobytes(), self._targets.tobytes(), self._shares.tobytes()
        server = self._own_visits, self._matrix, self.skip_empty
        return self.queues, routing, server, self.arrivals, self.classes, self.slotted

    def __len__(self) -> int:
        return len(self.queues)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._options()), (self.queues, self.routing)

    def __repr__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)


AnyModel = TypeVar("AnyModel", bound=Model)


def _is_given(parts: object) -> bool:
    return parts is not None and not (isinstance(parts, tuple) and not parts)


def _spelt(queue: Queue, directory: Directory) -> Queue:
    try:
        references = queue._spelt_references(directory)
    except ModelError as error:
        raise inside(str(queue.name), error) from None
    return queue._with(**references) if references else queue
