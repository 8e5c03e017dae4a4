"""The traffic equations γ = λ + γP, with P in compressed rows."""

from typing import Any

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.status import Status

DENSE_QUEUES = 64  # up to here elimination is the quicker way
ROW_SLACK = 2.0**-52  # a routing row is full if it is within this, times its length, of 1
_SWEEPS = 1000


@routine
def leaving(starts: Any, shares: Any, j: int) -> Any:
    """p_j0: exactly 0 for a full row, and negative for one that is over-full."""
    rest = 1.0
    for route in range(starts[j], starts[j + 1]):
        rest -= shares[route]
    return rest - rest.real if abs(rest.real) <= ROW_SLACK * (starts[j + 1] - starts[j]) else rest


@routine
def _iterate(n: int, rates: Any, starts: Any, targets: Any, shares: Any, out: Any, pending: Any) -> bool:
    """Push the flow along the routes until what is left is below rounding at every queue."""
    for j in range(n):
        out[j], pending[j] = 0.0, rates[j]
    for _ in range(_SWEEPS):
        settled = True
        for j in range(n):
            flow, pending[j] = pending[j], 0.0
            out[j] += flow
            settled &= abs(flow.real) <= 1e-18 * out[j].real and abs(flow.imag) <= 1e-18 * abs(out[j].imag)
            for route in range(starts[j], starts[j + 1]):
                pending[targets[route]] += flow * shares[route]
        if settled:
            return True
    return False


@routine
def _eliminate(n: int, rates: Any, starts: Any, targets: Any, shares: Any, out: Any, p: Any) -> Status:
    """Remove the queues one by one, without subtraction (Grassmann, Taksar and Heyman). Column n is the exit."""
    width = n + 1
    for k in range(n * width):
        p[k] = 0.0
    for j in range(n):
        out[j], p[j * width + n] = rates[j], leaving(starts, shares, j)
        for route in range(starts[j], starts[j + 1]):
            p[j * width + targets[route]] = shares[route]
    for k in range(n):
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
def throughputs(
    n: int, rates: Any, starts: Any, targets: Any, shares: Any, out: Any, scratch: Any, room: int
) -> Status:
    """Fill `out` with γ. `scratch` has `room` for n numbers, or for n(n + 1) where elimination is needed."""
    if (n > DENSE_QUEUES or starts[n] == 0) and _iterate(n, rates, starts, targets, shares, out, scratch):
        return Status.OK
    if room < n * (n + 1):
        return Status.NEEDS_ROOM
    return _eliminate(n, rates, starts, targets, shares, out, scratch)


@routine
def total_load(n: int, flows: Any, means: Any) -> Any:
    """ρ. Networks and sweeps share this sum to the last bit, which heavy traffic magnifies."""
    load = flows[0] * 0.0
    for j in range(n):
        load += flows[j] * means[j]
    return load


@kernel
def solve_traffic(rates: Any, starts: Any, targets: Any, shares: Any, out: Any, scratch: Any) -> int:
    """`throughputs`, for Python."""
    return throughputs(len(rates), rates, starts, targets, shares, out, scratch, len(scratch)).value


@kernel
def sum_load(flows: Any, means: Any) -> float:
    """`total_load`, for Python."""
    return total_load(len(flows), flows, means)
