"""The networks that a run of a given length cannot serve."""

import numpy as np

from fastpoll._engine.system import System
from fastpoll._errors import ModelError, UnstableError
from fastpoll._simulation.estimates import Floats
from fastpoll._simulation.lines import Lines, switchovers
from fastpoll._simulation.regimes import Regimes

MOST_CUSTOMERS = 10**8
_MOST_EVENTS = 1e12  # some hours of work
_ROUNDING = 1e-12  # a queue whose arrivals are within this share of its limit may have reached it


def require_runnable(net: System, lines: Lines, count: int) -> None:
    """Refuse a network that has no steady state, or none that `count` services can show."""
    means = np.array([law.mean for law in switchovers(net)])
    regimes = Regimes(net)
    _require_customers(net, lines, regimes, means)
    _require_keeping_up(net, lines)
    if services_per_cycle(net) > count:
        raise shorter_than_a_cycle(net, count)
    _require_few_enough_events(net, lines, regimes, count)
    for place, source in net._sources():
        size = getattr(source, "population", None) or 0
        if size > count:
            raise ModelError(
                f"customers: {count:,} are fewer than the population of {place}, {size:,}. Simulate a thousand "
                f"services or more for each permanent customer (the limit is {MOST_CUSTOMERS:,} customers)."
            )


def services_per_cycle(net: System) -> float:
    """Their mean number, or an upper bound where limits hold up permanent customers."""
    return float(np.minimum(net.throughputs * net._traffic.cycle, _capacities(net)).sum())


def or_exact(net: System) -> str:
    """The end of a remedy: the exact results, where there are any."""
    return "." if any(queue.limit for queue in net.queues) else ", or use the exact results."


def shorter_than_a_cycle(net: System, count: int) -> ModelError:
    return ModelError(
        f"customers: {count:,} do not fill one cycle of the server, which has {services_per_cycle(net):,.3g} services "
        f"on average. Simulate a thousand cycles or more (the limit is {MOST_CUSTOMERS:,} customers){or_exact(net)}"
    )


def timeless(net: System, lines: Lines, count: int) -> ModelError:
    """The error for a run in which no time passed."""
    if lines.self_driven and not any(law.mean for law in switchovers(net)):
        return ModelError(
            "switchover: every one is 0, and the overhead or permanent customers took no time either, so the server "
            "went round and round in one instant. Give them a service time, or give some queue a switch-over time."
        )
    return shorter_than_a_cycle(net, count)


def _require_customers(net: System, lines: Lines, regimes: Regimes, switchover_means: Floats) -> None:
    if lines.self_driven:
        return
    if not regimes.rates.any():
        raise ModelError("arrival_rate: every one is 0, so there is no one to simulate. Give some queue arrivals.")
    away = regimes.of_switchover[net._table[switchover_means > 0] if switchover_means.any() else net._table]
    if not regimes.rates[away].any():
        raise ModelError(
            "rate_during_switchover: no one arrives while the server switches, so the network stays empty once it is "
            "empty, and there is no one to simulate. Give some queue arrivals during a switch-over that takes time."
        )
    if not net.throughputs.any():
        raise ModelError("batch: every arrival brings 0 customers, so there is no one to simulate. Raise a batch.")


def _capacities(net: System) -> Floats:
    """The most services that each queue can get in a cycle."""
    return np.array([queue.limit or np.inf for queue in net.queues]) * np.bincount(net._table)


def _require_keeping_up(net: System, lines: Lines) -> None:
    """Refuse a queue at which the customers who come and go are more than its limit lets through.

    Permanent customers cannot overload a queue, but they lengthen the cycle. By how much is not known where a limit
    holds them up, so then the cycle is taken without them, and only a sure overload is refused. The run shows the rest.
    """
    capacities = _capacities(net)
    if np.isinf(capacities).all():
        return
    held_up = {line.key[0] for line in lines.lines if line.permanent and np.isfinite(capacities[line.queue])}
    if held_up:
        net = net._with(classes=[kind for c, kind in enumerate(net.classes) if c not in held_up])
    arrivals = net._passing_throughputs * net._traffic.cycle
    i = int((arrivals / capacities).argmax())
    if arrivals[i] >= capacities[i] * (1 - _ROUNDING):
        limit, visits = net.queues[i].limit, int((net._table == i).sum())
        raise UnstableError(
            f"{net.names[i]}.limit: {limit} cannot keep up. On average {'at least ' * bool(held_up)}{arrivals[i]:.6g} "
            f"customers join the queue in a cycle, which is not below the {capacities[i]:.0f} that it can serve in "
            f"{visits} visit{'s' * (visits > 1)}. Raise the limit to {int(arrivals[i] / visits / (1 - _ROUNDING)) + 1} "
            "or more, visit the queue more often, or lower the load."
        )


def _require_few_enough_events(net: System, lines: Lines, regimes: Regimes, count: int) -> None:
    """Only the cycles of a network that waits for arrivals can be skipped, and empty batches never are."""
    flow, cycle = float(net.throughputs.sum()), net._traffic.cycle
    events = {
        "batch: nearly all batches are empty": regimes.rates.min(),
        "overhead: nearly all visits find no one": len(net._table) / cycle if lines.self_driven and cycle else 0.0,
    }
    for cause, rate in events.items():
        if count * rate > _MOST_EVENTS * flow:
            raise ModelError(
                f"{cause}, so {count:,} services would take {count * rate / flow:.2g} events. Raise its mean, or "
                f"lower customers{or_exact(net)}"
            )
