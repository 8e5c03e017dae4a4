"""The simulator's features against closed forms."""

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp

EXPONENTIAL = fp.Exponential(mean=1)


def lone(slotted=False, **keys):
    return fp.Network([fp.Queue("a", **{"discipline": "exhaustive", **keys})], slotted=slotted)


@pytest.mark.parametrize(
    "batch",
    [
        fp.Deterministic(3),
        fp.Geometric(mean=2.5),
        fp.Poisson(mean=0.7),
        fp.Poisson(mean=40),
        fp.Discrete(values=[0, 5]),
    ],
)
def test_batches_in_mx_g_1(batch, assert_mean):
    net = lone(arrival_rate=0.5 / batch.mean, batch=batch, service=fp.Erlang(phases=2, mean=1))
    ahead_in_batch = (batch.mean * (1 + batch.scv) - 1) / 2
    expected = (0.5 * 1.5 / 2 + ahead_in_batch) / (1 - 0.5)
    assert_mean(fp.simulate(net, 10**6, seed=1).waiting_times("a"), expected)


@pytest.mark.parametrize("service", [fp.Deterministic(3), fp.Geometric(mean=3), fp.Poisson(mean=3)])
def test_geo_g_1(service, assert_mean):
    waits = fp.simulate(lone(True, arrival_rate=0.2, service=service), 500_000, seed=2).waiting_times("a")
    assert_mean(waits, 0.2 * (9 * (1 + service.scv) - 3) / (2 * (1 - 0.6)))
    assert (waits == np.rint(waits)).all()


def test_cobhams_priorities(assert_mean):
    classes = [
        fp.CustomerClass("high", arrival_rate=0.2, route=[{"queue": "a", "service": 0.5}]),
        fp.CustomerClass("middle", arrival_rate=0.1, route=["a"], service={"a": 3}),
    ]
    net = fp.Network(lone(arrival_rate=0.25, service=EXPONENTIAL).queues, classes=classes)
    run, residual = fp.simulate(net, seed=3), (0.2 * 0.25 + 0.1 * 9 + 0.25 * 2) / 2
    high, middle, low = residual / 0.9, residual / (0.9 * 0.6), residual / (0.6 * 0.35)
    assert_mean(run.waiting_times("a", "high"), high)
    assert_mean(run.times_in_system(customer_class="middle"), middle + 3)
    assert_mean(run.waiting_times("*"), (0.2 * high + 0.1 * middle + 0.25 * low) / 0.55)
    row = run.summary("middle").loc["a"]
    assert [row["load"], row["throughput"], row["queue_length"]] == pytest.approx([0.3, 0.1, 0.1 * (middle + 3)], 0.02)


def test_a_probability_of_one_brings_a_batch_in_every_slot():
    orders = [fp.Arrivals(rate=1, batch={"a": 1}), fp.Arrivals(rate=0.5, batch={"a": 1})]
    queue = fp.Queue("a", arrival_rate=1, service=0, switchover=2, discipline="gated")
    waits = fp.simulate(fp.Network([queue], arrivals=orders, slotted=True), 10_000, seed=4).waiting_times("a")
    assert set(waits) == {0, 1}
    assert waits.mean() == pytest.approx(0.5, abs=0.01)


def test_within_a_slot_queues_come_before_orders_in_the_order_listed():
    orders = [fp.Arrivals(rate=0, batch={"a": 1}, rate_during_switchover={"a": 1}) for _ in range(2)]
    queue = fp.Queue("a", service=1, switchover=1, discipline="gated", rate_during_switchover={"a": 1})
    run = fp.simulate(fp.Network([queue], arrivals=orders, slotted=True), 30_000, seed=4)
    assert (set(run.order_times(0)), set(run.order_times(1))) == ({2}, {3})


@pytest.mark.parametrize("mean", [1.0, 3.0])
def test_an_orders_time_in_mx_m_1_is_exponential(mean, assert_mean):
    order = fp.Arrivals("pick", rate=0.5 / mean, batch={"a": fp.Geometric(mean=mean)})
    run = fp.simulate(fp.Network(lone(service=EXPONENTIAL).queues, arrivals=[order]), seed=5)
    times = run.order_times("pick")
    assert_mean(times, 2 * mean)
    assert_mean(times > 4 * mean, np.exp(-2))
    assert len(times) == pytest.approx(10**6 / mean, rel=0.01)


def test_an_order_lasts_until_its_last_customer_leaves_and_empty_ones_do_not_count(assert_mean):
    """In light traffic with no switch-overs, an order takes as long as all of its services, however they are routed."""
    queues = [fp.Queue(q, service=time, discipline="gated") for q, time in (("a", 1), ("b", 2))]
    order = fp.Arrivals(rate=1e-12, batch={"a": fp.Poisson(mean=0.5), "b": fp.Discrete(values=[0, 1])})
    run = fp.simulate(fp.Network(queues, {"a": {"b": 0.5}, "b": {"b": 0.5}}, arrivals=[order]), 300_000, seed=6)
    assert_mean(run.order_times(0), (0.5 * (1 + 0.5 * 4) + 0.5 * 4) / (1 - 0.5 * np.exp(-0.5)))
    assert len(run.times_in_system("a")) == pytest.approx(len(run.times_in_system("b")), rel=0.03)


def test_gates_as_permanent_customers_give_an_erlang_sojourn():
    net = lone(arrival_rate=0.4, service=EXPONENTIAL, switchover=EXPONENTIAL, discipline="gated", gates=3)
    row, law = fp.simulate(net, 500_000, seed=7).time_in_system_summary().loc["everyone"], stats.gamma(4, scale=1 / 0.6)
    for name, expected in {"mean": law.mean(), "std": law.std(), "p50": law.ppf(0.5), "p99": law.ppf(0.99)}.items():
        assert abs(row[name] - expected) <= row[f"{name}_high"] - row[f"{name}_low"] <= 0.08 * expected


def test_overhead_customers_keep_a_server_without_switchovers_busy(assert_mean):
    run = fp.simulate(lone(arrival_rate=0.5, service=1, overhead=2, discipline="gated"), 300_000, seed=8)
    assert run._columns()["load"] == pytest.approx(1)
    assert_mean(run.cycle_times("a"), 2 / (1 - 0.5))
    assert len(run.times_in_system()) == 300_000


def test_constant_times_stay_on_their_lattice_in_a_network_that_is_never_empty():
    queues = [fp.Queue(q, service=0.1, switchover=0.3, discipline="gated") for q in "ab"]
    run = fp.simulate(fp.Network(queues, classes=[fp.CustomerClass("c", population=3, route=["a", "b"])]), seed=9)
    assert abs(run.waiting_times("*") - 0.5).max() < 1e-13
    assert abs(run.cycle_times("b") - 1.2).max() < 1e-13
    assert run.queue_length_pmf("*").tolist() == [0, 0, 0, 1]


def test_a_tiny_load_in_slots_gives_whole_waits():
    run = fp.simulate(lone(True, arrival_rate=1e-30, service=1, switchover=5), 50_000, seed=10)
    values, counts = np.unique(run.waiting_times("a"), return_counts=True)
    assert values.tolist() == [0, 1, 2, 3, 4]
    assert stats.chisquare(counts).pvalue > 1e-3
    assert set(run.cycle_times("a")) == {5}
    assert run.queue_length_pmf("a")[1] == pytest.approx(3e-30, rel=0.03, abs=0)


def test_a_long_table_without_switchovers_conserves_work(assert_mean):
    queues = [fp.Queue(q, arrival_rate=0.2, service=1, discipline="gated") for q in "abc"]
    net = fp.Network(queues, visits=["a", "b"] * 100 + ["c"])
    assert_mean(fp.simulate(net, 300_000, seed=11).waiting_times("*"), 0.6 / (2 * 0.4))


def test_a_long_route_is_followed_step_by_step():
    queues = [fp.Queue(q, service=1, discipline="exhaustive") for q in "ab"]
    net = fp.Network(queues, classes=[fp.CustomerClass("c", arrival_rate=1e-15, route=["a", "b", "b"] * 70)])
    assert set(fp.simulate(net, 100_000, seed=12).times_in_system("a", "c")) == {210}
