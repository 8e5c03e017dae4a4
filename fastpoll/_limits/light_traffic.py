"""The limit laws as the load tends to 0."""

from collections.abc import Sequence
from typing import Literal

from fastpoll._caching import cached_property
from fastpoll._engine.results.laws import Results
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats, Law
from fastpoll._limits.renewal import with_rare_arrivals
from fastpoll._model.validation import limits
from fastpoll_kernels.network.balance import VANISHING_LOAD


class LightTraffic:
    """The limit laws of X, as all arrival rates fall in proportion to 0.

    A customer then waits only for switch-overs, for those who arrived with him, and for overhead and permanent
    customers. The arrival rates still decide which routes customers come by.
    """

    def __init__(self, model: System) -> None:
        self._model = with_rare_arrivals(model)
        self._emptied = _without_services(self._model) if _all_are_alone(self._model) else _thinned(self._model)

    @cached_property
    def _results(self) -> Results:
        return Results(self._emptied)

    @cached_property
    def _with_services(self) -> Results:
        return Results(_thinned(self._model)) if _all_are_alone(self._model) else self._results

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

    def time_in_system(
        self, q: str | int = "*", customer_class: str | int | None = None, path: Sequence[str | int] | None = None
    ) -> Law:
        """The limit law of the time from entering to leaving. The arguments are those of `Network.time_in_system`."""
        return _retitled(self._with_services.time_in_system(q, customer_class, path))

    def _flows(self, customer_class: int | None) -> Floats:
        """Only overhead and permanent customers have any."""
        return Results(self._model._scaled(0.0)).flows(customer_class)

    def __repr__(self) -> str:
        return f"<light-traffic limits of a network of {len(self._model)} queues>"


def _all_are_alone(model: System) -> bool:
    machine = model._machine
    return not (machine.streams or machine.forced or model._own_visits) and all(machine.lines.inherits)


def _without_services(model: System) -> System:
    """One who is alone waits for no service. Without them, a bounded wait stays bounded."""
    return model._replaced({"*.service.mean": 0.0})


def _thinned(model: System) -> System:
    """A network whose exact laws are the limits."""
    machine = model._machine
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
