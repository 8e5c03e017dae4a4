"""The table of a network's coefficients: its parameters, and the few numbers that the mean cycle derives from them."""

from enum import IntEnum

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars
from fastpoll_kernels.network.net import NONE, Net
from fastpoll_kernels.network.rates import rate_place
from fastpoll_kernels.network.times import variance

ZERO, UNIT, RATES = range(3)  # the first places


class Derived(IntEnum):
    """What the table holds for each line. b is its mean service time, and p the chance to come straight back."""

    INFLOW = 0  # λ, the rate of those from outside that is the same wherever the server is
    MINUS_INFLOW = 1
    REFILL = 2  # λb + p, which one service adds to the line
    STRETCH = 3  # 1/(1 − λb − p), the services in a busy period
    # Those of a general network, for an exhaustive visit that is confined to this line and the higher ones.
    REPEATS = 4  # 1/(1 − p)
    JOINING = 5  # those who join in a unit of the visit's time, from outside or from higher lines
    SERVED = 6
    LOAD = 7  # the work that a unit of time adds to the visit
    LENGTHENING = 8  # 1/(1 − LOAD)


class Coefficients(Record):
    table: Scalars

    # Where each kind begins, after the rates of the lines.
    stream_rates: int
    means: int
    variances: int
    shares: int
    derived: int  # by kind and line
    seats: (
        int  # for each permanent class minus its population, and then by round and room minus the share that is there
    )


class Links(Record):
    """The partial derivatives of some coefficients in others, each after all those that its source depends on."""

    count: int  # it goes on counting beyond the capacity
    capacity: int
    target: Ints
    source: Ints
    partial: Floats
    varies: Ints  # whether each coefficient depends on any that is differentiated in


@routine
def link(links: Links | None, target: int, source: int, partial: float) -> None:
    if links is not None:  # noqa: SIM102, so that it is decided while compiling
        if partial != 0 and links.varies[source]:
            k = min(links.count, links.capacity - 1)
            links.target[k], links.source[k], links.partial[k] = target, source, partial
            links.count, links.varies[target] = links.count + 1, 1


@inline
def place(net: Net, coefficients: Coefficients, kind: Derived, line: int) -> int:
    return coefficients.derived + kind.value * net.lines + line


@inline
def mean_count(coefficients: Coefficients, count: int) -> int:
    """The place of the mean of a count, which is NONE for a single customer."""
    return UNIT if count == NONE else coefficients.means + count


@routine
def _add_product(table: Scalars, links: Links | None, target: int, first: int, second: int) -> None:
    table[target] += table[first] * table[second]
    link(links, target, first, table[second].real)
    link(links, target, second, table[first].real)


@routine
def _sum_powers(table: Scalars, links: Links | None, target: int, ratio: int) -> None:
    table[target] = 1 / (1 - table[ratio])
    link(links, target, ratio, (table[target] * table[target]).real)


@routine
def read_parameters(net: Net, coefficients: Coefficients, table: Scalars) -> None:
    table[ZERO], table[UNIT] = 0.0, 1.0
    for line in range(net.lines):
        table[RATES + line] = net.rate[line]
    if net.general:
        for k in range(coefficients.means - coefficients.stream_rates):
            table[coefficients.stream_rates + k] = net.streams.rate[k]
    for k in range(net.times.count):
        table[coefficients.means + k], table[coefficients.variances + k] = net.times.mean[k], variance(net.times, k)
    for route in range(net.starts[net.lines]):
        table[coefficients.shares + route] = net.shares[route]


@routine
def loop_share(net: Net, coefficients: Coefficients, line: int) -> int:
    """The place of a line's chance to come straight back."""
    for route in range(net.starts[line], net.starts[line + 1]):
        if net.targets[route] == line:
            return coefficients.shares + route
    return ZERO


@routine
def _add_streams(net: Net, coefficients: Coefficients, links: Links | None) -> None:
    """Steady streams add to the inflow, and the others to those who join a line during a visit to it."""
    streams = net.streams
    for k in range(streams.count):
        stream = streams.varying_first[k]
        for part in range(streams.first_part[stream], streams.first_part[stream + 1]):
            line, kind = streams.line[part], Derived.JOINING if k < streams.varying else Derived.INFLOW
            rate = coefficients.stream_rates + rate_place(net, 2 * net.line_queue[line], stream)
            size = mean_count(coefficients, streams.size[part])
            _add_product(coefficients.table, links, place(net, coefficients, kind, line), rate, size)


@routine
def _derive_level(net: Net, coefficients: Coefficients, links: Links | None, line: int, is_entered: bool) -> None:
    """Those from outside only ever go down in priority within a queue, so the lines follow one from another."""
    table, queue = coefficients.table, net.line_queue[line]
    repeats, joining = place(net, coefficients, Derived.REPEATS, line), place(net, coefficients, Derived.JOINING, line)
    served, load = place(net, coefficients, Derived.SERVED, line), place(net, coefficients, Derived.LOAD, line)
    if line > 0 and net.line_queue[line - 1] == queue:
        _add_product(table, links, load, load - 1, UNIT)
    if is_entered:
        _sum_powers(table, links, repeats, loop_share(net, coefficients, line))
        _add_product(table, links, joining, place(net, coefficients, Derived.INFLOW, line), UNIT)
        _add_product(table, links, served, joining, repeats)
        _add_product(table, links, load, served, coefficients.means + line)
        for route in range(net.starts[line], net.open_ends[line]):
            lower = net.targets[route]
            if lower > line and net.line_queue[lower] == queue:
                _add_product(table, links, joining + lower - line, served, coefficients.shares + route)
    _sum_powers(table, links, place(net, coefficients, Derived.LENGTHENING, line), load)


@routine
def fill_coefficients(net: Net, coefficients: Coefficients, entered: Ints, links: Links | None) -> None:
    """A line that no one enters gets imagined customers at the rate 1, who take no time and then leave."""
    table = coefficients.table
    read_parameters(net, coefficients, table)
    for k in range(coefficients.derived, coefficients.seats):
        table[k] = 0.0
    if net.general:
        _add_streams(net, coefficients, links)
    for line in range(net.lines):
        inflow, refill = place(net, coefficients, Derived.INFLOW, line), place(net, coefficients, Derived.REFILL, line)
        if entered[line]:
            _add_product(table, links, inflow, RATES + line, UNIT)
            _add_product(table, links, refill, inflow, coefficients.means + line)
            _add_product(table, links, refill, loop_share(net, coefficients, line), UNIT)
        else:
            table[inflow] = 1.0
        minus_inflow = place(net, coefficients, Derived.MINUS_INFLOW, line)
        table[minus_inflow] = -table[inflow]
        link(links, minus_inflow, inflow, -1.0)
        _sum_powers(table, links, place(net, coefficients, Derived.STRETCH, line), refill)
        if net.general:
            _derive_level(net, coefficients, links, line, entered[line] != 0)
