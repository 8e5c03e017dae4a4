"""Orders: arrivals that bring customers to several queues at one instant."""

from collections.abc import Mapping
from typing import Any, ClassVar

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution
from fastpoll._model.distributions.counts import Count, as_count, brief_count
from fastpoll._model.distributions.forms import Time
from fastpoll._model.parts.references import ByQueue, by_queue, spelt
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import Directory, checked_name, name_in_table
from fastpoll._model.validation.values import listed, magnitude
from fastpoll._model.validation.words import Vocabulary, inside, show

_BATCH = "{ cut = 1, weld = 2 }"


class Arrivals(Source):
    """A stream of orders, each of which brings customers to several queues at one instant.

    Args:
        name: Its name, if it is to have one.
        rate: The rate of the Poisson arrivals of orders.
        interarrival: The time between arrivals, instead of `rate`. Only an exponential one is exact.
        batch: How many customers an order brings, by queue: a whole number, or a distribution on whole numbers.
            The counts at different queues are independent.
        rate_during_visit: The rate while the server is at a queue, by that queue, where it differs from `rate`.
        rate_during_switchover: The rate during the switch-over that leaves a queue, likewise.
    """

    name: str | None
    rate: float
    batch: ByQueue[Distribution]
    _keys = Vocabulary("name", "rate", "interarrival", "batch", *POSITIONS)
    _defaults: ClassVar[dict[str, object]] = {"name": None}
    _rate_key = "rate"

    def __init__(
        self,
        name: str | None = None,
        *,
        rate: float | None = None,
        interarrival: Time | None = None,
        batch: ByQueue[Count],
        rate_during_visit: ByQueue[float] | None = None,
        rate_during_switchover: ByQueue[float] | None = None,
    ) -> None:
        if rate is None and interarrival is None:
            raise ModelError("rate: this key is missing. Add it, or give interarrival.")
        self.__dict__.update(
            name=None if name is None else checked_name(name, "order"),
            rate=0.0 if rate is None else magnitude(rate, "rate"),
            batch=by_queue(batch, "batch", as_count, _BATCH),
        )
        if not self.batch:
            raise ModelError(f"batch: {show(batch)} names no queue. Give a count by queue name, as in {_BATCH}.")
        self._set_interarrival(interarrival)
        self._set_rates_by_position(rate_during_visit, rate_during_switchover)

    @property
    def _brings_anyone(self) -> bool:
        return any(rate for _, rate in self._all_rates()) and any(count.mean for count in self.batch.values())

    def _written(self) -> dict[str, Any]:
        return self._arguments() | {"batch": {queue: brief_count(count) for queue, count in self.batch.items()}}

    def _spelt_references(self, directory: Directory) -> dict[str, Any]:
        return super()._spelt_references(directory) | {"batch": spelt(self.batch, directory, "batch")}


def orders_of(arrivals: object, directory: Directory) -> tuple[Arrivals, ...]:
    """A network's orders, from themselves or their tables, under its own names for the queues."""
    orders = []
    for k, order in enumerate(listed(arrivals, "arrivals", limits.ORDERS, "In TOML, start each with [[arrivals]].")):
        if not isinstance(order, Arrivals | Mapping):
            raise ModelError(f"arrivals[{k}]: {show(order)} is not an order. Give a table with rate and batch.")
        try:
            if isinstance(order, Mapping):
                arguments = Arrivals._keys.table(order, ("batch",))
                order = Arrivals(name_in_table(arguments.pop("name", None)), **arguments)
            orders.append(order._with(**order._spelt_references(directory)))
        except ModelError as error:
            raise inside(f"arrivals[{k}]", error) from None
    return tuple(orders)
