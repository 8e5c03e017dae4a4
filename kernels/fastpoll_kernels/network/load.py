"""The load: 1 over the factor by which all arrival rates could grow before the network turns unstable."""

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.records import Ints, Scalar, Scalars, offset
from fastpoll_kernels.network.backward import size_of
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.network.rates import ELSEWHERE, has_exceptions, mean_rate
from fastpoll_kernels.network.solution import Balance, Scratch, Solution
from fastpoll_kernels.network.traffic import DENSE_SIZE, has_room, throughputs, throughputs_beside
from fastpoll_kernels.status import Status

_ROUNDING = 4e-16  # relative, in the norm of a power
_SQUARINGS = 64  # the k-th corrects the radius by a share of about 2^−k


@routine
def _spectral_radius(n: int, a: Scalars, square: Scalars, cancel: Ints) -> Scalar:
    """Of a matrix without negative entries, as the limit of ‖A^m‖^(1/m). That holds for periodic ones too."""
    radius = norm = a[0] * 0.0 + 1.0
    for k in range(_SQUARINGS):
        last, norm = norm, a[0] * 0.0
        for i in range(n * n):
            norm += a[i]
        if norm.real == 0:
            return norm
        if k > 1 and size_of(norm - last) <= _ROUNDING * norm.real:  # settled, so the remaining factors are known
            return radius * fn.exponential(fn.logarithm(norm) * 0.5 ** (k - 1))
        radius *= fn.exponential(fn.logarithm(norm) * 0.5**k) if k else norm
        for i in range(n * n):
            square[i], a[i] = 0.0, a[i] / norm
        for i in range(n):
            if cancel[0]:
                return radius
            for m in range(n):
                if a[i * n + m] != 0:
                    for j in range(n):
                        square[i * n + j] += a[i * n + m] * a[m * n + j]
        a, square = square, a
    return radius


@routine
def _load_by_position(net: Net, balance: Balance, scratch: Scratch) -> Status:
    """The spectral radius of the time at one queue that a unit of time at another causes.

    The queues during whose visits no rate is special count as one, which has index 0.
    """
    index, n = balance.entered, 1
    for queue in range(net.queues):
        index[queue] = 0
        if has_exceptions(net, 2 * queue):
            index[queue], n = n, n + 1
    if n == 1:
        return Status.OK
    lines = net.lines
    if not has_room(scratch, 2 * lines + 2 * n * n + lines * (min(lines, DENSE_SIZE) + 1)):
        return Status.NEEDS_MEMORY
    reserved = 2 * lines + 2 * n * n  # at the end of the vectors, out of the way of `throughputs`
    rates = offset(scratch.vectors, scratch.capacity - reserved)
    flows, caused = offset(rates, lines), offset(rates, 2 * lines)
    for k in range(n * n):
        caused[k] = 0.0
    for queue in range(-1, net.queues):
        if queue < 0 or index[queue]:
            for line in range(lines):
                rates[line] = mean_rate(net, 2 * queue if queue >= 0 else ELSEWHERE, line)
            status = throughputs_beside(net, rates, flows, scratch, reserved)
            if status != Status.OK:
                return status
            row = offset(caused, n * index[queue] if queue >= 0 else 0)
            for line in range(lines):
                row[index[net.line_queue[line]]] += flows[line] * net.times.mean[line]
    balance.load = _spectral_radius(n, caused, offset(caused, n * n), scratch.cancel)
    return Status.NOT_COMPUTED if scratch.cancel[0] else Status.OK


@routine
def solve_load(net: Net, balance: Balance, scratch: Scratch) -> Status:
    """Fill in ρ, and the γ that the usual arrival rates alone would give."""
    for room in range(net.rooms):
        balance.inflow[room] = mean_rate(net, ELSEWHERE, room)
    status = throughputs(net, balance.inflow, balance.flow, scratch)
    load = net.rate[0] * 0.0
    for line in range(net.lines):
        load += balance.flow[line] * net.times.mean[line]
    balance.load = load
    if net.general and status == Status.OK:
        return _load_by_position(net, balance, scratch)
    return status


@kernel
def find_load(solution: Solution) -> int:
    """`solve_load`, for Python. Networks and sweeps share it to the last bit, which heavy traffic magnifies."""
    return solve_load(solution.net, solution.balance, solution.scratch).value
