"""The entry points for a query's transform and moments."""

from fastpoll_kernels.compiling.compiler import cold, kernel, routine
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS, TERMS, Complex, where
from fastpoll_kernels.compiling.lanes.binding import Number, cells, formula, like
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Record, Scalar
from fastpoll_kernels.inversion.points import LARGEST_OMEGA, Mass, Points
from fastpoll_kernels.network.net import NONE
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms.branching.rows import clear
from fastpoll_kernels.transforms.context import Context, Mode, allowing, context
from fastpoll_kernels.transforms.query import Query, Question, census, is_count, is_of_a_customer, is_of_the_server
from fastpoll_kernels.transforms.variables.lengths import count_chosen, joint_pgf
from fastpoll_kernels.transforms.variables.periods import stretches
from fastpoll_kernels.transforms.variables.waits import waits

HIGHEST_MOMENT, LOW_MOMENTS = TERMS - 2, FEW_TERMS - 2
_SMALLEST_OMEGA = 1e-40  # in units: below it a transform is 1, and nothing divides by 0
_LEFT_OF_INSTANT = 1e-100  # a moment this small, in units, is made of the stand-in for no switch-over time


@cold
def weighted_sum(ctx: Context, question: Question, subject: Record, omega: Number, weight: Scalar) -> Number:
    """E[exp(−ωX)] for the subject's variable X. `weight` is from `census`. Other subjects have variants."""
    query = question.query
    if is_of_a_customer(query.kind):
        return waits(ctx, question, omega) / weight
    if is_of_the_server(query.kind):
        return stretches(ctx, question, omega) / weight
    u = cells(ctx.scratch.star, omega)
    clear(ctx.net, u)
    count_chosen(query, u, omega)
    return joint_pgf(ctx, query, u, omega, False) / weight


@routine
def unit_of(query: Query) -> float:
    """The scale of the query's variable."""
    return query.count_unit if is_count(query.kind) else query.solution.balance.unit


@routine
def _afresh(solution: Solution, finiteness: int, terms: int, slack: float) -> Context:
    """A context in which a result depends on this call's arguments alone."""
    solution.scratch.undecided, solution.scratch.kept_step = 0, NONE
    for slot in range(2 * solution.net.steps):
        solution.scratch.memory[slot] = 0
    return context(solution, Mode.FINITENESS.value if finiteness else Mode.VALUES.value, terms, slack)


@formula
def _in_range(omega: Number, unit: float) -> Number:
    size = omega.size() * unit
    omega = where(size > LARGEST_OMEGA, omega * (LARGEST_OMEGA / omega.size()) / unit, omega)
    return where(size < _SMALLEST_OMEGA, Complex(_SMALLEST_OMEGA / unit, 0.0), omega)


@routine
def _read_omega(ctx: Context, points: Points, first: int, unit: float) -> Number:
    """A block of points, as numbers that can carry the network's derivatives."""
    omega = _in_range(fn.read(points.omega, first), unit)
    if ctx.net.general and ctx.net.streams.slotted:
        omega = _in_range(fn.principal(omega), unit)
    return fn.differentiable(omega, ctx.balance.load)


@routine
def evaluate(subject: Record, query: Query, points: Points) -> int:
    """The transform at the points; on a network that carries derivatives, its derivative."""
    ctx, (weight, imagined) = _afresh(query.solution, points.finiteness, 0, points.slack), census(query)
    ctx = allowing(ctx, points.allowance)
    for first in range(0, max(points.count, 1), WIDTH):
        omega = _read_omega(ctx, points, first, unit_of(query))
        value, points.blocks_left = like(0.0, omega), (points.count - first) // WIDTH
        for part in range(2 if points.mass == Mass.REST else 1):  # the rest is the whole less its atoms
            question = Question(query, points, Mass.ATOMS.value if part else points.mass, imagined)
            value += weighted_sum(ctx, question, subject, omega, weight) * (1 - 2 * part)
        if points.count:
            fn.write(points.values, first, value)
        if fn.any_nan(value):
            return Status.INACCURATE.value if ctx.scratch.undecided else Status.NOT_CONVERGED.value
    return Status.OK.value


@kernel
def transform(query: Query, points: Points) -> int:
    return evaluate(query, query, points)


@routine
def _write_moments(query: Query, series: Number, unit: float) -> int:
    """The raw moments of orders 1 to `query.order`, from a transform as a series in ω·unit."""
    scale, status = 1.0, Status.OK
    for order in range(1, query.order + 1):
        scale *= -order * unit
        coefficient = fn.term(series, order)
        vanishes = query.solution.balance.instant and abs(coefficient.real) < _LEFT_OF_INSTANT
        query.moments[order] = (coefficient - coefficient.real if vanishes else coefficient) * scale + 0.0
        if coefficient != coefficient:
            status = Status.NOT_CONVERGED
    return status.value


@routine
def expand_at_zero(subject: Record, query: Query, points: Points, variable: Number) -> int:
    """Fill in `query.moments`. Of `points`, the level and the allowance matter, and whether the count is 0."""
    ctx, (weight, imagined) = _afresh(query.solution, 0, query.order + 2, 1.0), census(query)
    ctx = allowing(ctx, points.allowance)
    omega = variable / unit_of(query)
    series = weighted_sum(ctx, Question(query, points, points.mass, imagined), subject, omega, weight)
    return _write_moments(query, series, unit_of(query)) if points.count else Status.OK.value


@kernel
def moments(query: Query, points: Points) -> int:
    return expand_at_zero(query, query, points, fn.variable(query.solution.balance.load))


@kernel
def low_moments(query: Query, points: Points) -> int:
    """`moments` up to the order LOW_MOMENTS, several times faster."""
    return expand_at_zero(query, query, points, fn.short_variable(query.solution.balance.load))


@kernel
def joint_pgfs(query: Query, points: Points) -> int:
    """The joint PGF. Each block of WIDTH points z has a row in `points.omega` for each queue, and one for the gate."""
    ctx, weight = _afresh(query.solution, points.finiteness, 0, points.slack), census(query)[0]
    net, n = ctx.net, ctx.net.queues
    for block in range(points.count // WIDTH):
        gate = 1.0 - fn.read(points.omega, (block * (n + 1) + n) * WIDTH)
        u = cells(ctx.scratch.star, gate)
        clear(net, u)
        for room in range(net.rooms):
            u[room] = 1.0 - fn.read(points.omega, (block * (n + 1) + net.line_queue[net.room_line[room]]) * WIDTH)
        value = joint_pgf(ctx, query, u, gate, True)
        fn.write(points.values, block * WIDTH, value / weight)
        if fn.any_nan(value):
            return Status.NOT_CONVERGED.value
    return Status.OK.value
