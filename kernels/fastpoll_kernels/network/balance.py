"""First moments: the mean cycle, the rate of each service, and the mean contents of the rooms."""

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Scalar
from fastpoll_kernels.network.coefficients import Derived, fill_coefficients, place
from fastpoll_kernels.network.forward import balance_rooms, forced_time
from fastpoll_kernels.network.mean_cycle import write_cycle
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
    """In a general network also the coefficients, as if every line were entered."""
    if net.general:
        for line in range(net.lines):
            balance.entered[line] = 1
        fill_coefficients(net, balance.coefficients, balance.entered, None)
    for step in range(net.steps):
        line = net.line[step]
        balance.own_rate[step] = balance.own_share[step] = balance.own_load[step] = 0.0
        if net.general and is_shared(net, step):
            lowest = place(net, balance.coefficients, Derived.LOAD, line + lines_served(net, step) - 1)
            balance.own_load[step] = balance.coefficients.table[lowest]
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
def _balance_plain(net: Net, balance: Balance) -> None:
    """The closed form. When the cycle begins, a room holds what has come since its gate closed or it was emptied."""
    balance.cycle, out = _switching(net) / (1 - balance.load), balance.lengths
    since = balance.cycle * 0.0
    for j in range(net.steps - 1, -1, -1):
        since += net.times.mean[net.switchover[j]]
        duration = balance.flow[j] * net.times.mean[j] * balance.cycle
        out[j] = net.rate[j] * (since if net.action[j] == Action.EXHAUSTIVE else since + duration)
        since += duration
        balance.served[j] = balance.flow[j]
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
    longest = 1.0 if net.general and net.streams.slotted else 0.0
    for line in range(net.lines):
        longest = max(longest, net.times.mean[line].real)
    if net.general and not write_cycle(net, balance, False):
        return Status.NEEDS_MEMORY
    balance.instant = _switching(net).real == 0 and not (net.general and forced_time(net, balance, scratch) > 0)
    if balance.instant:
        longest = longest or 1.0
        _make_instant(net, longest)
        if net.general:
            fill_coefficients(net, balance.coefficients, balance.entered, None)
    if net.general:
        status = balance_rooms(net, balance, scratch)
        if status != Status.OK:
            return status
    else:
        _balance_plain(net, balance)
    for line in range(net.lines):
        balance.entered[line] = balance.flow[line] != 0
    balance.unit = balance.cycle.real / net.rounds + longest
    fill_coefficients(net, balance.coefficients, balance.entered, None)
    return Status.OK if write_cycle(net, balance, True) else Status.NEEDS_MEMORY


@kernel
def find_balance(solution: Solution) -> int:
    """`solve_balance`, and the tables of the times."""
    net = solution.net
    status = solve_balance(net, solution.balance, solution.scratch)
    for k in range(net.lines + net.switchovers):
        expand(net.times, k)
    return status.value
