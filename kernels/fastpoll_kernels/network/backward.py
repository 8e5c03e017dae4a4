"""The mean cycle transposed: the mean effect y of one more customer in each room, and its leading mode."""

import math

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.network.mean_cycle import EXTRA_VARIABLES, Section, start
from fastpoll_kernels.network.moves import run_transposed
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.network.solution import Balance

_MOST_MOVES = 100_000_000  # of the power iteration: a fraction of a second
_ROUNDING = 4e-16  # of one term in a round. Those of n rooms add up as √n
_NOISY = 30  # times as much is rounding too, once the iteration has stopped gaining
_FAST = 1e-3  # a round that shrinks the leading mode to this share needs no closure
_DERIVATIVE_GRACE = 1e-3  # derivatives converge a little later than values


@routine
def size_of(x: Scalar) -> float:
    """For tests of convergence, which must wait for a derivative too."""
    return abs(x.real) + abs(x.imag) * (_DERIVATIVE_GRACE / STEP)


@routine
def linear_round(net: Net, balance: Balance, weight: Scalars, r: int, y: Scalars) -> Scalar:
    """y ← f′(0)·y, for the map f of round r. Returns the coordinate x, with the weights of that round.

    `y` has room for the EXTRA_VARIABLES.
    """
    for extra in range(EXTRA_VARIABLES):
        y[net.rooms + extra] = 0.0
    first, end = net.round_starts[r], net.round_starts[r + 1]
    run_transposed(balance.moves, start(balance, first, Section.SEAT), start(balance, end, Section.SEAT), y)
    x = y[0] * 0.0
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
    least, least_at = math.inf, 0
    for cycles in range(1, max(_MOST_MOVES // balance.moves.count, 100)):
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
        if change < 0.5 * least:
            least, least_at = change, cycles
        elif change <= _NOISY * rounding and cycles > 2 * least_at:
            return xi, least ** (1 / least_at), least_at
    return xi, 1.0, 0
