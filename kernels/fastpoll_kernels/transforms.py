"""The entry points for one network: its set-up, and a query's transform and moments."""

from typing import Any

from fastpoll_kernels.balance import balance, solve_flows
from fastpoll_kernels.closure import close
from fastpoll_kernels.compiling.compiler import kernel, rare, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import TERMS, Complex, where
from fastpoll_kernels.compiling.lanes.binding import cells, formula
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import start_of
from fastpoll_kernels.lengths import EVERY_QUEUE, joint_pgf
from fastpoll_kernels.motion import clear
from fastpoll_kernels.net import Kind, Mass, Net, Query
from fastpoll_kernels.status import Status
from fastpoll_kernels.times import complement_once, expand
from fastpoll_kernels.waits import conditional_wait, felt_by, period, waiting_time

HIGHEST_MOMENT = TERMS - 2
LARGEST_OMEGA = 1e112  # in units of 1/`Net.unit`: beyond it, a transform has reached its limit
_SMALLEST_OMEGA = 1e-40


@kernel
def set_up(net: Net) -> int:
    """The first moments, and the tables of the times."""
    status = solve_flows(net)
    if status == Status.OK:
        status = balance(net)
    for k in range(2 * net.size):
        expand(net, k)
    return status.value


@kernel
def close_tail(net: Net) -> int:
    close(net)
    return Status.OK.value


@rare
def _transform(query: Query, omega: Any) -> Any:
    """E[exp(−ωX)] for the query's variable X."""
    net, kind = query.net, query.kind
    if kind <= Kind.EXTERNAL_WAIT:
        wait = waiting_time(query, omega)
        if query.served:
            wait *= 1.0 - complement_once(net, query.queue, felt_by(query, query.queue, omega))
        return wait
    if kind <= Kind.SWITCHOVER_WAIT:
        return conditional_wait(query, omega)
    if kind <= Kind.INTERVISIT:
        return period(query, omega)
    u = cells(net.star, omega)
    clear(net, u)
    u[query.queue] = -fn.expm1(-omega)
    return joint_pgf(net, kind, query.queue, u, u[query.queue], query.queue)


@routine
def unit_of(query: Query) -> float:
    """The scale of the query's variable."""
    return 1.0 if query.kind >= Kind.ANY else query.net.unit


@routine
def _forget(net: Net) -> None:
    """So that a result depends on this call's arguments alone."""
    for slot in range(2 * net.size):
        net.cycles[slot] = 0


@formula
def _in_range(omega: Any, unit: Any) -> Any:
    size = omega.size() * unit
    omega = where(size > LARGEST_OMEGA, omega * (LARGEST_OMEGA / omega.size()) / unit, omega)
    return where(size < _SMALLEST_OMEGA, Complex(_SMALLEST_OMEGA / unit, 0.0), omega)


@kernel
def transform(query: Query) -> int:
    """The transform at `query.omega`; on a net that carries derivatives, its derivative."""
    net = query.net
    _forget(net)
    for first in range(0, query.count, WIDTH):
        omega = fn.differentiable(_in_range(fn.read(query.omega, first), unit_of(query)), net.load)
        value = _transform(query, omega)
        if query.mass == Mass.REST:
            query.mass = Mass.ATOMS.value
            value -= _transform(query, omega)
            query.mass = Mass.REST.value
        fn.write(query.values, first, value)
        if fn.any_nan(value):
            return Status.NOT_CONVERGED.value
    return Status.OK.value


@kernel
def moments(query: Query) -> int:
    """The raw moments of orders 1 to `query.count`, from the transform of a power series."""
    net, unit = query.net, unit_of(query)
    _forget(net)
    net.terms = query.count + 2
    series = _transform(query, fn.variable(net.load) / unit)
    scale, status = 1.0, Status.OK
    for order in range(1, query.count + 1):
        scale *= -order * unit
        coefficient = fn.term(series, order)
        query.moments[order] = 0.0 if net.instant and abs(coefficient.real) < 1e-100 else coefficient * scale + 0.0
        if coefficient != coefficient:
            status = Status.NOT_CONVERGED
    return status.value


@routine
def variance(first: Any, second: Any) -> Any:
    """From two raw moments. What is left of a constant is rounding."""
    return second - first * first if (second - first * first).real > 4e-15 * second.real else second * 0.0


@kernel
def joint_pgfs(net: Net, epoch: int, v: int, z: Any, out: Any) -> int:
    """The joint PGF at blocks of WIDTH points. A block of `z` has a row for each queue, and one for the gate."""
    _forget(net)
    n, points = net.size, start_of(z)
    for block in range(len(out) // WIDTH):
        gate = 1.0 - fn.read(points, (block * (n + 1) + n) * WIDTH)
        u = cells(net.star, gate)
        clear(net, u)
        for j in range(n):
            u[j] = 1.0 - fn.read(points, (block * (n + 1) + j) * WIDTH)
        value = joint_pgf(net, epoch, v, u, gate, EVERY_QUEUE)
        fn.write(start_of(out), block * WIDTH, value)
        if fn.any_nan(value):
            return Status.NOT_CONVERGED.value
    return Status.OK.value
