"""Classes of customers, each with its own way through the network."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.counts import ONE, Count, as_count, brief_count
from fastpoll._model.distributions.forms import Time, as_distribution
from fastpoll._model.parts.references import ByQueue, Reference, by_queue, reference, spelt
from fastpoll._model.parts.routing import has_exit, require_no_trap
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.validation import limits
from fastpoll._model.validation.frozen import EMPTY, FrozenMap
from fastpoll._model.validation.graph import trapped_among
from fastpoll._model.validation.names import NAME_KEY, Directory, checked_name, name_in_table
from fastpoll._model.validation.values import is_list, listed, magnitude, nonnegative, rounding, whole
from fastpoll._model.validation.words import Vocabulary, inside, show

_STOP_KEYS = Vocabulary("queue", "service")


class Stop(NamedTuple):
    """A step of a route. Without a `service` of its own, it has the class's at that queue, or else the queue's."""

    queue: Reference
    service: Distribution | None


class CustomerClass(Source):
    """Customers with a route or a routing of their own. At a queue, classes are served in the order listed.

    Args:
        name: Its name.
        arrival_rate: The rate of the Poisson arrivals from outside, at the first step.
        interarrival: The time between arrivals, instead of `arrival_rate`. Only an exponential one is exact.
        batch: How many customers come with each arrival: a whole number, or a distribution on whole numbers.
        rate_during_visit: The arrival rate while the server is at a queue, by that queue, where it differs.
        rate_during_switchover: The arrival rate during the switch-over that leaves a queue, likewise.
        route: The queues that each customer passes, in order. An entry may be `{"queue": ..., "service": ...}`.
        start: The first queue, for a class with a `routing`.
        routing: The probability of going on from one queue to another, as a dict of dicts, instead of a `route`.
        service: The class's service time by queue, where it differs from the queue's own.
        population: The number of permanent customers, instead of arrivals. They never leave: their `route` starts
            again, and the rows of their `routing` sum to 1.
    """

    name: str
    arrival_rate: float
    batch: Distribution
    route: tuple[Stop, ...] | None
    start: Reference | None
    routing: ByQueue[ByQueue[float]] | None
    service: ByQueue[Distribution]
    population: int | None
    _keys = Vocabulary(
        "name",
        "arrival_rate",
        "interarrival",
        "batch",
        *POSITIONS,
        "population",
        "route",
        "start",
        "routing",
        "service",
    )
    _defaults: ClassVar[dict[str, object]] = {
        "arrival_rate": 0,
        "batch": ONE,
        "service": EMPTY,
        **dict.fromkeys(["population", "route", "start", "routing"]),
    }

    def __init__(
        self,
        name: str,
        *,
        arrival_rate: float = 0,
        interarrival: Time | None = None,
        batch: Count = 1,
        rate_during_visit: ByQueue[float] | None = None,
        rate_during_switchover: ByQueue[float] | None = None,
        route: Iterable[str | int | Mapping[str, Any] | Stop] | None = None,
        start: str | int | None = None,
        routing: ByQueue[ByQueue[float]] | None = None,
        service: ByQueue[Time] | None = None,
        population: int | None = None,
    ) -> None:
        self.__dict__["name"] = checked_name(name, "class")
        try:
            self.__dict__.update(
                arrival_rate=magnitude(arrival_rate, "arrival_rate"),
                batch=as_count(batch, "batch"),
                route=None if route is None else _route(route),
                start=None if start is None else reference(start, "start"),
                routing=None if routing is None else _routing(routing),
                service=by_queue(service, "service", as_distribution, "{ weld = 2.0 }"),
                population=None if population is None else whole(population, "population", 0, limits.POPULATION),
            )
            self._set_interarrival(interarrival)
            self._set_rates_by_position(rate_during_visit, rate_during_switchover)
            self._require_one_way()
            self._require_one_origin()
        except ModelError as error:
            raise inside(self._place, error) from None

    @property
    def _place(self) -> str:
        return f"classes.{self.name}"

    @property
    def _origin(self) -> str:
        """The key that says how many customers there are."""
        return "arrival_rate" if self.population is None else "population"

    def _moves(self) -> dict[str, set[str]]:
        """Each queue that the customers can reach, with those to which they may go from there."""
        moves: dict[str, set[str]] = {}
        if self.route:
            queues = [stop.queue for stop in self.route]
            moves = {queue: set() for queue in queues}
            for source, target in pairwise(queues if self.population is None else [*queues, queues[0]]):
                moves[source].add(target)
            return moves
        rows, pending = self.routing or EMPTY, [str(self.start)]
        while pending:
            if (queue := pending.pop()) not in moves:
                moves[queue] = set(rows.get(queue, ()))
                pending += rows.get(queue, ())
        return moves

    def _require_sound_routing(self) -> None:
        """Customers who arrive must be able to leave, and permanent ones must not. Queues go by their names here."""
        rows = self.routing or EMPTY
        full = {queue for queue, row in rows.items() if not has_exit(list(row.values()), queue)}
        if self.population is None:
            successors = {queue: () for row in rows.values() for queue in row} | dict(rows)
            stuck = trapped_among(successors, successors.keys() - full)
            require_no_trap(stuck, ", or give the class a population instead of arrivals")
        elif self.routing is not None:
            for queue in (*rows, *self._moves()):
                shares = rows.get(queue, EMPTY).values()
                if (total := math.fsum(shares)) < 1 - rounding(len(shares)):
                    raise ModelError(
                        f"routing.{queue}: the probabilities sum to {total:.15g}, so permanent customers could leave "
                        "from there. Give that queue a row that sums to 1."
                    )

    def _require_one_way(self) -> None:
        choice = "Give either a route, as a list of queues, or a start and a routing."
        if self.route is None and self.routing is None:
            alone = "" if self.start is None else f" For one service and no more, write route = [{self.start!r}]."
            raise ModelError(f"route: the class has neither a route nor a routing. {choice}{alone}")
        if self.route is not None and self.routing is not None:
            raise ModelError(f"routing: the class has a route as well. {choice}")
        if self.route is not None and self.start is not None:
            raise ModelError(f"start: {show(self.start)} is given, but a route starts at its first step. Remove start.")
        if self.route is None and self.start is None:
            raise ModelError("start: this is missing. With a routing, name the queue at which the customers begin.")

    def _require_one_origin(self) -> None:
        if self.population is None:
            return
        written = self._written()
        for key in ("arrival_rate", "interarrival", "batch", *POSITIONS):
            if key in written:
                raise ModelError(
                    f"{key}: {show(written[key])} is given as well as a population, {self.population}. Permanent "
                    "customers do not arrive: remove one of the two, or make two classes."
                )

    def _written(self) -> dict[str, Any]:
        written = self._arguments()
        if "batch" in written:
            written["batch"] = brief_count(self.batch)
        if self.route:
            written["route"] = [stop.queue if stop.service is None else stop._asdict() for stop in self.route]
        return written

    def _spelt_references(self, directory: Directory) -> dict[str, Any]:
        found = super()._spelt_references(directory) | {"service": spelt(self.service, directory, "service")}
        if self.routing is not None:
            rows = spelt(self.routing, directory, "routing")
            found["routing"] = {queue: spelt(row, directory, f"routing.{queue}") for queue, row in rows.items()}
            found["start"] = directory.name(self.start, "start")
        if self.route is not None:
            found["route"] = [Stop(directory.name(q, f"route[{k}]"), time) for k, (q, time) in enumerate(self.route)]
        return found


def _route(route: object) -> tuple[Stop, ...]:
    remedy = 'List the queues that a customer passes, as in ["cut", "weld"].'
    entries = listed(route, "route", limits.STOPS, remedy)
    if not entries:
        raise ModelError(f"route: the list is empty. {remedy}")
    return tuple([_stop(entry, f"route[{k}]") for k, entry in enumerate(entries)])


def _stop(entry: object, place: str) -> Stop:
    queue, service = entry if isinstance(entry, Stop) else (entry, None)
    if isinstance(entry, dict | Mapping):
        try:
            table = _STOP_KEYS.table(entry, ("queue",))
        except ModelError as error:
            raise inside(place, error) from None
        queue, service = table["queue"], table.get("service")
    return Stop(reference(queue, place), None if service is None else as_distribution(service, f"{place}.service"))


def _routing(routing: Any) -> ByQueue[ByQueue[float]]:
    if is_list(routing) and all(is_list(row) and len(row) == len(routing) for row in routing):
        routing = {source: dict(enumerate(row)) for source, row in enumerate(routing)}
    rows = by_queue(routing, "routing", _row, "{ cut = { weld = 1.0 } }")
    return FrozenMap({queue: row for queue, row in rows.items() if row})


def _row(row: object, place: str) -> ByQueue[float]:
    shares = by_queue(row, place, nonnegative, "{ weld = 1.0 }")
    return FrozenMap({queue: share for queue, share in shares.items() if share})


def classes_of(classes: object, directory: Directory) -> tuple[CustomerClass, ...]:
    """A network's classes, from themselves or their tables, under its own names for the queues."""
    found = []
    for k, entry in enumerate(listed(classes, "classes", limits.CLASSES, "In TOML, start each with [[classes]].")):
        kind = entry if isinstance(entry, CustomerClass) else _from_table(entry, f"classes[{k}]")
        try:
            kind = kind._with(**kind._spelt_references(directory))
            kind._require_sound_routing()
        except ModelError as error:
            raise inside(kind._place, error) from None
        found.append(kind)
    return tuple(found)


def _from_table(table: object, place: str) -> CustomerClass:
    if not isinstance(table, Mapping):
        raise ModelError(f"{place}: {show(table)} is not a class. Give a table with a name and a route.")
    try:
        names = [value for key, value in table.items() if NAME_KEY.find(key)]
        if names:
            name = checked_name(name_in_table(names[0]), "class")
            place = f"classes.{name}"
        arguments = CustomerClass._keys.table(table, ("name",))
    except ModelError as error:
        raise inside(place, error) from None
    arguments["name"] = name
    return CustomerClass(**arguments)
