"""One scenario of a sweep: a base network with a row of parameter values applied, as `Network.replace` would."""

import math
from enum import IntEnum

from fastpoll_kernels.compiling.compiler import routine, variant
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, Scalars
from fastpoll_kernels.network.balance import VANISHING_LOAD, solve_balance
from fastpoll_kernels.network.layout import GLOBAL_GATES, StepLayout, lay_out
from fastpoll_kernels.network.load import solve_load
from fastpoll_kernels.network.net import Action, Net
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import TABLE_HEAD, Family, Times, expand, has_valid_scv
from fastpoll_kernels.network.traffic import ROW_SLACK, leaving
from fastpoll_kernels.status import Status

_INFINITE = 1e300  # such a load is no number that someone meant
_FULL = 1 + 1e-15  # a probability that is 1 but for rounding
_WHOLE = 1e-12  # how far, relatively, a rescaled value may miss a whole number


class Change(IntEnum):
    LOAD = 0
    ARRIVAL_RATE = 1
    STREAM_RATE = 2
    DISCIPLINE = 3
    ROUTING = 4
    POPULATION = 5
    MEAN = 6
    RATE = 7
    SCV = 8
    PHASES = 9
    LOW = 10
    MODE = 11
    HIGH = 12
    VISITS = 13  # its value is the number of one of the layout's tables


# Those to a time or a count.
TIME_CHANGES = tuple(Change[name].value for name in ("MEAN", "RATE", "SCV", "PHASES", "LOW", "MODE", "HIGH"))
_COUNTS = Family.GEOMETRIC.value, Family.POISSON.value  # these are not their mean times a variable of mean 1


class Limits(Record):
    """Those of the model layer."""

    smallest: float
    largest: float
    smallest_scv: float
    largest_scv: float
    most_phases: float
    largest_count: float
    largest_population: float


class Scenario(Record):
    base: Net
    solution: Solution
    limits: Limits
    base_ends: Floats  # low, mode and high of each time. Only a triangular one has a mode of 0 or more
    ends: Scalars

    count: int
    changes: Ints
    places: Ints  # the room, stream, step, route, class or time that each change is to
    columns: Ints  # where its value stands in a row
    yields: Ints  # for each route, whether it makes room for those of its row that are set
    yielding: int  # whether any does

    layout: StepLayout  # if the table changes. The solution's network then has its arrays

    expanded_family: Ints  # what the Taylor tables now hold
    expanded_scv: Scalars


@routine
def step_size(value: float) -> float:
    """Derivatives are taken in relative terms where possible, which keeps them near the size of the result."""
    return abs(value) if value != 0 else 1.0


@routine
def _parameter(value: float, seeded: bool, like: Scalar) -> Scalar:
    return value


@variant(_parameter, lambda value, seeded, like: "complex" in like.name)
def _seeded_parameter(value: float, seeded: bool, like: Scalar) -> Scalar:
    return complex(value, STEP * step_size(value) * seeded)


@routine
def _in_range(limits: Limits, value: float) -> bool:
    return value == 0 or limits.smallest <= value <= limits.largest


@routine
def _has_mode(scenario: Scenario, k: int) -> bool:
    return scenario.base_ends[3 * k + 1] >= 0


@routine
def _set_triangle(times: Times, k: int, low: Scalar, mode: Scalar, high: Scalar) -> None:
    rise, fall = mode - low, high - mode
    times.mean[k] = mean = low + (2 * rise + fall) / 3
    if low.real != high.real and mean.real > 0:
        times.family[k], times.rise[k] = Family.TRIANGULAR.value, rise / (high - low)
        times.scv[k] = (rise * rise + rise * fall + fall * fall) / (18 * mean * mean)


@routine
def _change_time(scenario: Scenario, change: int, k: int, value: Scalar) -> bool:
    times, ends, limits, number = scenario.solution.net.times, scenario.ends, scenario.limits, value.real
    old = times.mean[k]
    if change == Change.MEAN:
        if (number == 0 or old.real == 0) and times.family[k] not in _COUNTS:
            times.family[k], times.scv[k] = Family.CONSTANT.value, 0.0
        is_scaled = times.family[k] != Family.CONSTANT and times.family[k] not in _COUNTS
        for end in range(3 * k, 3 * k + 3):
            ends[end] = ends[end] * (value / old) if is_scaled else value
        times.mean[k] = value
    elif change == Change.RATE:
        if not 0 < number < math.inf:
            return False
        if old.real == 0:
            times.family[k], times.scv[k] = Family.EXPONENTIAL.value, 1.0
        times.mean[k] = 1 / value
    elif change == Change.SCV:
        times.family[k], times.scv[k] = Family.GAMMA.value if value != 0 else Family.CONSTANT.value, value
        if number != 0 and scenario.base.times.family[k] == Family.FITTED:
            times.family[k] = Family.FITTED.value
        return number == 0 or limits.smallest_scv <= number <= limits.largest_scv
    elif change == Change.PHASES:
        if not (1 <= number <= limits.most_phases and number % 1 == 0):
            return False
        times.family[k], times.scv[k] = Family.ERLANG.value if value == number else Family.GAMMA.value, 1 / value
    else:
        ends[3 * k + change - Change.LOW.value] = value
        low, high = ends[3 * k], ends[3 * k + 2]
        times.mean[k], times.family[k], times.scv[k] = (low + high) * 0.5, Family.CONSTANT.value, 0.0
        if _has_mode(scenario, k):
            _set_triangle(times, k, low, ends[3 * k + 1], high)
        elif low.real != high.real and (low + high).real > 0:
            width = (high - low) / (high + low)
            times.family[k], times.scv[k] = Family.UNIFORM.value, width * width * (1 / 3)
        return _in_range(limits, number)
    return True


@routine
def _is_count(times: Times, k: int, largest: float) -> bool:
    """Whether a distribution is on whole numbers."""
    family, mean, table = times.family[k], times.mean[k].real, times.table_at[k]
    if family in _COUNTS:
        return (1.0 if family == Family.GEOMETRIC else 0.0) <= mean <= largest
    if family != Family.DISCRETE:
        return family == Family.CONSTANT and mean % 1 == 0 and mean <= largest
    n, whole = int(times.tables[table]), True
    for m in range(n):
        value = mean * times.tables[table + TABLE_HEAD + n + m]
        whole &= abs(value - round(value)) <= _WHOLE * value and value <= largest
    return whole


@routine
def _is_valid_time(scenario: Scenario, k: int) -> bool:
    net, ends = scenario.solution.net, scenario.ends
    low, high = ends[3 * k].real, ends[3 * k + 2].real
    valid = low <= (ends[3 * k + 1].real if _has_mode(scenario, k) else low) <= high and has_valid_scv(net.times, k)
    valid &= _in_range(scenario.limits, net.times.mean[k].real)
    if net.general and valid:
        counts = k >= net.lines + net.switchovers or net.times.family[k] in _COUNTS
        if counts or net.streams.slotted:
            return _is_count(net.times, k, scenario.limits.largest_count if counts else scenario.limits.largest)
    return valid


@routine
def _stream_rates(net: Net) -> int:
    return net.streams.count + net.streams.exceptions


@routine
def _reset(scenario: Scenario) -> None:
    base, net = scenario.base, scenario.solution.net
    for line in range(net.lines):
        net.rate[line] = base.rate[line]
    for route in range(net.starts[net.lines]):
        net.shares[route] = base.shares[route]
    times, base_times = net.times, base.times
    for k in range(times.count):
        times.family[k], times.mean[k], times.scv[k] = base_times.family[k], base_times.mean[k], base_times.scv[k]
        times.rise[k] = base_times.rise[k]
    for end in range(3 * times.count):
        scenario.ends[end] = scenario.base_ends[end]
    if net.general:
        for k in range(_stream_rates(net)):
            net.streams.rate[k] = base.streams.rate[k]


@routine
def _change_table(net: Net, layout: StepLayout, table: int) -> bool:
    """Returns whether the table is valid, which it is unless a globally gated queue has several visits."""
    lay_out(layout, table, 1)
    net.steps, net.visits, net.rounds = layout.steps, layout.visits, layout.rounds
    for k in range(layout.first_of_block[GLOBAL_GATES + 1]):
        if layout.seen[net.line_queue[layout.block_line[k]]] > 1:
            return False
    return True


@routine
def _make_room(scenario: Scenario, line: int) -> None:
    """Scale a line's yielding routes, and with them its exit, to what the other routes leave of 1."""
    base, net = scenario.base, scenario.solution.net
    first, end = net.starts[line], net.starts[line + 1]
    before, left = leaving(base, line), 1.0
    for route in range(first, end):
        if scenario.yields[route]:
            before += base.shares[route]
        else:
            left -= net.shares[route]
    if left.real <= ROW_SLACK * (end - first):
        left -= left.real
    for route in range(first, end):
        if scenario.yields[route]:
            net.shares[route] = base.shares[route] * (left / before)


@routine
def _scale_to(solution: Solution, load: Scalar) -> Status:
    net, present = solution.net, solution.balance.load
    if not 0 <= load.real < 1:
        return Status.OVERLOADED if 1 <= load.real < _INFINITE else Status.INVALID_PARAMETER
    if present.real == 0:
        return Status.OK if load.real == 0 else Status.INVALID_PARAMETER
    factor = (load + VANISHING_LOAD * (load.real == 0)) / present
    for line in range(net.lines):
        net.rate[line] *= factor
    if net.general:
        for k in range(_stream_rates(net)):
            net.streams.rate[k] *= factor
    return solve_load(net, solution.balance, solution.scratch)


@routine
def _has_probabilities(net: Net) -> bool:
    """Whether the rates are possible in slots, if there are any."""
    valid = True
    if net.streams.slotted:
        for k in range(_stream_rates(net)):
            valid &= net.streams.rate[k].real <= 1
    return valid


@routine
def _serves_endlessly(solution: Solution) -> bool:
    """Whether overhead or permanent customers are served in cycles that take no time."""
    net, forced = solution.net, False
    if not solution.balance.instant:
        return False
    for c in range(net.permanent.count):
        forced |= net.permanent.population[c] > 0
    for step in range(net.steps):
        forced |= net.action[step] == Action.ADD and net.times.mean[net.operand[step]].real > 0
    return forced


@routine
def apply_changes(
    scenario: Scenario, row: Floats, groups: Ints, seed: int, added: float
) -> tuple[Status, bool, Scalar]:
    """Set all that a row gives but the load. The changes in group `seed` get `added`, and a derivative if they can.

    Also returns whether the row has a load, and that load.
    """
    solution, net, limits = scenario.solution, scenario.solution.net, scenario.limits
    _reset(scenario)
    valid, rerouted, scaled, load = True, False, False, solution.balance.load
    for c in range(scenario.count):
        change, place, seeded = scenario.changes[c], scenario.places[c], groups[c] == seed
        value = _parameter(row[scenario.columns[c]] + added * seeded, seeded, load)
        if change == Change.LOAD:
            scaled, load = True, value
        elif change == Change.ARRIVAL_RATE:
            net.rate[place] = value
            valid &= _in_range(limits, value.real)
        elif net.general and change == Change.STREAM_RATE:
            net.streams.rate[place] = value
            valid &= _in_range(limits, value.real)
        elif net.general and change == Change.POPULATION:
            net.permanent.population[place] = value.real
            valid &= 0 <= value.real <= limits.largest_population and value.real % 1 == 0
        elif net.general and change == Change.VISITS:
            valid &= _change_table(net, scenario.layout, int(value.real))
        elif change == Change.DISCIPLINE:
            net.action[place] = Action.EXHAUSTIVE.value if value.real == 1 else Action.GATED.value
            valid &= value.real == 0 or value.real == 1
        elif change == Change.ROUTING:
            rerouted, net.shares[place] = True, value
            valid &= 0 <= value.real <= _FULL
        else:
            valid &= _change_time(scenario, change, place, value)
    for c in range(scenario.count):
        if scenario.changes[c] in TIME_CHANGES:
            valid &= _is_valid_time(scenario, scenario.places[c])
    if not valid or (net.general and not _has_probabilities(net)):
        return Status.INVALID_PARAMETER, scaled, load
    if not rerouted:
        return Status.OK, scaled, load
    for line in range(net.lines):
        if scenario.yielding:
            _make_room(scenario, line)
        if leaving(net, line).real < 0 and not added:  # an offset may overfill a row
            return Status.INVALID_ROUTING, scaled, load
    return Status.OK, scaled, load


@routine
def load_scenario(scenario: Scenario, row: Floats, seed: int, added: float) -> Status:
    """Make `scenario.solution` that of a row of values. Column `seed` gets `added`, and a derivative if it can."""
    solution, net = scenario.solution, scenario.solution.net
    status, scaled, load = apply_changes(scenario, row, scenario.columns, seed, added)
    if status == Status.OK:
        status = solve_load(net, solution.balance, solution.scratch)
    if status == Status.OK and scaled:
        status = _scale_to(solution, load)
    if status == Status.OK:
        status = solve_balance(net, solution.balance, solution.scratch)
    if net.general and status == Status.OK and (_serves_endlessly(solution) or not _has_probabilities(net)):
        return Status.INVALID_PARAMETER
    return status


@routine
def expand_changed(scenario: Scenario) -> None:
    """Bring the Taylor tables up to date."""
    net, times = scenario.solution.net, scenario.solution.net.times
    for k in range(net.lines + net.switchovers):
        changed = scenario.expanded_family[k] != times.family[k] or scenario.expanded_scv[k] != times.scv[k]
        if changed or times.family[k] == Family.TRIANGULAR:  # its scv does not fix its shape
            scenario.expanded_family[k], scenario.expanded_scv[k] = times.family[k], times.scv[k]
            expand(times, k)
