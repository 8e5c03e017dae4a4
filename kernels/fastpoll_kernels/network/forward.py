"""The mean cycle run forward: the balance m = Mm + b of the rooms' contents when a general network's cycle begins."""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Ints, Scalar, Scalars, offset
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.mean_cycle import BATCHES, CLOCK, DURATION, EXTRA_VARIABLES, ONE, Section, start
from fastpoll_kernels.network.moves import Move, apply, read
from fastpoll_kernels.network.net import Net, lines_served
from fastpoll_kernels.network.solution import Balance, Scratch
from fastpoll_kernels.network.traffic import DENSE_SIZE, has_room
from fastpoll_kernels.status import Status

VECTORS = 4  # each with the EXTRA_VARIABLES, before the matrix
_PROPORTIONAL = 1e-13  # how nearly two increments must agree in direction: some hundred rounding errors of a sweep
_ROUNDING = 4e-16  # of λ times the clock: a room with less is one that was emptied just now
_MOST_MOVES = 500_000_000  # of an iteration: about a second


@inline
def _move(move: Move, table: Scalars, x: Scalars, clock: int) -> None:
    """A room that no one can have joined gets an exact 0."""
    before = x[move.target]
    apply(move, table, x)
    if move.source == clock:
        if abs(x[move.target].real) <= _ROUNDING * abs(before.real):
            x[move.target] -= x[move.target].real
        if before.imag != 0 and abs(x[move.target].imag) <= _ROUNDING * abs(before.imag):
            x[move.target] = x[move.target].real


@inline
def _start_clock(net: Net, x: Scalars, driven: float) -> None:
    x[net.rooms + CLOCK], x[net.rooms + ONE], x[net.rooms + DURATION], x[net.rooms + BATCHES] = 0.0, driven, 0.0, 0.0


@routine
def _cycle(net: Net, balance: Balance, x: Scalars, driven: float) -> None:
    """x ← Mx + driven·b."""
    words, table, clock = balance.moves.words, balance.moves.table, net.rooms + CLOCK
    _start_clock(net, x, driven)
    for m in range(balance.moves.count):
        _move(read(words, m), table, x, clock)


@routine
def _counted_cycle(net: Net, balance: Balance, x: Scalars) -> Scalar:
    """x ← Mx + b. Returns the cycle's length, and leaves its services and lengths in `balance`."""
    words, table, clock, length = balance.moves.words, balance.moves.table, net.rooms + CLOCK, x[0] * 0.0
    _start_clock(net, x, 1.0)
    for service in range(net.first_service[net.steps]):
        balance.served[service] = 0.0
    for r in range(net.rounds):
        for room in range(net.rooms):
            balance.lengths[r * net.rooms + room] = x[room]
        for step in range(net.round_starts[r], net.round_starts[r + 1]):
            for m in range(start(balance, step, Section.SEAT), start(balance, step + 1, Section.SEAT)):
                move = read(words, m)
                if move.target == clock and move.source == clock:
                    length += x[clock]
                elif move.target == clock and move.source < net.rooms:
                    balance.served[net.first_service[step] + move.source - net.room[step]] += x[move.source]
                _move(move, table, x, clock)
    return length


@routine
def _vector(net: Net, scratch: Scratch, k: int) -> Scalars:
    return offset(scratch.vectors, k * (net.rooms + EXTRA_VARIABLES))


@routine
def _seat_permanent(net: Net, x: Scalars, present: float) -> None:
    permanent = net.permanent
    for c in range(permanent.count):
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            x[permanent.rooms[k]] = permanent.share[k] * permanent.population[c] * present


@routine
def _iterate(net: Net, balance: Balance, scratch: Scratch, m: Scalars) -> bool:
    """m = Σ M^k b, by cycles until only the leading mode is left, and then by its geometric series. `m` starts as b."""
    n = net.rooms
    last, increment = _vector(net, scratch, 2), _vector(net, scratch, 3)
    for room in range(n):
        increment[room] = m[room]
    for _ in range(min(n, _MOST_MOVES // balance.moves.count + DENSE_SIZE)):  # forming M takes n
        if scratch.cancel[0]:
            break
        before = after = m[0] * 0.0
        for room in range(n):
            last[room] = increment[room]
        _cycle(net, balance, increment, 0.0)
        for room in range(n):
            before, after = before + last[room], after + increment[room]
        xi = after / before if before != 0 else before
        settled = xi.real < 1
        for room in range(n):
            allowed = _PROPORTIONAL * size_of(increment[room] + (1 - xi) * m[room])
            settled &= size_of(increment[room] - xi * last[room]) <= allowed
        for room in range(n):
            m[room] += increment[room] / (1 - xi) if settled else increment[room]
        if settled:
            return True
    return False


@routine
def _eliminate(net: Net, balance: Balance, m: Scalars, a: Scalars, cancel: Ints) -> Status:
    """m = (I − M)⁻¹b. Only the pivots subtract, so rare rooms keep their relative accuracy. `m` starts as b."""
    n = net.rooms
    for j in range(n):  # row j holds the offspring of one customer in room j
        if cancel[0]:
            return Status.NOT_COMPUTED
        row = offset(a, j * n)
        for k in range(n):
            row[k] = 1.0 * (k == j)
        _seat_permanent(net, row, 0.0)
        _cycle(net, balance, row, 0.0)
    for k in range(n):
        if cancel[0]:
            return Status.NOT_COMPUTED
        pivot = a[k * n + k] = 1 - a[k * n + k]
        if not pivot.real > 0:
            return Status.OVERLOADED
        for i in range(k + 1, n):
            m[i] += m[k] * a[k * n + i] / pivot
        for j in range(k + 1, n):
            if a[j * n + k] != 0:
                share = a[j * n + k] / pivot
                for i in range(k + 1, n):
                    a[j * n + i] += share * a[k * n + i]
    for k in range(n - 1, -1, -1):
        for j in range(k + 1, n):
            m[k] += m[j] * a[j * n + k]
        m[k] /= a[k * n + k]
    return Status.OK


@routine
def forced_time(net: Net, balance: Balance, scratch: Scratch) -> float:
    """Is above 0 if overhead or permanent customers ever take any time."""
    x, time = scratch.vectors, 0.0
    if not net.forced:
        return time
    for room in range(net.rooms):
        x[room] = 0.0
    _seat_permanent(net, x, 1.0)
    for _ in range(net.rooms):  # by then they have been everywhere
        time += _counted_cycle(net, balance, x).real
        if time > 0 or scratch.cancel[0]:
            break
    return time


@routine
def balance_rooms(net: Net, balance: Balance, scratch: Scratch) -> Status:
    """Fill in the cycle time, the flows, the rates of the services, and the lengths."""
    n = net.rooms
    m, driven = _vector(net, scratch, 0), _vector(net, scratch, 1)
    for room in range(n):
        driven[room] = 0.0
    _seat_permanent(net, driven, 1.0)
    _cycle(net, balance, driven, 1.0)
    _seat_permanent(net, driven, 0.0)
    for room in range(n):
        m[room] = driven[room]
    if not (n > DENSE_SIZE and _iterate(net, balance, scratch, m)):
        if scratch.cancel[0]:
            return Status.NOT_COMPUTED
        if not has_room(scratch, (n + VECTORS) * (n + EXTRA_VARIABLES)):
            return Status.NEEDS_MEMORY
        m = driven
        status = _eliminate(net, balance, m, _vector(net, scratch, VECTORS), scratch.cancel)
        if status != Status.OK:
            return status
    _seat_permanent(net, m, 1.0)
    balance.cycle = _counted_cycle(net, balance, m)
    for line in range(net.lines):
        balance.flow[line] = 0.0
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            balance.served[net.first_service[step] + k] /= balance.cycle
            balance.flow[net.line[step] + k] += balance.served[net.first_service[step] + k]
    return Status.OK
