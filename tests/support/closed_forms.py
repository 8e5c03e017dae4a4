"""Laws whose CDFs are known exactly, most of them with kinks and jumps."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import mpmath

import fastpoll as fp


def single(rate, service, switchover=0, discipline="exhaustive"):
    return fp.Network([fp.Queue(arrival_rate=rate, service=service, switchover=switchover, discipline=discipline)])


def exact(x):
    """The decimal that a float was typed as."""
    return Fraction(repr(float(x)))


def mg1_discrete(rate, values, t, integrated=False):
    """Erlang's formula for the M/D/1 wait, extended to equally likely service times; or its integral from 0."""
    if t < 0:
        return mpmath.mpf(0)
    with mpmath.workdps(30 + int(2 * rate * t)):
        rate, t = mpmath.mpf(rate), exact(t) if not isinstance(t, Fraction) else t
        total, sums, n = 0, {Fraction(0): mpmath.mpf(1)}, 0
        while sums:
            for work, chance in sums.items():
                x = rate * (t - work).numerator / (t - work).denominator
                if integrated:
                    total += (
                        chance * (mpmath.exp(x) * sum((-x) ** k / math.factorial(k) for k in range(n + 1)) - 1) / rate
                    )
                else:
                    total += chance * (-x) ** n / math.factorial(n) * mpmath.exp(x)
            following = Counter()
            for (work, chance), value in itertools.product(sums.items(), values):
                if work + exact(value) <= t:
                    following[work + exact(value)] += chance / len(values)
            sums, n = following, n + 1
        return (1 - rate * mpmath.fsum(values) / len(values)) * total


def mg1_sojourn(rate, values, t):
    return sum(mg1_discrete(rate, values, exact(t) - exact(value)) for value in values) / len(values)


def with_vacations(rate, values, vacation, t):
    """Exhaustive service with constant vacations adds a uniform time to the M/G/1 wait."""
    ends = (mg1_discrete(rate, values, x, integrated=True) for x in (exact(t), exact(t) - exact(vacation)))
    return (next(ends) - next(ends)) / vacation


def vacation_cycle(rate, service, vacation, t):
    """The services in an exhaustive visit after a constant vacation have a generalised Poisson law."""
    start, load = rate * vacation, rate * service
    counts = range(math.floor((exact(t) - exact(vacation)) / exact(service)) + 1)
    return math.fsum(
        start * math.exp((k - 1) * math.log(start + k * load) - start - k * load - math.lgamma(k + 1)) for k in counts
    )


def uniform_sum(ends, t):
    """The CDF of a sum of uniform times, by inclusion and exclusion."""
    total = Fraction(0)
    for corner in itertools.product((0, 1), repeat=len(ends)):
        rest = exact(t) - sum(exact(pair[side]) for pair, side in zip(ends, corner, strict=True))
        total += (-1) ** sum(corner) * max(rest, 0) ** len(ends)
    return total / math.factorial(len(ends)) / math.prod(exact(high) - exact(low) for low, high in ends)


def mm1_with_vacations(rate, vacation, t):
    def integral(x):
        return x + rate * math.expm1(-(1 - rate) * x) / (1 - rate) if x > 0 else 0.0

    return (integral(t) - integral(t - vacation)) / vacation


def idle_ring(times):
    return fp.Network([fp.Queue(service=1, switchover=time, discipline="gated") for time in times])


def kinked_laws():
    """(name, law, exact CDF, times of some kinks or jumps, the time up to which to test)."""
    for rate, values in [
        (0.9, [1.0]),
        (2.5, [0.3]),
        (0.5, [0.25, 1.5]),
        (0.6, [0.7071067811, 1.3]),
        (0.4, [0.1, 1, 2.3]),
    ]:
        net = single(rate, fp.Discrete(values=values))
        kinks = [round(a + b, 10) for a in values for b in [0, *values]]
        yield f"M/G/1 {values}", net.waiting_time(0), lambda t, a=(rate, values): mg1_discrete(*a, t), kinks, 9
        yield f"sojourn {values}", net.sojourn_time(0), lambda t, a=(rate, values): mg1_sojourn(*a, t), kinks, 9
    for rate, service, vacation in [(0.5, 1.0, 2.0), (0.8, 1.0, 0.37), (3.0, 0.25, 0.1), (0.7, 1.0, 1.4142135623)]:
        net, name = single(rate, service, vacation), f"{service} and vacation {vacation}"
        kinks = [round(vacation + k * service, 10) for k in (0, 1, 2, 7)]
        yield name, net.waiting_time(0), lambda t, a=(rate, [service], vacation): with_vacations(*a, t), kinks, 15
        kinks += [round(vacation + k * service, 10) for k in (40, 150)]
        yield (
            f"cycle {name}",
            net.cycle_time(0),
            lambda t, a=(rate, service, vacation): vacation_cycle(*a, t),
            kinks,
            200,
        )
    for ends in [[(0.5, 1.5)], [(0, 1), (0.25, 0.75)], [(0.1, 0.37), (1, 2.2), (0, 0.6180339887)]]:
        law = idle_ring([fp.Uniform(low=low, high=high) for low, high in ends]).cycle_time(0)
        kinks = [round(sum(corner), 10) for corner in itertools.product(*ends)]
        yield f"uniforms {ends}", law, lambda t, ends=ends: uniform_sum(ends, t), kinks, 4
    for rate, vacation in [(0.5, 3.0), (0.95, 0.123)]:
        law = single(rate, fp.Exponential(mean=1), vacation).waiting_time(0)
        yield (
            f"M/M/1, vacation {vacation}",
            law,
            lambda t, a=(rate, vacation): mm1_with_vacations(*a, t),
            [vacation],
            60,
        )
