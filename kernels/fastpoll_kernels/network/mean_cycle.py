"""What one cycle does to the mean contents of the rooms, written as moves: x ← Mx + b.

Time adds customers to all rooms at once. So a room's variable holds its content less λ times the *clock*, and a step
takes only a few moves: it counts its own rooms, serves them, and takes them back to the clock. The clock is reset after
each round, so that its differences keep their digits. Streams whose rates depend on the server's position are off the
clock: every period adds theirs.

Run forward, the moves give the balance, and transposed the closure's leading mode. On pairs of customers they give the
buffer occupancy equations.
"""

from enum import IntEnum

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Scalars
from fastpoll_kernels.network.coefficients import UNIT, ZERO, Derived, loop_share, mean_count, place
from fastpoll_kernels.network.moves import Moves, add, put
from fastpoll_kernels.network.net import NONE, Action, Net, is_shared, lines_served, position
from fastpoll_kernels.network.rates import rate_place
from fastpoll_kernels.network.solution import Balance

# The variables that follow the rooms. b is what comes from ONE. The last two are only passed through.
CLOCK, ONE, DURATION, BATCHES, EXTRA_VARIABLES = range(5)

_DOMINANT = 0.5  # of a round
_SELF_SUSTAINING = 0.99  # the own load from which a step's variance dwarfs that of all others


class Section(IntEnum):
    """The moves of a step, in order. Those of COUNT, UNCOUNT and RESET all have the clock as their source."""

    SEAT = 0  # permanent customers, when a round begins
    COUNT = 1
    SERVE = 2  # here a move from a room to the clock is its services
    UNCOUNT = 3
    SWITCH = 4
    RESET = 5


SECTIONS = len(Section)


@inline
def start(balance: Balance, step: int, section: Section) -> int:
    """The first move of a section, or the end of the one before."""
    return balance.sections[SECTIONS * step + section.value]


@inline
def _begin(balance: Balance, step: int, section: Section) -> None:
    balance.sections[SECTIONS * step + section.value] = balance.moves.count


@inline
def is_off_the_clock(net: Net) -> bool:
    """Whether any stream is."""
    return net.general and net.streams.varying > 0


@routine
def write_off_the_clock(net: Net, balance: Balance, moves: Moves, period: int) -> None:
    """The arrivals of the varying streams in a DURATION."""
    streams, coefficients, batches = net.streams, balance.coefficients, net.rooms + BATCHES
    for k in range(streams.varying):
        stream = streams.varying_first[k]
        rate = coefficients.stream_rates + rate_place(net, position(net, period), stream)
        put(moves, batches, rate, net.rooms + DURATION)
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            add(moves, streams.line[part], mean_count(coefficients, streams.size[part]), batches)


@routine
def _serve(net: Net, balance: Balance, moves: Moves, room: int, line: int, left: int, timed: bool) -> None:
    """As many services as a room's variable says, each of which leaves `left` there. `timed` adds to DURATION."""
    coefficients = balance.coefficients
    mean = coefficients.means + line if balance.entered[line] else ZERO
    add(moves, net.rooms + CLOCK, mean, room)
    if net.general and timed:
        add(moves, net.rooms + DURATION, mean, room)
    if balance.entered[line]:
        for route in range(net.starts[line], net.starts[line + 1]):
            if net.targets[route] != room:
                add(moves, net.targets[route], coefficients.shares + route, room)
    put(moves, room, left, room)


@routine
def _serve_in_turn(net: Net, balance: Balance, moves: Moves, first: int, lines: int, passes: int, timed: bool) -> None:
    """Empty some lines, as if no one came from outside."""
    for turn in range(passes * lines):
        line = first + turn % lines
        if balance.entered[line] and loop_share(net, balance.coefficients, line) != ZERO:
            put(moves, line, place(net, balance.coefficients, Derived.REPEATS, line), line)
        _serve(net, balance, moves, line, line, ZERO, timed)


@routine
def write_busy_period(net: Net, balance: Balance, moves: Moves, step: int, lines: int) -> None:
    """Of the first so many lines of a shared step: those who are there, and then those who come in all that time."""
    coefficients, first, duration = balance.coefficients, net.line[step], net.rooms + DURATION
    put(moves, duration, ZERO, first)
    _serve_in_turn(net, balance, moves, first, lines, net.passes, True)
    put(moves, duration, place(net, coefficients, Derived.LENGTHENING, first + lines - 1), duration)
    for line in range(first, first + lines_served(net, step)):
        add(moves, line, place(net, coefficients, Derived.INFLOW, line), duration)
    write_off_the_clock(net, balance, moves, 2 * step)
    _serve_in_turn(net, balance, moves, first, lines, 1, False)


@routine
def _write_service(net: Net, balance: Balance, step: int) -> None:
    """Of a lone room."""
    coefficients, moves, room, line = balance.coefficients, balance.moves, net.room[step], net.line[step]
    left, timed = ZERO, is_off_the_clock(net)
    if net.action[step] == Action.EXHAUSTIVE:
        put(moves, room, place(net, coefficients, Derived.STRETCH, line), room)
    elif room == line:
        left = place(net, coefficients, Derived.REFILL, line)
    if net.general and timed:
        put(moves, net.rooms + DURATION, ZERO, room)
    _serve(net, balance, moves, room, line, left, timed)
    if net.general and timed:
        write_off_the_clock(net, balance, moves, 2 * step)


@routine
def _write_action(net: Net, balance: Balance, step: int) -> None:
    moves, room = balance.moves, net.room[step]
    if net.general and net.action[step] == Action.MOVE:
        add(moves, net.operand[step], UNIT, room)
        put(moves, room, ZERO, room)
    elif net.general and net.action[step] == Action.ADD:
        add(moves, room, balance.coefficients.means + net.operand[step], net.rooms + ONE)
    elif net.general and is_shared(net, step):
        write_busy_period(net, balance, moves, step, lines_served(net, step))
    else:
        _write_service(net, balance, step)


@routine
def _write_switchover(net: Net, balance: Balance, step: int) -> None:
    moves, mean = balance.moves, balance.coefficients.means + net.switchover[step]
    add(moves, net.rooms + CLOCK, mean, net.rooms + ONE)
    if net.general and is_off_the_clock(net):
        put(moves, net.rooms + DURATION, mean, net.rooms + ONE)
        write_off_the_clock(net, balance, moves, 2 * step + 1)


@inline
def _read_clock(net: Net, balance: Balance, first: int, end: int, rate: Derived) -> None:
    """Add to some lines the clock times their INFLOW, or its negative."""
    for line in range(first, end):
        coefficient = place(net, balance.coefficients, rate, line)
        add(balance.moves, line, coefficient, net.rooms + CLOCK)


@routine
def _reset_clock(net: Net, balance: Balance, counted: int, end: int) -> None:
    """The lines from `counted` to `end` are counted already."""
    _read_clock(net, balance, 0, counted, Derived.INFLOW)
    _read_clock(net, balance, end, net.lines, Derived.INFLOW)
    put(balance.moves, net.rooms + CLOCK, ZERO, net.rooms + CLOCK)


@routine
def _is_dominant(net: Net, balance: Balance, step: int) -> bool:
    """After an exhaustive step that may be so long, an empty room must not be a difference of giants."""
    if net.action[step] != Action.EXHAUSTIVE:
        return False
    load = 0.0
    for k in range(lines_served(net, step)):
        load += (balance.served[net.first_service[step] + k] * net.times.mean[net.line[step] + k]).real
    return load * net.rounds > _DOMINANT or balance.own_load[step].real > _SELF_SUSTAINING


@routine
def _seat(net: Net, balance: Balance, r: int, lengths: Scalars) -> None:
    """Make up each permanent class's number, in its long-run places. Without that, M would keep a surplus for ever."""
    permanent, moves, seats = net.permanent, balance.moves, balance.coefficients.seats
    shares, surplus = seats + permanent.count + r * permanent.first_room[permanent.count], net.rooms + BATCHES
    for c in range(permanent.count):
        moves.table[seats + c] = -permanent.population[c]
        put(moves, surplus, seats + c, net.rooms + ONE)
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            room = permanent.rooms[k]
            moves.table[shares + k] = -lengths[r * net.rooms + room] / max(permanent.population[c], 1.0)
            if moves.table[shares + k] != 0:
                add(moves, surplus, UNIT, room)
            elif balance.entered[net.room_line[room]]:
                put(moves, room, ZERO, room)
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            add(moves, permanent.rooms[k], shares + k, surplus)


@routine
def write_cycle(net: Net, balance: Balance, balanced: bool) -> bool:
    """Given the coefficients. If `balanced`, the services and lengths are known too. Returns whether the moves fit."""
    balance.moves.count = 0
    for r in range(net.rounds):
        for step in range(net.round_starts[r], net.round_starts[r + 1]):
            first = end = net.room[step]
            if not net.general or (first < net.lines and net.action[step] != Action.ADD):
                end += max(lines_served(net, step), 1)
            _begin(balance, step, Section.SEAT)
            if net.general and balanced and step == net.round_starts[r]:
                _seat(net, balance, r, balance.lengths)
            _begin(balance, step, Section.COUNT)
            _read_clock(net, balance, first, end, Derived.INFLOW)
            _begin(balance, step, Section.SERVE)
            _write_action(net, balance, step)
            _begin(balance, step, Section.UNCOUNT)
            if balanced and _is_dominant(net, balance, step):
                _reset_clock(net, balance, first, end)
            else:
                _read_clock(net, balance, first, end, Derived.MINUS_INFLOW)
            _begin(balance, step, Section.SWITCH)
            if net.switchover[step] != NONE:
                _write_switchover(net, balance, step)
            _begin(balance, step, Section.RESET)
        _reset_clock(net, balance, 0, 0)
    _begin(balance, net.steps, Section.SEAT)
    return balance.moves.count <= balance.moves.capacity
