"""What a simulation returns for classes, orders and journeys, and what it refuses."""

import math
import pickle

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._simulation import driver


def queue(name="a", **keys):
    return fp.Queue(name, **{"service": fp.Exponential(mean=1), "switchover": 0.5, "discipline": "gated", **keys})


SHOP = fp.Network(
    [queue(arrival_rate=0.05), queue("b", overhead=fp.Poisson(mean=0.2)), queue("c", rate_during_visit={"a": 0.1})],
    {"a": {"b": 0.5}},
    arrivals=[fp.Arrivals("kit", rate=0.03, batch={"a": 1, "c": 2}), fp.Arrivals(rate=0, batch={"b": 1})],
    classes=[
        fp.CustomerClass("gear", arrival_rate=0.05, route=["b", "a", "b"]),
        fp.CustomerClass("pallet", population=1, route=["a", "c"]),
        fp.CustomerClass("spare", route=["c"]),
    ],
)
CLOSED = fp.Network([queue()], classes=[fp.CustomerClass("pallet", population=2, route=["a"])])


@pytest.fixture(scope="module")
def run():
    return fp.simulate(SHOP, 200_000, seed=1)


def test_the_summary_of_a_class(run):
    table = run.summary("gear")
    assert list(table) == list(run.summary())
    assert table.loc["b", "mean"] == run.waiting_times("b", customer_class="gear").mean()
    assert table["throughput"].tolist() == pytest.approx([0.05, 0.1, 0], rel=0.04)
    assert table["note"].tolist() == ["", "", "no one of this class enters this queue"]
    assert table["customers"].sum() == len(run.waiting_times("*", 0))
    assert run.waiting_times("c", "gear").shape == (0,)


def test_the_summary_of_times_in_the_system(run):
    table = pickle.loads(pickle.dumps(run)).time_in_system_summary()
    assert table.index.tolist() == ["everyone", "gear", "pallet", "spare", "kit", "arrivals[1]"]
    assert table["kind"].tolist() == ["everyone", "class", "class", "class", "order", "order"]
    notes = ["", "", "permanent customers never leave", "no one of this class arrives", "", "this order brings no one"]
    assert table["note"].tolist() == notes
    samples = {"everyone": run.times_in_system(), "gear": run.times_in_system("b", "gear"), "kit": run.order_times(0)}
    for name, times in samples.items():
        row = table.loc[name]
        assert (row["mean"], row["customers"]) == (times.mean(), len(times))
        assert row["p90_low"] < np.quantile(times, 0.9) < row["p90_high"]
    assert math.isnan(table.loc["pallet", "mean"])
    assert sum(len(run.times_in_system(q)) for q in "abc") == len(samples["everyone"])


def test_the_seed_alone_decides_every_measurement(run, monkeypatch):
    expected = [run.waiting_times("*"), run.order_times("kit"), run.cycle_times("b"), run.queue_length_pmf("a", "gear")]
    monkeypatch.setattr(driver, "_STEPS", 997)
    twin = fp.simulate(SHOP, 200_000, seed=1)
    found = [twin.waiting_times("*"), twin.order_times(0), twin.cycle_times(1), twin.queue_length_pmf(0, 0)]
    assert all(np.array_equal(a, b) for a, b in zip(found, expected, strict=True))


def test_a_repeated_run_of_a_basic_network_is_the_same_run():
    run = fp.simulate(fp.Network([queue(arrival_rate=0.3, service=2)]), 50_000)
    np.testing.assert_allclose(run.times_in_system(), run.waiting_times("a") + 2, atol=1e-9)


def test_those_still_inside_at_the_end_do_not_bias_the_time_in_the_system():
    """A journey takes an eightieth of each run, so leaving out the unfinished ones would cut the mean by as much."""
    net = fp.Network([queue(arrival_rate=1, service=0, switchover=1)], [[0.98]])
    runs = [fp.simulate(net, 200_000, seed=seed) for seed in range(40)]
    assert np.mean([run.times_in_system().mean() for run in runs]) == pytest.approx(49.5, rel=0.008)
    with pytest.warns(fp.AccuracyWarning, match=r"mean time in the system of all customers is 1\.\d% of it"):
        runs[0].time_in_system_summary()


def test_too_few_times_warn():
    classes = [fp.CustomerClass("rare", arrival_rate=1e-4, route=["a"])]
    run = fp.simulate(fp.Network([queue(arrival_rate=0.3)], classes=classes), 50_000, seed=2)
    with pytest.warns(fp.AccuracyWarning, match="fewer than 100 waits of 'rare' at 'a'"):
        assert run.summary("rare").loc["a", "mean_high"] == math.inf
    with pytest.warns(fp.AccuracyWarning, match="fewer than 100 times in the system of 'rare'"):
        assert run.time_in_system_summary().loc["rare", "note"] == "too few for intervals"


def test_cycles_that_are_nearly_all_empty_warn():
    run = fp.simulate(fp.Network([queue(arrival_rate=0.5, switchover=1e-9)]), 100_000, seed=3)
    with pytest.warns(fp.AccuracyWarning, match="cycles hold only"):
        run.cycle_times("a")


@pytest.mark.parametrize("count", [49_664, 50_688, 52_224])
def test_periodic_waits_are_not_taken_for_a_run_that_is_too_short(count):
    """At these lengths, a slice of the run is nearly a whole period, so that successive slices are alike."""
    queues = [queue(service=1), queue("b", service=3)]
    net = fp.Network(queues, classes=[fp.CustomerClass("c", population=40, route=["a", "a", "b", "a", "b"])])
    assert fp.simulate(net, count, seed=4).waiting_times("a").std() > 0


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("waiting_times", ("a", "gaer"), "no class 'gaer'.*gear"),
        ("summary", (7,), "no class 7"),
        ("times_in_system", ("d",), "no queue 'd'"),
        ("times_in_system", ("*", "pallet"), "permanent customers never leave"),
        ("order_times", ("kid",), "no order 'kid'"),
        ("cycle_times", ("*",), "no queue"),
        ("queue_length_pmf", (3,), "no queue 3"),
    ],
)
def test_bad_requests(run, method, arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        getattr(run, method)(*arguments)


def test_results_that_do_not_exist():
    run = fp.simulate(CLOSED, 20_000, seed=5)
    for method in (run.times_in_system, run.time_in_system_summary):
        with pytest.raises(fp.ModelError, match="closed"):
            method()
    with pytest.raises(fp.ModelError, match="endless cycles of length 0"):
        fp.simulate(fp.Network([queue(arrival_rate=0.3, switchover=0)]), 20_000, seed=5).cycle_times("a")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"arrival_rate": 0.3, "rate_during_switchover": {"a": 0}}, "stays empty"),
        ({"arrival_rate": 0.3, "batch": 0}, "every arrival brings 0 customers"),
        ({"arrival_rate": 0.3, "batch": fp.Poisson(mean=1e-12)}, "nearly all batches are empty"),
        ({"overhead": fp.Poisson(mean=1e-12)}, "nearly all visits find no one"),
        ({"overhead": 10**7}, "do not fill one cycle"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(fp.ModelError, match=message):
        fp.simulate(fp.Network([queue(**keys)]))


def test_a_population_beyond_the_run_is_refused():
    net = fp.Network([queue(limit=1)], classes=[fp.CustomerClass("c", population=10**9, route=["a"])])
    with pytest.raises(fp.ModelError, match=r"fewer than the population of classes\.c"):
        fp.simulate(net)


def test_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(driver, "_MOST_PRESENT", 5000)
    with pytest.raises(fp.ModelError, match="5,000 customers in the network at once"):
        fp.simulate(fp.Network([queue(arrival_rate=1e-12, batch=10**9)]))
