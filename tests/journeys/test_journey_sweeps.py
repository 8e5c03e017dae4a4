"""The metrics of the time in the system, in sweeps and evaluators, against the laws of the same networks."""

import numpy as np
import pytest

import fastpoll as fp
from support import networks

METRICS = [f"time_in_system.{method}" for method in ("mean", "std", "sf(30)", "ppf(0.95)")]


def assert_same(found, law):
    assert found[:2] == pytest.approx([law.mean(), law.std()], rel=2e-6)
    assert [found[2], 0.95] == pytest.approx([law.sf(30), law.cdf(found[3])], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "path", "values", "queues", "customer_class"),
    [
        ("tandem", "load", [0.3, 0.8], ["*", 0], None),
        ("feedback", "routing.0.0", [0.0, 0.3], ["*"], None),  # from a fixed route to merged paths
        ("job_shop", "classes.gear.arrival_rate", [0.01, 0.03], ["*"], "gear"),
        ("job_shop", "visits", ["lathe grinder mill"], ["lathe"], "shaft"),
    ],
)
def test_each_cell_is_the_law_of_its_scenario(name, path, values, queues, customer_class):
    net, whose = fp.example(name), {"queues": queues, "customer_class": customer_class}
    cells = fp.sweep(net, {path: values}, metrics=METRICS, **whose)[METRICS].to_dataarray().values
    for k, value in enumerate(values):
        for j, q in enumerate(queues):
            assert_same(cells[:, k, j], net.replace({path: value}).time_in_system(q, customer_class))
    evaluated = net.evaluator([path], METRICS, **whose)([values[-1]])[:, 0]
    assert_same(evaluated, net.replace({path: values[-1]}).time_in_system(queues[0], customer_class))


def test_means_by_entrance_beside_the_waits():
    net = fp.example("rework")
    waits, times = net.evaluator(["load"], ["mean", "time_in_system.mean"])(net.load)
    rates = [queue.arrival_rate for queue in net.queues]
    assert waits == pytest.approx(net.mean_waiting_times(), rel=1e-10)
    assert np.average(times, weights=rates) == pytest.approx(net.mean_time_in_system(), rel=1e-8)
    assert times == pytest.approx([net.time_in_system(q).mean() for q in net.names], rel=1e-8)


def test_a_bad_scenario_leaves_the_others_alone():
    net = fp.example("tandem")
    found = fp.sweep(net, {"load": [1.2, -1, 0.5]}, metrics=METRICS, queues=["*"])
    assert found["status"].values.ravel().tolist() == [3, 4, 1]
    assert_same(found[METRICS].to_dataarray().values[:, 2, 0], net.with_load(0.5).time_in_system())


@pytest.mark.parametrize("seed", range(30))
def test_mean_times_by_entrance_against_the_transforms(seed):
    net = fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed), queues=1 + seed % 3))
    net = net.replace({"*.switchover.mean": 0}) if seed % 5 == 0 else net
    f = net.evaluator([], ["time_in_system.mean", "mean"])
    expected = [[net.time_in_system(q).mean() for q in net.names], [net.waiting_time(q).mean() for q in net.names]]
    np.testing.assert_allclose(f([]), expected, rtol=1e-8, atol=1e-14)
    assert f._plan.method.usual._has_times_by_entrance


def test_the_mean_time_of_customers_who_circle_for_very_long():
    """Takács' queue has the number of customers of M/M/1, and Little's law gives the time."""
    station = fp.Queue(arrival_rate=5e-5, service=fp.Exponential(mean=1), switchover=0, discipline="exhaustive")
    f = fp.Network([station], [[0.9999]]).evaluator([], ["time_in_system.mean"])
    assert f([]).item() == pytest.approx(1e4 / (1 - 0.5), rel=1e-9)
