"""A network from a given start, against closed forms and its own steady state."""

import pickle

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from support import general_networks

OMEGA = np.array([0.05, 0.3 + 0.7j])


def one_queue(rate, switchover=2.0, discipline="gated"):
    service = fp.Exponential(mean=1)
    return fp.Network([fp.Queue("a", arrival_rate=rate, service=service, switchover=switchover, discipline=discipline)])


def test_the_start_is_certain():
    course = fp.example("rework").transient({"cut": 40, "paint": 2})
    assert course.queue_length("*", 0).pmf([41, 42, 43]) == pytest.approx([0, 1, 0], abs=1e-9)
    assert (course.queue_length("cut", 0).ppf(0.5), course.queue_length("cut", 0).std()) == (40, 0)
    assert course.queue_length("weld", 0).cdf(0) == course.elapsed_time(0).cdf(0) == 1
    assert (course.elapsed_time(0).mean(), course.elapsed_time(0).ppf(0.9)) == (0, 0)


@pytest.mark.parametrize("backlog", [1, 12, 2000])
def test_the_first_cycle_serves_the_backlog(backlog):
    course, work = one_queue(0.5).transient({"a": backlog}), stats.gamma(backlog, loc=2)
    t = work.ppf([0.01, 0.5, 0.99])
    assert course.cycle_time(0).cdf(t) == pytest.approx([0.01, 0.5, 0.99], abs=1e-6)
    assert course.elapsed_time(1).ppf(0.5) == pytest.approx(t[1], rel=1e-6)
    counts = np.arange(backlog + 20)
    during_services, during_switchover = stats.nbinom(backlog, 1 / 1.5).pmf(counts), stats.poisson(1).pmf(counts)
    arrived = np.convolve(during_services, during_switchover)[: len(counts)]
    some = np.unique([0, backlog // 2, backlog // 2 + 3])
    assert course.queue_length("a", 1).pmf(some) == pytest.approx(arrived[some], abs=1e-9)


@pytest.mark.parametrize("load", [0.5, 1.0, 1.3])
def test_moments_follow_the_branching_process_at_any_load(load):
    course, mean, variance, elapsed = one_queue(load).transient({"a": 10}), 10.0, 0.0, 0.0
    for n in range(12):
        jobs, cycle = course.queue_length("a", n), course.cycle_time(n)
        assert (jobs.mean(), jobs.var()) == pytest.approx((mean, variance), rel=1e-9)
        assert (cycle.mean(), cycle.var()) == pytest.approx((mean + 2, mean + variance), rel=1e-9)
        assert course.elapsed_time(n).mean() == pytest.approx(elapsed, rel=1e-10)
        mean, variance, elapsed = load * (mean + 2), load * (mean + 2) + load**2 * (mean + variance), elapsed + mean + 2


def test_a_backlog_with_no_arrivals_thins_out_binomially():
    course = one_queue(0).replace({"routing.a.a": 0.6}).transient({"a": 20})
    assert course.queue_length("a", 3).cdf([0, 4, 9]) == pytest.approx(stats.binom(20, 0.6**3).cdf([0, 4, 9]), abs=1e-9)


def test_an_exhaustive_visit_is_so_many_busy_periods():
    root = 1.5 + OMEGA
    busy = root - np.sqrt(root**2 - 2)
    law = one_queue(0.5, discipline="exhaustive").transient({"a": 3}).cycle_time(0)
    assert law.lst(OMEGA) == pytest.approx(busy**3 * np.exp(-2 * OMEGA), abs=1e-11)


def test_laws_tend_to_the_steady_state():
    net = fp.example("rework")
    course, steady = net.transient({"cut": 40}), net.queue_length("cut", at="visit_start").cdf([0, 2, 5])
    distances = [abs(course.queue_length("cut", n).cdf([0, 2, 5]) - steady).max() for n in (5, 10, 20, 200)]
    assert distances == sorted(distances, reverse=True)
    assert distances[-1] < 1e-9 < 0.1 < distances[0]
    assert course.cycle_time(200).ppf(0.95) == pytest.approx(net.cycle_time("cut").ppf(0.95), rel=1e-7)


@pytest.mark.parametrize("seed", range(15))
def test_random_networks_tend_to_the_steady_state(seed):
    """Permanent customers may keep a rhythm of some cycles for ever, and without switch-overs cycles take no time."""
    rng, features = np.random.default_rng(seed), set(general_networks.FEATURES) - {"permanent", "table"}
    specs = (general_networks.random_spec(rng, sorted(features)) for _ in range(100))
    net = fp.Network.from_dict(next(spec for spec in specs if any(queue["switchover"] for queue in spec["queues"])))
    course = net.transient({int(np.argmax(net.throughputs)): 5})
    assert course.cycle_time(1000).lst(OMEGA) == pytest.approx(net.cycle_time(0).lst(OMEGA), abs=1e-10)
    if not (net.queues[0].overhead.mean or net.slotted):  # these add customers just as the cycle begins
        steady = net.queue_length(0, at="visit_start").lst(OMEGA)
        assert course.queue_length(0, 1000).lst(OMEGA) == pytest.approx(steady, abs=1e-10)


def test_a_law_pickles():
    law = one_queue(1.2).transient({"a": 3}).elapsed_time(4)
    assert pickle.loads(pickle.dumps(law)).cdf(30) == law.cdf(30)
