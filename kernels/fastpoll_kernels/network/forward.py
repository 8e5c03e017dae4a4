"""The mean contents of the rooms in a general network, from their balance over one cycle.

With M the mean effect of a cycle, and b what switch-overs and forced customers add, the contents at its start obey
m = Mm + b. Time passes for all rooms at once, on a clock, so that a step costs only its own routes.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.net import NONE, Action, Net, lines_served, position, route_share
from fastpoll_kernels.network.rates import mean_rate
from fastpoll_kernels.network.solution import Balance, Scratch
from fastpoll_kernels.network.traffic import DENSE_SIZE
from fastpoll_kernels.status import Status

VECTORS = 5  # of the rooms' size, before the matrix
_PROPORTIONAL = 1e-13  # how nearly two increments must agree in direction: some hundred rounding errors of a sweep


class _Rooms(NamedTuple):
    """A room holds `counted`, and the arrivals since the time `since`."""

    counted: Scalars
    since: Scalars
    inflow: Scalars


@routine
def _take(rooms: _Rooms, room: int, now: Scalar) -> Scalar:
    """Empty a room, and return what it held."""
    content = rooms.counted[room] + rooms.inflow[room] * (now - rooms.since[room])
    rooms.counted[room], rooms.since[room] = 0.0, now
    return content


@routine
def _pass_time(net: Net, rooms: _Rooms, period: int, now: Scalar, duration: Scalar) -> Scalar:
    """Returns the time at the period's end."""
    streams, where, end = net.streams, position(net, period), now + duration
    for exception in range(streams.first_exception[where], streams.first_exception[where + 1]):
        stream = streams.excepted[exception]
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            room = streams.line[part]
            if rooms.since[room] != end:  # or else another stream has brought it up to date
                rooms.counted[room] = _take(rooms, room, now) + mean_rate(net, where, room) * duration
                rooms.since[room] = end
    return end


@routine
def _serve(net: Net, served: Scalars, rooms: _Rooms, step: int, now: Scalar) -> Scalar:
    """Serve those who are in a step's rooms now, again and again if it is exhaustive. Returns the work."""
    exhaustive, work = net.action[step] == Action.EXHAUSTIVE, now * 0.0
    for _ in range(net.passes if exhaustive else 1):
        for k in range(lines_served(net, step)):
            line = net.line[step] + k
            services = _take(rooms, net.room[step] + k, now) / (1 - route_share(net, line, line) * exhaustive)
            served[net.first_service[step] + k] += services
            work += services * net.times.mean[line]
            for route in range(net.starts[line], net.starts[line + 1]):
                if not (exhaustive and net.targets[route] == line):
                    rooms.counted[net.targets[route]] += services * net.shares[route]
    return work


@routine
def _cycle(net: Net, balance: Balance, x: Scalars, since: Scalars, driven: float) -> Scalar:
    """x ← Mx + driven·b. Returns the cycle's length, and leaves its services and lengths in `balance`."""
    rooms, length = _Rooms(x, since, balance.inflow), x[0] * 0.0
    for service in range(net.first_service[net.steps]):
        balance.served[service] = 0.0
    for r in range(net.rounds):
        now = length * 0.0
        for room in range(net.rooms):
            balance.lengths[r * net.rooms + room], since[room] = x[room], 0.0
        for step in range(net.round_starts[r], net.round_starts[r + 1]):
            action, room = net.action[step], net.room[step]
            if action == Action.MOVE:
                x[net.operand[step]] += _take(rooms, room, now)
            elif action == Action.ADD:
                x[room] += net.times.mean[net.operand[step]] * driven
            else:
                duration = _serve(net, balance.served, rooms, step, now) / (1 - balance.own_load[step])
                now = _pass_time(net, rooms, 2 * step, now, duration)
                if action == Action.EXHAUSTIVE:  # those who came meanwhile, whose work the duration already holds
                    _serve(net, balance.served, rooms, step, now)
            if net.switchover[step] != NONE:
                now = _pass_time(net, rooms, 2 * step + 1, now, net.times.mean[net.switchover[step]] * driven)
        for room in range(net.rooms):
            x[room] = _take(rooms, room, now)
        length += now
    return length


@routine
def _seat_permanent(net: Net, x: Scalars, present: float) -> None:
    permanent = net.permanent
    for c in range(permanent.count):
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            x[permanent.rooms[k]] = permanent.share[k] * permanent.population[c] * present


@routine
def _iterate(net: Net, balance: Balance, m: Scalars, since: Scalars) -> bool:
    """m = Σ M^k b, by cycles until only the leading mode is left, and then by its geometric series. `m` starts as b."""
    n = net.rooms
    last, increment = offset(since, n), offset(since, 2 * n)
    for room in range(n):
        increment[room] = m[room]
    for _ in range(n):  # forming M takes as many
        before = after = m[0] * 0.0
        for room in range(n):
            last[room] = increment[room]
        _cycle(net, balance, increment, since, 0.0)
        for room in range(n):
            before, after = before + last[room], after + increment[room]
        xi = after / before if before != 0 else before
        settled = xi.real < 1
        for room in range(n):
            allowed = _PROPORTIONAL * size_of(increment[room] + (1 - xi) * m[room])
            settled &= size_of(increment[room] - xi * last[room]) <= allowed
        for room in range(n):
            m[room] += increment[room] / (1 - xi * settled)
        if settled:
            return True
    return False


@routine
def _eliminate(net: Net, balance: Balance, m: Scalars, since: Scalars, a: Scalars) -> Status:
    """m = (I − M)⁻¹b. Only the pivots subtract, so rare rooms keep their relative accuracy. `m` starts as b."""
    n = net.rooms
    for j in range(n):  # row j holds the offspring of one customer in room j
        row = offset(a, j * n)
        for k in range(n):
            row[k] = 1.0 * (k == j)
        _seat_permanent(net, row, 0.0)
        _cycle(net, balance, row, since, 0.0)
    for k in range(n):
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
    for room in range(net.rooms):
        x[room] = 0.0
    _seat_permanent(net, x, 1.0)
    for _ in range(net.rooms * net.forced):  # by then they have been everywhere
        time += _cycle(net, balance, x, offset(x, net.rooms), 1.0).real
        if time > 0:
            break
    return time


@routine
def balance_rooms(net: Net, balance: Balance, scratch: Scratch) -> Status:
    """Fill in the cycle time, the flows, the rates of the services, and the lengths."""
    n = net.rooms
    m, driven, since = scratch.vectors, offset(scratch.vectors, n), offset(scratch.vectors, 2 * n)
    for room in range(n):
        driven[room] = 0.0
    _seat_permanent(net, driven, 1.0)
    _cycle(net, balance, driven, since, 1.0)
    _seat_permanent(net, driven, 0.0)
    for room in range(n):
        m[room] = driven[room]
    if not (n > DENSE_SIZE and _iterate(net, balance, m, since)):
        if scratch.capacity < n * (n + VECTORS):
            return Status.NEEDS_MEMORY
        m = driven
        if _eliminate(net, balance, m, since, offset(scratch.vectors, VECTORS * n)) != Status.OK:
            return Status.OVERLOADED
    _seat_permanent(net, m, 1.0)
    balance.cycle = _cycle(net, balance, m, since, 1.0)
    for line in range(net.lines):
        balance.flow[line] = 0.0
    for step in range(net.steps):
        for k in range(lines_served(net, step)):
            balance.served[net.first_service[step] + k] /= balance.cycle
            balance.flow[net.line[step] + k] += balance.served[net.first_service[step] + k]
    return Status.OK
