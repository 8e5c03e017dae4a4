"""A closed form for every load, between the limits in light and in heavy traffic."""

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Law
from fastpoll._limits.heavy_traffic import Customers, HeavyTraffic
from fastpoll._limits.light_traffic import LightTraffic


class Approximation:
    """Approximate laws at the network's own load ρ. They come with no error estimate.

    A wait has the shape of its heavy-traffic limit, and the mean (w₀ + (w₁ − w₀)ρ)/(1 − ρ), where w₀ and w₁ are the
    means of its limits in light and in heavy traffic.
    """

    def __init__(self, model: System) -> None:
        model._require_no_limit()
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
        shape = self._heavy._wait("approximate", q, customers, customer_class, visit)
        if not (heavy := shape.mean()):
            raise ModelError(
                f"There is no {shape._title}: this wait does not grow like 1/(1 − ρ), so its heavy-traffic limit is 0 "
                "and has no shape to scale. Use the exact waiting_time."
            )
        light = self._light.waiting_time(q, customers, customer_class=customer_class, visit=visit).mean()
        return shape._scaled(light / heavy + self._load / (1 - self._load))

    def __repr__(self) -> str:
        return f"<approximation of a network at load {self._load:.6g}>"
