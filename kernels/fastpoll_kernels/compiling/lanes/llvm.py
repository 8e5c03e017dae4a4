"""Real numbers as LLVM scalars or vectors. Arithmetic on them emits instructions; nothing here names a processor."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, config

DOUBLE, INDEX, WORD = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


def _width() -> int:
    """Four of the widest registers: enough independent work to hide the latency of a division."""
    features = config.CPU_FEATURES
    if features is None:
        with contextlib.suppress(RuntimeError):
            features = binding.get_host_cpu_features().flatten()
    present = (features or "").split(",")
    return 32 if "+avx512f" in present else 16 if "+avx" in present else 8


WIDTH = _width()
_builders: list[Any] = []


@contextlib.contextmanager
def emitting(target: Any) -> Iterator[None]:
    """Send the instructions of the enclosed arithmetic to a builder."""
    _builders.append(target)
    try:
        yield
    finally:
        _builders.pop()


def builder() -> Any:
    return _builders[-1]


def count(value: Any) -> int:
    """The lanes of an LLVM value; 0 for a scalar."""
    return getattr(value.type, "count", 0)


def shuffle(x: Any, y: Any, order: Sequence[int]) -> Any:
    return builder().shuffle_vector(x, y, ir.VectorType(INDEX, len(order))(list(order)))


def spread(x: Any, lanes: int) -> Any:
    """A Python number or an LLVM value as an LLVM value of so many lanes."""
    if isinstance(x, int | float):
        x = DOUBLE(float(x))
    if count(x) == lanes:
        return x
    first = builder().insert_element(ir.VectorType(x.type, lanes)(None), x, INDEX(0))
    return builder().shuffle_vector(first, first, ir.VectorType(INDEX, lanes)(None))


def intrinsic(name: str, result: Any, *values: Any) -> Any:
    suffix = f"v{count(values[0])}f64" if count(values[0]) else "f64"
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder().call(cgutils.get_or_insert_function(builder().module, kind, f"llvm.{name}.{suffix}"), values)


class Real:
    """A double, or a vector of doubles. Python's 0 and 1 fold away."""

    rank = 0

    def __init__(self, value: Any) -> None:
        self.value = value

    def _with(self, other: Any) -> tuple[Any, Any]:
        if isinstance(other, Real):
            lanes = max(count(self.value), count(other.value))
            return spread(self.value, lanes), spread(other.value, lanes)
        return self.value, spread(other, count(self.value))

    def _emit(self, name: str, other: Any, flipped: bool = False) -> Any:
        if getattr(other, "rank", 0):
            return NotImplemented
        x, y = self._with(other)
        return Real(getattr(builder(), name)(*((y, x) if flipped else (x, y)), flags=["contract"]))

    def __add__(self, other: Any) -> Any:
        return self if is_constant(other, 0) else self._emit("fadd", other)

    def __sub__(self, other: Any) -> Any:
        return self if is_constant(other, 0) else self._emit("fsub", other)

    def __rsub__(self, other: Any) -> Any:
        return -self if is_constant(other, 0) else self._emit("fsub", other, flipped=True)

    def __mul__(self, other: Any) -> Any:
        return 0.0 if is_constant(other, 0) else self if is_constant(other, 1) else self._emit("fmul", other)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> Any:
        return self._emit("fdiv", other)

    def __rtruediv__(self, other: Any) -> Any:
        return self._emit("fdiv", other, flipped=True)

    def __neg__(self) -> Real:
        return Real(builder().fneg(self.value))

    def __abs__(self) -> Real:
        return Real(intrinsic("fabs", self.value.type, self.value))

    def __lt__(self, other: Any) -> Any:
        """A mask, false for NaN."""
        return builder().fcmp_ordered("<", *self._with(other))

    def __gt__(self, other: Any) -> Any:
        return builder().fcmp_ordered(">", *self._with(other))

    def reciprocal(self) -> Real:
        return 1.0 / self

    def fold(self, combine: Callable[[Real, Real], Real]) -> Real:
        """The lanes combined into one scalar."""
        half = self
        while (lanes := count(half.value) // 2) > 0:
            half = combine(*(Real(shuffle(half.value, half.value, range(k, k + lanes))) for k in (0, lanes)))
        return Real(builder().extract_element(half.value, INDEX(0)))

    def bits(self, operation: str, constant: int) -> Real:
        """An integer operation on the bit pattern."""
        lanes = count(self.value)
        pattern = builder().bitcast(self.value, ir.VectorType(WORD, lanes))
        changed = getattr(builder(), operation)(pattern, spread(WORD(constant), lanes))
        return Real(builder().bitcast(changed, self.value.type))


def is_constant(x: Any, value: float) -> bool:
    return isinstance(x, int | float) and x == value


def raw(x: Any, lanes: int) -> Any:
    return spread(x.value if isinstance(x, Real) else x, lanes)


def select(mask: Any, yes: Any, no: Any) -> Real:
    return Real(builder().select(mask, raw(yes, count(mask)), raw(no, count(mask))))


def maximum(x: Real, y: Any) -> Real:
    """NaN in `x` survives."""
    return select(x < y, y, x)


def minimum(x: Real, y: Any) -> Real:
    return select(x > y, y, x)


def either(mask: Any, other: Any) -> Any:
    return builder().or_(mask, other)


def none(mask: Any, lanes: Any = None) -> Any:
    """Whether no lane is set; or none of the first `lanes`."""
    word = ir.IntType(count(mask))
    pattern = builder().bitcast(mask, word)
    if lanes is not None:
        wanted = builder().sub(builder().shl(WORD(1), lanes), WORD(1))
        pattern = builder().and_(pattern, builder().trunc(wanted, word))
    return builder().icmp_unsigned("==", pattern, word(0))


def ramp(lanes: int) -> Real:
    """0, 1, 2, …"""
    return Real(ir.VectorType(DOUBLE, lanes)([float(k) for k in range(lanes)]))


def convolve(x: Real, y: Real) -> Real:
    """The product of two truncated power series whose coefficients are the lanes."""
    kind, lanes = x.value.type, count(x.value)
    function = cgutils.get_or_insert_function(builder().module, ir.FunctionType(kind, [kind, kind]), f"convolve{lanes}")
    if function.is_declaration:
        function.linkage = "linkonce_odr"
        with emitting(ir.IRBuilder(function.append_basic_block())):
            a, b = function.args
            sums: list[Any] = [0.0] * 4  # apart, so that they need not wait for each other
            for k in range(lanes):
                shifted = shuffle(kind(None), b, range(lanes - k, 2 * lanes - k))
                turn = k % min(4, lanes // 2)
                sums[turn] = sums[turn] + Real(shuffle(a, a, [k] * lanes)) * Real(shifted)
            builder().ret(((sums[0] + sums[1]) + (sums[2] + sums[3])).value)
    return Real(builder().call(function, [x.value, y.value]))
