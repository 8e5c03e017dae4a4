"""The laws of motion to first order, backward in time: the mean effect y of one more customer in each room."""

import math

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.network.net import Action, Net, is_shared, lines_served, position
from fastpoll_kernels.network.rates import has_exceptions, mean_rate, mean_size
from fastpoll_kernels.network.solution import Balance

_MOST_STEPS = 20_000_000  # of the power iteration: a fraction of a second
_ROUNDING = 4e-16  # of one term in a round. Those of n rooms add up as √n
_FAST = 1e-3  # a round that shrinks the leading mode to this share needs no closure
_DERIVATIVE_GRACE = 1e-3  # derivatives converge a little later than values


@routine
def size_of(x: Scalar) -> float:
    """For tests of convergence, which must wait for a derivative too."""
    return abs(x.real) + abs(x.imag) * (_DERIVATIVE_GRACE / STEP)


@routine
def shared_pass(net: Net, step: int, y: Scalars, t: Scalar) -> Scalar:
    """Fill in y for an exhaustive step's lines, if a unit of time is worth t. Returns what their arrivals add to t."""
    first, worth = net.line[step], t * 0.0
    for _ in range(net.passes):
        for line in range(first + lines_served(net, step) - 1, first - 1, -1):
            value, leaves = t * net.times.mean[line], t * 0.0 + 1.0
            for route in range(net.starts[line], net.starts[line + 1]):
                if net.targets[route] == line:
                    leaves -= net.shares[route]
                else:
                    value += net.shares[route] * y[net.targets[route]]
            y[line] = value / leaves
    for line in range(first, first + lines_served(net, step)):
        worth += mean_rate(net, position(net, 2 * step), line) * y[line]
    return worth


@routine
def _by_position(net: Net, where: int, y: Scalars) -> Scalar:
    """What the rates at a position add to Σ."""
    streams, extra = net.streams, y[0] * 0.0
    for exception in range(streams.first_exception[where], streams.first_exception[where + 1]):
        stream = streams.excepted[exception]
        change = streams.rate[streams.count + exception] - streams.rate[stream]
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            extra += change * mean_size(net, part) * y[streams.line[part]]
    return extra


@routine
def _cross_shared(net: Net, balance: Balance, step: int, y: Scalars, t: Scalar) -> Scalar:
    first, change = net.line[step], t * 0.0
    for line in range(first, first + lines_served(net, step)):
        t -= mean_rate(net, position(net, 2 * step), line) * y[line]
        change -= balance.inflow[line] * y[line]
    shared_pass(net, step, y, (t + shared_pass(net, step, y, t * 0.0)) / (1 - balance.own_load[step]))
    for line in range(first, first + lines_served(net, step)):
        y[line] *= balance.entered[line]
        change += balance.inflow[line] * y[line]
    return change


@inline
def _cross(net: Net, balance: Balance, step: int, y: Scalars, s: Scalar) -> Scalar:
    """Take y from the end of a step to its start, given s = Σ(y). Returns the change in Σ."""
    room, line = net.room[step], net.line[step]
    old = y[room]
    if net.general:
        if net.action[step] == Action.ADD:
            return s * 0.0
        if net.action[step] == Action.MOVE:
            y[room] = y[net.operand[step]]
            return balance.inflow[room] * (y[room] - old)
        if has_exceptions(net, position(net, 2 * step)):
            s += _by_position(net, position(net, 2 * step), y)
        if is_shared(net, step):
            return _cross_shared(net, balance, step, y, s)
    exhaustive = net.action[step] == Action.EXHAUSTIVE
    if exhaustive:
        y[room] = 0.0
    new = (s - balance.own_rate[step] * old) * net.times.mean[line]
    for route in range(net.starts[line], net.starts[line + 1]):
        new += net.shares[route] * y[net.targets[route]]
    if exhaustive:
        new *= 1 / (1 - balance.own_rate[step] * net.times.mean[line] - balance.own_share[step])
    y[room] = new = new * balance.entered[line]
    return balance.inflow[room] * (new - old)


@routine
def _centre_permanent(net: Net, lengths: Scalars, y: Scalars) -> None:
    """What all rooms of a permanent class have in common belongs to the factor, and not to y."""
    permanent = net.permanent
    for c in range(permanent.count):
        common = y[0] * 0.0
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            common += lengths[permanent.rooms[k]] * y[permanent.rooms[k]] / max(permanent.population[c], 1.0)
        for k in range(permanent.first_room[c], permanent.first_room[c + 1]):
            room = permanent.rooms[k]
            y[room] = (y[room] - common) * (lengths[room] != 0)


@routine
def linear_round(net: Net, balance: Balance, weight: Scalars, r: int, y: Scalars) -> Scalar:
    """y ← f′(0)·y, for the map f of round r. Returns the coordinate x, with the weights of that round."""
    s = x = y[0] * 0.0
    for line in range(net.lines):
        s += balance.inflow[line] * y[line]
    for step in range(net.round_starts[r + 1] - 1, net.round_starts[r] - 1, -1):
        s += _cross(net, balance, step, y, s)
    if net.general:
        _centre_permanent(net, offset(balance.lengths, r * net.rooms), y)
    for room in range(net.rooms):
        x += weight[r * net.rooms + room] * y[room]
    return x


@routine
def weigh(net: Net, balance: Balance, r: int, weight: Scalars) -> float:
    """Fill in round r's weights: the mean lengths, scaled to a sum of 1, without the permanent. Returns that sum."""
    lengths, weight = offset(balance.lengths, r * net.rooms), offset(weight, r * net.rooms)
    for room in range(net.rooms):
        weight[room] = lengths[room]
    if net.general:
        for k in range(net.permanent.first_room[net.permanent.count]):
            weight[net.permanent.rooms[k]] = 0.0
    customers = 0.0
    for room in range(net.rooms):
        customers += weight[room].real
    customers = customers if customers > 0 else 1.0
    for room in range(net.rooms):
        weight[room] *= 1 / customers
    return customers


@routine
def replace(n: int, old: Scalars, new: Scalars, scale: Scalar) -> float:
    """old ← new ← new·scale. Returns the relative change."""
    change, size = 0.0, 1e-300
    for j in range(n):
        new[j] *= scale
        change, size = max(change, size_of(new[j] - old[j])), max(size, size_of(new[j]))
        old[j] = new[j]
    return change / size


@routine
def leading_mode(
    net: Net, balance: Balance, weight: Scalars, modes: Scalars, growth: Scalars, y: Scalars, goal: float
) -> tuple[Scalar, float, int]:
    """The direction in which y falls to 0, by power iteration. For each round, fills in that and its growth factor.

    Returns ξ, which is the growth in a cycle, the rate of convergence, and the cycles that it took: 0 if it failed.
    """
    n = net.rooms
    for j in range(n * net.rounds):
        modes[j] = 1.0
    for j in range(n):
        y[j] = 1.0
    xi, shrunk, rounding = balance.cycle * 0.0, 1.0, _ROUNDING * (4 + math.sqrt(n))
    for cycles in range(1, max(_MOST_STEPS // (net.steps + net.starts[net.lines]), 100)):
        xi, change = balance.cycle * 0.0 + 1.0, 0.0
        for r in range(net.rounds - 1, -1, -1):
            growth[r] = linear_round(net, balance, weight, r, y)
            xi *= growth[r]
            if not growth[r].real > _FAST:
                return xi, 1.0, 0
            change = max(change, replace(n, offset(modes, r * n), y, 1 / growth[r]))
        shrunk *= min(xi.real, 1.0)
        if change <= rounding or (change * shrunk <= goal and (cycles > 1 or net.rounds == 1)):
            return xi, change ** (1 / cycles), cycles
    return xi, 1.0, 0
