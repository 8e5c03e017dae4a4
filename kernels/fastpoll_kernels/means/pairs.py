"""One cycle of the buffer occupancy equations: the mean cycle's moves, applied to pairs of customers.

The state begins with a matrix H of the mean numbers of pairs, so that H + Hᵀ = E[XXᵀ] − diag(E[X]) for the variables X.
A pair may be counted on either side of the diagonal. When a room is served, all pairs with one of its customers are
folded into its row. He is then replaced by his offspring, who pair with his companion. That is the step's own moves, on
whole rows. The time that this takes is time for which the companion waits, which gives the areas under the waiting
lines. Last, the offspring of one service pair with each other: that is the *noise*.

Without the areas, the same steps carry the factorial covariances, H less the product of the means.
"""

from fastpoll_kernels.compiling.compiler import cold, inline, routine
from fastpoll_kernels.means.tape import State, add, change, change_row, erase, fold, put
from fastpoll_kernels.network import moves as writing
from fastpoll_kernels.network.coefficients import UNIT, ZERO, mean_count
from fastpoll_kernels.network.mean_cycle import (
    CLOCK,
    DURATION,
    EXTRA_VARIABLES,
    ONE,
    Section,
    is_off_the_clock,
    start,
    write_busy_period,
    write_off_the_clock,
)
from fastpoll_kernels.network.moves import SmallInts, read
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position
from fastpoll_kernels.network.rates import rate_place
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import DONE

# The rows after the matrix. By variable: the means, and the areas. By line: the services so far, and in this step.
MEANS, AREAS, SERVED, _SERVICES, _SINGLES, EXTRA_ROWS = range(6)
# The single numbers. _HALF_SQUARE is half the sum of the squares of a period's services.
CYCLE, _LENGTH, _HALF_SQUARE, _WORK, _BATCHES, _PAIRED, _CUSTOMERS = range(7)

STEP_COLUMNS = 16  # that a cycle of the moves takes as long for as a step takes here


@inline
def row_at(state: State, row: int) -> int:
    """The place of one of the rows after the matrix."""
    return (state.rooms + EXTRA_VARIABLES + row) * state.stride


@inline
def single(state: State, number: int) -> int:
    return row_at(state, _SINGLES) + number


@inline
def run_on(state: State, words: SmallInts, first: int, end: int, vector: int, area: int) -> None:
    """Run some moves on the vector at a place. The time that they take is added to the place `area`, if any."""
    for m in range(first, end):
        target, coefficient, source, adds = read(words, m)
        if area != NONE and target == state.rooms + CLOCK:
            add(state, area, 1.0, coefficient, vector + source)
        change(state, vector + target, 1.0, coefficient, vector + source, adds)


@inline
def _run_on_rows(state: State, words: SmallInts, first: int, end: int, timed: bool) -> None:
    for m in range(first, end):
        target, coefficient, source, adds = read(words, m)
        if timed and target == state.rooms + CLOCK:
            change_row(state, row_at(state, AREAS), coefficient, source * state.stride, True)
        change_row(state, target * state.stride, coefficient, source * state.stride, adds)


@inline
def _replace(state: State, words: SmallInts, first: int, end: int, variable: int, timed: bool) -> None:
    """Run moves that take from one variable on both members of every pair. Its row holds all of its pairs."""
    area = row_at(state, AREAS) + variable if timed else NONE
    run_on(state, words, first, end, variable * state.stride, area)
    _run_on_rows(state, words, first, end, timed)


@routine
def _read_clock(state: State, words: SmallInts, first: int, end: int, waiting: bool) -> None:
    """Moves that take from the clock only change the variables, and the areas change with them."""
    if first < end:
        fold(state, state.rooms + CLOCK)
        _replace(state, words, first, end, state.rooms + CLOCK, False)
        if waiting:
            run_on(state, words, first, end, row_at(state, AREAS), NONE)


@routine
def _force(state: State, words: SmallInts, first: int, end: int) -> None:
    """Moves that take from ONE, who pairs with everyone."""
    one = state.rooms + ONE
    change_row(state, one * state.stride, UNIT, row_at(state, MEANS), False)
    put(state, one * state.stride + one, 0.5, UNIT, row_at(state, MEANS) + one)
    _replace(state, words, first, end, one, True)


@cold
def _serve_by_priority(solution: Solution, state: State, step: int, waiting: bool) -> None:
    """A companion in one of the step's own lines waits only for the services of that line and the higher ones."""
    net, balance, spare = solution.net, solution.balance, solution.scratch.spare_moves
    for k in range(lines_served(net, step)):
        if solution.scratch.cancel[0]:
            return
        solution.scratch.progress[DONE] += STEP_COLUMNS if k else 0
        line, spare.count = net.line[step] + k, 0
        write_busy_period(net, balance, spare, step, k + 1)
        fold(state, line)
        run_on(
            state, spare.words, 0, spare.count, line * state.stride, row_at(state, AREAS) + line if waiting else NONE
        )
    _run_on_rows(state, spare.words, 0, spare.count, waiting)


@routine
def _add_own_pairs(solution: Solution, state: State, count: int, target: int, batches: int, paired: int) -> None:
    """K(K − 1)/2 in each batch, for a count K. That is half of Var[K] − E[K], and half of E[K]² in those `paired`."""
    coefficients = solution.balance.coefficients
    if count != NONE:
        add(state, target, 0.5, coefficients.variances + count, batches)
    add(state, target, -0.5, mean_count(coefficients, count), batches)
    if paired != NONE:
        add(state, target, 0.5, mean_count(coefficients, count), paired)


@cold
def _add_batches(solution: Solution, state: State, period: int) -> None:
    """The pairs who arrive together. In slots, a stream brings no second batch in a slot, which takes pairs away."""
    net, streams, coefficients = solution.net, solution.net.streams, solution.balance.coefficients
    batches, paired, customers = single(state, _BATCHES), single(state, _PAIRED), single(state, _CUSTOMERS)
    for stream in range(streams.count):
        rate, end = (
            coefficients.stream_rates + rate_place(net, position(net, period), stream),
            streams.first_part[stream + 1],
        )
        put(state, batches, 1.0, rate, single(state, _LENGTH))
        put(state, paired, 1.0, UNIT, batches)
        if streams.slotted:
            add(state, paired, -1.0, rate, batches)
        for part in range(streams.first_part[stream], end):
            line, size = streams.line[part], streams.size[part]
            put(state, customers, 1.0, mean_count(coefficients, size), paired)
            _add_own_pairs(solution, state, size, line * state.stride + line, batches, customers)
            for other in range(part + 1, end):
                mean = mean_count(coefficients, streams.size[other])
                add(state, line * state.stride + streams.line[other], 1.0, mean, customers)


@inline
def _timer(net: Net, state: State) -> int:
    """The variable in which a period's noise is gathered."""
    if net.general and is_off_the_clock(net):
        variable = state.rooms + DURATION
        change_row(state, variable * state.stride, ZERO, variable * state.stride, False)
        erase(state, variable * state.stride + variable)
        erase(state, row_at(state, AREAS) + variable)
        return variable
    return state.rooms + CLOCK


@routine
def _add_arrivals(solution: Solution, state: State, period: int, timer: int, waiting: bool) -> None:
    """Given a period's _HALF_SQUARE and _LENGTH: the pairs who come during one service, and their waits in it."""
    net, area = solution.net, row_at(state, AREAS) + timer
    add(state, timer * state.stride + timer, 1.0, UNIT, single(state, _HALF_SQUARE))
    if waiting:
        add(state, area, 1.0, UNIT, single(state, _HALF_SQUARE))
    if net.general:
        if waiting and net.streams.slotted:  # they join at the end of their slot
            add(state, area, -0.5, UNIT, single(state, _LENGTH))
        if is_off_the_clock(net):
            spare = solution.scratch.spare_moves
            spare.count = 0
            writing.add(spare, state.rooms + CLOCK, UNIT, timer)
            write_off_the_clock(net, solution.balance, spare, period)
            _replace(state, spare.words, 0, spare.count, timer, False)
            run_on(state, spare.words, 0, spare.count, row_at(state, AREAS), NONE)
        _add_batches(solution, state, period)


@routine
def _add_service_noise(solution: Solution, state: State, step: int, waiting: bool) -> None:
    net, coefficients, timer = solution.net, solution.balance.coefficients, _timer(solution.net, state)
    length, half_square, work = single(state, _LENGTH), single(state, _HALF_SQUARE), single(state, _WORK)
    erase(state, half_square)
    if net.general:
        erase(state, length)
    for line in range(net.line[step], net.line[step] + lines_served(net, step)):
        if solution.balance.entered[line]:
            services = row_at(state, _SERVICES) + line
            put(state, work, 1.0, coefficients.means + line, services)
            add(state, half_square, 0.5, coefficients.means + line, work)
            add(state, half_square, 0.5, coefficients.variances + line, services)
            if net.general:
                add(state, length, 1.0, UNIT, work)
            for route in range(net.starts[line], net.starts[line + 1]):
                add(state, timer * state.stride + net.targets[route], 1.0, coefficients.shares + route, work)
    _add_arrivals(solution, state, 2 * step, timer, waiting)


@routine
def _move_means(solution: Solution, state: State, step: int, waiting: bool) -> None:
    """Through a step without its switch-over, counting the services."""
    net, balance, words, means = solution.net, solution.balance, solution.balance.moves.words, row_at(state, MEANS)
    services = row_at(state, _SERVICES) + net.line[step]
    for k in range(lines_served(net, step)):
        erase(state, services + k)
    for m in range(start(balance, step, Section.COUNT), start(balance, step, Section.SWITCH)):
        target, _, source, _ = read(words, m)
        if target == state.rooms + CLOCK and source < state.rooms:
            add(state, services + source - net.room[step], 1.0, UNIT, means + source)
            if waiting:
                add(state, row_at(state, SERVED) + net.room_line[source], 1.0, UNIT, means + source)
        run_on(state, words, m, m + 1, means, single(state, CYCLE) if waiting and source < state.rooms else NONE)


@routine
def _cross(solution: Solution, state: State, step: int, waiting: bool) -> None:
    """An exhaustive step's noise comes first, since the busy period stretches it."""
    net, balance, words, action = (
        solution.net,
        solution.balance,
        solution.balance.moves.words,
        solution.net.action[step],
    )
    first, end, room = start(balance, step, Section.SERVE), start(balance, step, Section.UNCOUNT), net.room[step]
    if net.general and action == Action.ADD:
        if waiting:
            _force(state, words, first, end)
        _add_own_pairs(
            solution,
            state,
            net.operand[step],
            room * state.stride + room,
            row_at(state, MEANS) + state.rooms + ONE,
            NONE,
        )
        _move_means(solution, state, step, waiting)
        return
    _move_means(solution, state, step, waiting)
    if action == Action.EXHAUSTIVE:
        _add_service_noise(solution, state, step, waiting)
    _read_clock(state, words, start(balance, step, Section.COUNT), first, waiting)
    if net.general and lines_served(net, step) > 1:
        _serve_by_priority(solution, state, step, waiting)
    else:
        fold(state, room)
        _replace(state, words, first, end, room, waiting)
    _read_clock(state, words, end, start(balance, step, Section.SWITCH), waiting)
    if action == Action.GATED:
        _add_service_noise(solution, state, step, waiting)


@routine
def _switch(solution: Solution, state: State, step: int, waiting: bool) -> None:
    net, balance, means, time = solution.net, solution.balance, row_at(state, MEANS), solution.net.switchover[step]
    first, end = start(balance, step, Section.SWITCH), start(balance, step, Section.RESET)
    if waiting:
        _force(state, balance.moves.words, first, end)
    run_on(state, balance.moves.words, first, end, means, single(state, CYCLE) if waiting else NONE)
    put(state, single(state, _HALF_SQUARE), 0.5, balance.coefficients.variances + time, means + state.rooms + ONE)
    if net.general:
        put(state, single(state, _LENGTH), 1.0, balance.coefficients.means + time, means + state.rooms + ONE)
    _add_arrivals(solution, state, 2 * step + 1, _timer(net, state), waiting)


@cold
def walk(solution: Solution, state: State, first: int, end: int, waiting: bool) -> None:
    """Carry the means and the pairs through some steps. If `waiting`, H is whole, and the areas and totals are kept."""
    net, balance, scratch = solution.net, solution.balance, solution.scratch
    for step in range(first, end):
        if scratch.cancel[0]:
            return
        scratch.progress[DONE] += STEP_COLUMNS
        _cross(solution, state, step, waiting)
        if not net.general or net.switchover[step] != NONE:
            _switch(solution, state, step, waiting)
        reset, after = start(balance, step, Section.RESET), start(balance, step + 1, Section.SEAT)
        run_on(state, balance.moves.words, reset, after, row_at(state, MEANS), NONE)
        _read_clock(state, balance.moves.words, reset, after, waiting)
