"""What kernels do with numbers, beyond arithmetic."""

import functools
import math
import operator
from typing import Any

from llvmlite import ir

from fastpoll_kernels.compiling.lanes import llvm
from fastpoll_kernels.compiling.lanes.algebra import (
    Complex,
    Dual,
    Secant,
    Series,
    Short,
    Tangent,
    Taped,
    rank,
    short_cubic,
    where,
)
from fastpoll_kernels.compiling.lanes.binding import formula
from fastpoll_kernels.compiling.lanes.llvm import WIDTH, Real


@formula
def expm1(x: Any) -> Any:
    return x.expm1()


@formula
def log1p(x: Any) -> Any:
    return x.log1p()


@formula
def square_root(parameter: Any) -> Any:
    """Of a scalar, as one instruction."""
    value = parameter.a if rank(parameter) else parameter
    root = Real(llvm.intrinsic("sqrt", llvm.DOUBLE, value.value))
    return parameter.chain(root, llvm.select(root > 0.0, 0.5 / root, 0.0)) if rank(parameter) else root


@formula
def exponential(parameter: Any) -> Any:
    """Of a scalar."""
    value = Real(llvm.intrinsic("exp", llvm.DOUBLE, (parameter.a if rank(parameter) else parameter).value))
    return parameter.chain(value, value) if rank(parameter) else value


@formula
def logarithm(parameter: Any) -> Any:
    """Of a scalar."""
    given = parameter.a if rank(parameter) else parameter
    value = Real(llvm.intrinsic("log", llvm.DOUBLE, given.value))
    return parameter.chain(value, 1.0 / given) if rank(parameter) else value


@formula
def plus_product(total: Any, x: Any, y: Any) -> Any:
    """total + xy. As one formula, it is one node on a tape."""
    return total + x * y


@formula
def sum_times(x: Any, y: Any, factor: Any) -> Any:
    """(x + y)·factor, likewise."""
    return (x + y) * factor


@formula
def saturate(x: Any) -> Any:
    """x/(1 + x)."""
    return x.saturate()


@formula
def union(x: Any, y: Any) -> Any:
    """The complement of a product, from the complements of its factors."""
    return x + y * (1.0 - x)


@formula
def cubic(x: Any, a: Any, b: Any, c: Any) -> Any:
    """ax + bx² + cx³ for a short series."""
    return short_cubic(x, a, b, c)


@formula
def principal(x: Any) -> Any:
    """`x` less the nearest multiple of 2πi, which leaves exp(−kx) as it is for whole k."""
    return x if x.formal else x - x.base.whole_turns()


@formula
def seen_by(cell: Any, x: Any, side: Any) -> Any:
    """A number of a row as a constant beside `x`. Of a secant, a `Dual` sees end a at side 0 and end b at side 1.

    Another secant sees both ends, and at side 1 the slope too.
    """
    if not isinstance(cell, Secant):
        return cell
    if isinstance(x, Secant):
        return Secant(cell.a, cell.b, cell.slope * side)
    return cell.a * (1.0 - side) + cell.b * side


@formula
def secant(a: Any, b: Any, slope: Any) -> Any:
    return Secant(a, b, slope)


@formula
def dual(a: Any, slope: Any) -> Any:
    return Dual(a, slope)


@formula
def chain(x: Any, at_a: Any, slope: Any) -> Any:
    """f(x) for a `Secant` or `Dual`, from f(a) and f[a, b]."""
    if isinstance(x, Dual):
        return x.chain(at_a, slope)
    return Secant(at_a, at_a + (x.b - x.a) * slope, slope * x.slope)


@formula
def per(x: Any, omega: Any, unit: Any) -> Any:
    """x/ω for an x that vanishes at ω = 0. The variable of a series is ω·unit."""

    def lower(y: Any) -> Any:
        return y.lowered() if isinstance(y, Series | Taped) else y.map(lower)

    return (lower(x) if x.formal else x / (omega.base * unit)) * unit


@formula
def largest(x: Any) -> Any:
    """About the greatest |x| among the lanes."""
    return x.size().fold(llvm.maximum)


@formula
def all_within(x: Any, bound: Any) -> Any:
    """Whether no lane is larger than the bound. NaN lanes pass, so that they end loops; so do series."""
    return ir.IntType(1)(1) if x.formal else llvm.none(x.size() > bound)


@formula
def exceeds(x: Any, y: Any) -> Any:
    """Whether x is larger than y in every lane. Never so for series, which vanish at 0."""
    return ir.IntType(1)(0) if x.formal else llvm.none(llvm.builder().not_(x.size() > y.size()))


@formula
def is_inside(x: Any, radius: Any) -> Any:
    """Whether the modulus is below a radius in every lane, or in the constant term of a series."""
    square = x.base.terms * x.base.terms if x.formal else x.base.norm()
    return llvm.none(llvm.builder().not_(square < radius * radius), llvm.WORD(1) if x.formal else None)


@formula
def any_nan(x: Any) -> Any:
    size = x.size().value
    return llvm.builder().not_(llvm.none(llvm.builder().fcmp_unordered("uno", size, size)))


@formula
def nan_unless_above(x: Any, test: Any, bound: Any) -> Any:
    """`x`, with NaN in the lanes where the real part of `test` (at both ends of a secant) is not above the bound."""
    if x.formal:
        return x
    for end in test.parts[:2] if isinstance(test, Secant) else [test]:
        x = where(end.base.real > bound, x, x * math.nan)
    return x


@formula
def agree(x: Any, y: Any, tolerance: Any, terms: Any) -> Any:
    """Whether two results are equal to a relative tolerance, in the first `terms` coefficients for series.

    Secants hold probabilities, and are held to an absolute tolerance, in one coefficient less. Derivatives
    get three digits' grace, and taped ones are not known yet.
    """

    def apart(x: Any, y: Any, scale: Any, floor: Any) -> Any:
        if isinstance(x, Secant):
            floor = x.size() if x.formal else 1.0  # one end may be nothing but rounding
            return functools.reduce(
                llvm.either, (apart(*pair, scale, floor) for pair in zip(x.parts, y.parts, strict=True))
            )
        if isinstance(x, Tangent) and not isinstance(x, Taped):
            return llvm.either(apart(x.a, y.a, scale, floor), apart(x.slope, y.slope, scale * 1e3, x.size() + floor))
        return (x - y).size() > (x.size() + floor) * scale

    if isinstance(x, Secant):
        terms = llvm.builder().sub(terms, terms.type(1))
    return llvm.none(apart(x, y, tolerance, 0.0), terms if x.formal else None)


@formula
def moved(x: Any, y: Any, share: Any) -> Any:
    """Whether two values differ by at least a share of their size in every lane; series, in the first two terms."""
    parts = zip(x.parts, y.parts, strict=True) if isinstance(x, Secant) else [(x, y)]
    still = [(new.base - old.base).size() < new.size() * share for new, old in parts]
    return llvm.none(functools.reduce(llvm.either, still), llvm.WORD(2) if x.formal else None)


@formula
def variable(parameter: Any) -> Any:
    """The variable of a power series, able to hold derivatives if the parameter has one."""
    return differentiable(Series.power(1.0), parameter)


@formula
def short_variable(parameter: Any) -> Any:
    """The same for a short series."""
    return differentiable(Short.power(1.0), parameter)


@formula
def monomial(coefficient: Any, order: Any, model: Any) -> Any:
    """One term of a series that is as long as `model`."""
    return model.base.power(Real(llvm.builder().sitofp(order, llvm.DOUBLE))) * coefficient


@formula
def term(x: Any, order: Any) -> Any:
    """A coefficient of a series."""
    return x.term(order)


def _pairs(pointer: Any, index: Any) -> Any:
    builder = llvm.builder()
    return builder.bitcast(builder.gep(pointer, [index]), ir.VectorType(llvm.DOUBLE, 2 * WIDTH).as_pointer())


@formula
def read(values: Any, index: Any) -> Any:
    """WIDTH complex numbers from memory."""
    both = llvm.builder().load(_pairs(values, index), align=8)
    return Complex(*(Real(llvm.shuffle(both, both, range(k, 2 * WIDTH, 2))) for k in (0, 1)))


@formula
def write(values: Any, index: Any, x: Any) -> Any:
    """WIDTH complex numbers to memory: of a `Tangent`, the derivatives; and of a `Taped` number, just its node."""
    if isinstance(x, Taped):
        x = Complex(Real(llvm.raw(node_of(x), WIDTH)), x.a.imag)
    x = x.slope if isinstance(x, Tangent) else x
    both = llvm.shuffle(x.real.value, x.imag.value, [k // 2 + k % 2 * WIDTH for k in range(2 * WIDTH)])
    llvm.builder().store(both, _pairs(values, index), align=8)
    return 0.0


@formula
def weighted(x: Any, weights: Any, index: Any) -> Any:
    """`x` times WIDTH real numbers from memory."""
    builder = llvm.builder()
    address = builder.bitcast(builder.gep(weights, [index]), ir.VectorType(llvm.DOUBLE, WIDTH).as_pointer())
    return x * Real(builder.load(address, align=8))


@formula
def power(x: Any) -> Any:
    """The sum of |x|² over the lanes."""
    return x.norm().fold(operator.add)


@formula
def line(real: Any, first: Any, step: Any) -> Any:
    """real + i·(first + k·step) in lane k."""
    return Complex(real, (llvm.ramp(WIDTH) * step) + first)


@formula
def trapezoidal(x: Any, first: Any, last: Any) -> Any:
    """The terms of a sum from number `first` on, with term 0 and term `last` halved, and none beyond that."""
    index = llvm.ramp(WIDTH) + first
    inner = llvm.select(llvm.either(index < 0.5, index > last - 0.5), 0.5, 1.0)
    return x * llvm.select(index > last + 0.5, 0.0, inner)


@formula
def phases(first: Any, step: Any) -> Any:
    """exp(i·(first + k·step)) in lane k."""
    return line(0.0, first, step).expm1() + 1.0


@formula
def total(x: Any) -> Any:
    """The real and imaginary parts of the sum of the lanes."""
    return x.real.fold(operator.add), x.imag.fold(operator.add)


@formula
def differentiable(x: Any, parameter: Any) -> Any:
    """`x`, able to hold derivatives if the parameter has one."""
    return type(parameter)(x, 0.0) if rank(parameter) else x


@formula
def on_tape(value: Any, node: Any) -> Any:
    """A scalar with a node."""
    return Taped.at(value, node)


@formula
def of_product(x: Any, factor: Any, found: Any) -> Any:
    """g(x·factor) for a taped x and a taped scalar, from a `Dual` with its value and its slope in x."""
    return Taped(found.a, (x.slope + factor.slope * (x.a * (1.0 / factor.a))) * found.slope)


@formula
def fixed_point(root: Any, image: Any, gain: Any) -> Any:
    """The root of x = g(x) with its derivatives, from the taped g(root) and the slope of g there."""
    return Taped(root, image.slope * (1.0 / (1.0 - gain)))


@formula
def node_of(x: Any) -> Any:
    """The address of a taped number's node, or 0. A double holds it exactly."""
    return Real(llvm.builder().uitofp(x.node(type(x.a) if rank(x.a) else None), llvm.DOUBLE))


@formula
def lowered(x: Any) -> Any:
    """A series without its constant term, over its variable."""
    return x.lowered() if x.formal else x


@formula
def paired(x: Any) -> Any:
    """The real part of the sum of the lanes, or the last coefficient of a series."""
    return x.term(llvm.INDEX(x.length - 1)) if x.formal else x.real.fold(operator.add)


@formula
def is_secant(x: Any) -> Any:
    return ir.IntType(1)(int(isinstance(x, Secant)))
