"""The product of a gamma variable and a mixture of uniforms, against arithmetic in 60 digits."""

import math

import mpmath
import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from fastpoll._laws.gamma_mixture import GammaMixture

ALPHAS = [0.0, 1e-30, 1e-9, 0.3, 4.0, 45.0, 3e3, 1e6, 1e9]
LOWS = [0.0, 1e-12, 0.5, 0.97, 1 - 1e-4, 1 - 1e-9, 1 - 2e-16, 1.0]


def product(alpha, low):
    return GammaMixture("product", alpha, True, np.ones(1), np.array([[low], [1.0]]))


def precise_tails(shape, z):
    """Both tails of the gamma distribution, the smaller one by its continued fraction where the shape is large."""
    if z == mpmath.inf:
        return 1, 0
    if shape < 100:
        return mpmath.gammainc(shape, 0, z, regularized=True), mpmath.gammainc(shape, z, regularized=True)
    front, rest = mpmath.exp(shape * mpmath.log(z) - z - mpmath.loggamma(shape)), 0
    depth = 60 + int(min(30 * shape ** (1 / 3), 3000 * shape / (z - shape) ** 2 if z != shape else math.inf))
    for k in range(depth, 0, -1):
        rest = k * z / (shape - z + k + rest) if z < shape else k * (shape - k) / (z - shape + 2 * k + 1 + rest)
    tail = front / (shape - z + rest) if z < shape else front / (z - shape + 1 + rest)
    return (tail, 1 - tail) if z < shape else (1 - tail, tail)


def precise_curves(alpha, low, t):
    alpha, low, t = mpmath.mpf(alpha), mpmath.mpf(low), mpmath.mpf(t)
    if low == 1:
        return *precise_tails(alpha + 1, t), mpmath.exp(alpha * mpmath.log(t) - t - mpmath.loggamma(alpha + 1))
    end = t / low if low else mpmath.inf
    if alpha:
        (p0, q0), (p1, q1) = precise_tails(alpha, t), precise_tails(alpha, end)
        inverse = (q0 - q1 if q0 < 0.5 else p1 - p0) / alpha
    else:
        inverse = mpmath.e1(t) - mpmath.e1(end)
    (p0, q0), (p1, q1) = precise_tails(alpha + 1, t), precise_tails(alpha + 1, end)
    return [x / (1 - low) for x in (p0 - low * p1 + t * inverse, q0 - low * q1 - t * inverse, inverse)]


@pytest.mark.parametrize("low", LOWS)
@pytest.mark.parametrize("alpha", ALPHAS)
def test_curves_and_quantiles(alpha, low):
    law, levels = product(alpha, low), np.array([1e-100, 1e-7, 0.02])
    times = np.concatenate([law.ppf(levels), law.isf(levels)])
    with mpmath.workdps(60):
        expected = np.array([precise_curves(alpha, low, t) for t in times], float).T
    relative = 1e-9 if alpha < 1e4 else 1e-7
    for curve, values in zip((law.cdf, law.sf, law.pdf), expected, strict=True):
        assert curve(times) == pytest.approx(values, rel=relative, abs=0)
    found, errors = law.cdf(times, return_error=True)
    assert found == pytest.approx(expected[0], abs=1e-12)
    assert (abs(found - expected[0]) <= errors).all()
    assert [*expected[0, :3], *expected[1, 3:]] == pytest.approx([*levels, *levels], rel=relative, abs=0)


@pytest.mark.parametrize("low", LOWS)
@pytest.mark.parametrize("alpha", [0.0, 1e-9, 4.0, 1e9])
def test_transform_and_moments(alpha, low):
    law = product(alpha, low)
    with mpmath.workdps(100):
        a, y = mpmath.mpf(alpha) + mpmath.mpf(1e-25), mpmath.mpf(low) - mpmath.mpf(1e-25)
        for omega in np.array([1e-12, 0.3 + 2j, -0.7, 40j]) / (1 + alpha):
            s = mpmath.mpc(omega)
            expected = ((1 + s * y) ** -a - (1 + s) ** -a) / (a * s * (1 - y))
            assert law.lst(omega) == pytest.approx(complex(expected), abs=1e-14)
        moments = [mpmath.rf(a + 1, k) * (1 - y ** (k + 1)) / (k + 1) / (1 - y) for k in range(6)]
        assert law.moment(range(6)) == pytest.approx([float(m) for m in moments], rel=1e-13)
        assert law.var() == pytest.approx(float(moments[2] - moments[1] ** 2), rel=1e-13)


@pytest.mark.parametrize("shape", [1e-9, 0.01, 1.0, 70.0])
def test_a_plain_gamma(shape):
    law, expected = GammaMixture("gamma", shape, False, np.ones(1), np.full((2, 1), 3.0)), stats.gamma(shape, scale=3)
    t = np.array([0, 1e-200, 0.1, 3, 200, 900])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(t) == pytest.approx(getattr(expected, name)(t), rel=1e-12, abs=0)
    assert law.isf(1e-11) == pytest.approx(expected.isf(1e-11), rel=1e-12)
    assert law.lst(2j) == pytest.approx((1 + 6j) ** -shape, rel=1e-13, abs=0)


def test_an_atom_at_zero_and_the_edges():
    law = GammaMixture("mixture", 2.0, True, np.array([1.0, 2, 1, 0]), np.array([[0.0, 2, 1, 9], [0, 0, 3, 9]]))
    t = [-1, 0, 5e-324, 1e300, 1.7e308, math.inf]
    assert law.cdf(t).tolist() == [0, 0.25, 0.25, 1, 1, 1]
    assert law.pdf(t) == pytest.approx([0, 0.125, 0.125, 0, 0, 0])
    assert law.ppf([0, 0.1, 0.25, 1]).tolist() == [0, 0, 0, math.inf]
    assert law.cdf(law.ppf(0.26)) == pytest.approx(0.26, abs=1e-15)
    assert law.lst([0, 1e308, math.inf]) == pytest.approx([1, 0.25, 0.25])
    assert (law.decay_rate(), law.moment(10**6)) == (1 / 3, math.inf)
    assert law.var() == pytest.approx(law.moment(2) - law.mean() ** 2, rel=1e-14)
    with pytest.raises(fp.ModelError, match="diverges"):
        law.lst(-0.4)


def test_a_value_does_not_depend_on_the_others_in_a_large_call():
    law, t = product(2.0, 0.5), np.linspace(0, 20, 70_001)
    assert law.cdf(t)[::7000] == pytest.approx(law.cdf(t[::7000]), abs=1e-16)
