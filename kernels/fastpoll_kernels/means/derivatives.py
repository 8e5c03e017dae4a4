"""Derivatives of means, from a tape of the occupancy equations: forward for each column, or backward for each result.

*Links* lead from a row of values to the coefficients, and the tape from those to the results.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Floats, Ints, Record, offset, start_of
from fastpoll_kernels.means.lyapunov import Schedule
from fastpoll_kernels.means.occupancy import find_areas, find_covariances, state_length, state_of, sums_of
from fastpoll_kernels.means.pairs import AREAS, CYCLE, MEANS, SERVED, row_at, run_on, single, walk
from fastpoll_kernels.means.rows import clear
from fastpoll_kernels.means.tape import Operation, PairTape, State, add, erase, note, replay, rewind
from fastpoll_kernels.network.coefficients import RATES, UNIT, ZERO, Links, fill_coefficients, link, read_parameters
from fastpoll_kernels.network.load import solve_load
from fastpoll_kernels.network.mean_cycle import is_off_the_clock
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.offsets import LEAST_OFFSET, lacking_switchover
from fastpoll_kernels.network.scenarios import Scenario, apply_changes, load_scenario, step_size
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import DONE, TOTAL, Status

Table = NDArray[np.float64]

LOAD, GROWTH, COLUMNS = range(3)  # the slopes after the coefficients'. GROWTH is the logarithm of a factor on all rates


class Mean(IntEnum):
    """By Little's law, each is a total over some lines in a cycle, divided by another."""

    WAIT = 0  # the area under the waiting lines, by the services
    SOJOURN = 1  # that and the work, by the services
    LENGTH = 2  # the same, by the cycle's length
    TIME_IN_SYSTEM = 3  # the same, by those who leave
    LOAD = 4  # the work, by the cycle's length


class Chain(Record):
    """From a row of values to the results."""

    links: Links
    tape: PairTape
    route_sources: Ints
    coefficients: int  # how many there are
    slopes: Floats  # derivatives going forward, and worths going backward: of the coefficients,
    changes: Floats  # and of the state
    progress: Ints

    # Changes that set different coefficients are differentiated in the same pass.
    passes: int
    pass_of: Ints
    first_set: Ints  # for each change, the range of those that it may set
    end_set: Ints
    step_set: Ints

    results: int
    means: Ints
    first_lines: Ints
    end_lines: Ints
    is_chosen: Ints  # by line
    totals: int  # where in the state each result has its numerator and its denominator


@routine
def _is_nearly_unused(solution: Solution, stream: int) -> bool:
    """Whether any line that a stream joins is."""
    streams, balance, found = solution.net.streams, solution.balance, False
    for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
        found |= balance.flow[streams.line[part]] * balance.unit < LEAST_OFFSET
    return found


@routine
def _cancels(chain: Chain, solution: Solution, coefficient: int) -> bool:
    """Whether a mean is so nearly 0/0 in a coefficient that its derivative would be lost to rounding."""
    net, balance, places = solution.net, solution.balance, solution.balance.coefficients
    if coefficient >= places.shares:
        route = coefficient - places.shares
        return balance.flow[net.targets[route]] < LEAST_OFFSET * balance.flow[chain.route_sources[route]]
    if coefficient >= places.means:
        time = (coefficient - places.means) % net.times.count
        if time >= net.lines + net.switchovers:
            return net.times.mean[time] < LEAST_OFFSET
        return time >= net.lines and lacking_switchover(solution) > 0
    if net.general and coefficient >= places.stream_rates:
        stream, count = coefficient - places.stream_rates, net.streams.count
        return _is_nearly_unused(solution, stream if stream < count else net.streams.excepted[stream - count])
    return balance.flow[coefficient - RATES] * balance.unit < LEAST_OFFSET


@routine
def _link_columns(chain: Chain, solution: Solution, stepped: Scenario, row: Floats) -> bool:
    """By the complex step through the changes. Returns whether the derivatives can be trusted."""
    places, seeded, trusted = solution.balance.coefficients, stepped.solution.balance.coefficients, True
    for number in range(chain.passes):
        load = apply_changes(stepped, row, chain.pass_of, number, 0.0)[2]
        read_parameters(stepped.solution.net, seeded, seeded.table)
        scaled = given = 0.0
        for rate in range(RATES, places.means):
            scaled, given = scaled + places.table[rate], given + seeded.table[rate].real
        for c in range(stepped.count):
            if chain.pass_of[c] != number:
                continue
            column = stepped.columns[c]
            for target in range(chain.first_set[c], chain.end_set[c], chain.step_set[c]):
                is_load = target == chain.coefficients + LOAD
                partial = (load if is_load else seeded.table[target]).imag / (STEP * step_size(row[column]))
                if target < places.means and given > 0:
                    partial *= scaled / given
                trusted &= partial == 0 or is_load or not _cancels(chain, solution, target)
                link(chain.links, target, chain.coefficients + COLUMNS + column, partial)
    return trusted


@routine
def _note_means(chain: Chain, solution: Solution, state: State) -> None:
    """Begin the tape. The state is steady, so what a cycle changes adds up over all earlier cycles."""
    tape, moves, means = chain.tape, solution.balance.moves, row_at(state, MEANS)
    fill_coefficients(solution.net, solution.balance.coefficients, solution.balance.entered, chain.links)
    tape.is_on, tape.count, tape.saved, tape.last_row = 1, 0, 0, NONE
    run_on(state, moves.words, 0, moves.count, means, NONE)
    note(tape, state, Operation.SUM_VECTOR.value, means, 1.0, ZERO, means, False)


@routine
def _fits(chain: Chain) -> bool:
    tape, links = chain.tape, chain.links
    return tape.count <= tape.capacity and tape.saved <= tape.operands_capacity and links.count <= links.capacity


@routine
def _clear(chain: Chain, solution: Solution, columns: int) -> None:
    clear(chain.slopes, chain.coefficients + COLUMNS + columns)
    clear(chain.changes, state_length(solution.net.rooms))
    clear(offset(chain.changes, chain.totals), 2 * chain.results)


@routine
def _go_backward(chain: Chain, solution: Solution, plan: Schedule, first_link: int) -> None:
    links, slopes = chain.links, chain.slopes
    rewind(chain.tape, sums_of(solution), plan, slopes, chain.changes)
    for k in range(links.count - 1, first_link - 1, -1):
        if slopes[links.target[k]] != 0:  # a coefficient that no move uses may be infinite
            slopes[links.source[k]] += links.partial[k] * slopes[links.target[k]]


@routine
def _undo_by_cycle(chain: Chain, solution: Solution, state: State, plan: Schedule) -> None:
    """E[C] is the switch-over time over 1 − ρ, so that its gradient in all else is a multiple of the load's."""
    net, places, moves, links = solution.net, solution.balance.coefficients, solution.balance.moves, chain.links.count
    _note_means(chain, solution, state)
    run_on(state, moves.words, 0, moves.count, row_at(state, MEANS), chain.totals)
    if not _fits(chain):
        return
    _clear(chain, solution, 0)
    chain.changes[chain.totals] = 1.0
    _go_backward(chain, solution, plan, links)
    chain.links.count, by_growth = links, 0.0
    for rate in range(RATES, places.means):
        by_growth += chain.slopes[rate] * places.table[rate]
    for parameter in range(RATES, places.derived):
        if not net.lines <= parameter - places.means < net.lines + net.switchovers:
            link(chain.links, chain.coefficients + GROWTH, parameter, -chain.slopes[parameter] / by_growth)


@routine
def _undo_by_columns(chain: Chain, stepped: Scenario, row: Floats, columns: int) -> bool:
    """Where E[C] has no such form, by the complex step through the load. Returns whether that could be found."""
    solution = stepped.solution
    for column in range(columns):
        apply_changes(stepped, row, stepped.columns, column, 0.0)
        if solve_load(solution.net, solution.balance, solution.scratch) != Status.OK:
            return False
        growth = solution.balance.load.imag / (STEP * step_size(row[column]) * solution.balance.load.real)
        link(chain.links, chain.coefficients + GROWTH, chain.coefficients + COLUMNS + column, -growth)
    return True


@routine
def _link_load(
    chain: Chain, solution: Solution, state: State, plan: Schedule, stepped: Scenario, row: Floats, columns: int
) -> bool:
    """The rates grow as the load does, and shrink to undo what other changes do to it."""
    net, places, growth, found = solution.net, solution.balance.coefficients, chain.coefficients + GROWTH, True
    if net.general and (net.forced or is_off_the_clock(net)):
        found = _undo_by_columns(chain, stepped, row, columns)
    elif chain.links.count > 1:
        for rate in range(RATES, places.means):
            chain.links.varies[rate] = 1
        _undo_by_cycle(chain, solution, state, plan)
    link(chain.links, growth, chain.coefficients + LOAD, 1 / solution.balance.load)
    for rate in range(RATES, places.means):
        link(chain.links, rate, growth, places.table[rate])
    return found and solution.balance.load >= LEAST_OFFSET


@routine
def _add_line(solution: Solution, state: State, mean: int, line: int, total: int) -> None:
    """To a result's numerator and denominator."""
    net, places, served = solution.net, solution.balance.coefficients, row_at(state, SERVED) + line
    if mean != Mean.LOAD:
        add(state, total, 1.0, UNIT, row_at(state, AREAS) + line)
    if mean != Mean.WAIT:
        add(state, total, 1.0, places.means + line, served)
    if mean != Mean.LENGTH and mean != Mean.LOAD:
        add(state, total + 1, 1.0, UNIT, served)
    if mean == Mean.TIME_IN_SYSTEM:
        for route in range(net.starts[line], net.starts[line + 1]):
            add(state, total + 1, -1.0, places.shares + route, served)


@routine
def _note_result(chain: Chain, solution: Solution, state: State, k: int) -> None:
    """Where no one enters a queue, its wait is that of a customer imagined in the last of its lines."""
    net, mean, total, last, anyone = solution.net, chain.means[k], chain.totals + 2 * k, NONE, False
    is_one_queue = net.line_queue[chain.first_lines[k]] == net.line_queue[chain.end_lines[k] - 1]
    erase(state, total)
    erase(state, total + 1)
    for line in range(chain.first_lines[k], chain.end_lines[k]):
        stays = net.open_ends[line] != net.starts[line + 1]
        if mean == Mean.LOAD or (chain.is_chosen[line] and not (stays and mean == Mean.TIME_IN_SYSTEM)):
            last = line
            if solution.balance.entered[line]:
                anyone = True
                _add_line(solution, state, mean, line, total)
    if mean == Mean.LENGTH or mean == Mean.LOAD:
        add(state, total + 1, 1.0, UNIT, single(state, CYCLE))
    elif not anyone and mean != Mean.TIME_IN_SYSTEM and last != NONE and is_one_queue:
        _add_line(solution, state, mean, last, total)


@routine
def _is_smooth(solution: Solution) -> bool:
    """Not at either end of the loads, and not where a period that takes no time is all that keeps a line unused."""
    net, load = solution.net, solution.balance.load
    if net.general:
        streams = net.streams
        for k in range(streams.exceptions):
            stream = streams.excepted[k]
            if streams.rate[stream] + streams.rate[streams.count + k] > 0 and _is_nearly_unused(solution, stream):
                return False
    return (load >= LEAST_OFFSET or (net.forced > 0 and not solution.balance.instant)) and load <= 1 - LEAST_OFFSET


@routine
def _note_all(chain: Chain, solution: Solution, plan: Schedule, stepped: Scenario, row: Floats, columns: int) -> bool:
    """The links and the tape, from the steady state. Returns whether the derivatives can be trusted."""
    links, state = chain.links, state_of(solution, chain.tape)
    links.count = 0
    for slope in range(chain.coefficients + COLUMNS + columns):
        links.varies[slope] = slope >= chain.coefficients + COLUMNS
    if not _link_columns(chain, solution, stepped, row):
        return False
    if links.varies[chain.coefficients + LOAD] and not _link_load(chain, solution, state, plan, stepped, row, columns):
        return False
    if not _fits(chain):
        return False
    _note_means(chain, solution, state)
    walk(solution, state, 0, solution.net.steps, False)
    note(chain.tape, state, Operation.SUM_MATRIX.value, 0, 1.0, ZERO, 0, False)
    find_areas(solution, state)
    for k in range(chain.results):
        _note_result(chain, solution, state, k)
    return True


@routine
def _fill_column(chain: Chain, solution: Solution, plan: Schedule, column: int, columns: int, out: Floats) -> None:
    links, slopes = chain.links, chain.slopes
    _clear(chain, solution, columns)
    slopes[chain.coefficients + COLUMNS + column] = 1.0
    for k in range(links.count):
        slopes[links.target[k]] += links.partial[k] * slopes[links.source[k]]
    replay(chain.tape, sums_of(solution), plan, slopes, chain.changes)
    for k in range(chain.results):
        total, change = (
            offset(solution.scratch.matrices, chain.totals + 2 * k),
            offset(chain.changes, chain.totals + 2 * k),
        )
        out[k * columns + column] = (change[0] - total[0] / total[1] * change[1]) / total[1]


@routine
def _fill_row(
    chain: Chain, solution: Solution, plan: Schedule, first: int, count: int, weights: Floats, columns: int, out: Floats
) -> None:
    """The gradient of a weighted sum of `count` results."""
    _clear(chain, solution, columns)
    for k in range(first, first + count):
        total, worth = (
            offset(solution.scratch.matrices, chain.totals + 2 * k),
            offset(chain.changes, chain.totals + 2 * k),
        )
        worth[0] = weights[k - first] / total[1]
        worth[1] = -worth[0] * (total[0] / total[1])
    _go_backward(chain, solution, plan, 0)
    for column in range(columns):
        out[column] = chain.slopes[chain.coefficients + COLUMNS + column]


@routine
def _differentiate(
    chain: Chain,
    solution: Solution,
    stepped: Scenario,
    row: Floats,
    columns: int,
    weights: Floats,
    weighted: bool,
    out: Floats,
) -> int:
    """Of one scenario, which is set up. Returns its status."""
    if not _is_smooth(solution):
        return Status.NOT_COMPUTED.value
    chain.tape.is_on = chain.tape.count = chain.tape.saved = 0
    plan = find_covariances(solution, state_of(solution, chain.tape))
    if plan.status != Status.OK.value:
        return plan.status if plan.status == Status.NEEDS_MEMORY.value else Status.NOT_COMPUTED.value
    trusted = _note_all(chain, solution, plan, stepped, row, columns)
    if not _fits(chain) or stepped.solution.scratch.needed > stepped.solution.scratch.capacity:
        return Status.NEEDS_MEMORY.value
    if not trusted:
        return Status.NOT_COMPUTED.value
    for k in range(1 if weighted else min(columns, chain.results)):
        if solution.scratch.cancel[0]:
            break
        chain.progress[DONE] += 1
        if weighted or columns > chain.results:
            given = weights if weighted else offset(solution.balance.moves.table, UNIT)
            _fill_row(
                chain, solution, plan, k, chain.results if weighted else 1, given, columns, offset(out, k * columns)
            )
        else:
            _fill_column(chain, solution, plan, k, columns, out)
    for k in range(columns if weighted else chain.results * columns):
        trusted &= abs(out[k]) < math.inf
    return Status.OK.value if trusted else Status.NOT_COMPUTED.value


@kernel
def differentiate_means(
    scenario: Scenario,
    stepped: Scenario,
    chain: Chain,
    x: Table,
    weights: Table,
    out: Table,
    statuses: NDArray[np.int8],
) -> int:
    """For each row `x[s]`, the Jacobian `out[s]`. If `weights` has columns, the gradient of the sum with `weights[s]`.

    `stepped` is the same scenario on complex scalars. A row that needs another method gets the status NOT_COMPUTED.
    """
    solution, columns, weighted = scenario.solution, x.shape[1], weights.shape[1] > 0
    cells, rounds = (1, 1) if weighted else (chain.results, min(columns, chain.results))
    for s in range(len(x)):
        chain.progress[DONE], chain.progress[TOTAL] = s * rounds, len(x) * rounds
        row, found = offset(start_of(x), s * columns), offset(start_of(out), s * cells * columns)
        status = load_scenario(scenario, row, -1, 0.0).value
        if status == Status.OK.value:
            given = offset(start_of(weights), s * weights.shape[1])
            status = _differentiate(chain, solution, stepped, row, columns, given, weighted, found)
        if status == Status.NEEDS_MEMORY.value or solution.scratch.cancel[0]:
            return status
        for k in range(s * cells, (s + 1) * cells):
            start_of(statuses)[k] = status
    return Status.OK.value
