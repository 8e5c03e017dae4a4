"""CDFs, tails, densities and quantiles against closed forms, and the honesty of their error estimates."""

import math
import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import fastpoll as fp
from support import closed_forms as known
from support import networks
from support.closed_forms import single

MM1 = single(0.5, fp.Exponential(mean=1))


def test_error_estimates_cover_the_errors_beside_kinks_and_jumps():
    rng = np.random.default_rng(3)
    errors, estimates = [], []
    for _, law, cdf, kinks, end in known.kinked_laws():
        offsets = [0, *(sign * 10.0**-power for sign in (-1, 1) for power in (2, 4, 8))]
        t = np.round([*np.add.outer(kinks, offsets).ravel(), *rng.uniform(0, end, 25)], 10)
        values, estimate = law.cdf(t, return_error=True)  # a warning would fail the test
        errors.extend(abs(values - [float(cdf(x)) for x in t]))
        estimates.extend(estimate)
    errors, estimates = np.array(errors), np.array(estimates)
    assert len(errors) > 1000
    assert errors.max() < 1e-6
    assert np.mean(errors <= estimates + 1e-15) >= 0.99


def test_md1_follows_erlangs_formula():
    t = np.r_[0:12.25:0.25, 0.999999, 1.000001, 20, 35.5, 60]
    expected = [float(known.mg1_discrete(0.9, [1.0], x)) for x in t]
    np.testing.assert_allclose(single(0.9, 1).waiting_time(0).cdf(t), expected, rtol=0, atol=1e-8)


def test_constant_service_with_constant_vacations():
    t = np.linspace(0, 1, 41)
    law = single(0.5, 1, 2).waiting_time(0)
    np.testing.assert_allclose(law.cdf(t), np.expm1(t / 2) / 2, rtol=0, atol=1e-9)
    np.testing.assert_allclose(law.pdf(t[:-1]), np.exp(t[:-1] / 2) / 4, rtol=0, atol=1e-6)


@pytest.mark.parametrize(("service", "vacation"), [(1.0, 2.0), (0.1, 0.25), (0.3, 0.1), (1.0, math.sqrt(2))])
def test_quantiles_land_on_atoms(service, vacation):
    law = single(0.8 / service, service, vacation).cycle_time(0)
    atoms = vacation + service * np.arange(400)
    levels = np.array([known.vacation_cycle(0.8 / service, service, vacation, x + service / 2) for x in atoms])
    q = np.array([0.01, 0.3, 0.5, 0.77, 0.9, 0.99])
    np.testing.assert_allclose(law.ppf(q), atoms[np.searchsorted(levels, q)], rtol=1e-12)
    np.testing.assert_allclose(law.cdf(law.ppf(q)), levels[np.searchsorted(levels, q)], rtol=0, atol=1e-7)


@pytest.mark.parametrize("load", [0.01, 0.3, 0.9, 0.9999])
def test_a_tail_among_atoms_is_the_same_after_a_quantile(load):
    """A quantile leaves the atoms roughly weighed. Here they hold from nearly all of the law to nearly none of it."""
    times = {"service": 0.5, "switchover": 0.25, "discipline": "gated"}
    rare = fp.Queue(arrival_rate=0.2, **times | {"service": fp.Exponential(mean=1)})
    net = fp.Network([fp.Queue(arrival_rate=1, **times), fp.Queue(**times), rare], {0: {1: 0.5}}).with_load(load)
    t = 3.1 * net.waiting_time(1).mean()

    def last_of(*metrics):
        return fp.sweep(net, {"load": [load]}, metrics=metrics, queues=[1], progress=False)[metrics[-1]].item()

    tail = last_of(f"sf({t})")
    assert last_of("ppf(0.9)", f"sf({t})") == pytest.approx(tail, rel=1e-12)
    assert last_of(f"sf({t})", "ppf(0.9)") == pytest.approx(last_of("ppf(0.9)"), rel=1e-12)
    assert tail == pytest.approx(1 - net.waiting_time(1).cdf(t), abs=1e-8)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("load", [0.1, 0.8, 0.999])
def test_a_median_that_is_a_small_part_of_a_cycle(discipline, load):
    """Most customers come from the queue just before, and the others wait for half a cycle."""
    times = {"service": fp.Gamma(mean=1, scv=0.7), "switchover": fp.Exponential(mean=0.3), "discipline": discipline}
    net = fp.Network([fp.Queue(arrival_rate=1, **times) for _ in range(40)], 0.8 * np.eye(40, k=1)).with_load(load)
    law, q = net.waiting_time(30), [0.1, 0.5, 0.85]
    found = law.ppf(q)
    assert found[1] < 0.1 * net.cycle_time(0).mean() < found[2]
    np.testing.assert_allclose(law.cdf(found), q, rtol=0, atol=1e-7)


def test_jumps_far_finer_than_the_time_are_not_smoothed_over():
    for vacation in (2.0, math.sqrt(2)):
        law = single(0.98, 1, vacation).cycle_time(0)
        t = vacation + np.array([500, 3000, 20000]) + np.array([[-0.3], [0.1]])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fp.AccuracyWarning)
            values, estimates = law.cdf(t.ravel(), return_error=True)
        errors = abs(values - [known.vacation_cycle(0.98, 1, vacation, x) for x in t.ravel()])
        assert (errors <= estimates + 1e-11).all()
        assert estimates.max() < (1e-9 if vacation == 2 else 1e-5)


def test_the_atom_at_zero():
    law = MM1.waiting_time(0)
    assert law.cdf(0) == pytest.approx(0.5, abs=1e-15)
    assert law.ppf([0, 0.2, 0.5]).tolist() == [0, 0, 0]
    assert law.ppf(0.75) == pytest.approx(2 * math.log(2), rel=1e-10)
    np.testing.assert_allclose(law.pdf([0, 1e-9, 1e-3, 1, 50]), np.exp(-np.array([0, 1e-9, 1e-3, 1, 50]) / 2) / 4, 1e-6)


@pytest.mark.parametrize("name", ["rework", "katayama", "polling", "takacs"])
def test_extreme_arguments(name):
    law = fp.example(name).waiting_time(0)
    t = [-np.inf, -1, 0, 1e-300, 1e300, np.inf, np.nan]
    np.testing.assert_allclose(law.cdf(t), [0, 0, law.cdf(1e-14), law.cdf(1e-14), 1, 1, np.nan], rtol=0, atol=1e-12)
    np.testing.assert_allclose(law.sf(t), 1 - law.cdf(t), rtol=0, atol=1e-15)
    assert law.cdf(np.empty((0, 3))).shape == (0, 3)
    assert law.cdf(np.geomspace(1e4, 1e40, 20)).min() > 1 - 1e-9
    assert np.isnan(law.ppf(np.nan))
    assert law.ppf(1) == law.isf(0) == np.inf


@pytest.mark.parametrize("name", ["rework", "katayama"])
def test_a_value_ignores_its_company_and_the_cdf_never_falls(name):
    law = fp.example(name).waiting_time(2)
    t = np.random.default_rng(0).permutation(np.linspace(0, 60, 481))
    values, errors = law.cdf(t, return_error=True)
    assert all(abs(law.cdf(t[k]) - values[k]) <= errors[k] for k in range(0, len(t), 40))
    order = np.argsort(t)
    assert (np.diff(values[order]) >= -errors[order][1:] - errors[order][:-1]).all()
    assert 0 <= values.min() <= values.max() <= 1


def test_a_tighter_tolerance_is_met_or_warns():
    law, t = single(0.9, 1).waiting_time(0), np.array([0.5, 1, 2.01, 7.3])
    expected = [float(known.mg1_discrete(0.9, [1.0], x)) for x in t]
    for tol in (1e-3, 1e-6, 1e-9):
        assert abs(law.cdf(t, tol=tol) - expected).max() <= tol
    with pytest.warns(fp.AccuracyWarning, match="tol"):
        assert abs(law.cdf(t, tol=1e-16) - expected).max() <= 1e-9


def test_jumps_too_dense_to_resolve_warn():
    samples = np.random.default_rng(1).uniform(0.5, 1.5, 2000)
    with pytest.warns(fp.AccuracyWarning, match="coarser"):
        value, error = single(0.1, fp.Discrete(values=samples)).sojourn_time(0).cdf(samples[0], return_error=True)
    expected = np.mean([float(known.mg1_discrete(0.1, [samples.mean()], samples[0] - x)) for x in samples])
    assert abs(value - expected) <= error


@pytest.mark.parametrize("rate", [1e-4, 0.5, 0.999])
def test_far_tails_of_mm1(rate):
    law = single(rate, fp.Exponential(mean=1)).waiting_time(0)
    p = 10.0 ** -np.arange(5, 14)
    t = np.log(rate / p) / (1 - rate)
    np.testing.assert_allclose(law.sf(t), p, rtol=1e-6)
    np.testing.assert_allclose(law.isf(p), t, rtol=1e-7)
    assert law.decay_rate() == pytest.approx(1 - rate, rel=1e-10)


def test_a_tail_from_a_branch_point():
    # One arrival's busy period is all that a visit holds, when vacations vanish; here they are exponential.
    rate, vacation = 0.5, 0.3
    law = single(rate, fp.Exponential(mean=1), fp.Exponential(mean=vacation)).visit_time(0)
    assert law.decay_rate() == pytest.approx((1 - math.sqrt(rate)) ** 2, rel=1e-6)

    def density(t):  # k customers at the start are geometric, and their busy period is a first passage
        from scipy.special import ive

        k, x = np.arange(1, 80), 2 * t * math.sqrt(rate)
        chances = stats.geom.pmf(k + 1, 1 / (1 + rate * vacation))
        return chances @ (k / t * rate ** (-k / 2) * ive(k, x)) * math.exp(x - (1 + rate) * t)

    for t in (60, 150, 240):
        assert law.sf(t) == pytest.approx(integrate.quad(density, t, t + 600, epsabs=0, epsrel=1e-10)[0], rel=1e-6)
        assert law.pdf(t) == pytest.approx(density(t), rel=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_far_tails_and_their_quantiles_match_on_smooth_networks(seed):
    spec = networks.random_spec(np.random.default_rng(seed), queues=3, load=0.3 + 0.05 * seed, laws=networks.SMOOTH)
    law = fp.Network.from_dict(spec).sojourn_time(seed % 3)
    p = np.array([1e-4, 1e-8, 1e-13])
    values, errors = law.sf(law.isf(p), return_error=True)
    np.testing.assert_allclose(values, p, rtol=1e-6)
    assert (errors < 1e-6 * p).all()
    far = law.isf([1e-100, 1e-120])
    assert 20 * math.log(10) / (far[1] - far[0]) == pytest.approx(law.decay_rate(), rel=0.05)


@pytest.mark.parametrize("name", ["example 2, M=3", "gated polling", "exhaustive polling", "smooth mixed laws"])
def test_talbot_on_smooth_laws(name):
    case = next(case for case in networks.REFERENCE if case["name"] == name)
    law, expected = fp.Network.from_dict(case["network"]).waiting_time(1), case["queues"][1]["waiting"]["all"]
    for method in ("talbot", "euler"):
        np.testing.assert_allclose(law.cdf(expected["t"], method), expected["cdf"], rtol=0, atol=1e-9)
    np.testing.assert_allclose(law.pdf(expected["t"], "talbot"), law.pdf(expected["t"]), rtol=0, atol=1e-8)


@pytest.mark.parametrize("time", [2.0, fp.Uniform(low=0, high=1), fp.Discrete(values=[1, 2])])
def test_talbot_refuses_kinked_laws(time):
    with pytest.raises(fp.ModelError, match="left half-plane"):
        single(0.5, fp.Exponential(mean=1), time).waiting_time(0).cdf(1, method="talbot")


def test_a_bounded_law():
    law = known.idle_ring([1.5, fp.Uniform(low=0, high=1)]).cycle_time(0)
    assert law.decay_rate() == np.inf
    assert law.ppf(1) == pytest.approx(2.5, rel=1e-12)
    np.testing.assert_allclose(law.pdf([1, 1.5, 2, 2.5]), [0, 1, 1, 0], atol=1e-7)


def test_nearly_constant_service_is_not_smoothed_over():
    # K services after a constant vacation, each Gamma: with no other arrivals before the gate, K is nearly Poisson.
    net = fp.Network(
        [
            fp.Queue(arrival_rate=1e-9, service=0, switchover=6e10, discipline="gated"),
            fp.Queue(service=fp.Gamma(mean=1, scv=1e-4), discipline="gated"),
        ],
        {0: {1: 1.0}},
    )
    t, k = np.linspace(55, 65, 14), np.arange(1, 200)
    expected = stats.gamma.cdf(t[:, None], k * 1e4, scale=1e-4) @ stats.poisson.pmf(k, 60)
    np.testing.assert_allclose(net.visit_time(1).cdf(t), expected, rtol=0, atol=2e-8)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda law: law.cdf(1, method="stehfest"), "method"),
        (lambda law: law.cdf(1, tol=0), "tol"),
        (lambda law: law.cdf("soon"), "real numbers"),
        (lambda law: law.ppf(99), "0.99"),
        (lambda law: law.moment(1.5), "whole number"),
        (lambda law: law.moment(15), "order 14"),
        (lambda law: law.lst(-0.6), "decay rate"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(fp.ModelError, match=words):
        call(MM1.waiting_time(0))
