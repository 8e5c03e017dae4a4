"""First moments: throughputs, the load, the mean cycle, and mean queue lengths."""

from typing import Any

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.net import Family, Net
from fastpoll_kernels.status import Status
from fastpoll_kernels.traffic import throughputs, total_load

HIGHEST_LOAD = 1 - 4 * 2.0**-52

# With no switch-over time at all, results are the limit r → 0. Complements keep their relative accuracy however small
# r is, so the limit is reached by one constant switch-over of this many mean services.
INSTANT = 1e-130
VANISHING_LOAD = 1e-30  # stands for a load of 0 in sweeps, so that the routes keep their weights


@routine
def solve_flows(net: Net) -> Status:
    """Fill in γ and ρ."""
    status = throughputs(net.size, net.rate, net.starts, net.targets, net.shares, net.flow, net.vectors, net.room)
    net.load = total_load(net.size, net.flow, net.mean)
    return status


@routine
def balance(net: Net) -> Status:
    """Fill in what follows from γ and ρ."""
    n = net.size
    if not net.load.real <= HIGHEST_LOAD:
        return Status.OVERLOADED
    switching, longest = net.load * 0.0, 0.0
    for v in range(n):
        j = net.queue[v]
        switching += net.mean[n + v]
        longest = max(longest, net.mean[j].real)
        net.own_rate[v], net.own_share[v] = net.rate[j] * net.exhaustive[v], 0.0
        for route in range(net.starts[j], net.starts[j + 1]):
            if net.targets[route] == j:
                net.own_share[v] = net.shares[route] * net.exhaustive[v]
    net.instant = switching.real == 0
    if net.instant:
        longest = longest or 1.0
        net.mean[n] += INSTANT * longest
        switching += INSTANT * longest
        net.family[n], net.scv[n] = Family.CONSTANT.value, 0.0
    net.cycle = switching / (1 - net.load)
    net.unit = net.cycle.real + longest
    return Status.OK


@routine
def mean_lengths(net: Net, rates: Any, flows: Any, out: Any) -> None:
    """The mean queue lengths at the start of visit 0: what has arrived since each gate closed or queue emptied."""
    n = net.size
    since = net.cycle * 0.0
    for v in range(n - 1, -1, -1):
        j = net.queue[v]
        since += net.mean[n + v]
        duration = flows[j] * net.mean[j] * net.cycle
        out[j] = rates[j] * (since if net.exhaustive[v] else since + duration)
        since += duration
    for v in range(n):
        j = net.queue[v]
        for route in range(net.starts[j], net.starts[j + 1]):
            target = net.targets[route]
            if target < j or (target == j and not net.exhaustive[v]):
                out[target] += net.flow[j] * net.shares[route] * net.cycle


@routine
def own_load(net: Net, v: int) -> Any:
    """The customers that one service adds to the visit in progress."""
    return net.own_rate[v] * net.mean[net.queue[v]] + net.own_share[v]
