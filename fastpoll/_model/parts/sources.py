"""What the sources of customers share, which are queues, orders and classes: a rate that may depend on the server."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from fastpoll._model.parts.base import Part
from fastpoll._model.parts.references import ByQueue, by_queue, spelt
from fastpoll._model.validation.frozen import EMPTY
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import magnitude

POSITIONS = ("rate_during_visit", "rate_during_switchover")


class Source(Part):
    """A stream of arrivals from outside."""

    rate_during_visit: ByQueue[float] = EMPTY
    rate_during_switchover: ByQueue[float] = EMPTY
    _rate_key: ClassVar[str] = "arrival_rate"

    def _set_rates_by_position(self, *tables: ByQueue[float] | None) -> None:
        for key, table in zip(POSITIONS, tables, strict=True):
            if rates := by_queue(table, key, magnitude, "{ cut = 0.3 }"):
                self.__dict__[key] = rates

    def _all_rates(self) -> Iterator[tuple[str, float]]:
        """Each rate, with its place."""
        yield self._rate_key, getattr(self, self._rate_key)
        for key in POSITIONS:
            yield from ((f"{key}.{queue}", rate) for queue, rate in getattr(self, key).items())

    def _scaled(self, factor: float) -> Self:
        """A copy with all rates multiplied. A rate of 0 stays 0, even if the factor has overflowed."""
        arguments = self._arguments()
        if rate := arguments.get(self._rate_key):
            arguments[self._rate_key] = rate * factor
        for key in POSITIONS:
            if key in arguments:
                arguments[key] = {queue: x and x * factor for queue, x in arguments[key].items()}
        return type(self)(**arguments)

    def _spelt_references(self, directory: Directory) -> dict[str, Any]:
        """The arguments that refer to queues, under a network's own names."""
        return {key: spelt(getattr(self, key), directory, key) for key in POSITIONS if key in self.__dict__}
