"""The networks that a run of a given length cannot serve."""

import numpy as np

from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats
from fastpoll._model.simulated import simulated_keys
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.regimes import Regimes

MOST_CUSTOMERS = 10**8
_USUAL_RUN = 10**6  # services
_MOST_EVENTS = 1e12  # some hours of work


def require_runnable(net: System, lines: SimulatedLines, count: int, *, is_a_cap: bool = False) -> None:
    """Refuse a network that has no steady state, or none that `count` services can show.

    If the count `is_a_cap`, the run may well end much sooner.
    """
    net._saturation.require_below_one()
    means = np.array([law.mean for law in net._switchover_after])
    regimes = Regimes(net)
    _require_customers(net, lines, regimes, means)
    if services_per_cycle(net) > count:
        raise shorter_than_a_cycle(net, count)
    _require_few_enough_events(net, lines, regimes, min(count, _USUAL_RUN) if is_a_cap else count)
    for place, source in net._sources():
        size = getattr(source, "population", None) or 0
        if size > count:
            raise ModelError(
                f"customers: {count:,} are fewer than the population of {place}, {size:,}. Simulate a thousand "
                f"services or more for each permanent customer (the limit is {MOST_CUSTOMERS:,} customers)."
            )


def services_per_cycle(net: System) -> float:
    """Their mean number, of the customers who are sure to be served."""
    sure = net._saturation.sure
    return 0.0 if net.skip_empty else float(sure.throughputs.sum() * sure._traffic.cycle)


def has_periods(net: System, lines: SimulatedLines) -> bool:
    """Whether the server makes finitely many visits in a finite time."""
    return lines.self_driven or net.skip_empty or any(law.mean for law in net._switchover_after)


def or_exact(net: System) -> str:
    """The end of a remedy: the exact results, where there are any."""
    return "." if any(simulated_keys(net)) else ", or use the exact results."


def shorter_than_a_cycle(net: System, count: int) -> ModelError:
    return ModelError(
        f"customers: {count:,} do not fill one cycle of the server, which has {services_per_cycle(net):,.3g} services "
        f"on average. Simulate a thousand cycles or more (the limit is {MOST_CUSTOMERS:,} customers){or_exact(net)}"
    )


def timeless(net: System, lines: SimulatedLines, count: int) -> ModelError:
    """The error for a run in which no time passed."""
    if lines.self_driven and (net.skip_empty or not any(law.mean for law in net._switchover_after)):
        return ModelError(
            "switchover: every one that the server met is 0, and the overhead or permanent customers took no time "
            "either, so he went round and round in one instant. Give them a service time, or give some queue a "
            "switch-over time."
        )
    return shorter_than_a_cycle(net, count)


def _require_customers(net: System, lines: SimulatedLines, regimes: Regimes, switchover_means: Floats) -> None:
    if lines.self_driven:
        return
    if not regimes.rates.any():
        raise ModelError("arrival_rate: every one is 0, so there is no one to simulate. Give some queue arrivals.")
    away = regimes.of_switchover[net._table[switchover_means > 0] if switchover_means.any() else net._table]
    if not (net.skip_empty or regimes.rates[away].any()):
        raise ModelError(
            "rate_during_switchover: no one arrives while the server switches, so the network stays empty once it is "
            "empty, and there is no one to simulate. Give some queue arrivals during a switch-over that takes time."
        )
    if not net.throughputs.any():
        raise ModelError("batch: every arrival brings 0 customers, so there is no one to simulate. Raise a batch.")


def _require_few_enough_events(net: System, lines: SimulatedLines, regimes: Regimes, count: int) -> None:
    """Only the cycles of a network that waits for arrivals can be skipped, and empty batches never are."""
    flow, cycle = float(net.throughputs.sum()), net._saturation.sure._traffic.cycle
    visits = len(net._table) / cycle if cycle and not net.skip_empty else 0.0
    events = {
        "batch: nearly all batches are empty": regimes.rates.min(),
        "overhead: nearly all visits find no one": visits * lines.self_driven,
        "switchover: nearly all visits find no one between arrivals that are not Poisson": visits
        * regimes.has_memory.any(),
        "capacity: nearly all customers are lost": flow * net.load * any(queue.capacity for queue in net.queues),
    }
    for cause, rate in events.items():
        if count * rate > _MOST_EVENTS * flow:
            raise ModelError(
                f"{cause}, so {count:,} services would take {count * rate / flow:.2g} events. Raise its mean, or "
                f"lower customers{or_exact(net)}"
            )
