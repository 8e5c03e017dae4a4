"""Where a scenario's results are limits, how far away from it their derivatives are taken."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Floats
from fastpoll_kernels.network.scenarios import Change, Scenario
from fastpoll_kernels.network.solution import Solution

LEAST_OFFSET = 1e-8  # from a point at which a derivative is 0/0: the square root of the rounding error


@routine
def longest_service(solution: Solution) -> float:
    """Its mean."""
    longest = 0.0
    for line in range(solution.net.lines):
        longest = max(longest, solution.net.times.mean[line].real)
    return longest


@routine
def lacking_switchover(solution: Solution) -> float:
    """By how much a round's switch-over time is too short for a derivative in it. It may be negative."""
    balance = solution.balance
    cycle = balance.cycle / solution.net.rounds
    return LEAST_OFFSET * (balance.unit - cycle) - cycle * (1 - balance.load)


@routine
def _routes_to_no_one(solution: Solution, line: int) -> bool:
    """Whether a line's customers, if there were any, would go on to a line that no one enters."""
    net, found = solution.net, False
    for route in range(net.starts[line], net.starts[line + 1]):
        found |= net.shares[route] > 0 and not solution.balance.entered[net.targets[route]]
    return found


@routine
def _opens_a_route(solution: Solution, change: int, place: int) -> bool:
    """Whether raising a parameter may bring customers to a line that no one enters, unlike the one imagined there."""
    net, opens = solution.net, False
    if change == Change.ROUTING:
        return not solution.balance.entered[net.targets[place]]
    if net.general and change == Change.STREAM_RATE:
        for line in range(net.lines):
            opens |= not solution.balance.entered[line]
    return opens or (change == Change.ARRIVAL_RATE and _routes_to_no_one(solution, place))


@routine
def offset_from_limit(scenario: Scenario, row: Floats, column: int) -> float:
    """What to add to a column before differentiating in it, given the scenario itself in `scenario.solution`.

    Where the load, the total switch-over time or the flow of routed customers into a line vanishes, results are limits
    of 0/0, and their derivatives cancel to nothing. A step of the square root of the rounding error costs as little as
    can be, on both counts.
    """
    solution, net, balance = scenario.solution, scenario.solution.net, scenario.solution.balance
    for c in range(scenario.count):
        if scenario.columns[c] == column:
            change, place, room = scenario.changes[c], scenario.places[c], LEAST_OFFSET * (1 - balance.load)
            if change == Change.LOAD:
                return max(LEAST_OFFSET - row[column], 0.0)
            if change in (Change.MEAN.value, Change.HIGH.value) and net.lines <= place < net.lines + net.switchovers:
                return max(lacking_switchover(solution), 0.0)
            if row[column] == 0 and _opens_a_route(solution, change, place):
                # Waits feel a rate in proportion to the services, and lengths in proportion to the switch-overs too.
                service = longest_service(solution) or balance.unit
                switching = balance.cycle * (1 - balance.load) / net.rounds
                return room if change == Change.ROUTING else room / math.sqrt(service * (service + switching))
    return 0.0
