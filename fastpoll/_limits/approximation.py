"""A closed form for every load, between the limits in light and in heavy traffic."""

from collections.abc import Sequence

from fastpoll._engine.results.laws import Results
from fastpoll._engine.system import System
from fastpoll._errors import NoLimitError
from fastpoll._laws.base import Floats, Law
from fastpoll._laws.merged_mixture import ScalableLaw
from fastpoll._limits.heavy_traffic import Customers, HeavyTraffic
from fastpoll._limits.light_traffic import LightTraffic
from fastpoll._limits.renewal import with_poisson_arrivals


class Approximation:
    """Approximate laws at the network's own load ρ. They come with no error estimate.

    A time has the shape of its heavy-traffic limit, and the mean (w₀ + (w₁ − w₀)ρ)/(1 − ρ), where w₀ and w₁ are the
    means of its limits in light and in heavy traffic.
    """

    def __init__(self, model: System) -> None:
        self._poisson = with_poisson_arrivals(model)
        model._require_stable()
        self._load, self._heavy, self._light = model.load, HeavyTraffic(model), LightTraffic(model)

    def waiting_time(
        self,
        q: str | int,
        customers: Customers = "all",
        *,
        customer_class: str | int | None = None,
        visit: int | None = None,
    ) -> Law:
        """The approximate law of the wait at a queue. The arguments are those of `Network.waiting_time`."""
        heavy = self._heavy._wait("approximate waiting time", q, customers, customer_class, visit)
        return self._between(self._light.waiting_time(q, customers, customer_class=customer_class, visit=visit), heavy)

    def time_in_system(
        self, q: str | int = "*", customer_class: str | int | None = None, path: Sequence[str | int] | None = None
    ) -> Law:
        """The approximate law of the time from entering to leaving, with the arguments of `Network.time_in_system`."""
        heavy = self._heavy._journey("approximate", q, customer_class, path)
        return self._between(self._light.time_in_system(q, customer_class, path), heavy)

    def _between(self, light: Law, heavy: ScalableLaw) -> Law:
        if not heavy.mean():
            raise NoLimitError(
                f"There is no {heavy._title}: this time does not grow like 1/(1 − ρ), so its heavy-traffic limit is 0 "
                "and has no shape to scale. Use the exact results, or simulate."
            )
        return heavy._scaled(light.mean() / heavy.mean() + self._load / (1 - self._load))

    def _flows(self, customer_class: int | None) -> Floats:
        return Results(self._poisson).flows(customer_class)

    def __repr__(self) -> str:
        return f"<approximation of a network at load {self._load:.6g}>"
