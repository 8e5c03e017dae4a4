"""Limits on the services of a visit, which only the simulator takes."""

import numpy as np
import pytest

import fastpoll as fp
from support.general_networks import GENERAL


def queue(name="a", **keys):
    return fp.Queue(name, **{"service": 1, "switchover": 1, "discipline": "gated", **keys})


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
def test_symmetric_one_limited_polling(discipline, assert_mean):
    n, rate, switchover = 4, 0.1, 0.25
    keys = {"service": fp.Exponential(mean=1), "switchover": fp.Exponential(mean=switchover), "discipline": discipline}
    net = fp.Network([queue(None, arrival_rate=rate, limit=1, **keys)] * n)
    load = n * rate
    expected = switchover / 2 + n * (2 * rate + switchover * (1 + rate) + rate * switchover**2) / (
        2 * (1 - load - n * rate * switchover)
    )
    assert_mean(fp.simulate(net, seed=1).waiting_times("*"), expected)


@pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])
def test_a_huge_limit_changes_nothing(case):
    limited = {**case["network"], "queues": [{**table, "limit": 10**6} for table in case["network"]["queues"]]}
    free, held = (fp.simulate(fp.Network.from_dict(spec), 60_000, seed=2) for spec in (case["network"], limited))
    np.testing.assert_allclose(held.waiting_times("*"), free.waiting_times("*"), atol=1e-9)


@pytest.mark.parametrize("discipline", ["gated", "globally_gated"])
def test_those_left_unserved_stay_eligible(discipline):
    """Five pass three gates together, and are then served two at a visit, with a switch-over of 10 in between."""
    net = fp.Network([queue(arrival_rate=1e-15, batch=5, gates=3, limit=2, switchover=10, discipline=discipline)])
    waits = fp.simulate(net, 50_000, seed=3).waiting_times("a").reshape(-1, 5)
    np.testing.assert_allclose(waits - waits[:, :1], np.tile([0, 1, 12, 13, 24], (10_000, 1)), atol=1e-12)
    assert 20 < waits[:, 0].min() < waits[:, 0].max() < 30


def test_a_queue_that_cannot_keep_up_is_refused():
    queues = [queue(arrival_rate=0.4, limit=1), queue("b", switchover=1)]
    with pytest.raises(fp.UnstableError, match=r"a\.limit: 1 cannot keep up.* 1\.33333 customers.*limit to 2"):
        fp.simulate(fp.Network(queues))
    twice = fp.Network(queues, visits=["a", fp.Visit("a", switchover=0), "b"])
    assert fp.simulate(twice, 200_000, seed=4)._columns()["throughput"][0] == pytest.approx(0.4, rel=0.02)


def test_a_queue_at_exactly_its_limit_is_refused():
    with pytest.raises(fp.UnstableError, match="limit to 3"):
        fp.simulate(fp.Network([queue(arrival_rate=0.1, switchover=18, limit=2)]))


def test_overhead_and_other_queues_permanent_customers_count_against_a_limit():
    with pytest.raises(fp.UnstableError, match="cannot keep up"):
        fp.simulate(fp.Network([queue(overhead=3, limit=2)]))
    pallets = fp.CustomerClass("pallet", population=20, route=["b"])
    with pytest.raises(fp.UnstableError, match="cannot keep up"):
        fp.simulate(fp.Network([queue(arrival_rate=0.1, limit=2), queue("b")], classes=[pallets]))


def test_permanent_customers_cannot_overload_a_limited_queue():
    pallets = fp.CustomerClass("pallet", population=20, route=["b"])
    net = fp.Network([queue(arrival_rate=0.1, limit=2), queue("b", limit=2)], classes=[pallets])
    run = fp.simulate(net, 200_000, seed=5)
    assert run.cycle_times("a").mean() == pytest.approx((2 + 2) / 0.9, rel=0.01)
    with pytest.raises(fp.UnstableError, match="at least"):
        fp.simulate(net.with_load(0.6))


def test_those_whom_permanent_customers_crowd_out_are_noticed():
    net = fp.Network([queue(arrival_rate=0.1, limit=1)], classes=[fp.CustomerClass("c", population=1, route=["a"])])
    with pytest.warns(fp.AccuracyWarning, match="'a' may not keep up with its limit.*100%"):
        fp.simulate(net, 100_000, seed=6)


def test_a_limit_that_is_barely_enough_warns_without_offering_exact_results():
    with pytest.warns(fp.AccuracyWarning) as caught:
        fp.simulate(fp.Network([queue(arrival_rate=0.499, limit=1)]), 100_000, seed=7)
    assert "exact" not in str(caught[0].message)


def test_a_limit_that_lets_no_time_pass_is_refused():
    classes = [
        fp.CustomerClass("instant", population=1, route=[{"queue": "a", "service": 0}]),
        fp.CustomerClass("slow", population=1, route=["a"]),
    ]
    with pytest.raises(fp.ModelError, match="round and round in one instant"):
        fp.simulate(fp.Network([queue(switchover=0, limit=1)], classes=classes), 1000)
