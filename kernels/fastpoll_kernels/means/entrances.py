"""The mean time in the system by entrance, in a plain network.

The time that a tagged customer has left is linear in the contents of the rooms. Its coefficients, the *worths*, follow
backward in time, for all rooms that he could be in at once. Poisson arrivals see the time averages of the contents, and
those are the areas of the buffer occupancy equations, period by period.
"""

import math
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import kernel, routine
from fastpoll_kernels.compiling.records import Floats, offset
from fastpoll_kernels.means.lyapunov import VECTORS
from fastpoll_kernels.means.occupancy import fill_waits, find_covariances, make_whole, outcome, state_of, sums_of
from fastpoll_kernels.means.pairs import AREAS, MEANS, row_at, walk
from fastpoll_kernels.means.rows import clear, dot
from fastpoll_kernels.network.coefficients import Derived, place
from fastpoll_kernels.network.mean_cycle import CLOCK, EXTRA_VARIABLES
from fastpoll_kernels.network.net import Action, Net, route_share
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.network.times import second_moment
from fastpoll_kernels.status import Status

# A row of worths has one for a customer in each room, which in the tagged one's own is for those behind him. Then come
# those of one ahead of him and of a unit of time, the time that he has left besides, and the chance that he is not out.
_AHEAD, _TIME, _REST, _INSIDE = range(EXTRA_VARIABLES)
_NEGLIGIBLE = 1e-16  # that chance, after the cycles that are followed
_MOST_CYCLES = 20_000  # customers who circle for longer are left to the transforms


class _Rows(NamedTuple):
    stride: int
    worths: Floats  # by the tagged customer's room
    in_visits: Floats  # by step, the area under each waiting line
    in_switchovers: Floats
    served: Floats  # the worths when his service begins
    gated: Floats  # by his room: the worth of one who is behind the gate of the present visit


@routine
def _find_areas(solution: Solution, rows: _Rows) -> None:
    net, state, n = solution.net, state_of(solution, None), solution.net.rooms
    areas, means = offset(state.numbers, row_at(state, AREAS)), offset(state.numbers, row_at(state, MEANS))
    inflow, totals = (
        offset(state.table, place(net, solution.balance.coefficients, Derived.INFLOW, 0)),
        solution.scratch.waits,
    )
    make_whole(solution, state)
    clear(totals, n)
    for step in range(n):
        clear(areas, n + EXTRA_VARIABLES)
        walk(solution, state, step, step + 1, True)
        switching, square = net.times.mean[net.switchover[step]], second_moment(net.times, net.switchover[step])
        for i in range(n):
            rate, at = net.rate[i], step * rows.stride + i
            rows.in_switchovers[at] = (
                means[i] + rate * (means[n + CLOCK] - switching)
            ) * switching + 0.5 * rate * square
            rows.in_visits[at] = areas[i] + rate * areas[n + CLOCK] - rows.in_switchovers[at]
            totals[i] += areas[i] + inflow[i] * areas[n + CLOCK]
            if not solution.balance.entered[i]:  # its customers are only imagined
                rows.in_switchovers[at] = rows.in_visits[at] = 0.0
    fill_waits(solution, state, totals)


@routine
def _of_route(net: Net, line: int, row: Floats) -> float:
    """The worth of where a line's customer goes next."""
    worth = 0.0
    for route in range(net.starts[line], net.starts[line + 1]):
        worth += net.shares[route] * row[net.targets[route]]
    return worth


@routine
def _of_service(net: Net, line: int, row: Floats) -> float:
    return net.times.mean[line] * row[net.rooms + _TIME] + _of_route(net, line, row)


@routine
def _set_worth(net: Net, row: Floats, room: int, worth: float) -> None:
    row[net.rooms + _TIME] += net.rate[room] * (worth - row[room])
    row[room] = worth


@routine
def _on_joining(n: int, row: Floats, room: int, contents: Floats) -> float:
    """The worth of some contents to one who joins a room, and so has all who are there ahead of him."""
    return dot(row, contents, n) + (row[n + _AHEAD] - row[room]) * contents[room]


@routine
def _serve_tagged(net: Net, rows: _Rows, j: int) -> None:
    """Make row j that of a customer whom the visit to j serves. The other rows hold between two of its services."""
    n, new, is_exhaustive, behind_gate = net.rooms, rows.served, net.action[j] == Action.EXHAUSTIVE, 0.0
    again = route_share(net, j, j) if is_exhaustive else 0.0
    clear(new, n + EXTRA_VARIABLES)
    for route in range(net.starts[j], net.starts[j + 1]):
        target, share = net.targets[route], net.shares[route]
        if not (is_exhaustive and target == j):
            row, share = offset(rows.worths, target * rows.stride), share / (1 - again)
            for i in range(n + EXTRA_VARIABLES):
                new[i] += share * (row[n + _AHEAD] if i == target else row[i])
            behind_gate += share * rows.gated[target]
    new[n + _TIME] = 1 + dot(new, net.rate, n)
    if again > 0:  # those behind him now will be ahead of him if he comes straight back
        onward, refill = (1 - again) * new[j], net.rate[j] * net.times.mean[j] + again
        _set_worth(net, new, j, 0.0)
        _set_worth(net, new, j, (onward + again * _of_service(net, j, new)) / (1 - again * refill))
    new[n + _AHEAD] = _of_service(net, j, new)
    new[n + _REST] += net.times.mean[j] * new[n + _TIME] / (1 - again)
    if not is_exhaustive:
        _set_worth(net, new, j, behind_gate)
    for i in range(n + EXTRA_VARIABLES):
        rows.worths[j * rows.stride + i] = new[i]


@routine
def _add_arrivals(solution: Solution, rows: _Rows, j: int, times: Floats) -> None:
    """The times of those who come during the visit to j, at the rate 1. They first wait for a service to end."""
    net, n, found = solution.net, solution.net.rooms, offset(rows.in_visits, j * rows.stride)
    services, behind_gate = solution.balance.flow[j] * solution.balance.cycle, 0.0
    work, residual = services * net.times.mean[j], 0.5 * services * second_moment(net.times, j)
    if net.action[j] == Action.GATED:  # each of those behind the gate sits through services that bring newcomers
        refill = net.rate[j] * net.times.mean[j] + route_share(net, j, j)
        behind_gate = (found[j] - net.rate[j] * residual) / (1 + refill)
        found[j] -= behind_gate
    for room in range(n):
        row = offset(rows.worths, room * rows.stride)
        times[room] += _on_joining(n, row, room, found) + rows.gated[room] * behind_gate
        times[room] += row[n + _TIME] * residual + (row[n + _REST] + _of_route(net, j, row)) * work


@routine
def _go_back(solution: Solution, rows: _Rows, times: Floats, is_last: bool) -> None:
    """Through one cycle. In the last, add up the `times` of those who come in it."""
    net, balance, n = solution.net, solution.balance, solution.net.rooms
    for j in range(n - 1, -1, -1):
        if solution.scratch.cancel[0]:
            return
        time, is_exhaustive = net.switchover[j], net.action[j] == Action.EXHAUSTIVE
        for room in range(n):
            row = offset(rows.worths, room * rows.stride)
            if is_last:
                times[room] += _on_joining(n, row, room, offset(rows.in_switchovers, j * rows.stride))
                times[room] += (
                    0.5 * second_moment(net.times, time) * row[n + _TIME] + net.times.mean[time] * row[n + _REST]
                )
            row[n + _REST] += net.times.mean[time] * row[n + _TIME]
            if is_exhaustive:
                _set_worth(net, row, j, 0.0)
                busy = _of_service(net, j, row) / (1 - balance.own_rate[j] * net.times.mean[j] - balance.own_share[j])
                _set_worth(net, row, j, busy)
            rows.gated[room] = _of_service(net, j, row)
        if is_exhaustive:
            _serve_tagged(net, rows, j)
        if is_last:
            _add_arrivals(solution, rows, j, times)
        if not is_exhaustive:
            _serve_tagged(net, rows, j)
            for room in range(n):
                if room != j:
                    _set_worth(net, offset(rows.worths, room * rows.stride), j, rows.gated[room])


@kernel
def mean_times(solution: Solution) -> int:
    """As `mean_waits`, and the times for `time_from`. Those are NaN if customers circle for too long."""
    n, sums, scratch = solution.net.rooms, sums_of(solution), solution.scratch
    plan, stride = find_covariances(solution, state_of(solution, None)), sums.stride
    if outcome(solution, plan) != Status.OK.value:
        return outcome(solution, plan)
    areas, times = offset(sums.memory, VECTORS * stride), offset(scratch.waits, n)
    rows = _Rows(stride, scratch.matrices, areas, offset(areas, n * stride), sums.memory, offset(sums.memory, stride))
    _find_areas(solution, rows)
    clear(rows.worths, n * stride)
    for room in range(n):
        times[room], rows.worths[room * stride + n + _TIME], rows.worths[room * stride + n + _INSIDE] = 0.0, 1.0, 1.0
    inside = 1.0
    for _ in range(_MOST_CYCLES):
        is_last, inside = inside <= _NEGLIGIBLE, 0.0
        _go_back(solution, rows, times, is_last)
        if is_last or scratch.cancel[0]:
            break
        for room in range(n):
            inside = max(inside, rows.worths[room * stride + n + _INSIDE])
    for room in range(n):
        times[room] = times[room] / solution.balance.cycle if is_last else math.nan
    return outcome(solution, plan)
