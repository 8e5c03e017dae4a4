"""The methods that laws share with SciPy's distributions, against SciPy's own on laws with a closed form."""

import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp

MM1 = fp.Network([fp.Queue(arrival_rate=0.5, service=fp.Exponential(mean=1), discipline="exhaustive")])
SOJOURN, LENGTH = stats.expon(scale=2), stats.geom(0.5, loc=-1)


def dice():
    """A cycle that is 1, 2 or 4.5, and nothing else."""
    switchover = fp.Discrete(values=[1, 2, 4.5], probabilities=[0.2, 0.5, 0.3])
    return fp.Network([fp.Queue(arrival_rate=1, service=0, switchover=switchover, discipline="gated")]).cycle_time(0)


def test_a_time_answers_as_scipy_does():
    law, t = MM1.sojourn_time(0), np.array([[0.01, 1.0], [7.0, 60.0]])
    assert law.median() == pytest.approx(SOJOURN.median(), rel=1e-7)
    assert law.interval(confidence=0.9) == pytest.approx(SOJOURN.interval(0.9), rel=1e-7)
    assert np.array(law.interval([0.5, 1])) == pytest.approx(np.array(SOJOURN.interval([0.5, 1])), rel=1e-7)
    assert law.support() == SOJOURN.support()
    assert law.stats() == pytest.approx((2, 4))
    assert law.stats(moments="ksvm") == pytest.approx((2, 4, 2, 6))
    assert law.stats("s") == pytest.approx(2)
    assert law.moment(order=3) == pytest.approx(48)
    for name in ("cdf", "sf", "logcdf", "logsf"):
        assert getattr(law, name)(x=t) == pytest.approx(getattr(SOJOURN, name)(t), rel=1e-5, abs=0)
    assert law.pdf(x=1) == pytest.approx(SOJOURN.pdf(1))
    assert law.logpdf(t=3) == pytest.approx(SOJOURN.logpdf(3))
    assert (law.logcdf(-1), law.logsf(-1), law.logsf(math.inf)) == (-math.inf, 0, -math.inf)


def test_a_queue_length_answers_as_scipy_does():
    law = MM1.queue_length(0)
    assert law.logpmf(k=[0, 3, 30]) == pytest.approx(LENGTH.logpmf([0, 3, 30]))
    assert law.logpmf(0.5) == -math.inf
    assert law.stats("mvsk") == pytest.approx(LENGTH.stats("mvsk"))
    assert law.interval(0.9) == LENGTH.interval(0.9)
    for limits in ({}, {"lb": 2}, {"lb": 1, "ub": 4, "conditional": True}, {"lb": 3, "ub": 3}):
        assert law.expect(lambda k: k**2 + k % 2, **limits) == pytest.approx(
            LENGTH.expect(lambda k: k**2 + k % 2, **limits), rel=1e-6
        )


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({}, 2),
        ({"func": lambda t: max(t - 10, 0)}, 2 * math.exp(-5)),
        ({"func": lambda t: t > 3.3}, math.exp(-1.65)),
        ({"func": lambda t: t > 50}, math.exp(-25)),
        ({"func": lambda t: 20 < t <= 21}, math.exp(-10) - math.exp(-10.5)),
        ({"func": lambda t: 90 < t <= 91}, math.exp(-45) - math.exp(-45.5)),
        ({"func": lambda t: 1 + (3.21 < t <= 3.22)}, 1 + math.exp(-1.605) - math.exp(-1.61)),
        ({"func": lambda t: 1 + 1e4 * (1e-5 < t <= 2e-5)}, 1 + 1e4 * (math.exp(-5e-6) - math.exp(-1e-5))),
        ({"func": lambda t: math.exp(-(((t - 7.3) / 0.04) ** 2))}, math.sqrt(math.pi) / 50 * math.exp(1e-4 - 3.65)),
        ({"func": math.floor}, 1 / math.expm1(0.5)),
        ({"func": lambda t: math.floor(8 * t) % 2}, 1 / (1 + math.exp(1 / 16))),
        ({"lb": 2, "ub": 2}, 0),
        ({"func": math.log}, math.log(2) - np.euler_gamma),
        ({"func": lambda t: math.exp(t / 8)}, 4 / 3),
        ({"lb": 30, "conditional": True}, 32),
        ({"lb": -1, "ub": 2}, 2 - 4 / math.e),
        ({"lb": 2, "ub": 1}, 0),
    ],
)
def test_expectations(arguments, expected):
    assert MM1.sojourn_time(0).expect(**arguments) == pytest.approx(expected, rel=1e-6, abs=0)


def test_expectations_count_jumps():
    assert MM1.waiting_time(0).expect(lambda t: math.exp(-t)) == pytest.approx(0.5 + 0.5 / 3, rel=1e-6)
    law = dice()
    assert law.support() == (0, 4.5)
    assert law.expect(lambda t: t > 2) == pytest.approx(0.3, rel=1e-6)
    assert law.expect(lambda t: t >= 2) == pytest.approx(0.8, rel=1e-6)
    assert law.expect(lb=2, ub=4.5) == pytest.approx(2.35, rel=1e-6)


@pytest.mark.parametrize("load", [0.5, 0.99])
def test_a_law_on_whole_numbers_is_summed_exactly(load):
    law, far = MM1.with_load(load).queue_length(0), round(10 / (1 - load))
    assert law.expect(lambda k: k % 2) == pytest.approx(load / (1 + load), rel=1e-8)
    assert law.expect(lambda k: k % 7 == 3) == pytest.approx((1 - load) * load**3 / (1 - load**7), rel=1e-8)
    assert law.expect(lambda k: k == far) == pytest.approx((1 - load) * load**far, rel=1e-6)
    assert law.expect(lambda k: k > 5, ub=5) == 0


def test_a_function_that_is_never_found_to_differ_from_0_warns():
    for law, func in [
        (MM1.sojourn_time(0), lambda t: 3.21 < t < 3.21000001),
        (MM1.sojourn_time(0), lambda t: t > 500),
        (MM1.queue_length(0), lambda k: k == 500),
    ]:
        with pytest.warns(fp.AccuracyWarning, match="0 wherever it was tried"):
            law.expect(func)
    assert dice().expect(lambda t: t > 5) == 0


@pytest.mark.parametrize("t", [1000, 1070, 1400, 1480, 2000, 10**6])
def test_a_logarithm_far_in_the_tail_is_right_or_warns(t):
    limit = fp.example("rework").heavy_traffic().cycle_time(0)
    gamma = stats.gamma(limit.mean() ** 2 / limit.var(), scale=limit.var() / limit.mean())
    for method, x, expected in [
        (MM1.sojourn_time(0).logpdf, t, math.log(0.5) - t / 2),
        (MM1.sojourn_time(0).logsf, t, -t / 2),
        (MM1.queue_length(0).logpmf, t, (t + 1) * math.log(0.5)),
        (MM1.queue_length(0).logsf, t, (t + 1) * math.log(0.5)),
        (limit.logpdf, t, gamma.logpdf(t)),
        (limit.logpdf, 10 ** -min(t / 10, 300), gamma.logpdf(10 ** -min(t / 10, 300))),
    ]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", fp.AccuracyWarning)
            value = method(x)
        assert caught or value == pytest.approx(expected, abs=1e-3)
        assert not caught or expected < -600


def test_a_logarithm_warns_of_underflow_on_the_left_and_not_outside_the_law():
    queue = fp.Queue(arrival_rate=1, service=0, switchover=fp.Erlang(mean=1, phases=500), discipline="gated")
    with pytest.warns(fp.AccuracyWarning, match="too small for a double"):
        fp.Network([queue]).cycle_time(0).logcdf(1e-300)
    law = MM1.sojourn_time(0)
    assert (law.logcdf(0), law.logpdf(-1), law.logpdf(math.inf), dice().logpdf(5)) == (-math.inf,) * 4


def test_draws_follow_the_global_seed_by_default():
    np.random.seed(5)  # noqa: NPY002
    assert MM1.sojourn_time(0).rvs(3) == pytest.approx(SOJOURN.ppf(np.random.RandomState(5).random(3)))


def test_what_cannot_be_trusted_warns():
    law = MM1.sojourn_time(0)
    with pytest.warns(fp.AccuracyWarning, match="grows too fast"):
        law.expect(lambda t: math.exp(t / 2))
    with pytest.warns(fp.AccuracyWarning, match="not known well enough"):
        law.expect(lb=3.21, ub=3.21000001)
    with pytest.warns(fp.AccuracyWarning, match="few right digits"):
        law.logsf(1e5)
    narrow = fp.Queue(arrival_rate=1, service=0, switchover=fp.Uniform(low=1000, high=1001), discipline="gated")
    with pytest.warns(fp.AccuracyWarning, match="kurtosis"):
        fp.Network([narrow]).cycle_time(0).stats("k")


def test_draws_are_the_quantiles_of_uniform_numbers():
    levels = np.random.default_rng(1).random((200, 500))
    draws = MM1.sojourn_time(0).rvs(size=(200, 500), random_state=1)
    assert abs(SOJOURN.cdf(draws) - levels).max() < 2e-6
    counts = MM1.queue_length(0).rvs((200, 500), np.random.default_rng(1))
    assert counts.dtype.kind == "i"
    assert (counts == LENGTH.ppf(levels)).all()
    assert (dice().rvs((200, 500), 1) == np.select([levels <= 0.2, levels <= 0.7], [1, 2], 4.5)).all()
    one = MM1.sojourn_time(0).rvs(random_state=np.random.RandomState(3))
    assert one == pytest.approx(SOJOURN.ppf(np.random.RandomState(3).random()))
    assert MM1.sojourn_time(0).rvs(0).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda law: law.interval(95), "confidence = 95"),
        (lambda law: law.stats("mean"), "moments = 'mean'"),
        (lambda law: law.rvs(-1), "size = -1"),
        (lambda law: law.rvs(2, "seed"), "random_state = 'seed'"),
        (lambda law: law.expect(3), "func = 3"),
        (lambda law: law.expect(lb=[1, 2]), "lb = "),
        (lambda law: law.expect(ub=-1, conditional=True), "never lies between"),
        (lambda law: law.logpmf(1), "no pmf"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(fp.ModelError, match=message):
        call(MM1.sojourn_time(0))


def test_both_names_of_an_argument():
    with pytest.raises(TypeError, match="both t and x"):
        MM1.sojourn_time(0).cdf(t=1, x=2)


def test_a_law_that_is_unpickled_in_a_fresh_process_plots_in_a_given_style():
    script = (
        "import pickle, sys, matplotlib; matplotlib.use('agg');"
        "line = pickle.load(sys.stdin.buffer).plot(label='mine', color='red', lw=4).lines[0];"
        "print(line.get_label(), line.get_color(), line.get_linewidth())"
    )
    law = pickle.dumps(fp.example("rework").heavy_traffic().waiting_time(0))
    assert subprocess.check_output([sys.executable, "-c", script], input=law).split() == [b"mine", b"red", b"4.0"]
