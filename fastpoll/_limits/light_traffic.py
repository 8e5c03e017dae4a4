"""The limit laws as the load tends to 0."""

from typing import Literal

from fastpoll._caching import cached_property
from fastpoll._engine.results import Results
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Law
from fastpoll._model.validation import limits
from fastpoll_kernels.network.balance import VANISHING_LOAD


class LightTraffic:
    """The limit laws of X, as all arrival rates fall in proportion to 0.

    A customer then waits only for switch-overs, for those who arrived with him, and for overhead and permanent
    customers. The arrival rates still decide which routes customers come by.
    """

    def __init__(self, model: System) -> None:
        model._require_no_limit()
        self._model = _emptied(model)

    @cached_property
    def _results(self) -> Results:
        return Results(self._model)

    def waiting_time(
        self,
        q: str | int,
        customers: Literal["all", "internal", "external"] = "all",
        *,
        customer_class: str | int | None = None,
        visit: int | None = None,
    ) -> Law:
        """The limit law of the wait at a queue. The arguments are those of `Network.waiting_time`."""
        return _retitled(self._results.wait(q, customers, {}, customer_class, visit))

    def cycle_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The limit law of the cycle time. The arguments are those of `Network.cycle_time`."""
        return _retitled(self._results.stretch("cycle_time", q, visit))

    def __repr__(self) -> str:
        return f"<light-traffic limits of a network of {len(self._model)} queues>"


def _emptied(model: System) -> System:
    """A network whose exact laws are the limits."""
    machine = model._machine
    if not (machine.streams or machine.forced or model._own_visits) and all(machine.lines.inherits):
        # Each customer is alone, so service times are of no account. Without them, a bounded wait stays bounded.
        return model._replaced({"*.service.mean": 0.0})

    # Arrivals must be rare in a cycle too, which the load does not show if they bring little work or none.
    rates = [rate for _, source in model._sources() for _, rate in source._all_rates() if rate]
    times = machine.times[: len(machine.lines) + len(machine.steps.switchovers)]
    traffic = max(model.load, max(rates, default=0.0) * max(time.mean for time in times))
    if traffic <= VANISHING_LOAD:
        return model._with()
    factor = VANISHING_LOAD / traffic
    if min(rates) * factor < limits.SMALLEST:
        raise ModelError(
            f"light_traffic: the limit is taken at a load of {VANISHING_LOAD:g}, where the arrival rate "
            f"{min(rates):g} would fall below {limits.SMALLEST:g}, the smallest allowed. Set that rate to 0, or "
            "use a longer time unit."
        )
    return model._scaled(factor)


def _retitled(law: Law) -> Law:
    law._title += " in light traffic"
    return law
