"""The buffer occupancy equations of a plain network of up to four queues, in which a row is one vector register.

Each move of the general way waits for the one before, which in so small a network takes longer than all the arithmetic.
Here a period changes G = E[XXᵀ] − diag(E[X]) in one go, by uvᵀ + vuᵀ. The edge cases are left to the general way.
"""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.means.lyapunov import MOST_LEVELS, is_negligible
from fastpoll_kernels.means.rows import BLOCK, blocks, clear, multiply
from fastpoll_kernels.network.net import Action
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import second_moment

# The rows in memory, after G. Each line has one of routes, and one of the change that a service makes.
_POWER, _SQUARE, _WORK, _ROUTES, _CHANGES, _RATES = range(BLOCK, 7 * BLOCK, BLOCK)
_MEANS, _AREAS, _OTHER, _ROWS = range(_RATES + 1, _RATES + 5)


@inline
def _row(memory: Floats, row: int) -> Floats:
    return offset(memory, row * BLOCK)


@inline
def _add_pairs(memory: Floats, u: int) -> None:
    """G += uvᵀ + vuᵀ, with v the row _OTHER."""
    rows, left, right = blocks(memory), _row(memory, u), _row(memory, _OTHER)
    first, second = rows[u], rows[_OTHER]
    for i in range(BLOCK):
        rows[i] = rows[i] + second * left[i] + first * right[i]


@inline
def _stretch(solution: Solution, memory: Floats, j: int) -> float:
    """The services that each customer causes in his own visit."""
    return -1 / _row(memory, _CHANGES + j)[j] if solution.net.action[j] == Action.EXHAUSTIVE else 1.0


@routine
def _walk(solution: Solution, memory: Floats) -> None:
    """Carry G through the cycle, and find the areas under the waiting lines."""
    net, balance, rows = solution.net, solution.balance, blocks(memory)
    for j in range(net.lines):
        _row(memory, _MEANS)[j] = balance.lengths[j]
    rates, means, areas = rows[_RATES], rows[_MEANS], rows[_RATES] * 0.0
    for j in range(net.lines):
        mean, services, stretch = net.times.mean[j], balance.flow[j] * balance.cycle, _stretch(solution, memory, j)
        during, change = rates * (0.5 * services * second_moment(net.times, j)), rows[_CHANGES + j]
        noise = during + rows[_ROUTES + j] * (services * mean)
        if net.action[j] == Action.EXHAUSTIVE:  # the noise comes first, since the busy period stretches it
            rows[_OTHER], noise = noise, noise * 0.0
            _add_pairs(memory, _RATES)
        rows[_OTHER] = at_starts = rows[j] * stretch + change * (0.5 * stretch * stretch * _row(memory, j)[j])
        _add_pairs(memory, _CHANGES + j)
        means, switching = means + change * services, net.times.mean[net.switchover[j]]
        in_switchover = means * switching + rates * (0.5 * second_moment(net.times, net.switchover[j]))
        rows[_OTHER] = in_switchover + noise
        _add_pairs(memory, _RATES)
        means, areas = means + rates * switching, areas + at_starts * mean + during + in_switchover
    rows[_AREAS] = areas


@routine
def find_few_waits(solution: Solution) -> bool:
    """Fill in `scratch.waits`. Returns whether that succeeded."""
    net, balance, memory, n = solution.net, solution.balance, solution.scratch.matrices, solution.net.lines
    rows, power, square, work = blocks(memory), _row(memory, _POWER), _row(memory, _SQUARE), _row(memory, _WORK)
    clear(memory, _ROWS * BLOCK)
    for j in range(n):
        _row(memory, _RATES)[j], _row(power, j)[j], _row(memory, _CHANGES + j)[j] = net.rate[j], 1.0, -1.0
        for route in range(net.starts[j], net.starts[j + 1]):
            _row(memory, _ROUTES + j)[net.targets[route]] = net.shares[route]
    for j in range(n):
        rows[_CHANGES + j] = change = rows[_CHANGES + j] + rows[_ROUTES + j] + rows[_RATES] * net.times.mean[j]
        change = change * _stretch(solution, memory, j)
        for i in range(BLOCK):  # the power is Mᵀ
            rows[_POWER + i] = rows[_POWER + i] + change * _row(power, i)[j]
    _walk(solution, memory)
    for _ in range(MOST_LEVELS):
        if is_negligible(power, n, BLOCK, balance.flow):
            _walk(solution, memory)
            for j in range(n):
                solution.scratch.waits[j] = _row(memory, _AREAS)[j] / (balance.flow[j] * balance.cycle)
            return True
        multiply(square, power, power, BLOCK, BLOCK, False, solution.scratch.cancel)
        multiply(work, memory, power, BLOCK, BLOCK, False, solution.scratch.cancel)
        multiply(memory, power, work, BLOCK, BLOCK, True, solution.scratch.cancel)
        power, square = square, power
    return False
