"""The time in the system, against closed forms, the simulator and its own finer grains."""

import pickle
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from support import general_networks, networks
from support.journey_checks import assert_cdf_agrees, assert_shares_agree, runs_of
from support.networks import exact_examples

LINES = sorted((Path(__file__).parents[1] / "data" / "lines").glob("*.toml"))
OMEGA = np.array([0.05, 0.3 + 0.7j, 2 - 9j])
RATE, BACK = 0.3, 0.4  # of the M/M/1 queue with feedback, whose mean service is 1
FEEDBACK = fp.Network(
    [fp.Queue("a", arrival_rate=RATE, service=fp.Exponential(mean=1), discipline="exhaustive")], {"a": {"a": BACK}}
)


def after_passes(passes, omega):
    """Takács (1963): the transform of the time of a customer who is served so many times in `FEEDBACK`."""
    z, product, load = np.ones_like(omega), 1.0, RATE / (1 - BACK)
    for _ in range(passes):
        service = 1 / (1 + omega + RATE * (1 - z))
        z, product = (1 - BACK + BACK * z) * service, product * service
    return product * (1 - load) / (1 - load * z)


def random_network(seed, **arguments):
    """One that someone leaves."""
    rng = np.random.default_rng(seed)
    while general_networks.is_closed(spec := general_networks.random_spec(rng, **arguments)):
        pass
    return fp.Network.from_dict(spec)


def classes_that_leave(net):
    return [kind.name for kind in net.classes if kind.population is None]


def test_m_m_1_is_exponential():
    law = FEEDBACK.replace({"routing.a.a": 0}).time_in_system()
    assert law.sf([0.5, 5, 30]) == pytest.approx(np.exp(-0.7 * np.array([0.5, 5, 30])), rel=1e-6)
    assert (law.ppf(0.95), law.decay_rate()) == pytest.approx((np.log(20) / 0.7, 0.7), rel=1e-7)


@pytest.mark.parametrize("passes", [1, 2, 7])
def test_a_path_through_a_queue_with_feedback(passes):
    assert FEEDBACK.time_in_system(path=passes * ["a"]).lst(OMEGA) == pytest.approx(
        after_passes(passes, OMEGA), abs=1e-11
    )


def test_all_paths_through_a_queue_with_feedback():
    law, spare, again = FEEDBACK.time_in_system(), 1 - BACK - RATE, 1 - BACK**2
    mixture = sum((1 - BACK) * BACK**k * after_passes(k + 1, OMEGA) for k in range(40))
    assert law.lst(OMEGA) == pytest.approx(mixture, abs=1e-6)
    assert law.var() == pytest.approx((again + RATE * BACK) / (again - RATE * BACK) / spare**2, rel=1e-6)


def test_paths_and_entrances_mix_to_the_whole():
    rates, routing = {"a": 0.1, "b": 0.05, "c": 0.0}, {"a": {"b": 0.5, "c": 0.2}, "c": {"b": 0.4}}
    disciplines = dict(zip(rates, ["gated", "exhaustive", "gated"], strict=True))
    service = fp.Gamma(mean=2, scv=0.5)
    net = fp.Network(
        [fp.Queue(q, arrival_rate=rates[q], service=service, switchover=1, discipline=disciplines[q]) for q in rates],
        routing,
    )
    from_a = {"a": 0.3, "ab": 0.5, "ac": 0.12, "acb": 0.08}
    by_path = sum(chance * net.time_in_system(path=list(path)).lst(OMEGA) for path, chance in from_a.items())
    assert net.time_in_system("a").lst(OMEGA) == pytest.approx(by_path, abs=1e-6)
    whole = (2 * by_path + net.time_in_system(path=["b"]).lst(OMEGA)) / 3
    assert net.time_in_system().lst(OMEGA) == pytest.approx(whole, abs=1e-6)
    first_wait = net.waiting_time("b", "external").lst(OMEGA)
    assert net.time_in_system("b").lst(OMEGA) == pytest.approx(first_wait / (1 + OMEGA) ** 2, abs=1e-11)


def check_against_the_simulator(net, customers):
    runs = runs_of(net, customers)
    for whose in [None, *classes_that_leave(net)]:
        law = net.time_in_system(customer_class=whose)
        assert law.mean() == pytest.approx(net.mean_time_in_system(customer_class=whose), rel=1e-8)
        assert_cdf_agrees(law, [run.times_in_system(customer_class=whose) for run in runs])
    return runs


@pytest.mark.parametrize("name", exact_examples())
def test_examples_agree_with_the_simulator(name):
    check_against_the_simulator(fp.example(name), 10_000)


@pytest.mark.parametrize("file", LINES, ids=lambda file: file.stem)
def test_production_lines_agree_with_the_simulator(file):
    net, levels = fp.Network.from_file(file), np.array([0.5, 0.95])
    law = net.time_in_system()
    assert law.mean() == pytest.approx(net.mean_time_in_system(), rel=1e-8)
    assert_shares_agree(law.ppf(levels), levels, 0.0, [run.times_in_system() for run in runs_of(net, 100_000)])


@pytest.mark.parametrize("seed", [0, 3, 4, 7])  # those in between take seconds each
def test_random_networks_agree_with_the_simulator(seed):
    net = random_network(seed, share=0.4, queues=2)
    runs = check_against_the_simulator(net, 10_000)
    entrance = max(net.names, key=lambda q: len(runs[0].times_in_system(q)))
    assert_cdf_agrees(net.time_in_system(entrance), [run.times_in_system(entrance) for run in runs])


def distances_over_estimates(net, tol, finer):
    """At some times, the distance of the CDF from that of a far finer grain, over what the two estimates allow."""
    law = net.time_in_system()
    t = law.mean() * np.array([0.4, 0.55, 0.7, 1.1, 1.3, 1.7, 2.3, 3.1])
    with warnings.catch_warnings(action="ignore", category=fp.AccuracyWarning):
        (values, errors), (better, their_errors) = (law.cdf(t, tol=x, return_error=True) for x in (tol, finer))
    return abs(values - better) / (errors + their_errors)


def test_the_estimate_covers_the_distance_from_a_far_finer_grain():
    smooth = {"queues": 2, "laws": networks.SMOOTH, "routing": ["dense"]}
    specs = [networks.random_spec(np.random.default_rng(seed), load=0.7, **smooth) for seed in range(2)]
    ratios = np.concatenate([distances_over_estimates(fp.Network.from_dict(spec), 1e-3, 1e-6) for spec in specs])
    assert (ratios <= 1).all()


def test_corrections_agree_with_a_finer_level_that_is_inverted_in_full():
    """Euler summation of the transform, which is refined by itself, stands in for the product's inversion."""
    law, k = fp.example("feedback").time_in_system(), np.arange(32)
    for t in law.ppf([0.3, 0.9]):
        omega = (18.4 + 2j * np.pi * k) / (2 * t)
        terms = (law.lst(omega) / omega).real * (-1.0) ** k / (1 + (k == 0))
        cdf = np.exp(9.2) / t * terms.cumsum()[20:] @ stats.binom(11, 0.5).pmf(np.arange(12))
        assert (law.cdf(t), law.sf(t)) == pytest.approx((cdf, 1 - cdf), abs=1e-5)
        assert (law.ppf(cdf), law.isf(1 - cdf)) == pytest.approx((t, t), rel=1e-4)
        assert law.pdf(t) == pytest.approx((law.cdf(1.01 * t) - law.cdf(0.99 * t)) / (0.02 * t), rel=1e-3)


def test_thirty_densely_routed_queues_give_an_honest_value_in_bounded_memory():
    queue = fp.Queue(
        arrival_rate=1, service=fp.Exponential(mean=1), switchover=fp.Exponential(mean=1), discipline="gated"
    )
    net = fp.Network(30 * [queue], np.random.default_rng(0).uniform(0, 0.005, (30, 30))).with_load(0.7)
    FEEDBACK.time_in_system().cdf(1)  # the compiler is slow under tracemalloc
    tracemalloc.start()
    with warnings.catch_warnings(record=True, action="always") as caught:
        value, error = net.time_in_system().cdf([200.0], tol=1e-3, return_error=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 300e6
    assert error < 0.01
    assert bool(caught) == (error > 1e-3)
    assert_shares_agree(np.array([200.0]), value, error, [run.times_in_system() for run in runs_of(net, 20_000)])


def test_a_law_pickles():
    law = FEEDBACK.time_in_system()
    assert pickle.loads(pickle.dumps(law)).cdf(3) == law.cdf(3)
