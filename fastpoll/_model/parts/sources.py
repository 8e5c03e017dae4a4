"""What the sources of customers share, which are queues, orders and classes: a rate, or the times between them."""

from collections.abc import Iterator
from typing import Any, ClassVar, Self

from fastpoll._errors import ModelError
from fastpoll._model.distributions import Distribution, Geometric
from fastpoll._model.distributions.continuous import is_exponential
from fastpoll._model.distributions.counts import why_not_whole
from fastpoll._model.distributions.forms import Time, as_distribution
from fastpoll._model.distributions.scaling import with_mean
from fastpoll._model.parts.base import ModelPart
from fastpoll._model.parts.references import ByQueue, by_queue, spelt
from fastpoll._model.validation.frozen import EMPTY
from fastpoll._model.validation.names import Directory
from fastpoll._model.validation.values import magnitude
from fastpoll._model.validation.words import inside, show

POSITIONS = ("rate_during_visit", "rate_during_switchover")


class Source(ModelPart):
    """A stream of arrivals from outside. With an `interarrival`, its rate is one over the mean of that."""

    interarrival: Distribution | None = None
    rate_during_visit: ByQueue[float] = EMPTY
    rate_during_switchover: ByQueue[float] = EMPTY
    _rate_key: ClassVar[str] = "arrival_rate"

    def _set_interarrival(self, interarrival: Time | None) -> None:
        if interarrival is None:
            return
        law, key = as_distribution(interarrival, "interarrival"), self._rate_key
        if rate := getattr(self, key):
            raise ModelError(
                f"interarrival: {show(law)} is given as well as {key}, {show(rate)}. Remove one: the rate is one over "
                "the mean time between arrivals."
            )
        if not law.mean:
            raise ModelError(
                f"interarrival: its mean is 0, so there would be endless arrivals. Give a time above 0, or use {key}."
            )
        self.__dict__.update({"interarrival": law, key: 1 / law.mean})

    def _has_memory(self, slotted: bool) -> bool:
        """Whether the arrivals are other than Poisson, or than Bernoulli in slots."""
        law = self.interarrival
        if law is None or slotted:
            return not isinstance(law, Geometric | None)
        return not is_exponential(law)

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if self.interarrival is not None:
            del arguments[self._rate_key]
        return arguments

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
        if (law := arguments.pop("interarrival", None)) and factor:
            try:
                arguments["interarrival"] = with_mean(law, law.mean / factor, whole=not why_not_whole(law))
            except ModelError as error:
                raise inside("interarrival", error) from None
        elif law:
            arguments[self._rate_key] = 0.0
        for key in POSITIONS:
            if key in arguments:
                arguments[key] = {queue: x and x * factor for queue, x in arguments[key].items()}
        return type(self)(**arguments)

    def _spelt_references(self, directory: Directory) -> dict[str, Any]:
        """The arguments that refer to queues, under a network's own names."""
        return {key: spelt(getattr(self, key), directory, key) for key in POSITIONS if key in self.__dict__}
