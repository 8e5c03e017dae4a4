"""Derivatives of means, from the steady state of a `Program`: forward for each column, or backward for each result.

The program's parameters follow from a row of values by a list of *links*, each of which is one partial derivative.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Complexes, Floats, Ints, Record, Scalars, offset, start_of
from fastpoll_kernels.means.program import BORDER, Program, Terms, clear, move_vector, run_backward, run_forward
from fastpoll_kernels.means.steady_state import Summation, plan_sums, sum_matrix, sum_vector
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.network.scenarios import (
    CLEARANCE,
    Scenario,
    apply_changes,
    lacking_switchover,
    load_scenario,
    longest_service,
    step_size,
)
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import variance
from fastpoll_kernels.status import DONE, TOTAL, Status

Table = NDArray[np.float64]

ZERO, ONE, LOAD, GROWTH, RATES = range(5)  # the first parameters. GROWTH is the logarithm of a factor on all rates
_TRICKLE = 1e-60  # as in `occupancy`
_RESOLVED = 1e-9  # times 1 − ρ, a wait over the clock's range: rounding then takes 1e-7 off an elasticity


class Chain(Record):
    """From a row of values to the parameters of a program, and from its state to the results."""

    summation: Summation

    times: int  # after the rates, where these parameters begin: the mean and the variance of each time,
    shares: int  # the routes' probabilities,
    refills: int  # for each line, r = λβ + p_jj, which one service adds to it, and 1/(1 − r),
    columns: int  # and the values of a row
    parameters: int
    loops: Ints  # the parameter that is each line's p_jj
    route_sources: Ints
    values: Floats
    seeded: Complexes

    # Changes that set different parameters are differentiated in the same pass.
    passes: int
    pass_of: Ints
    first_set: Ints  # for each change, the parameters that it may set
    end_set: Ints

    links: int
    most_links: int
    targets: Ints
    sources: Ints
    partials: Floats

    # A result is the ratio of two numbers of the state.
    results: int
    numerators: Ints
    denominators: Ints
    cycle: int  # where E[C] stands, and after it the sum of the rounds' second moments
    served: int  # where the numbers by line begin: their services in a cycle,
    waited: int  # and the areas under their waiting lines
    ratios: Floats
    divisors: Floats
    seeds: Floats  # the adjoints of the single numbers when the cycle ends
    means: Floats
    progress: Ints


@routine
def _read(chain: Chain, net: Net, out: Scalars) -> None:
    for line in range(net.lines):
        out[RATES + line] = net.rate[line]
    for k in range(net.times.count):
        out[chain.times + 2 * k], out[chain.times + 2 * k + 1] = net.times.mean[k], variance(net.times, k)
    for route in range(chain.refills - chain.shares):
        out[chain.shares + route] = net.shares[route]


@routine
def _set_terms(terms: Terms, values: Floats) -> None:
    for k in range(terms.count):
        terms.coefficient[k] = terms.factor[k] * values[terms.parameter[k]]


@routine
def _set_coefficients(chain: Chain, summation: Summation, solution: Solution) -> None:
    """A line that no one enters gets a trickle of customers, who leave after one service."""
    net, balance, values = solution.net, solution.balance, chain.values
    _read(chain, net, values)
    for route in range(chain.refills - chain.shares):
        values[chain.shares + route] *= balance.entered[chain.route_sources[route]]
    for line in range(net.lines):
        values[RATES + line] += _TRICKLE / balance.unit * (not balance.entered[line])
        refill = values[RATES + line] * net.times.mean[line] + values[chain.loops[line]]
        values[chain.refills + 2 * line], values[chain.refills + 2 * line + 1] = refill, 1 / (1 - refill)
    for room in range(net.rooms):
        summation.scale[room] = balance.flow[net.room_line[room]] * balance.unit + _TRICKLE
    _set_terms(summation.program.moves, values)
    _set_terms(summation.program.sums, values)


@routine
def _link(chain: Chain, program: Program, target: int, source: int, partial: float) -> None:
    if partial != 0 and program.varies[source]:
        k = min(chain.links, chain.most_links - 1)
        chain.targets[k], chain.sources[k], chain.partials[k] = target, source, partial
        chain.links, program.varies[target] = chain.links + 1, 1


@routine
def _cancels(chain: Chain, solution: Solution, parameter: int) -> bool:
    """Whether a mean is so nearly 0/0 in a parameter that its derivative would be lost to rounding."""
    net, balance = solution.net, solution.balance
    if parameter >= chain.shares:
        route = parameter - chain.shares
        return balance.flow[net.targets[route]] < CLEARANCE * balance.flow[chain.route_sources[route]]
    if parameter >= chain.times + 2 * net.lines:
        return lacking_switchover(solution) > 0
    return parameter < chain.times and balance.flow[parameter - RATES] * balance.unit < CLEARANCE


@routine
def _link_columns(chain: Chain, program: Program, solution: Solution, twin: Scenario, row: Floats) -> bool:
    """By the complex step through the changes. Returns whether the derivatives can be trusted."""
    trusted = True
    for number in range(chain.passes):
        chain.seeded[LOAD] = apply_changes(twin, row, chain.pass_of, number, 0.0)[2]
        _read(chain, twin.solution.net, chain.seeded)
        scaled = given = 0.0
        for line in range(solution.net.lines):
            scaled, given = scaled + solution.net.rate[line], given + chain.seeded[RATES + line].real
        for c in range(twin.count):
            for parameter in range(chain.first_set[c], chain.end_set[c] * (chain.pass_of[c] == number)):
                partial = chain.seeded[parameter].imag / (STEP * step_size(row[twin.columns[c]]))
                if RATES <= parameter < chain.times:
                    partial *= scaled / given
                if parameter >= chain.shares:
                    partial *= solution.balance.entered[chain.route_sources[parameter - chain.shares]]
                trusted &= partial == 0 or parameter == LOAD or not _cancels(chain, solution, parameter)
                _link(chain, program, parameter, chain.columns + twin.columns[c], partial)
    return trusted


@routine
def _link_refills(chain: Chain, program: Program, net: Net) -> None:
    for line in range(net.lines):
        refill = chain.refills + 2 * line
        _link(chain, program, refill, RATES + line, net.times.mean[line])
        _link(chain, program, refill, chain.times + 2 * line, chain.values[RATES + line])
        _link(chain, program, refill, chain.loops[line], 1.0)
        _link(chain, program, refill + 1, refill, chain.values[refill + 1] ** 2)


@routine
def _link_load(chain: Chain, summation: Summation, solution: Solution) -> None:
    """The rates grow as the load does, and shrink to undo what other changes do to it.

    E[C] is the switch-over time over 1 − ρ, so that its gradient in the other parameters is a multiple of the load's.
    """
    program, net, links = summation.program, solution.net, chain.links
    if links > 1:
        for line in range(net.lines):
            program.varies[RATES + line] = 1
        _link_refills(chain, program, net)
        clear(chain.seeds, program.length - _matrix_length(program))
        chain.seeds[chain.cycle - _matrix_length(program)] = 1.0
        _go_backward(chain, summation, False)
        chain.links, by_growth = links, 0.0
        for line in range(net.lines):
            by_growth += program.slopes[RATES + line] * net.rate[line]
        for parameter in range(RATES, chain.refills):
            if not chain.times + 2 * net.lines <= parameter < chain.shares:
                _link(chain, program, GROWTH, parameter, -program.slopes[parameter] / by_growth)
    _link(chain, program, GROWTH, LOAD, 1 / solution.balance.load)
    for line in range(net.lines):
        _link(chain, program, RATES + line, GROWTH, net.rate[line])


@routine
def _matrix_length(program: Program) -> int:
    return (program.rooms + BORDER) * program.stride


@routine
def _go_forward(chain: Chain, summation: Summation, derivative: bool) -> None:
    """Find the steady state, or its derivative, and run a cycle from it: first the means, then the second moments."""
    program, moves, means = summation.program, summation.program.moves, chain.means
    one = program.rooms + 1
    clear(means, program.stride)
    means[one] = 1.0 - derivative
    for m in range(moves.count):
        move_vector(means, moves.target[m], moves.source[m], moves.coefficient[m])
        if derivative:
            means[moves.target[m]] += moves.factor[m] * program.slopes[moves.parameter[m]] * moves.operand[m]
    means[one] = 0.0
    sum_vector(summation, means, False)
    means[one] = 1.0 - derivative
    clear(program.state, _matrix_length(program))
    for last in range(2):
        for k in range(one + 1):
            program.state[one * program.stride + k] = program.state[k * program.stride + one] = means[k]
        run_forward(program, derivative)
        if not last:
            sum_matrix(summation, False)


@routine
def _go_backward(chain: Chain, summation: Summation, second_moments: bool) -> None:
    """The transpose of a derivative's way, from `chain.seeds` to `program.slopes`."""
    program, moves, means = summation.program, summation.program.moves, chain.means
    n, stride, state, matrix = program.rooms, program.stride, program.state, _matrix_length(program)
    clear(program.slopes, chain.parameters)
    clear(state, matrix)
    for last in range(1 - second_moments, 2):
        for k in range(program.length - matrix):
            state[matrix + k] = chain.seeds[k]
        run_backward(program, last == 1)
        if not last:
            clear(offset(state, n * stride), BORDER * stride)
            for k in range(n):
                clear(offset(state, k * stride + n), BORDER)
            sum_matrix(summation, True)
    for k in range(stride):
        means[k] = 2 * state[(n + 1) * stride + k] if k < n else 0.0
    sum_vector(summation, means, True)
    for m in range(moves.count - 1, -1, -1):
        program.slopes[moves.parameter[m]] += moves.factor[m] * moves.operand[m] * means[moves.target[m]]
        move_vector(means, moves.source[m], moves.target[m], moves.coefficient[m])
    for k in range(chain.links - 1, -1, -1):
        program.slopes[chain.sources[k]] += chain.partials[k] * program.slopes[chain.targets[k]]


@routine
def _are_resolved(chain: Chain, state: Floats, solution: Solution) -> bool:
    """A wait is a difference of two times on the clock, and is lost in their rounding if it is far shorter."""
    net, balance, resolved = solution.net, solution.balance, True
    least = _RESOLVED * state[chain.cycle + 1] / state[chain.cycle] / (1 - balance.load) - longest_service(solution)
    for line in range(net.lines):
        resolved &= state[chain.waited + line] >= least * state[chain.served + line]
    return resolved


@routine
def _prepare(chain: Chain, summation: Summation, solution: Solution, twin: Scenario, row: Floats) -> bool:
    """The links and the steady state. Returns whether the derivatives can be trusted."""
    program, net, balance = summation.program, solution.net, solution.balance
    chain.links = 0
    for parameter in range(chain.parameters):
        program.varies[parameter] = parameter >= chain.columns
    if not (CLEARANCE <= balance.load <= 1 - CLEARANCE and _link_columns(chain, program, solution, twin, row)):
        return False
    _set_coefficients(chain, summation, solution)
    if not plan_sums(summation):
        return False
    _go_forward(chain, summation, False)
    trusted = _are_resolved(chain, program.state, solution)
    for k in range(chain.results):
        divisor = chain.divisors[k] = program.state[chain.denominators[k]]
        chain.ratios[k] = program.state[chain.numerators[k]] / divisor
        if net.general:  # there, the wait where no one comes is not that of the trickle
            trusted &= chain.denominators[k] == chain.cycle or divisor * balance.unit > _TRICKLE**0.5 * balance.cycle
    if program.varies[LOAD] and chain.links < chain.most_links:
        _link_load(chain, summation, solution)
    _link_refills(chain, program, net)
    return trusted and chain.links < chain.most_links


@routine
def _fill_column(chain: Chain, summation: Summation, column: int, out: Floats) -> None:
    program = summation.program
    clear(program.slopes, chain.parameters)
    program.slopes[chain.columns + column] = 1.0
    for k in range(chain.links):
        program.slopes[chain.targets[k]] += chain.partials[k] * program.slopes[chain.sources[k]]
    _go_forward(chain, summation, True)
    for k in range(chain.results):
        change = program.state[chain.numerators[k]] - chain.ratios[k] * program.state[chain.denominators[k]]
        out[k * (chain.parameters - chain.columns) + column] = change / chain.divisors[k]


@routine
def _fill_row(chain: Chain, summation: Summation, first: int, count: int, weights: Floats, out: Floats) -> None:
    """The gradient of a weighted sum of `count` results."""
    program, seeds = summation.program, offset(chain.seeds, -_matrix_length(summation.program))
    clear(chain.seeds, program.length - _matrix_length(program))
    for k in range(first, first + count):
        weight = weights[k - first] / chain.divisors[k]
        seeds[chain.numerators[k]] += weight
        seeds[chain.denominators[k]] -= weight * chain.ratios[k]
    _go_backward(chain, summation, True)
    for column in range(chain.parameters - chain.columns):
        out[column] = program.slopes[chain.columns + column]


@kernel
def differentiate_means(
    scenario: Scenario, twin: Scenario, chain: Chain, x: Table, weights: Table, out: Table, statuses: NDArray[np.int8]
) -> int:
    """For each row `x[s]`, the Jacobian `out[s]`. If `weights` has columns, the gradient of the sum with `weights[s]`.

    `twin` is the same scenario on complex scalars. A row that needs another method gets the status NOT_COMPUTED.
    """
    summation, columns, weighted = chain.summation, x.shape[1], weights.shape[1] > 0
    cells = 1 if weighted else chain.results
    forward = not weighted and columns <= chain.results
    rounds = 1 if weighted else min(columns, chain.results)
    for s in range(len(x)):
        row, found = offset(start_of(x), s * columns), offset(start_of(out), s * cells * columns)
        status = load_scenario(scenario, row, -1, 0.0)
        if status == Status.NEEDS_MEMORY:
            return status.value
        trusted = status == Status.OK and _prepare(chain, summation, scenario.solution, twin, row)
        for k in range(rounds * trusted):
            if summation.program.cancel[0]:
                return Status.NOT_COMPUTED.value
            chain.progress[DONE], chain.progress[TOTAL] = s * rounds + k, len(x) * rounds
            if forward:
                _fill_column(chain, summation, k, found)
            else:
                given = offset(start_of(weights), s * chain.results) if weighted else offset(chain.values, ONE)
                _fill_row(chain, summation, k, chain.results if weighted else 1, given, offset(found, k * columns))
        for k in range(cells * columns * trusted):
            trusted &= abs(found[k]) < math.inf
        for k in range(s * cells, (s + 1) * cells):
            start_of(statuses)[k] = status.value if trusted or status != Status.OK else Status.NOT_COMPUTED.value
    return Status.OK.value
