"""The closed form of the infinite product's tail, which makes its cost independent of the load.

With f one cycle's map of u, and g the logarithm of its switch-over factors, S = log LB^(V_0) obeys
S(u) = g(u) + S(f(u)). After a few cycles u lies on a curve K(x), on which f acts as a map φ of one variable.
K, φ and g are expanded in x, and S(x) = g(x) + S(φ(x)) is solved as a series. A long table has a curve and an S at the
start of each of its rounds, so that a product can end at any of them.

The coordinate x weighs u by the mean queue lengths, which are the gradient of S. So the closure is right to first order
even off the curve. Nothing here needs to be exact: `products.step_start` iterates until its totals agree, and with
a poor closure that is plain iteration. All the work is in sweeps of the cycle, each O(steps + routes).
"""

import math
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import kernel, routine, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import FEW_TERMS, TERMS, Short
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, having, like
from fastpoll_kernels.compiling.lanes.polynomials import polynomial
from fastpoll_kernels.compiling.records import Scalar, Scalars, offset
from fastpoll_kernels.network.backward import leading_mode, linear_round, replace, size_of, weigh
from fastpoll_kernels.network.mean_cycle import EXTRA_VARIABLES
from fastpoll_kernels.network.net import Net
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms.branching.motion import unwind
from fastpoll_kernels.transforms.branching.permanent import centre_permanent
from fastpoll_kernels.transforms.branching.rows import LOG, PRODUCT, clear, weighted
from fastpoll_kernels.transforms.context import Mode, context

_SPLIT_FROM = 0.6  # the ξ from which the second fixed point of φ is near enough to spoil a plain series
_ROUNDING = 1e-15
_FIRST_X, _MIXING_ROUNDS = 0.08, 8  # a typical x, and the rounds that it shrinks until the faster modes have died
_USELESS = 0.1  # a term that may be wrong by this share is not worth finding
_ALIGNED = 1e-12  # a direction is that of the leading mode, but for rounding
_GUIDE = 1e-3  # where its last terms are larger, the closure is no guide, and might round two totals alike
_MODE_GOAL = 1e-16  # of the faster modes, nothing but rounding may be left in the leading one
_OVERFLOW = 1e290  # a larger coefficient could overflow in a sum
_NEWTON_STEPS = 12
_MOST_LOGARITHM = 10  # times the mean length: a larger logarithmic part would cancel against the series


class _Work(NamedTuple):
    """By round and room, but for `trial`, `growth` and `powers`."""

    modes: Scalars
    known: Scalars
    terms: Scalars
    trial: Scalars
    growth: Scalars
    powers: Scalars


@routine
def _work(net: Net, memory: Scalars) -> _Work:
    all_rooms = net.rounds * net.rooms
    trial = offset(memory, 3 * all_rooms)
    growth = offset(trial, net.rooms + EXTRA_VARIABLES)
    return _Work(
        memory, offset(memory, all_rooms), offset(memory, 2 * all_rooms), trial, growth, offset(growth, net.rounds)
    )


@routine
def _image(solution: Solution, curves: Cells, first: int, end: int, terms: int) -> tuple[Cells, Number]:
    """f(K) from the start of round `end` back to that of round `first`, whose factor is exp(g), and φ, as series."""
    ctx, net = context(solution, Mode.VALUES.value, terms, 1.0), solution.net
    image = cells(solution.scratch.point, curves[0])
    clear(net, image)
    for room in range(net.rooms):
        image[room] = curves[end % net.rounds * net.rooms + room]
    unwind(ctx, net.round_starts[first], net.round_starts[end], image)
    if net.general:
        centre_permanent(ctx, first, image)
    return image, weighted(net.rooms, offset(solution.closure.weight, first * net.rooms), image)


@routine
def _raise_order(solution: Solution, curves: Cells, order: int, tolerance: float, sweeps: int) -> bool:
    """Add a term to the curves, from f(K(x)) = K(φ(x)). Fails near a resonance with a faster mode."""
    net, n = solution.net, solution.net.rooms
    work = _work(net, solution.scratch.vectors)
    for r in range(net.rounds):
        image, phi = _image(solution, curves, r, r + 1, order + 1)
        power = phi
        for m in range(1, order):
            work.powers[m], power = fn.term(power, order), power * phi
        for j in range(n):
            known = fn.term(image[j], order)
            for m in range(1, order):
                known -= fn.term(curves[r * n + j], m) * work.powers[m]
            work.known[r * n + j], work.terms[r * n + j], work.trial[j] = known, 0.0, 0.0
    for _ in range(sweeps):
        settled = True
        for r in range(net.rounds - 1, -1, -1):
            along = linear_round(net, solution.balance, solution.closure.weight, r, work.trial)
            shrink = 1 / work.growth[r]
            for _ in range(1, order):
                shrink /= work.growth[r]
            for j in range(n):
                work.trial[j] += work.known[r * n + j] - work.modes[r * n + j] * along
            settled &= replace(n, offset(work.terms, r * n), work.trial, shrink) <= tolerance
        if settled:
            for j in range(net.rounds * n):
                curves[j] += fn.monomial(work.terms[j], order, curves[j])
            return True
    return False


@routine
def _value(series: Number, degree: int, x: Scalar) -> tuple[Scalar, Scalar]:
    """A truncated series and its derivative at a point."""
    value = slope = x * 0.0
    for order in range(degree, -1, -1):
        value, slope = value * x + fn.term(series, order), slope * x + value
    return value, slope


@routine
def _zero(series: Number, degree: int) -> Scalar:
    """The negative zero nearest to 0 of a truncated series that starts positive and rising, or NaN."""
    root = -fn.term(series, 0) / fn.term(series, 1) if fn.term(series, 1).real > 0 else fn.term(series, 0) * math.nan
    for _ in range(_NEWTON_STEPS):
        value, slope = _value(series, degree, root)
        if slope == 0:
            break
        root -= value / slope
        if abs((value / slope).real) <= _ROUNDING * -root.real:
            return root
    return root * math.nan


@routine
def _deflate(series: Number, degree: int, root: Scalar) -> Number:
    """A truncated series over x − root. From the top down, which is the stable way for a small root."""
    quotient, carry = like(0.0, series), root * 0.0
    for order in range(degree, 0, -1):
        carry = fn.term(series, order) + root * carry
        quotient += fn.monomial(carry, order - 1, series)
    return quotient


@routine
def _solve(tail: Scalars, right: Number, x: Number, phi: Number, degree: int) -> None:
    """The T with (T(x) − T(φ))/(x − φ) = right, term by term."""
    quotient = power = like(1.0, x)  # (x^k − φ^k)/(x − φ), and φ^(k − 1)
    for order in range(1, degree + 1):
        tail[order] = fn.term(right, order - 1) / fn.term(quotient, order - 1)
        right -= quotient * tail[order]
        power *= phi
        quotient = quotient * x + power


@routine
def _split_logarithm(solution: Solution, g: Number, gap: Number, phi: Number, degree: int) -> bool:
    """Near ξ = 1, φ has a second fixed point close to 0, where S has a logarithmic singularity: take that out.

    `g` and `gap` are g/x and (x − φ)/x, of the given degree.
    """
    closure, root = solution.closure, _zero(gap, degree)
    if not abs(fn.term(g, degree).real) * abs(root.real) ** degree <= abs(fn.term(g, 0).real):
        return False
    x, rest = fn.variable(root), _deflate(gap, degree, root)
    log = fn.per(fn.log1p(-x * rest), x, 1.0)  # log((φ − root)/(x − root))/x
    alpha = -_value(g, degree, root)[0] / _value(log, degree, root)[0]
    if not 0 < -(alpha / root / closure.tail[1]).real < _MOST_LOGARITHM:
        return False
    _solve(closure.tail, _deflate(g + log * alpha, degree, root) / rest, x, phi, degree)
    closure.alpha, closure.root[0] = alpha, -root
    return True


@variant(_split_logarithm, having(Short))
def _keep_logarithm(solution: Solution, g: Number, gap: Number, phi: Number, degree: int) -> bool:
    """A closure that serves only series need not converge anywhere."""
    return False


@routine
def _log_factor(net: Net, image: Cells) -> Number:
    return fn.log1p(-image[net.rooms + PRODUCT]) + image[net.rooms + LOG]


@routine
def _close_first_round(solution: Solution, curves: Cells, x: Number, xi: Scalar, degree: int) -> bool:
    net, closure = solution.net, solution.closure
    image, phi = _image(solution, curves, 0, net.rounds, degree + 2)
    g = fn.per(_log_factor(net, image), x, 1.0)
    first = fn.term(g, 0) / closure.tail[1]  # 1 − ξ, without cancellation
    if not first.real > 0:
        return False
    gap = fn.per(x - phi, x, 1.0)
    gap = (gap - fn.term(gap, 0)) + first
    closure.gap = first.real / net.rounds
    if not (xi.real > _SPLIT_FROM and _split_logarithm(solution, g, gap, phi, degree)):
        _solve(closure.tail, g / gap, x, phi, degree)
    return True


@routine
def _close_next_round(solution: Solution, curves: Cells, r: int, degree: int) -> None:
    """The S of round r + 1 is g + S(φ), with those of round r."""
    closure = solution.closure
    image, phi = _image(solution, curves, r, r + 1, degree + 2)
    total = polynomial(offset(closure.tail, r * TERMS), degree, phi) + _log_factor(solution.net, image)
    if closure.alpha != 0:
        closure.root[r + 1] = -_zero(phi + closure.root[r], degree + 1)
        ratio = _deflate(phi, degree + 1, -closure.root[r + 1])  # of φ + root to x + the new root
        total += fn.log1p((ratio - fn.term(ratio, 0)) / fn.term(ratio, 0)) * closure.alpha
    for order in range(1, degree + 1):
        closure.tail[(r + 1) * TERMS + order] = fn.term(total, order)


@routine
def _mixing_rate(solution: Solution, work: _Work) -> float:
    """The share of the faster modes that outlasts a round, where one cycle is too long to show it."""
    net, n = solution.net, solution.net.rooms
    for j in range(n):
        work.trial[j] = 1.0
    change, rounds = 1.0, 0
    while change > _ALIGNED and rounds < max(net.rounds, 100):
        r, rounds = (-1 - rounds) % net.rounds, rounds + 1
        for j in range(n):
            work.known[j] = work.modes[r * n + j]
        growth = linear_round(net, solution.balance, solution.closure.weight, r, work.trial)
        change = replace(n, work.known, work.trial, 1 / growth)
    return change ** (1 / rounds)


@routine
def _fit_curves(solution: Solution, curves: Cells, x: Number, highest: int, mixing: float, sweeps: int) -> int:
    """Raise the curves' order while that is worth while, and return it."""
    net, work = solution.net, _work(solution.net, solution.scratch.vectors)
    xi = work.growth[0].real
    for j in range(net.rounds * net.rooms):
        curves[j] = x * work.modes[j]
    if net.general and net.rounds > 1:
        log = 0.0
        for r in range(net.rounds):
            log += math.log(work.growth[r].real)
        xi, mixing = math.exp(log / net.rounds), _mixing_rate(solution, work)
    solution.closure.mixing, typical = mixing, _FIRST_X * xi**_MIXING_ROUNDS
    order, tolerance = 1, _ROUNDING / typical**2
    # A term converges at the rate mixing/ξ^order. Allow it four times the sweeps that the leading mode took.
    while order < highest and tolerance < _USELESS and mixing <= mixing**0.25 * xi**order:
        if not _raise_order(solution, curves, order + 1, tolerance, 4 * sweeps + 10):
            break
        order, tolerance = order + 1, tolerance / typical
    return order


@routine
def _first_order(solution: Solution) -> None:
    closure = solution.closure
    closure.degree, closure.alpha = 1, 0.0
    for r in range(solution.net.rounds):
        closure.tail[r * TERMS + 1], closure.root[r] = -weigh(solution.net, solution.balance, r, closure.weight), 1.0


@routine
def _set_reach(solution: Solution) -> None:
    closure = solution.closure
    for r in range(solution.net.rounds):
        for order in range(2, closure.degree + 1):
            if not size_of(closure.tail[r * TERMS + order]) < _OVERFLOW:
                closure.degree = min(closure.degree, order - 1)
    for r in range(solution.net.rounds):
        reach = 0.5 if closure.alpha != 0 else math.inf  # the logarithm is the leading term only while x is small
        for order in range(max(closure.degree - 1, 1), closure.degree + 1):
            reach = min(reach, (_GUIDE / abs(closure.tail[r * TERMS + order].real)) ** (1 / order))
        closure.reach[r] = reach


@routine
def _close(solution: Solution, x: Number, highest: int) -> None:
    """With series in x, up to the degree `highest`."""
    net, closure, work = solution.net, solution.closure, _work(solution.net, solution.scratch.vectors)
    _first_order(solution)
    closure.gap = 1 - solution.balance.load.real
    balance, weight = solution.balance, closure.weight
    xi, mixing, sweeps = leading_mode(net, balance, weight, work.modes, work.growth, work.trial, _MODE_GOAL)
    if sweeps:
        curves = cells(solution.scratch.curves, x)
        degree = min(2 * _fit_curves(solution, curves, x, highest - 1, mixing, sweeps) + 2, highest)
        if _close_first_round(solution, curves, x, xi, degree):
            closure.degree = degree
            if net.general:
                for r in range(net.rounds - 1):
                    _close_next_round(solution, curves, r, degree)
                if math.isnan(closure.root[net.rounds - 1].real):
                    _first_order(solution)


@kernel
def close_tail(solution: Solution) -> int:
    """Fill in the closure."""
    _close(solution, fn.variable(solution.balance.load), TERMS - 2)
    _set_reach(solution)
    return Status.OK.value


@kernel
def close_short_tail(solution: Solution) -> int:
    """Fill in as much of the closure as short series need."""
    _close(solution, fn.short_variable(solution.balance.load), FEW_TERMS - 1)
    return Status.OK.value
