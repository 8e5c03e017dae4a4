"""Networks with lognormal, Weibull and triangular times, against SciPy, quadrature and the simulator."""

import itertools
import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, optimize, stats

import fastpoll as fp
from fastpoll_kernels.status import Status

HEAVY = [stats.lognorm(1e-3), stats.lognorm(0.3, scale=2), stats.lognorm(1.2), stats.weibull_min(0.8, scale=3)]
LIGHT = [stats.weibull_min(2, scale=0.5)]
BOUNDED = [stats.triang(0.3, 1, 2), stats.triang(0, 0, 2), stats.triang(1, 0.5, 2)]
MIXED = fp.Network(
    [
        fp.Queue("a", arrival_rate=0.2, service=fp.Lognormal(mean=1, cv=0.6), switchover=LIGHT[0], discipline="gated"),
        fp.Queue("b", arrival_rate=0.1, service=BOUNDED[0], switchover=HEAVY[1], discipline="exhaustive"),
    ],
    routing={"a": {"b": 0.3}, "b": {"a": 0.1}},
)


def named(law):
    return f"{law.dist.name}{law.args}"


def single(rate, service, switchover=0):
    return fp.Network(
        [fp.Queue("a", arrival_rate=rate, service=service, switchover=switchover, discipline="exhaustive")]
    )


def alone(time):
    """A law that is just this time."""
    return single(0.5, fp.Exponential(mean=1), time).intervisit_time(0)


def complement(law, s):
    """1 − LST, by quadrature over the logarithm of the time."""
    marks = np.log([*law.ppf([1e-17, 1e-6, 0.1, 0.5]).clip(1e-17), *law.isf([0.1, 1e-4, 1e-9, 1e-22])])
    if law.dist.name == "triang":
        marks = np.append(marks, math.log(max(law.args[1] + law.args[0] * law.args[2], 1e-17)))
    cuts = np.unique([np.linspace(a, b, 100) for a, b in itertools.pairwise(np.sort(marks))])
    nodes, weights = np.polynomial.legendre.leggauss(20)
    x = np.exp(cuts[:-1, None] + np.diff(cuts)[:, None] * (nodes + 1) / 2).ravel()
    return -np.expm1(-np.multiply.outer(s, x)) @ (law.pdf(x) * x * np.outer(np.diff(cuts) / 2, weights).ravel())


@pytest.mark.parametrize("law", HEAVY + LIGHT + BOUNDED, ids=named)
class TestAgainstSciPy:
    def test_the_time_itself(self, law):
        found, t = alone(law), law.ppf([1e-3, 0.1, 0.5, 0.9, 0.999, 1 - 1e-6])
        for curve in "cdf", "pdf":
            values, errors = getattr(found, curve)(t, return_error=True)
            assert (abs(values - getattr(law, curve)(t)) <= errors).all()
        assert_allclose(found.cdf(t), law.cdf(t), rtol=0, atol=1e-9)
        assert_allclose(found.moment([1, 2, 3, 4]), [law.moment(k) for k in (1, 2, 3, 4)], rtol=1e-12)
        assert found.ppf(1) == pytest.approx(law.support()[1], rel=1e-14)
        assert abs(found.cdf(0)) < 1e-15

    @pytest.mark.parametrize("load", [0.5, 0.999])
    def test_pollaczek_khinchine(self, law, load):
        """Near 0, this needs the relative accuracy of 1 − LST."""
        rate = load / law.mean()
        s = np.outer([1e-5, 1e-3, 0.02, 0.4, 3, 30], [1, 1 + 2j, 1 - 1j]).ravel() / law.mean()
        expected = (1 - load) / (1 - rate * complement(law, s) / s)
        wait = single(rate, law).waiting_time(0)
        assert_allclose(wait.lst(s), expected, rtol=0, atol=1e-9)
        assert_allclose([wait.lst(x) for x in s], expected, rtol=0, atol=1e-9)  # alone, a small one takes the series

    def test_the_simulator(self, law):
        """With no service time, a wait is the rest of a switch-over, and a cycle is a whole one."""
        for rate in 1.0, 1e-3:  # at the second, the simulator skips idle cycles
            waits = fp.simulate(single(rate / law.mean(), 0, law), 200_000, seed=1).waiting_times(0)[::40]
            t = np.quantile(waits, [0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
            rests = [integrate.quad(law.sf, 0, x)[0] / law.mean() for x in t]
            assert_allclose(rests, [0.1, 0.3, 0.5, 0.7, 0.9, 0.99], atol=0.025)


@pytest.mark.parametrize("scv", [1e-9, 0.125, 0.35, 1, 1.0001, 100])
def test_lognormal_transforms_at_the_edges_of_bands_and_of_the_range(scv):
    sigma = math.sqrt(math.log1p(scv))
    s = np.array([1e-4, 0.3 + 0.3j, 5 - 9j, 40])
    expected = 1 - complement(stats.lognorm(sigma, scale=math.exp(-(sigma**2) / 2)), s)
    found = alone(fp.Lognormal(mean=1, scv=scv))
    assert_allclose(found.lst(s), expected, rtol=0, atol=1e-10)
    assert found.moment(14) == pytest.approx((1 + scv) ** 91, rel=1e-11)


def test_transforms_on_the_imaginary_axis():
    s = 1j * np.geomspace(1e-3, 1e3, 40)
    assert_allclose(alone(fp.Weibull(mean=1, scv=1)).lst(s), 1 / (1 + s), rtol=0, atol=1e-11)
    rayleigh = [
        complex(1 - x * mpmath.sqrt(mpmath.pi) * mpmath.exp(x * x) * mpmath.erfc(x)) for x in map(mpmath.mpc, s / 4)
    ]
    assert_allclose(alone(LIGHT[0]).lst(s), rayleigh, rtol=0, atol=1e-10)


@pytest.mark.parametrize("law", HEAVY[1:], ids=named)
def test_a_heavy_tail_is_right_or_warns(law):
    found = alone(law)
    assert found.decay_rate() == 0
    assert found.sf(law.isf(1e-6)) == pytest.approx(1e-6, rel=1e-4)
    assert found.expect() == pytest.approx(law.mean(), rel=1e-6)
    for p in 1e-11, 1e-14, 1e-30:
        with pytest.warns(fp.AccuracyWarning, match="lognormal or Weibull"):
            value, error = found.sf(law.isf(p), return_error=True)
        assert abs(value - p) <= error
    with pytest.warns(fp.AccuracyWarning, match="lognormal or Weibull"):
        found.isf(1e-14)
    with pytest.raises(fp.ModelError, match="the tail is heavy"):
        found.lst(-1e-9)
    with pytest.raises(fp.ModelError, match="talbot"):
        found.cdf(1, method="talbot")
    net = single(0.5, 1, law)
    assert fp.sweep(net, {"load": [0.5]}, metrics=["sf(3)", "decay_rate"]).status.item() == Status.OK
    for metric in f"sf({law.isf(1e-20)})", "isf(1e-14)":
        with pytest.warns(fp.AccuracyWarning):
            ds = fp.sweep(net, {"load": [0.5]}, metrics=[f"intervisit_time.{metric}"])
        assert ds.status.item() == Status.INACCURATE


def test_a_heavy_tail_reaches_only_the_laws_that_it_adds_to():
    assert [getattr(MIXED, law)("b").decay_rate() for law in ("waiting_time", "visit_time", "queue_length")] == [0] * 3
    unused = fp.Queue("b", service=HEAVY[2], discipline="gated")
    wait = fp.Network([*single(0.5, fp.Exponential(mean=1)).queues, unused]).waiting_time("a")
    assert wait.decay_rate() == pytest.approx(0.5, rel=1e-9)
    assert wait.sf(100) == pytest.approx(0.5 * math.exp(-50), rel=1e-6)
    assert single(0.1, HEAVY[2], fp.Exponential(mean=2)).intervisit_time(0).decay_rate() == pytest.approx(0.5, rel=1e-9)


@pytest.mark.parametrize("load", [0.1, 0.9])
def test_a_light_weibull_tail_follows_cramer_and_lundberg(load):
    def tilted(theta, order):
        return integrate.quad(lambda t: t**order * math.exp(theta * t - 4 * t * t), 0, 20, epsrel=1e-13)[0]

    rate = load / LIGHT[0].mean()
    theta = optimize.brentq(lambda theta: rate * tilted(theta, 0) - 1, 0, 10, xtol=1e-14)
    wait = single(rate, LIGHT[0]).waiting_time(0)
    assert wait.decay_rate() == pytest.approx(theta, rel=1e-8)
    assert wait.sf(60 / theta) == pytest.approx(
        (1 - load) / (theta * rate * tilted(theta, 1)) * math.exp(-60), rel=1e-6
    )


def test_a_decay_rate_beyond_the_fit_is_a_lower_bound():
    with pytest.warns(fp.AccuracyWarning, match="is at least"):
        assert 1 < alone(LIGHT[0]).decay_rate() < math.inf
    with pytest.raises(fp.ModelError, match="is not known at real part"):
        alone(LIGHT[0]).lst(-100)
    with pytest.warns(fp.AccuracyWarning):
        ds = fp.sweep(single(1, LIGHT[0]), {"load": [1e-4, 0.5]}, metrics=["decay_rate"])
    assert_array_equal(ds.status.values.ravel(), [Status.INACCURATE, Status.OK])


def test_a_density_at_zero_is_right_or_warns():
    assert single(1, LIGHT[0]).waiting_time(0).pdf(0) == pytest.approx(1 - LIGHT[0].mean(), rel=1e-7)
    with pytest.warns(fp.AccuracyWarning, match="the density at 0"):
        value, error = alone(HEAVY[3]).pdf(1e-16, return_error=True)
    assert abs(value - HEAVY[3].pdf(1e-16)) <= error


def test_a_mixed_network_against_the_simulator():
    run = fp.simulate(MIXED, 400_000, seed=3)
    for q, mean in enumerate(MIXED.mean_waiting_times()):
        wait, waits = MIXED.waiting_time(q), run.waiting_times(q)
        assert wait.mean() == pytest.approx(mean, rel=1e-12)
        assert_allclose(wait.cdf(np.quantile(waits, [0.1, 0.5, 0.9])), [0.1, 0.5, 0.9], atol=0.01)


def test_the_traffic_limits():
    exact = MIXED.with_load(1 - 1e-6).waiting_time("a")
    assert MIXED.heavy_traffic().waiting_time("a").ppf(0.9) == pytest.approx(1e-6 * exact.ppf(0.9), rel=1e-4)
    light = MIXED.with_load(1e-9).waiting_time("b")
    assert MIXED.light_traffic().waiting_time("b").ppf(0.9) == pytest.approx(light.ppf(0.9), rel=1e-6)


METRICS = ["mean", "moment(3)", "sf(4.1)"]


@pytest.mark.parametrize(
    "grid",
    [
        {"a.service.scv": [0, 0.1, 0.125, 0.126, 1], "a.service.mean": [0, 1.3]},
        {"*.switchover.scv": [0.1, 0.3], "b.switchover.scv": [0.3, 3], "a.discipline": ["gated", "exhaustive"]},
        {"b.service.low": [0, 1], "b.service.mode": [1, 3], "b.service.mean": [1, 2]},
        {"b.service.mean": [0, 1], "b.service.high": [2.5]},
        {"b.service.high": [1], "b.service.mode": [1]},
    ],
)
def test_a_sweep_gives_what_each_network_does(grid):
    ds = fp.sweep(MIXED, grid, metrics=METRICS)
    assert (ds.status == Status.OK).all()
    found = np.stack([ds[metric].values[..., 1].ravel() for metric in METRICS], axis=1)
    for values, row in zip(found, itertools.product(*grid.values()), strict=True):
        wait = MIXED.replace(dict(zip(grid, row, strict=True))).waiting_time(1)
        assert_allclose(values, [wait.mean(), wait.moment(3), wait.sf(4.1)], rtol=1e-8, err_msg=str(row))


@pytest.mark.parametrize(
    ("path", "values"),
    [
        ("a.service.scv", [-1, 1e-12, 100.1, 1e9, math.nan]),
        ("a.switchover.scv", [1e-3, 12]),
        ("b.service.mode", [0.9, 3.1]),
    ],
)
def test_invalid_cells(path, values):
    assert (fp.sweep(MIXED, {path: values}).status == Status.INVALID_PARAMETER).all()


def test_a_sweep_over_thousands_of_values_of_scv():
    scv, net = np.linspace(0.07, 1, 5000), single(0.5, fp.Lognormal(mean=1, scv=1))
    mean = (1 + scv) / 2
    assert_allclose(net.evaluator("a.service.scv", ["mean"])(scv[:, None]).ravel(), mean, rtol=1e-12)
    variance = mean**2 + (1 + scv) ** 3 / 3  # Takács' recursion, with the third moment of a lognormal time
    assert_allclose(net.evaluator("a.service.scv", ["var"])(scv[:, None]).ravel(), variance, rtol=1e-12)


def test_jacobians_against_differences():
    point = {"a.service.scv": 0.5, "a.service.mean": 0.9, "a.switchover.scv": 0.3}  # the first is where two bands meet
    point |= {"b.service.low": 0.8, "b.service.mode": 1.5, "b.service.high": 3.1}
    f, x = MIXED.evaluator(list(point), [*METRICS, "ppf(0.9)"]), np.array(list(point.values()))
    for p, found in enumerate(np.moveaxis(f.jacobian(x), -1, 0)):
        step = 0.01 * x[p]
        values = f(x + step * np.outer(np.arange(-3, 4), np.eye(len(x))[p]))
        expected = np.tensordot(np.array([-1, 9, -45, 0, 45, -9, 1]) / 60, values, 1) / step
        assert (abs(found - expected) <= 1e-7 * (abs(expected) + values[3] / x[p])).all(), list(point)[p]


def test_sensitivity():
    table = single(0.5, fp.Lognormal(mean=1, scv=0.25)).sensitivity("mean", ["a.service.scv"])
    assert table.values.item() == pytest.approx(0.25 / 1.25, rel=1e-10)


def test_an_optimizer_may_step_a_mode_past_its_end_by_rounding():
    f = MIXED.evaluator(["b.service.mode"])
    assert_array_equal(f([3 + 4e-15]), f([3.0]))
