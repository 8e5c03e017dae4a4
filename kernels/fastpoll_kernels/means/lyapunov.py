"""The solution of F = M F Mᵀ + Q, by doubling the number of cycles summed."""

from fastpoll_kernels.compiling.compiler import inline, routine
from fastpoll_kernels.compiling.lanes.binding import STEP
from fastpoll_kernels.compiling.records import Ints, Scalar, Scalars, offset
from fastpoll_kernels.means.mean_cycle import EXTRA_ROWS, Flows, cycles, cycles_of_transpose, fill_up
from fastpoll_kernels.network.backward import leading_mode, weigh
from fastpoll_kernels.network.solution import Solution
from fastpoll_kernels.status import TOTAL

_NEGLIGIBLE = 1e-15
_DERIVATIVE_GRACE = 1e3  # derivatives converge a little later than values
_HEAVY = 0.99  # the load from which the rounding of M costs more than two digits
_UNROLLED = 4
_DOUBLINGS = 64
_SETTLED = 1e-9  # of the means: the next doubling adds the square of this share
_MODE_GOAL = 1e-11  # how much of the faster modes may be left when the geometric series takes over


@inline
def _product(n: int, size: int, a: Scalars, b: Scalars, out: Scalars, cancel: Ints) -> None:
    """out ← a·bᵀ."""
    for i in range(n):
        if n > _UNROLLED and cancel[0]:
            return
        for k in range(0, n, 3):  # the extra rows take the overshoot
            left, right = offset(a, i * size), offset(b, k * size)
            first = second = third = a[0] * 0.0
            for m in range(n):
                first += left[m] * right[m]
                second += left[m] * right[size + m]
                third += left[m] * right[2 * size + m]
            out[i * size + k], out[i * size + k + 1], out[i * size + k + 2] = first, second, third


@inline
def _add(n: int, size: int, f: Scalars, more: Scalars) -> None:
    for i in range(n):
        for k in range(n):
            f[i * size + k] += more[i * size + k]


@inline
def _double_with(n: int, f: Scalars, power: Scalars, more: Scalars, squaring: bool, cancel: Ints) -> None:
    size = n + EXTRA_ROWS
    work = offset(f, 2 * size * size)
    if squaring:
        for i in range(n):
            for k in range(n):
                work[k * size + i] = power[i * size + k]
        left, right = power, work
    else:
        _product(n, size, power, f, work, cancel)
        left, right = work, power
    _product(n, size, left, right, more, cancel)
    if not squaring:
        _add(n, size, f, more)


@routine
def _double(n: int, f: Scalars, power: Scalars, more: Scalars, squaring: bool, cancel: Ints) -> None:
    """more ← power², or else more ← power·f·powerᵀ, which is added to f.

    For the smallest networks the loops would cost more than the arithmetic, so they are unrolled.
    """
    if n == 2:
        _double_with(2, f, power, more, squaring, cancel)
    elif n == 3:
        _double_with(3, f, power, more, squaring, cancel)
    elif n == 4:
        _double_with(4, f, power, more, squaring, cancel)
    else:
        _double_with(n, f, power, more, squaring, cancel)


@routine
def _is_negligible(n: int, size: int, f: Scalars, more: Scalars, lengths: Scalars) -> bool:
    """Whether adding `more` made no difference to f. A moment that is 0 may still have a derivative."""
    for i in range(n):
        for k in range(n):
            term, total = more[i * size + k], f[i * size + k]
            scale = _NEGLIGIBLE * (abs(total.real) + abs(lengths[i].real * lengths[k].real))
            slope = _DERIVATIVE_GRACE * (STEP * scale + _NEGLIGIBLE * abs(total.imag))
            if not (abs(term.real) <= scale + _NEGLIGIBLE * STEP * abs(total.imag) and abs(term.imag) <= slope):
                return False
    return True


@routine
def _dot(n: int, x: Scalars, y: Scalars) -> Scalar:
    total = x[0] * 0.0
    for i in range(n):
        total += x[i] * y[i]
    return total


@routine
def sum_by_squaring(solution: Solution, flows: Flows, lengths: Scalars, done: int) -> bool:
    """Double the number of cycles summed in `f`, from `done`, by powers of M (Smith's method).

    In heavy traffic the rounding of M scales the sum. It scales that of the means alike, whose true value is known.
    """
    net, f, vectors = solution.net, solution.scratch.matrices, solution.scratch.vectors
    n, size = net.rooms, net.rooms + EXTRA_ROWS
    power, more = offset(f, size * size), offset(f, 3 * size * size)
    for k in range(3 * size * size):
        power[k] = 0.0
    for i in range(n):
        power[i * size + i] = 1.0
    cycles(flows, power, size, n, done)
    heavy, means, added = solution.balance.load.real > _HEAVY, offset(vectors, 4 * n), offset(vectors, 3 * n)
    fill_up(flows, means, done * heavy)
    cancel = solution.scratch.cancel
    for _ in range(_DOUBLINGS):
        if cancel[0]:
            break
        for i in range(n * heavy):
            added[i] = _dot(n, offset(power, i * size), means)
        for i in range(n * heavy):
            means[i] += added[i]
        _double(n, f, power, more, False, cancel)
        if _is_negligible(n, size, f, more, lengths) and (
            not heavy or _dot(n, added, added).real <= _SETTLED**2 * _dot(n, means, means).real
        ):
            if heavy and _dot(n, means, means).real > 0:
                scale = _dot(n, lengths, means) / _dot(n, means, means)
                for k in range(n * size):
                    f[k] *= scale
            return True
        _double(n, f, power, more, True, cancel)
        power, more = more, power
    return False


@routine
def sum_by_sweeps(solution: Solution, flows: Flows, lengths: Scalars) -> bool:
    """F = Σ M^k Q Mᵀ^k in O(N(N + routes)): cycles until only M's leading mode is left, then its geometric series."""
    net, f, vectors = solution.net, solution.scratch.matrices, solution.scratch.vectors
    n, size = net.rooms, net.rooms + EXTRA_ROWS
    work, more = offset(f, size * size), offset(f, 2 * size * size)
    right, left = offset(vectors, 4 * n), offset(vectors, 5 * n)
    weight = offset(left, net.rounds * n)
    for r in range(net.rounds):
        weigh(net, solution.balance, r, weight)
    xi, _, needed = leading_mode(net, solution.balance, weight, left, offset(weight, net.rounds * n), right, _MODE_GOAL)
    for i in range(size):
        work[i * size] = flows.rates[i] * solution.balance.unit + lengths[i] if i < n else 0.0
    cycles(flows, work, size, 1, needed)
    strength = overlap = xi * 0.0
    for i in range(n):
        right[i] = work[i * size]
        overlap += left[i] * right[i]
        for k in range(n):
            strength += left[i] * f[i * size + k] * left[k]
    done, fall = 1, xi * xi
    solution.scratch.progress[TOTAL] += 4 * n * needed
    while done < needed or not needed:
        if done * 4 > n:
            return sum_by_squaring(solution, flows, lengths, done)
        cycles_of_transpose(flows, f, work, done)
        cycles_of_transpose(flows, work, more, done)
        _add(n, size, f, more)
        if solution.scratch.cancel[0] or _is_negligible(n, size, f, more, lengths):
            return not solution.scratch.cancel[0]
        done, fall = 2 * done, fall * fall
    for i in range(n):
        right[i] /= overlap
    fill_up(flows, work, 1)
    gap = _dot(n, left, work) / _dot(n, left, lengths)  # 1 − ξ, without cancellation
    strength *= fall / (gap * (1 + xi))
    for i in range(n):
        for k in range(n):
            f[i * size + k] += strength * right[i] * right[k]
    return True
