"""First moments: the mean cycle, the rate of each service, and the mean contents of the rooms."""

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Scalar, Scalars
from fastpoll_kernels.network.backward import shared_pass
from fastpoll_kernels.network.forward import balance_rooms, forced_time
from fastpoll_kernels.network.net import Action, Net, is_shared, lines_served, route_share
from fastpoll_kernels.network.solution import Balance, Scratch, Solution
from fastpoll_kernels.network.times import Family, expand
from fastpoll_kernels.status import Status

HIGHEST_LOAD = 1 - 4 * 2.0**-52

# With no switch-over time at all, results are the limit r → 0. Complements keep their relative accuracy however small
# r is, so the limit is reached by switch-overs of this many mean services.
INSTANT = 1e-130
VANISHING_LOAD = 1e-30  # stands for a load of 0, so that the routes keep their weights


@routine
def is_vanishing(balance: Balance) -> bool:
    return balance.load.real < 10 * VANISHING_LOAD


@routine
def fill_own_loads(net: Net, balance: Balance, scratch: Scratch) -> None:
    if net.general:
        for room in range(net.rooms):
            scratch.vectors[room] = 0.0
    for step in range(net.steps):
        line = net.line[step]
        balance.own_rate[step] = balance.own_share[step] = balance.own_load[step] = 0.0
        if net.general and is_shared(net, step):
            balance.own_load[step] = shared_pass(net, step, scratch.vectors, balance.load * 0.0 + 1.0)
            for k in range(lines_served(net, step)):
                scratch.vectors[line + k] = 0.0
        elif net.action[step] == Action.EXHAUSTIVE:
            rate, share = net.rate[line], route_share(net, line, line)
            balance.own_rate[step], balance.own_share[step] = rate, share
            balance.own_load[step] = rate * net.times.mean[line] / (1 - share)


@routine
def _switching(net: Net) -> Scalar:
    total = net.rate[0] * 0.0
    for k in range(net.switchovers):
        total += net.times.mean[net.lines + k] * net.uses[k]
    return total


@routine
def _make_instant(net: Net, longest: float) -> None:
    """All switch-overs get the same tiny time. In slots, that is a tiny chance of one slot."""
    family = Family.POISSON if net.general and net.streams.slotted else Family.CONSTANT
    for k in range(net.lines, net.lines + net.switchovers):
        net.times.mean[k] += INSTANT * longest
        net.times.family[k], net.times.scv[k] = family.value, 0.0


@routine
def mean_lengths(net: Net, balance: Balance, rates: Scalars, flows: Scalars, out: Scalars) -> None:
    """The lengths when a plain network's cycle begins: what has arrived since each gate closed or room emptied."""
    since = balance.cycle * 0.0
    for j in range(net.steps - 1, -1, -1):
        since += net.times.mean[net.switchover[j]]
        duration = flows[j] * net.times.mean[j] * balance.cycle
        out[j] = rates[j] * (since if net.action[j] == Action.EXHAUSTIVE else since + duration)
        since += duration
    for j in range(net.steps):
        for route in range(net.starts[j], net.starts[j + 1]):
            target = net.targets[route]
            if target < j or (target == j and net.action[j] == Action.GATED):
                out[target] += balance.flow[j] * net.shares[route] * balance.cycle


@routine
def solve_balance(net: Net, balance: Balance, scratch: Scratch) -> Status:
    """Fill in all that follows the load."""
    if not balance.load.real <= HIGHEST_LOAD:
        return Status.OVERLOADED
    fill_own_loads(net, balance, scratch)
    longest = 1.0 * (net.general and net.streams.slotted)
    for line in range(net.lines):
        longest = max(longest, net.times.mean[line].real)
    balance.instant = _switching(net).real == 0 and not (net.general and forced_time(net, balance, scratch) > 0)
    if balance.instant:
        longest = longest or 1.0
        _make_instant(net, longest)
    if net.general:
        status = balance_rooms(net, balance, scratch)
        if status != Status.OK:
            return status
    else:
        balance.cycle = _switching(net) / (1 - balance.load)
        mean_lengths(net, balance, net.rate, balance.flow, balance.lengths)
    for line in range(net.lines):
        balance.entered[line] = balance.flow[line] != 0
        if not net.general:
            balance.served[line] = balance.flow[line]
    balance.unit = balance.cycle.real / net.rounds + longest
    return Status.OK


@kernel
def find_balance(solution: Solution) -> int:
    """`solve_balance`, and the tables of the times."""
    net = solution.net
    status = solve_balance(net, solution.balance, solution.scratch)
    for k in range(net.lines + net.switchovers):
        expand(net.times, k)
    return status.value
