"""Polynomials with real coefficients and no constant term, for every kind of number.

At a complex x, dividing by the real quadratic (y − x)(y − x̄) takes two multiply-adds for each coefficient, where
Horner's rule takes five operations. Only the remainder is complex. The division carries two real numbers from step to
step, which travel as the parts of one `Complex`.
"""

from typing import Any

from fastpoll_kernels.compiling.compiler import inline, variant
from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.algebra import Complex, Dual, Secant, Series, Short, Tangent, Taped, rank
from fastpoll_kernels.compiling.lanes.binding import Number, formula, having, like
from fastpoll_kernels.compiling.records import Scalars


def _has_slope(*kinds: Any) -> bool:
    return having(Secant)(*kinds) or having(Dual)(*kinds)


def _is_divisible(*kinds: Any) -> bool:
    return not having(Series)(*kinds) and not {Tangent.__name__, Taped.__name__} & set(kinds[-1].layers)


@formula
def _carried(carry: Number, x: Number, coefficient: Any) -> Number:
    """One step of the division. The coefficient is a real number, or the latest of another division."""
    coefficient = coefficient.real if rank(coefficient) else coefficient
    return Complex(coefficient - x.norm() * carry.imag + (x.real + x.real) * carry.real, carry.real)


@formula
def _remainder(carry: Number, x: Number) -> Number:
    return x * carry.real - x.norm() * carry.imag


@formula
def _slope(carry: Number, of_quotient: Number, a: Number, b: Number) -> Number:
    """The divided difference, from the division at a and the division of its quotient at b."""
    quotient = of_quotient.real - Complex(b.real, -b.imag) * of_quotient.imag
    return (b - Complex(a.real, -a.imag)) * quotient + carry.real


@inline
def polynomial(coefficients: Scalars, degree: int, x: Number) -> Number:
    """Σ coefficients[k]·x^k, for k from 1 to the degree."""
    total = x * coefficients[degree]
    for order in range(degree - 1, 0, -1):
        total = fn.sum_times(total, coefficients[order], x)
    return total


@variant(polynomial, lambda *kinds: _is_divisible(*kinds) and not _has_slope(*kinds))
def _by_division(coefficients: Scalars, degree: int, x: Number) -> Number:
    carry = like(coefficients[degree], x)
    for order in range(degree - 1, 0, -1):
        carry = _carried(carry, x, coefficients[order])
    return _remainder(carry, x)


@variant(polynomial, _is_divisible)
def _by_two_divisions(coefficients: Scalars, degree: int, x: Number) -> Number:
    carry, of_quotient = like(coefficients[degree], x.a), like(0.0, x.a)
    for order in range(degree - 1, 0, -1):
        carry, of_quotient = _carried(carry, x.a, coefficients[order]), _carried(of_quotient, x.b, carry)
    return fn.chain(x, _remainder(carry, x.a), _slope(carry, of_quotient, x.a, x.b))


@variant(polynomial, _has_slope)
def _with_slope(coefficients: Scalars, degree: int, x: Number) -> Number:
    value, slope = x.a * coefficients[degree], x.b * coefficients[degree]
    if degree == 1:
        return x * coefficients[1]
    value += coefficients[degree - 1]
    slope += value
    for order in range(degree - 2, 0, -1):
        value = fn.plus_product(coefficients[order], value, x.a)
        slope = fn.plus_product(value, slope, x.b)
    return fn.chain(x, value * x.a, slope)


@variant(polynomial, having(Short))
def _of_short_series(coefficients: Scalars, degree: int, x: Number) -> Number:
    square, cube = coefficients[2] if degree > 1 else 0.0, coefficients[3] if degree > 2 else 0.0
    return fn.cubic(x, coefficients[1], square, cube)
