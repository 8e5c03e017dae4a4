"""One queue of a network."""

from collections.abc import Mapping
from typing import Any, ClassVar

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.counts import NOBODY, ONE, Count, as_count, brief_count
from fastpoll._model.distributions.forms import Time, as_distribution
from fastpoll._model.distributions.from_scipy import is_from_scipy
from fastpoll._model.parts.references import ByQueue
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import NAME_KEY, checked_name, name_in_table
from fastpoll._model.validation.values import listed, magnitude, whole
from fastpoll._model.validation.words import Vocabulary, inside, show

DISCIPLINES = Vocabulary("gated", "exhaustive", "globally_gated", "decrementing")
SERVICE_ORDERS = Vocabulary("fcfs", "lcfs", "random", "shortest")
BOUNDS = ("limit", "time_limit", "capacity")  # None stands for no bound
UNGATED = ("exhaustive", "decrementing")
COUNTS = ("batch", "overhead")
_BASIC_KEYS = ("name", "arrival_rate", "service", "switchover", "discipline")


class Queue(Source):
    """A queue, and the server's move from it to the next one.

    Args:
        name: Its name. In a network, a queue without one is called `q0`, `q1`, … by its position.
        arrival_rate: The rate of the Poisson arrivals from outside.
        interarrival: The time between arrivals, instead of `arrival_rate`. Only an exponential one is exact.
        service: The service time: a distribution, or a number for a constant time.
        switchover: The time that the server takes from this queue to the next one.
        discipline: `"gated"` serves those who are present when the server arrives, `"exhaustive"` serves until the
            queue is empty, `"globally_gated"` serves those who were present when the cycle began, and `"decrementing"`
            serves until the queue has one customer fewer than the server found.
        gates: How many times the gate must close after a customer joins, before he is served.
        limit: The most services in one visit: a whole number, or a count that is drawn anew at each visit.
        time_limit: A time, drawn when a visit starts. Once it has passed, no further service begins.
        service_order: `"fcfs"`, `"lcfs"`, `"random"` or `"shortest"`, among those of a class who may be served.
        capacity: The most customers at the queue, counting one in service. Whoever finds it full is lost.
        batch: How many customers come with each arrival: a whole number, or a distribution on whole numbers.
        overhead: How many customers join each time that the server arrives, given like `batch`.
        rate_during_visit: The arrival rate while the server is at a queue, by that queue, where it differs.
        rate_during_switchover: The arrival rate during the switch-over that leaves a queue, likewise.

    Limits, a capacity, a decrementing discipline and any other order than `"fcfs"` need simulation.
    """

    name: str | None
    arrival_rate: float
    service: Distribution
    switchover: Distribution
    discipline: str
    gates: int = 1
    limit: int | Distribution | None = None
    time_limit: Distribution | None = None
    service_order: str = "fcfs"
    capacity: int | None = None
    batch: Distribution = ONE
    overhead: Distribution = NOBODY
    _is_plain = True  # it has the basic keys only, and so needs few checks: a network may have thousands of queues
    _keys = Vocabulary(*_BASIC_KEYS, "interarrival", "gates", *BOUNDS, "service_order", *COUNTS, *POSITIONS)
    _defaults: ClassVar[dict[str, object]] = {
        "gates": 1,
        "service_order": "fcfs",
        "batch": ONE,
        "overhead": NOBODY,
        **dict.fromkeys(BOUNDS),
    }

    def __init__(
        self,
        name: str | None = None,
        *,
        arrival_rate: float = 0,
        interarrival: Time | None = None,
        service: Time,
        switchover: Time = 0,
        discipline: str,
        gates: int = 1,
        limit: Count | None = None,
        time_limit: Time | None = None,
        service_order: str = "fcfs",
        capacity: int | None = None,
        batch: Count = ONE,
        overhead: Count = NOBODY,
        rate_during_visit: ByQueue[float] | None = None,
        rate_during_switchover: ByQueue[float] | None = None,
    ) -> None:
        state = self.__dict__
        state["name"] = name = None if name is None else checked_name(name)
        try:
            state["arrival_rate"] = magnitude(arrival_rate, "arrival_rate")
            state["service"] = as_distribution(service, "service")
            state["switchover"] = as_distribution(switchover, "switchover")
            state["discipline"] = DISCIPLINES.choose(discipline, "discipline")
            usual = type(gates) is int and gates == 1 and batch is ONE and overhead is NOBODY
            usual = usual and type(service_order) is str and service_order == "fcfs" and limit is time_limit is None
            if not (usual and interarrival is capacity is rate_during_visit is rate_during_switchover is None):
                state["_is_plain"] = False
                state["gates"] = self._checked_gates(gates)
                state["limit"] = None if limit is None else _checked_limit(limit)
                state["time_limit"] = None if time_limit is None else _checked_time_limit(time_limit)
                state["service_order"] = SERVICE_ORDERS.choose(service_order, "service_order")
                state["capacity"] = None if capacity is None else whole(capacity, "capacity", 1, limits.COUNT)
                self._set_interarrival(interarrival)
                state["batch"], state["overhead"] = as_count(batch, "batch"), as_count(overhead, "overhead")
                self._set_rates_by_position(rate_during_visit, rate_during_switchover)
        except ModelError as error:
            raise (inside(name, error) if name else error) from None

    def _checked_gates(self, gates: int) -> int:
        count = whole(gates, "gates", 1, limits.GATES)
        if count > 1 and self.discipline in UNGATED:
            kind = "an exhaustive" if self.discipline == "exhaustive" else "a decrementing"
            raise ModelError(
                f"gates: {count} is given, but {kind} queue has no gate. Remove gates, or make the queue gated."
            )
        return count

    def _arguments(self) -> dict[str, Any]:
        return self.__dict__.copy() if self._is_plain else super()._arguments()

    def _to_dict(self) -> dict[str, Any]:
        if not self._is_plain:
            return super()._to_dict()
        return self.__dict__ | {"service": self.service._to_dict(), "switchover": self.switchover._to_dict()}

    def _written(self) -> dict[str, Any]:
        return {key: brief_count(x) if key in COUNTS else x for key, x in self._arguments().items()}


def _checked_limit(limit: Count) -> int | Distribution:
    if not (isinstance(limit, Distribution | Mapping) or is_from_scipy(limit)):
        return whole(limit, "limit", 1, limits.COUNT)
    if not (count := as_count(limit, "limit")).mean:
        raise ModelError("limit: it is always 0, so no one would be served. Give a count whose mean is above 0.")
    return brief_count(count)


def _checked_time_limit(time_limit: Time) -> Distribution:
    if not (time := as_distribution(time_limit, "time_limit")).mean:
        raise ModelError("time_limit: it is always 0, so no one would be served. Give a time above 0, or leave it out.")
    return time


def listed_queues(queues: object) -> list[Any]:
    """A network's queues or their tables, as a new list."""
    remedy = "List the queues in the order of the server's visits; in TOML, start each with [[queues]]."
    if not (entries := listed(queues, "queues", limits.QUEUES, remedy)):
        raise ModelError("queues: the list is empty. Give at least one queue.")
    return entries


def queue_from_dict(table: Any, position: int) -> Queue:
    """The queue at a position in the dict form."""
    if not isinstance(table, dict | Mapping):
        raise ModelError(
            f"queues[{position}]: {show(table)} is not a table. Give each queue a table with service and discipline."
        )
    try:
        arguments = Queue._keys.table(table, ("service", "discipline"))
    except ModelError as error:
        name = next((value for key, value in table.items() if NAME_KEY.find(key)), None)
        raise inside(_name_at(name, position), error) from None
    arguments["name"] = _name_at(arguments.get("name"), position)
    return Queue(**arguments)


def _name_at(name: Any, position: int) -> str:
    if name is None:
        return f"q{position}"
    try:
        return checked_name(name_in_table(name))
    except ModelError as error:
        raise inside(f"queues[{position}]", error) from None
