"""The kinds of number that the recursions run on. They nest, so each piece of mathematics is written once.

    Complex   WIDTH values of ω                       transforms
    Series    TERMS Taylor coefficients in ω          moments, and the set-up of the tail closure
    Short     a series of FEW_TERMS coefficients      means and variances
    Tangent   a number and its derivative in one parameter
    Taped     a number and its node on a tape, from which all its derivatives follow in reverse
    Dual      a number and its derivative in its own argument, for Newton's method
    Secant    a function's values at two points and its divided difference, which survives when they coincide

These classes exist while compiling only: their arithmetic emits instructions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from fastpoll_kernels.compiling.lanes import elementary, llvm, tape
from fastpoll_kernels.compiling.lanes.elementary import ATANH, EXPREL, horner
from fastpoll_kernels.compiling.lanes.llvm import Real

TERMS, FEW_TERMS = 16, 4
# A secant's slope comes from a series while its ends are so near, and so many terms are then exact to rounding.
_EXPREL_REACH, _EXPREL_TERMS = 0.25, 12
_ATANH_REACH, _ATANH_TERMS = 0.1, 8


def rank(x: Any) -> float:
    return getattr(x, "rank", 0)


def reciprocal(x: Any) -> Any:
    return 1.0 / x if isinstance(x, int | float) else x.reciprocal()


def where(mask: Any, yes: Any, no: Any) -> Any:
    """Choose lane by lane."""
    if not rank(yes) and not rank(no):
        return llvm.select(mask, yes, no)
    if isinstance(yes, Linear) or isinstance(no, Linear):
        chosen, other = (x if isinstance(x, Linear) else Linear({}) for x in (yes, no))
        return chosen.map(lambda factor: where(mask, factor, 0.0)) + other.map(lambda factor: where(mask, 0.0, factor))
    kind = type(max(yes, no, key=rank))
    return kind(*(where(mask, y, n) for y, n in zip(kind.lift(yes).parts, kind.lift(no).parts, strict=True)))


class Number:
    """A number made of parts. To it, any number of lower rank is a constant."""

    rank: ClassVar[int]
    fields: ClassVar[tuple[str, ...]]

    def __init__(self, *parts: Any) -> None:
        self.parts = parts

    def __getattr__(self, name: str) -> Any:
        if name not in self.fields:
            raise AttributeError(name)
        return self.parts[self.fields.index(name)]

    @classmethod
    def lift(cls, x: Any) -> Any:
        return x if isinstance(x, cls) else cls.constant(x)

    @classmethod
    def constant(cls, x: Any) -> Any:
        return cls(x, 0.0)

    def map(self, function: Callable[[Any], Any]) -> Any:
        return type(self)(*map(function, self.parts))

    @property
    def base(self) -> Any:
        """The `Complex` or `Series` that holds the (first) value."""
        return self if self.rank == 1 else self.parts[0].base

    @property
    def formal(self) -> bool:
        return isinstance(self.base, Series)

    def __add__(self, other: Any) -> Any:
        if rank(other) > self.rank:
            return other + self
        if llvm.is_constant(other, 0):
            return self
        return type(self)(*(x + y for x, y in zip(self.parts, self.lift(other).parts, strict=True)))

    def __mul__(self, other: Any) -> Any:
        if rank(other) > self.rank:
            return other * self
        if llvm.is_constant(other, 0):
            return 0.0
        return self.times(other) if rank(other) == self.rank else self.map(lambda part: part * other)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Any:
        return self.map(lambda part: -part)

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * reciprocal(other)

    def __rtruediv__(self, other: Any) -> Any:
        return self.reciprocal() * other

    def size(self) -> Real:
        """Between |x| and √2 |x|, lane by lane, without overflow."""
        return self.parts[0].size()

    def term(self, index: Any) -> Any:
        """A coefficient of the series in each part."""
        return self.map(lambda part: part.term(index))


class Complex(Number):
    rank, fields = 1, ("real", "imag")

    def times(self, other: Complex) -> Complex:
        return Complex(self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real)

    def norm(self) -> Real:
        return self.real * self.real + self.imag * self.imag

    def size(self) -> Real:
        return abs(self.real) + abs(self.imag)

    def reciprocal(self) -> Complex:
        scale = 1.0 / self.norm()
        return Complex(self.real * scale, -self.imag * scale)

    def saturate(self) -> Complex:
        """x/(1 + x)."""
        shifted, square = self.real + 1.0, self.imag * self.imag
        scale = 1.0 / (shifted * shifted + square)
        return Complex((self.real * shifted + square) * scale, self.imag * scale)

    def expm1(self) -> Complex:
        growth = 0.0 if llvm.is_constant(self.real, 0) else elementary.expm1(self.real)
        sine, cosine = elementary.half_angle(self.imag)
        common = (growth + 1.0) * sine * 2.0
        return Complex(growth - common * sine, common * cosine)

    def whole_turns(self) -> Complex:
        """The nearest multiple of 2πi."""
        return Complex(0.0, elementary.nearest(self.imag * (0.5 / math.pi)) * (2 * math.pi))

    def log1p(self) -> Complex:
        shifted, square = self.real + 1.0, self.imag * self.imag
        modulus = elementary.log(shifted * shifted + square, self.real * (self.real + 2.0) + square)
        return Complex(modulus * 0.5, elementary.atan2(self.imag, shifted))


class Series(Number):
    """`expm1` and `log1p` need a zero constant term, which every complement has at ω = 0."""

    rank, fields = 1, ("terms",)
    length: ClassVar[int] = TERMS

    @classmethod
    def constant(cls, x: Any) -> Series:
        return cls(0.0 if llvm.is_constant(x, 0) else llvm.select(llvm.ramp(cls.length) < 0.5, x, 0.0))

    @classmethod
    def power(cls, order: Any) -> Series:
        """Of the variable."""
        return cls(llvm.select(abs(llvm.ramp(cls.length) - order) < 0.5, 1.0, 0.0))

    def times(self, other: Series) -> Series:
        return type(self)(llvm.convolve(self.terms, other.terms))

    def size(self) -> Real:
        return abs(self.terms)

    def term(self, index: Any) -> Real:
        return Real(llvm.builder().extract_element(self.terms.value, index))

    def lowered(self) -> Series:
        """Divided by the variable."""
        vector = self.terms.value
        return type(self)(Real(llvm.shuffle(vector, vector.type(None), range(1, self.length + 1))))

    def reciprocal(self) -> Series:
        first = 1.0 / self.term(llvm.INDEX(0))
        rest = type(self)(llvm.select(llvm.ramp(self.length) < 0.5, 0.0, self.terms * -first))
        total = rest + 1.0
        for _ in range(self.length.bit_length() - 2):  # 1/(1 − x) = (1 + x)(1 + x²)(1 + x⁴)…
            rest = rest * rest
            total = total + total * rest
        return total * first

    def expm1(self) -> Series:
        return self * horner(EXPREL[: self.length - 1], self)

    def log1p(self) -> Series:
        return self * horner([1 / k for k in range(1, self.length)], -self)


class Short(Series):
    length = FEW_TERMS

    def expm1(self) -> Series:
        return short_cubic(self, *EXPREL[:3])


def _multiply_add(x: Any, scale: Any, y: Any) -> Any:
    """x·scale + y. If y is a product too, LLVM might fuse that one, and so put two operations after a late `scale`."""
    if not (isinstance(x, Short) and isinstance(y, Short) and isinstance(scale, Real)):
        return x * scale + y
    values = [llvm.raw(part, FEW_TERMS) for part in (x.terms, scale, y.terms)]
    return Short(Real(llvm.intrinsic("fmuladd", values[0].type, *values)))


def short_cubic(x: Any, a: Any, b: Any, c: Any) -> Any:
    """ax + bx² + cx³ for a `Short` with no constant term, whose square has two terms and whose cube has one."""
    first, second = x.term(llvm.INDEX(1)), x.term(llvm.INDEX(2))
    total = _multiply_add(Short.power(3.0) * (b + b), first * second, x * a)
    return _multiply_add(_multiply_add(Short.power(3.0) * c, first, Short.power(2.0) * b), first * first, total)


class Tangent(Number):
    rank, fields = 2, ("a", "slope")

    @property
    def b(self) -> Any:
        return self.a

    def chain(self, at_a: Any, slope: Any) -> Any:
        return type(self)(at_a, slope * self.slope)

    def times(self, other: Tangent) -> Any:
        return type(self)(self.a * other.a, self.a * other.slope + self.slope * other.a)

    def reciprocal(self) -> Any:
        value = reciprocal(self.a)
        return type(self)(value, -(self.slope * value) * value)

    def saturate(self) -> Any:
        value = self.a.saturate()
        return self.chain(value, (1.0 - value) * (1.0 - value))

    def expm1(self) -> Any:
        value = self.a.expm1()
        return self.chain(value, value + 1.0)

    def log1p(self) -> Any:
        return self.chain(self.a.log1p(), reciprocal(self.a + 1.0))


class Origin(NamedTuple):
    """A node on a tape, and the class of its value: None for a scalar."""

    node: Any
    base: type | None


class Linear:
    """The slope of a `Taped` number: a factor for each of its sources. It goes on the tape when its formula ends."""

    rank = 1.5  # it is multiplied by what a `Taped` number holds

    def __init__(self, factors: dict[Origin, Any]) -> None:
        self.factors = factors

    def map(self, function: Callable[[Any], Any]) -> Linear:
        return Linear({source: function(factor) for source, factor in self.factors.items()})

    def __add__(self, other: Any) -> Linear:
        others = other.factors if isinstance(other, Linear) else {}  # else it is 0
        return Linear(self.factors | {key: self.factors.get(key, 0.0) + factor for key, factor in others.items()})

    def __mul__(self, other: Any) -> Any:
        return 0.0 if llvm.is_constant(other, 0) else self.map(lambda factor: factor * other)

    def __neg__(self) -> Linear:
        return self.map(lambda factor: -factor)

    def __sub__(self, other: Any) -> Linear:
        return self + -other

    def __rsub__(self, other: Any) -> Linear:
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


class Taped(Tangent):
    """Its rules are those of a `Tangent`, whose slope is a `Linear`."""

    @classmethod
    def at(cls, value: Any, node: Any) -> Taped:
        return cls(value, Linear({Origin(node, type(value) if rank(value) else None): 1.0}))

    def node(self, base: type | None) -> Any:
        """Put the slope on the tape, as that of a value of some class, unless it is there already."""
        factors = self.slope.factors if isinstance(self.slope, Linear) else {}
        if [(source.base, llvm.is_constant(factor, 1)) for source, factor in factors.items()] == [(base, True)]:
            return next(iter(factors)).node
        return tape.record(_BASES[base], [_edge(source, factor, base) for source, factor in factors.items()])

    def term(self, index: Any) -> Taped:
        place = Real(llvm.builder().sitofp(index, llvm.DOUBLE))
        edge = tape.Edge(self.node(type(self.a)), tape.Link.TERM, place)
        return Taped.at(self.a.term(index), tape.record(tape.Base.SCALAR, [edge]))

    def lowered(self) -> Taped:
        edge = tape.Edge(self.node(type(self.a)), tape.Link.LOWERED, 1.0)
        return Taped.at(self.a.lowered(), tape.record(_BASES[type(self.a)], [edge]))


_BASES: dict[Any, tape.Base] = {
    None: tape.Base.SCALAR,
    Complex: tape.Base.COMPLEX,
    Series: tape.Base.SERIES,
    Short: tape.Base.SHORT,
}


def _edge(source: Origin, factor: Any, base: Any) -> tape.Edge:
    is_scalar = not rank(factor) and not (isinstance(factor, Real) and llvm.count(factor.value))
    if is_scalar and source.base is base:
        return tape.Edge(source.node, tape.Link.SCALED, factor)
    vectors = [llvm.raw(part, getattr(base, "length", llvm.WIDTH)) for part in base.lift(factor).parts]
    return tape.Edge(source.node, tape.Link.TIMES if source.base else tape.Link.OF_SCALAR, vectors)


class Dual(Tangent):
    rank = 3


class Secant(Number):
    """f(a), f(b) and f[a, b] = (f(b) − f(a))/(b − a). No rule divides by a small b − a."""

    rank, fields = 3, ("a", "b", "slope")

    @classmethod
    def constant(cls, x: Any) -> Secant:
        return Secant(x, x, 0.0)

    def size(self) -> Real:
        return llvm.maximum(self.a.size(), self.b.size())

    def times(self, other: Secant) -> Secant:
        return Secant(self.a * other.a, self.b * other.b, self.a * other.slope + self.slope * other.b)

    def reciprocal(self) -> Secant:
        a, b = self.a.reciprocal(), self.b.reciprocal()
        return Secant(a, b, -(self.slope * a) * b)

    def saturate(self) -> Secant:
        a, b = self.a.saturate(), self.b.saturate()
        return Secant(a, b, (1.0 - a) * (1.0 - b) * self.slope)

    def expm1(self) -> Secant:
        a, b, gap = self.a.expm1(), self.b.expm1(), self.b - self.a
        slope = (a + 1.0) * horner(EXPREL[: self.base.length if self.formal else _EXPREL_TERMS], gap)
        if not self.formal:
            slope = where(gap.size() < _EXPREL_REACH, slope, (b - a) / gap)
        return Secant(a, b, slope * self.slope)

    def log1p(self) -> Secant:
        a, b, gap = self.a.log1p(), self.b.log1p(), self.b - self.a
        scale = reciprocal(self.a + self.b + 2.0)
        y = gap * scale  # log((1 + b)/(1 + a)) = 2 atanh y
        slope = horner(ATANH[: self.base.length // 2 if self.formal else _ATANH_TERMS], y * y) * scale * 2.0
        if not self.formal:
            near = y.size() < _ATANH_REACH
            slope = where(near, slope, (b - a) / gap)
            b = where(near, b + (a + slope * gap - b).base.whole_turns(), b)  # both ends on one branch
        return Secant(a, b, slope * self.slope)
