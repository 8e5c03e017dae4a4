"""Queue-length laws against closed forms and the oracle."""

import math

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastpoll as fp
from support import networks
from support.closed_forms import single
from support.naive import Naive

EPOCHS = ["any", "visit_start", "visit_end", "service_start", "service_end", "during_visit", "during_switchover"]
LOADS = [1e-6, 0.01, 0.5, 0.9, 0.999, 0.999999]


def mm1(load, at="any", discipline="exhaustive"):
    return single(load, fp.Exponential(mean=1), discipline=discipline).queue_length(0, at)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("load", LOADS)
def test_mm1_is_geometric(load, discipline):
    law = mm1(load, discipline=discipline)
    k = np.unique(np.r_[0:5, np.floor(np.array([0.1, 1, 3, 10]) / (1 - load))])
    assert_allclose(law.pmf(k), (1 - load) * load**k, rtol=0, atol=1e-9)
    assert_allclose(law.cdf(k), 1 - load ** (k + 1), rtol=0, atol=1e-8)
    assert_allclose(law.sf(k + 0.5), load ** (k + 1), rtol=0, atol=1e-8)
    z = np.array([0, 1e-300, 0.5, 1, -1, 1j, 0.6 - 0.7j])
    assert_allclose(law.pgf(z), (1 - load) / (1 - load * z), rtol=1e-8)
    odds = load / (1 - load)
    assert_allclose(law.moment([1, 2, 3]), [odds, odds + 2 * odds**2, odds + 6 * odds**2 + 6 * odds**3], rtol=1e-9)
    assert law.std() == pytest.approx(math.sqrt(load) / (1 - load), rel=1e-9)
    assert law.decay_rate() == pytest.approx(-math.log(load), rel=1e-6)


@pytest.mark.parametrize("load", LOADS)
def test_far_tails_of_mm1_have_relative_accuracy(load):
    law, k = mm1(load), np.floor(np.log([1e-5, 1e-8, 1e-11, 1e-13]) / math.log(load))
    assert_allclose(law.sf(k - 1), load**k, rtol=1e-6)
    assert_allclose(law.pmf(k), (1 - load) * load**k, rtol=1e-6 if load < 0.99 else 1e-3)


@pytest.mark.parametrize("load", LOADS[:-1])
def test_quantiles_of_mm1(load):
    law, levels = mm1(load), np.array([0.013, 0.37, 0.77, 0.993])
    assert_array_equal(law.ppf(levels), np.ceil(np.log1p(-levels) / math.log(load)) - 1)
    tails = np.array([0.3, 3e-4, 3e-9, 3e-13])
    assert_array_equal(law.isf(tails), np.ceil(np.log(tails) / math.log(load)) - 1)
    assert_array_equal(law.ppf([0, 1]), [0, math.inf])


def test_a_quantile_at_the_exact_height_of_a_step():
    law, k = mm1(0.5), np.arange(12)
    assert_array_equal(law.ppf(1 - 0.5 ** (k + 1)), k)
    assert_array_equal(law.isf(0.5 ** (k + 1)), k)


@pytest.mark.parametrize("name", ["rework", "katayama"])
def test_ppf_undoes_cdf(name):
    law, k = fp.example(name).queue_length(1), np.arange(8)
    assert_array_equal(law.ppf(law.cdf(k)), k)
    assert_array_equal(law.isf(law.sf(k)), k)


def test_the_pgf_beyond_the_unit_disc():
    assert_allclose(mm1(0.5).pgf([1.5, -1.9]), [2, 0.5 / 1.95], rtol=1e-10)
    with pytest.raises(fp.ModelError, match="diverges"):
        mm1(0.5).pgf(2.1)


@pytest.mark.parametrize("load", [0.1, 0.7, 0.98])
@pytest.mark.parametrize("at", ["any", "service_end"])
def test_md1_follows_its_embedded_chain(at, load):
    with mpmath.workdps(150):
        arrivals = [mpmath.exp(-load) * mpmath.mpf(load) ** k / math.factorial(k) for k in range(60)]
        chances = [1 - mpmath.mpf(load)]
        for k in range(59):
            inflow = chances[0] * arrivals[k] + sum(chances[j] * arrivals[k + 1 - j] for j in range(1, k + 1))
            chances.append((chances[k] - inflow) / arrivals[0])
        tails = np.array([1 - sum(chances[: k + 1]) for k in range(60)], float)
    law, k, expected = single(load, 1.0).queue_length(0, at), np.arange(60), np.array(chances, float)
    assert_allclose(law.pmf(k), expected, rtol=0, atol=1e-9)
    assert_allclose(law.sf(k[tails > 1e-13]), tails[tails > 1e-13], rtol=1e-6)
    assert law.mean() == pytest.approx(load + load**2 / (2 * (1 - load)), rel=1e-12)


@pytest.mark.parametrize("vacation", [0.01, 4, 300, 20_000, 1e6])
def test_a_constant_vacation_leaves_a_poisson_number(vacation):
    net, truth = single(0.5, fp.Exponential(mean=1), vacation), stats.poisson(vacation / 2)
    law, levels = net.queue_length(0, "visit_start"), [1e-4, 0.2, 0.55, 0.9, 0.9999]
    k = np.r_[0, 1, truth.ppf(levels)]
    assert_allclose(law.pmf(k), truth.pmf(k), rtol=0, atol=1e-8)
    assert_allclose(law.cdf(k), truth.cdf(k), rtol=0, atol=1e-8)
    assert_array_equal(law.ppf(levels), truth.ppf(levels))
    assert law.var() == pytest.approx(vacation / 2, rel=1e-8)


def test_laws_that_are_always_zero():
    unused = fp.Network([*single(0.5, 1, 1).queues, fp.Queue("unused", service=1, discipline="gated")])
    for law in single(0.5, 1, 1).queue_length(0, "visit_end"), unused.queue_length(1), single(0, 1, 1).queue_length(0):
        assert_allclose(law.pmf([0, 1, 5000]), [1, 0, 0], atol=1e-12)
        assert_allclose(law.sf([-1, 0, 3]), [1, 0, 0], atol=1e-12)
        assert_array_equal([law.mean(), law.std(), *law.ppf([0.5, 1])], 0)
        assert law.decay_rate() == math.inf


@pytest.mark.parametrize(
    ("name", "q"), [("tandem", 1), ("tandem", 2), ("rework", 3), ("takacs", 1), ("katayama", 2), ("multistage", 3)]
)
def test_a_queue_without_outside_arrivals_obeys_littles_law(name, q):
    net, k = fp.example(name), np.arange(400)
    law = net.queue_length(q)
    masses = law.pmf(k)
    assert masses.sum() == pytest.approx(1, abs=1e-8)
    assert masses @ k == pytest.approx(net.throughputs[q] * net.mean_waiting_times()[q] + net.loads[q], rel=1e-7)
    assert masses @ k**2 == pytest.approx(law.moment(2), rel=1e-6)
    assert_allclose(law.cdf(k), masses.cumsum(), rtol=0, atol=1e-8)


@pytest.mark.parametrize("at", EPOCHS)
@pytest.mark.parametrize("seed", range(8))
def test_every_epoch_agrees_with_the_oracle(seed, at):
    spec = networks.random_spec(np.random.default_rng(seed), queues=1 + seed % 3, load=0.5, routing="dense")
    q = seed % len(spec["queues"])
    spec["queues"][q]["service"] = networks.random_law(np.random.default_rng(seed), networks.ALL[seed], 0.2)
    spec["queues"][q]["switchover"] = {"type": "exponential", "mean": 0.5}
    spec["load"] = 0.5
    law, oracle, k = fp.Network.from_dict(spec).queue_length(q, at), Naive(spec), np.arange(5)
    circle = 0.3 * np.exp(2j * np.pi * (np.arange(20) + 0.5) / 20)
    values = [oracle.joint_pgf([complex(z) if j == q else 1.0 for j in range(oracle.n)], at, q) for z in circle]
    expected = (values @ circle[:, None] ** -k).real / 20
    assert_allclose(law.pmf(k), expected, rtol=0, atol=1e-8)
    assert_allclose(law.cdf(k), expected.cumsum(), rtol=0, atol=1e-8)
    assert law.pgf(0) == pytest.approx(expected[0], abs=1e-9)
    many = np.arange(300)
    assert law.pmf(many) @ many == pytest.approx(law.mean(), rel=1e-6, abs=1e-9)


def test_arguments_off_the_integers():
    law = mm1(0.5)
    assert_array_equal(law.pmf([-1, 0.5, math.inf, -math.inf, math.nan, 1e300]), [0, 0, 0, 0, math.nan, 0])
    assert_allclose(law.cdf([-0.5, 0.999, 1e18, 1e300, math.inf]), [0, 0.5, 1, 1, 1], atol=1e-9)
    assert law.pmf(np.ones((2, 0, 3))).shape == (2, 0, 3)
    assert math.isnan(law.pgf(math.nan))
    with pytest.raises(fp.ModelError, match="pmf"):
        law.pdf(1)
