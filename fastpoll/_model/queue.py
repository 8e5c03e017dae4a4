"""One queue of a network."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Deterministic, Distribution, as_distribution
from fastpoll._model.frozen import Frozen
from fastpoll._model.names import checked_name
from fastpoll._model.values import magnitude
from fastpoll._model.words import Vocabulary, inside, show

DISCIPLINES = Vocabulary("gated", "exhaustive")
_KEYS = Vocabulary("name", "arrival_rate", "service", "switchover", "discipline")
_NAME_KEY = Vocabulary("name")


class Queue(Frozen):
    """A queue, and the server's move from it to the next one.

    Args:
        name: Its name. In a network, a queue without one is called `q0`, `q1`, … by its position.
        arrival_rate: The rate of the Poisson arrivals from outside.
        service: The service time: a distribution, or a number for a constant time.
        switchover: The time that the server takes from this queue to the next one.
        discipline: `"gated"` serves those who are present when the server arrives,
            and `"exhaustive"` serves until the queue is empty.
    """

    name: str | None
    arrival_rate: float
    service: Distribution
    switchover: Distribution
    discipline: str

    def __init__(
        self,
        name: str | None = None,
        *,
        arrival_rate: float = 0,
        service: Distribution | float,
        switchover: Distribution | float = 0,
        discipline: str,
    ) -> None:
        state = self.__dict__
        state["name"] = name = None if name is None else checked_name(name)
        try:
            state["arrival_rate"] = magnitude(arrival_rate, "arrival_rate")
            state["service"] = as_distribution(service, "service")
            state["switchover"] = as_distribution(switchover, "switchover")
            state["discipline"] = DISCIPLINES.choose(discipline, "discipline")
        except ModelError as error:
            raise (inside(name, error) if name else error) from None

    def _arguments(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _KEYS.words}

    def _with(self, **changes: Any) -> "Queue":
        return Queue(**(self._arguments() | changes))

    def _to_dict(self) -> dict[str, Any]:
        return self._arguments() | {"service": self.service._to_dict(), "switchover": self.switchover._to_dict()}

    def _key(self) -> Hashable:
        return tuple(self._arguments().values())

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), **self._arguments()), ()

    def __repr__(self) -> str:
        name = "" if self.name is None else f"{self.name!r}, "
        return (
            f"{type(self).__name__}({name}arrival_rate={self.arrival_rate!r}, service={describe(self.service)}, "
            f"switchover={describe(self.switchover)}, discipline={self.discipline!r})"
        )


def describe(time: Distribution) -> str:
    """A time as one would type it."""
    return repr(time.value if isinstance(time, Deterministic) else time)


def queue_from_dict(table: Any, position: int) -> Queue:
    """The queue at a position in the dict form."""
    if not isinstance(table, dict | Mapping):
        raise ModelError(
            f"queues[{position}]: {show(table)} is not a table. Give each queue a table with service and discipline."
        )
    try:
        arguments = _KEYS.table(table, ("service", "discipline"))
    except ModelError as error:
        name = next((value for key, value in table.items() if _NAME_KEY.find(key)), None)
        raise inside(_name_at(name, position), error) from None
    arguments["name"] = _name_at(arguments.get("name"), position)
    return Queue(**arguments)


def _name_at(name: Any, position: int) -> str:
    if name is None:
        return f"q{position}"
    try:
        return checked_name(show(name) if type(name) is int and abs(name) < 10**30 else name)
    except ModelError as error:
        raise inside(f"queues[{position}]", error) from None
