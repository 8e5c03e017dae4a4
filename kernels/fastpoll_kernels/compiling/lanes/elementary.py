"""Elementary functions of real lanes, from arithmetic alone: no call leaves the vector registers."""

import math
from collections.abc import Sequence
from typing import Any

from fastpoll_kernels.compiling.lanes.llvm import Real, maximum, minimum, select

_LARGEST_EXPONENT = 700.0  # exp of it is still a normal double, either way
_QUARTER_TURN = 1.6  # π/2, with room for rounding
_ROUNDER = 1.5 * 2.0**52  # adding it pushes the fraction out of a double
_LOG_2 = (0.6931471803691238, 1.9082149292705877e-10)  # in two parts, the first short enough for exact multiples
_PI = (3.1415926218032837, 3.178650954705639e-08)

EXPREL = [1 / math.factorial(k + 1) for k in range(16)]  # (exp(x) − 1)/x
ATANH = [1 / (2 * k + 1) for k in range(20)]  # atanh(x)/x, in x²
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]


def horner(coefficients: Sequence[float], x: Any) -> Any:
    """A polynomial, lowest coefficient first, in any kind of number."""
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = x * total + coefficient
    return total


def nearest(x: Real) -> Real:
    return (x + _ROUNDER) - _ROUNDER


def expm1(x: Real) -> Real:
    x = minimum(maximum(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    k = nearest(x * (1 / math.log(2)))
    rest = x - k * _LOG_2[0] - k * _LOG_2[1]
    power = (k + (2.0**52 + 1023)).bits("shl", 52)
    return rest * horner(EXPREL[:13], rest) * power + (power - 1.0)


def half_angle(y: Real) -> tuple[Real, Real]:
    """sin(y/2) and cos(y/2), up to a common sign."""
    turns = nearest(y * (0.5 / math.pi))
    half = y * 0.5 - turns * _PI[0] - turns * _PI[1]
    half = minimum(maximum(half, -_QUARTER_TURN), _QUARTER_TURN)  # beyond 1e16 the phase is lost, but must not grow
    return half * horner(_SINE, half * half), horner(_COSINE, half * half)


def log(x: Real, less_one: Real) -> Real:
    """log x, given x − 1 as well for the digits near 1."""
    exponent = (x * math.sqrt(2)).bits("lshr", 52)
    k = exponent.bits("or_", 0x4330000000000000) - (2.0**52 + 1023)
    fraction = select(abs(k) < 0.5, less_one, x / exponent.bits("shl", 52) - 1.0)
    s = fraction / (fraction + 2.0)
    return k * math.log(2) + s * 2.0 * horner(ATANH[:11], s * s)


def atan2(y: Real, x: Real) -> Real:
    steep = abs(y) > abs(x)
    low, high = select(steep, abs(x), abs(y)), select(steep, abs(y), abs(x))
    turned = low > high * math.tan(math.pi / 8)
    s = select(turned, low - high, low) / select(turned, low + high, high)
    angle = s * horner(ATANH, -(s * s)) + select(turned, math.pi / 4, 0.0)
    angle = select(steep, math.pi / 2 - angle, angle)
    angle = select(x < 0.0, math.pi - angle, angle)
    return select(y < 0.0, -angle, angle)
