"""One scenario of a sweep: a base network with a row of parameter values applied, as `Network.replace` would."""

import math
from enum import IntEnum
from typing import Any

from fastpoll_kernels.balance import VANISHING_LOAD, balance, solve_flows
from fastpoll_kernels.compiling.compiler import routine, variant
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars
from fastpoll_kernels.net import Family, Net
from fastpoll_kernels.status import Status
from fastpoll_kernels.times import expand
from fastpoll_kernels.traffic import leaving

_CLEARANCE = 1e-8


class Change(IntEnum):
    LOAD = 0
    ARRIVAL_RATE = 1
    DISCIPLINE = 2
    ROUTING = 3
    MEAN = 4
    RATE = 5
    SCV = 6
    PHASES = 7
    LOW = 8
    HIGH = 9


class Scenario(Record):
    base: Net
    net: Net
    base_ends: Floats  # of each uniform time
    ends: Scalars

    count: int
    changes: Ints
    places: Ints  # the queue, route or time that each change is to
    columns: Ints  # where its value stands in a row

    # The model layer's limits.
    smallest: float
    largest: float
    smallest_scv: float
    largest_scv: float
    most_phases: float

    expanded_family: Ints  # what the Taylor tables now hold
    expanded_scv: Scalars


@routine
def step_size(value: float) -> float:
    """Derivatives are taken in relative terms where possible, which keeps them near the size of the result."""
    return abs(value) if value != 0 else 1.0


@routine
def _parameter(value: float, seeded: bool, like: Any) -> Any:
    return value


@variant(_parameter, lambda value, seeded, like: "complex" in like.name)
def _seeded_parameter(value: float, seeded: bool, like: Any) -> Any:
    return complex(value, STEP * step_size(value) * seeded)


@routine
def _in_range(scenario: Scenario, value: float) -> bool:
    return value == 0 or scenario.smallest <= value <= scenario.largest


@routine
def _change_time(scenario: Scenario, change: int, k: int, value: Any) -> bool:
    net, ends, number = scenario.net, scenario.ends, value.real
    old = net.mean[k]
    if change == Change.MEAN:
        if number == 0 or old.real == 0:
            net.family[k], net.scv[k] = Family.CONSTANT.value, 0.0
        for end in (2 * k, 2 * k + 1):
            ends[end] = value if net.family[k] == Family.CONSTANT else ends[end] * (value / old)
        net.mean[k] = value
    elif change == Change.RATE:
        if not 0 < number < math.inf:
            return False
        if old.real == 0:
            net.family[k], net.scv[k] = Family.EXPONENTIAL.value, 1.0
        net.mean[k] = 1 / value
    elif change == Change.SCV:
        net.family[k], net.scv[k] = Family.GAMMA.value if value != 0 else Family.CONSTANT.value, value
        return number == 0 or scenario.smallest_scv <= number <= scenario.largest_scv
    elif change == Change.PHASES:
        if not (1 <= number <= scenario.most_phases and number % 1 == 0):
            return False
        net.family[k], net.scv[k] = Family.ERLANG.value if value.imag == 0 else Family.GAMMA.value, 1 / value
    else:
        ends[2 * k + (change == Change.HIGH)] = value
        low, high = ends[2 * k], ends[2 * k + 1]
        net.mean[k], net.family[k], net.scv[k] = (low + high) * 0.5, Family.CONSTANT.value, 0.0
        if low.real != high.real and (low + high).real > 0:
            width = (high - low) / (high + low)
            net.family[k], net.scv[k] = Family.UNIFORM.value, width * width * (1 / 3)
        return _in_range(scenario, number)
    return True


@routine
def _reset(scenario: Scenario) -> None:
    base, net = scenario.base, scenario.net
    for j in range(net.size):
        net.rate[j], net.exhaustive[j] = base.rate[j], base.exhaustive[j]
    for route in range(net.starts[net.size]):
        net.shares[route] = base.shares[route]
    for k in range(2 * net.size):
        net.family[k], net.mean[k], net.scv[k] = base.family[k], base.mean[k], base.scv[k]
        scenario.ends[2 * k], scenario.ends[2 * k + 1] = scenario.base_ends[2 * k], scenario.base_ends[2 * k + 1]


@routine
def _scale_to(net: Net, load: Any) -> Status:
    if not 0 <= load.real < 1:
        return Status.OVERLOADED if 1 <= load.real < 1e300 else Status.INVALID_PARAMETER
    if net.load.real == 0:
        return Status.OK if load.real == 0 else Status.INVALID_PARAMETER
    factor = (load + VANISHING_LOAD * (load.real == 0)) / net.load
    for j in range(net.size):
        net.rate[j] *= factor
    return solve_flows(net)


@routine
def clearance(scenario: Scenario, row: Any, column: int) -> float:
    """What to add to a column before differentiating in it, given the scenario itself in `scenario.net`.

    Where the load or the total switch-over time vanishes, results are limits of 0/0, and their derivatives cancel to
    nothing. A step of the square root of the rounding error costs as little as can be, on both counts.
    """
    net = scenario.net
    for c in range(scenario.count):
        if scenario.columns[c] == column and scenario.changes[c] == Change.LOAD:
            return max(_CLEARANCE - row[column], 0.0)
        if scenario.columns[c] == column and scenario.changes[c] == Change.MEAN and scenario.places[c] >= net.size:
            return max(_CLEARANCE * (net.unit - net.cycle) - net.cycle, 0.0) * (1 - net.load)
    return 0.0


@routine
def load_scenario(scenario: Scenario, row: Any, seed: int, added: float) -> Status:
    """Make `scenario.net` the network for a row of values. Column `seed` gets `added`, and a derivative if it can."""
    net = scenario.net
    _reset(scenario)
    valid, rerouted, scaled, load = True, False, False, net.load
    for c in range(scenario.count):
        change, place, column = scenario.changes[c], scenario.places[c], scenario.columns[c]
        value = _parameter(row[column] + added * (column == seed), column == seed, load)
        if change == Change.LOAD:
            scaled, load = True, value
        elif change == Change.ARRIVAL_RATE:
            net.rate[place] = value
            valid &= _in_range(scenario, value.real)
        elif change == Change.DISCIPLINE:
            net.exhaustive[place] = value.real == 1
            valid &= value.real == 0 or value.real == 1
        elif change == Change.ROUTING:
            rerouted, net.shares[place] = True, value
            valid &= 0 <= value.real <= 1 + 1e-15
        else:
            valid &= _change_time(scenario, change, place, value)
    for c in range(scenario.count):
        k = scenario.places[c]
        if scenario.changes[c] >= Change.MEAN:
            valid &= (
                _in_range(scenario, net.mean[k].real) and scenario.ends[2 * k].real <= scenario.ends[2 * k + 1].real
            )
    if not valid:
        return Status.INVALID_PARAMETER
    for j in range(net.size * rerouted):
        if leaving(net.starts, net.shares, j).real < 0:
            return Status.INVALID_ROUTING
    status = solve_flows(net)
    if status == Status.OK and scaled:
        status = _scale_to(net, load)
    return balance(net) if status == Status.OK else status


@routine
def expand_changed(scenario: Scenario) -> None:
    """Bring the Taylor tables up to date."""
    net = scenario.net
    for k in range(2 * net.size):
        if scenario.expanded_family[k] != net.family[k] or scenario.expanded_scv[k] != net.scv[k]:
            scenario.expanded_family[k], scenario.expanded_scv[k] = net.family[k], net.scv[k]
            expand(net, k)
