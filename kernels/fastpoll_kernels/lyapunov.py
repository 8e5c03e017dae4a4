"""The solution of F = M F Mᵀ + Q, by doubling the number of cycles summed."""

from typing import Any

from fastpoll_kernels.closure import leading_mode, weigh
from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import offset
from fastpoll_kernels.mean_cycle import EXTRA_ROWS, cycles, cycles_of_transpose, fill_up
from fastpoll_kernels.net import Net


@inline
def _product(n: int, size: int, a: Any, b: Any, out: Any) -> None:
    for i in range(n):
        for k in range(0, n, 3):  # the extra rows take the overshoot
            left, right = offset(a, i * size), offset(b, k * size)
            first = second = third = a[0] * 0.0
            for m in range(n):
                first += left[m] * right[m]
                second += left[m] * right[size + m]
                third += left[m] * right[2 * size + m]
            out[i * size + k], out[i * size + k + 1], out[i * size + k + 2] = first, second, third


@routine
def _multiply(n: int, size: int, a: Any, b: Any, out: Any) -> None:
    """out ← a·bᵀ. For the smallest networks the loops would cost more than the arithmetic, so they are unrolled."""
    if n == 2:
        _product(2, 2 + EXTRA_ROWS, a, b, out)
    elif n == 3:
        _product(3, 3 + EXTRA_ROWS, a, b, out)
    elif n == 4:
        _product(4, 4 + EXTRA_ROWS, a, b, out)
    else:
        _product(n, size, a, b, out)


@routine
def _transpose(n: int, size: int, a: Any, out: Any) -> None:
    for i in range(n):
        for k in range(n):
            out[k * size + i] = a[i * size + k]


@routine
def _accumulate(n: int, size: int, f: Any, more: Any, lengths: Any) -> bool:
    """f += more. Returns whether that made no difference."""
    negligible = True
    for i in range(n):
        for k in range(n):
            term = more[i * size + k]
            total = f[i * size + k] = f[i * size + k] + term
            scale = 1e-15 * (abs(total.real) + (lengths[i] * lengths[k]).real)
            negligible &= (abs(term.real) <= scale) & (abs(term.imag) <= 1e3 * STEP * scale)
    return negligible


@routine
def _dot(n: int, x: Any, y: Any) -> Any:
    total = x[0] * 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@routine
def sum_by_squaring(net: Net, rates: Any, f: Any, lengths: Any, done: int) -> bool:
    """Double the number of cycles summed in `f`, from `done`, by powers of M (Smith's method).

    In heavy traffic the rounding of M scales the sum. It scales that of the means alike, whose true value is known.
    """
    n, size = net.size, net.size + EXTRA_ROWS
    power, work, more = offset(f, size * size), offset(f, 2 * size * size), offset(f, 3 * size * size)
    for k in range(3 * size * size):
        power[k] = 0.0
    for i in range(n):
        power[i * size + i] = 1.0
    cycles(net, rates, power, size, n, done)
    heavy, means, added = net.load.real > 0.99, offset(net.vectors, 4 * n), offset(net.vectors, 3 * n)
    fill_up(net, rates, means, done * heavy)
    for _ in range(64):
        for i in range(n * heavy):
            added[i] = _dot(n, offset(power, i * size), means)
        for i in range(n * heavy):
            means[i] += added[i]
        _multiply(n, size, power, f, work)
        _multiply(n, size, work, power, more)
        if _accumulate(n, size, f, more, lengths) and (
            not heavy or _dot(n, added, added).real <= 1e-18 * _dot(n, means, means).real
        ):
            if heavy and _dot(n, means, means).real > 0:
                scale = _dot(n, lengths, means) / _dot(n, means, means)
                for k in range(n * size):
                    f[k] *= scale
            return True
        _transpose(n, size, power, work)
        _multiply(n, size, power, work, more)
        power, more = more, power
    return False


@routine
def sum_by_sweeps(net: Net, rates: Any, f: Any, lengths: Any) -> bool:
    """F = Σ M^k Q Mᵀ^k in O(N(N + routes)): cycles until only M's leading mode is left, then its geometric series."""
    n, size = net.size, net.size + EXTRA_ROWS
    work, more, left = offset(f, size * size), offset(f, 2 * size * size), offset(net.vectors, 3 * n)
    right = offset(net.vectors, 4 * n)
    weigh(net)
    xi, _, needed = leading_mode(net, left, right, 1e-11)
    for i in range(size):
        work[i * size] = rates[i] * net.unit + lengths[i] if i < n else 0.0
    cycles(net, rates, work, size, 1, needed)
    strength = overlap = xi * 0.0
    for i in range(n):
        right[i] = work[i * size]
        overlap += left[i] * right[i]
        for k in range(n):
            strength += left[i] * f[i * size + k] * left[k]
    done, fall = 1, xi * xi
    while done < needed or not needed:
        if done * 4 > n:
            return sum_by_squaring(net, rates, f, lengths, done)
        cycles_of_transpose(net, rates, f, work, done)
        cycles_of_transpose(net, rates, work, more, done)
        if _accumulate(n, size, f, more, lengths):
            return True
        done, fall = 2 * done, fall * fall
    for i in range(n):
        right[i] /= overlap
    fill_up(net, rates, work, 1)
    gap = _dot(n, left, work) / _dot(n, left, lengths)  # 1 − ξ, without cancellation
    strength *= fall / (gap * (1 + xi))
    for i in range(n):
        for k in range(n):
            f[i * size + k] += strength * right[i] * right[k]
    return True
