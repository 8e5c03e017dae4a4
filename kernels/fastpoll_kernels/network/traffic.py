"""The traffic equations γ = λ + γP, for the customers who leave in the end."""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Ints, Scalar, Scalars
from fastpoll_kernels.network.net import NONE, Net
from fastpoll_kernels.network.solution import Scratch
from fastpoll_kernels.status import Status

DENSE_SIZE = 64  # up to so many unknowns, elimination is the quicker way
ROW_SLACK = 2.0**-52  # a routing row is full if it is within this, times its length, of 1
_SWEEPS = 1000
_NEGLIGIBLE = 1e-18  # of a flow: what is still to come may be a hundred times as much, and yet be rounding


@routine
def leaving(net: Net, j: int) -> Scalar:
    """p_j0: exactly 0 for a full row, and negative for one that is over-full."""
    rest = 1.0
    for route in range(net.starts[j], net.open_ends[j]):
        rest -= net.shares[route]
    return rest - rest.real if abs(rest.real) <= ROW_SLACK * (net.open_ends[j] - net.starts[j]) else rest


@routine
def has_room(scratch: Scratch, count: int) -> bool:
    """Whether `scratch.vectors` holds so many numbers. If not, the caller returns NEEDS_MEMORY."""
    scratch.needed = max(scratch.needed, count)
    return count <= scratch.capacity


@routine
def _next_stop(net: Net, line: int) -> int:
    """The line after this one on a class's fixed route, or NONE."""
    route = net.starts[line]
    is_fixed = net.general and net.line_class[line] >= 0 and net.open_ends[line] == route + 1
    return net.targets[route] if is_fixed and net.shares[route] == 1 else NONE


@routine
def _iterate(net: Net, rates: Scalars, out: Scalars, scratch: Scratch) -> bool:
    """Push the flow along the routes until what is left is below rounding at every line. A fixed route takes one go."""
    pending = scratch.vectors
    for j in range(net.lines):
        pending[j], out[j] = rates[j], 0.0
    for _ in range(_SWEEPS):
        settled = True
        for first in range(net.lines):
            j = first
            for _stop in range(net.lines):
                flow, pending[j] = pending[j], 0.0
                out[j] += flow
                settled &= abs(flow.real) <= _NEGLIGIBLE * out[j].real
                settled &= abs(flow.imag) <= _NEGLIGIBLE * abs(out[j].imag)
                for route in range(net.starts[j], net.open_ends[j]):
                    pending[net.targets[route]] += flow * net.shares[route]
                j = _next_stop(net, j)
                if j == NONE or flow == 0:
                    break
        if settled or scratch.cancel[0]:
            return settled
    return False


@routine
def _eliminate(net: Net, rates: Scalars, out: Scalars, p: Scalars, cancel: Ints) -> Status:
    """Remove the lines one by one, without subtraction (Grassmann, Taksar and Heyman). Column n is the exit."""
    n, width = net.lines, net.lines + 1
    for j in range(n):
        if cancel[0]:
            return Status.NOT_COMPUTED
        for k in range(j * width, (j + 1) * width):
            p[k] = 0.0
        out[j], p[j * width + n] = rates[j], leaving(net, j)
        for route in range(net.starts[j], net.open_ends[j]):
            p[j * width + net.targets[route]] = net.shares[route]
    for k in range(n):
        if cancel[0]:
            return Status.NOT_COMPUTED
        row, onward = k * width, 0.0
        for m in range(k + 1, width):
            onward += p[row + m]
        if not onward.real > 0:
            return Status.INVALID_ROUTING
        out[k] /= onward
        for m in range(k + 1, n):
            out[m] += out[k] * p[row + m]
        for j in range(k + 1, n):
            if p[j * width + k] != 0:
                share = p[j * width + k] = p[j * width + k] / onward
                for m in range(k + 1, width):
                    p[j * width + m] += share * p[row + m]
    for j in range(n - 1, 0, -1):
        for k in range(j):
            out[k] += out[j] * p[j * width + k]
    return Status.OK


@routine
def throughputs_beside(net: Net, rates: Scalars, out: Scalars, scratch: Scratch, reserved: int) -> Status:
    """`throughputs`, without touching the last so many numbers of `scratch.vectors`."""
    n = net.lines
    if net.starts[n] == 0:
        for j in range(n):
            out[j] = rates[j]
        return Status.OK
    if n > DENSE_SIZE and _iterate(net, rates, out, scratch):
        return Status.OK
    if scratch.cancel[0]:
        return Status.NOT_COMPUTED
    if not has_room(scratch, n * (n + 1) + reserved):
        return Status.NEEDS_MEMORY
    return _eliminate(net, rates, out, scratch.vectors, scratch.cancel)


@routine
def throughputs(net: Net, rates: Scalars, out: Scalars, scratch: Scratch) -> Status:
    """Fill `out` with γ. This takes n numbers of `scratch.vectors`, or n(n + 1) where elimination is needed."""
    return throughputs_beside(net, rates, out, scratch, 0)
