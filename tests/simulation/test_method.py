"""Simulation as the method of sweeps and evaluators."""

import json
import math
import pickle
import signal
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import fastpoll as fp

CHAINS = json.loads((Path(__file__).parents[1] / "data" / "simulated.json").read_text())
LIMITS = fp.Network.from_dict(CHAINS[0]["network"])


def lone(slotted=False, **keys):
    queue = fp.Queue("a", **{"service": fp.Exponential(mean=1), "discipline": "exhaustive", **keys})
    return fp.Network([queue], slotted=slotted)


def simulated(net, grid=None, metrics=("mean",), **options):
    return fp.sweep(net, grid or {"load": [net.load]}, metrics=metrics, method="simulate", **options)


def assert_holds(result, expected, rtol=0.02, tol=0.001):
    """Within twice the half-width, which has reached the precision."""
    assert (result["status"] == 1).all()
    for metric, value in expected.items():
        found, error = result[metric].values.ravel(), result[f"{metric}_error"].values.ravel()
        is_probability = any(word in metric for word in ("cdf", "sf(", "pmf", "loss")) and "isf" not in metric
        assert (error <= (tol if is_probability else rtol * found)).all(), metric
        assert (abs(found - value) <= 2 * error + 1e-9).all(), (metric, found, value, error)


@pytest.mark.parametrize("case", CHAINS, ids=lambda case: case["name"])
def test_markov_chains(case):
    result = simulated(fp.Network.from_dict(case["network"]), metrics=["mean", "loss"], rtol=0.01, tol=0.002)
    assert_holds(result, {"mean": case["mean"], "loss": case["loss"]}, 0.01, 0.002)


def test_every_metric_of_m_m_1():
    expected = {
        **{"mean": 1, "var": 3, "std": math.sqrt(3), "moment(2)": 4, "moment(0)": 1, "load": 0.5, "loss": 0},
        **{"cdf(0)": 0.5, "sf(4)": 0.5 * math.exp(-2), "ppf(0.3)": 0, "ppf(0.9)": 2 * math.log(5), "cdf(-1)": 0},
        **{"isf(0.01)": 2 * math.log(50), "sojourn_time.mean": 2, "time_in_system.ppf(0.5)": 2 * math.log(2)},
        **{
            "queue_length.mean": 1,
            "queue_length.pmf(2)": 0.125,
            "queue_length.sf(1)": 0.25,
            "queue_length.ppf(0.9)": 3,
        },
    }
    result = simulated(lone(), {"a.arrival_rate": [0.5]}, list(expected), queues=["a", "*"], rtol=0.03, tol=0.004)
    assert_holds(result, expected, 0.03, 0.004)


def test_the_servers_periods():
    expected = {"cycle_time.mean": 4, "visit_time.mean": 2, "intervisit_time.ppf(0.5)": 2, "intervisit_time.std": 0}
    expected |= {"visit_time.cdf(0)": math.exp(-1), "intervisit_time.sf(2)": 0, "mean": 2}
    assert_holds(
        simulated(lone(arrival_rate=0.5, switchover=2), metrics=list(expected), tol=0.005), expected, tol=0.005
    )


def test_a_class():
    classes = [fp.CustomerClass("high", arrival_rate=0.2, route=["a"])]
    net = fp.Network(lone(arrival_rate=0.4).queues, classes=classes)
    expected = {"mean": 0.75, "queue_length.mean": 0.35, "time_in_system.mean": 1.75}
    assert_holds(simulated(net, metrics=list(expected), customer_class="high"), expected)


def test_quantiles_that_need_narrow_bins():
    """The first law lies within one bin of the first histogram. The second has an atom, with a density beside it."""
    net = lone(arrival_rate=0.0005, service=1.01, switchover=0.01, discipline="gated")
    result = simulated(net, metrics=["sojourn_time.ppf(0.3)"], rtol=2e-4)
    assert_holds(result, {"sojourn_time.ppf(0.3)": 1.013}, 2e-4)
    assert_holds(
        simulated(lone(arrival_rate=0.3, service=1.01), metrics=["sojourn_time.ppf(0.69)"], rtol=1e-3),
        {"sojourn_time.ppf(0.69)": 1.01},
    )


def test_a_quantile_in_slots_is_whole():
    result = simulated(lone(True, arrival_rate=1e-6, service=1, switchover=200), metrics=["ppf(0.9025)"])
    assert_holds(result, {"ppf(0.9025)": 180})
    assert result["ppf(0.9025)"].item().is_integer()


@pytest.mark.parametrize(("slotted", "mean"), [(False, 15), (True, 14.5)])
def test_a_constant_stream_beside_a_timetable_is_averaged_over_its_phase(slotted, mean):
    net = lone(slotted, interarrival=10, service=0, switchover=30, discipline="gated")
    for seed in range(3):
        assert_holds(simulated(net, {"a.limit": [4]}, seed=seed), {"mean": mean})
    assert_holds(simulated(lone(slotted, interarrival=10, service=9), {"a.limit": [4]}), {"mean": 0})


def test_the_controls_shorten_a_run_and_leave_no_bias():
    f = [lone(arrival_rate=0.9).evaluator(["load"], method="simulate", seed=k, rtol=0.03)([0.9]) for k in range(12)]
    assert np.mean(f) == pytest.approx(9, rel=0.01)
    # Without them, this precision takes 2.4 million services.
    assert_holds(simulated(lone(arrival_rate=0.9), rtol=0.03, customers=1_200_000), {"mean": 9}, 0.03)


def test_intervals_hold_the_truth():
    runs = [
        simulated(lone(arrival_rate=0.7), None, ["mean", "ppf(0.99)"], rtol=0.1, seed=k, workers=1) for k in range(60)
    ]
    for metric, truth in {"mean": 0.7 / 0.3, "ppf(0.99)": math.log(70) / 0.3}.items():
        assert np.mean([abs(run[metric].item() - truth) <= run[f"{metric}_error"].item() for run in runs]) >= 0.92


def test_scenarios_share_their_random_numbers():
    """Each value is known to 5%, and yet the effect of 1% more load to a fraction of itself."""
    with pytest.warns(fp.AccuracyWarning, match="reached customers"):
        means = simulated(lone(arrival_rate=0.7), {"load": [0.7, 0.707]}, rtol=1e-4, customers=40_000)["mean"].values
    assert np.diff(means.ravel()).item() == pytest.approx(0.707 / 0.293 - 0.7 / 0.3, rel=0.2)


def test_results_depend_on_the_seed_alone(tmp_path):
    grid = {"a.limit": [1, 3, math.inf], "b.service_order": ["fcfs", "LCFS"], "skip_empty": [False, True]}
    first = simulated(LIMITS, grid, rtol=0.05, workers=1)
    assert first["skip_empty"].values.tolist() == ["false", "true"]
    xr.testing.assert_identical(first, simulated(LIMITS, grid, rtol=0.05, workers=3))
    xr.testing.assert_equal(first, simulated(LIMITS, grid, rtol=0.05, store=tmp_path / "run.zarr").compute())
    f = pickle.loads(pickle.dumps(LIMITS.evaluator(list(grid), method="simulate", rtol=0.05)))
    assert np.array_equal(f([math.inf, "lcfs", 1])[0], first["mean"][2, 1, 1])
    assert (first["mean"] != simulated(LIMITS, grid, rtol=0.05, seed=1)["mean"]).all()
    for changed, word in ({"seed": 1}, "seed"), ({"customers": 10**7}, "customers"):
        with pytest.raises(fp.ModelError, match=f"differs in its {word}"):
            simulated(LIMITS, grid, rtol=0.05, store=tmp_path / "run.zarr", **changed)


def test_a_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    grid = {"a.time_limit.mean": [1, 2, 4]}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        xr.testing.assert_identical(simulated(LIMITS, grid, client=client), simulated(LIMITS, grid))


def test_memory_does_not_grow_with_the_run():
    def peak(customers):
        tracemalloc.start()
        with pytest.warns(fp.AccuracyWarning):
            simulated(LIMITS, metrics=["ppf(0.9)"], rtol=1e-5, customers=customers)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(10_000)
    assert peak(4_000_000) < 1.1 * peak(40_000)


def test_statuses():
    result = simulated(LIMITS, {"load": [0.5, 0.9, 1.2, -1], "a.capacity": [math.inf, 0.5]})
    assert result["status"].isel(queue=0).values.tolist() == [[1, 4], [3, 4], [3, 4], [4, 4]]
    assert (result["mean"].isnull() == (result["status"] > 1)).all()
    assert LIMITS.evaluator(["load"], method="simulate")([0.9]).tolist() == [[math.inf] * 2]


def test_an_overload_that_only_the_drift_shows():
    """Behind a capacity, no formula gives the flow. Here hardly anyone is lost, so the loads are 0.84 and 1.05."""
    queues = [fp.Queue("a", arrival_rate=0.6, service=0.1, discipline="gated", capacity=50)]
    net = fp.Network([*queues, fp.Queue("b", service=1, discipline="gated", limit=1)], {"a": {"b": 1}})
    assert net.saturation == 0
    result = simulated(net, {"b.service.mean": [1.3, 1.65]}, queues=["a"], rtol=0.05)
    assert result["status"].values.ravel().tolist() == [1, 3]


def test_a_network_near_its_limit_is_inaccurate_and_not_overloaded():
    with pytest.warns(fp.AccuracyWarning, match="before it had settled"):
        result = simulated(lone(arrival_rate=0.4999, switchover=1, limit=1), customers=2_000_000)
    assert result["status"].item() == 2


def test_what_no_run_can_measure():
    net = fp.Network([*lone(arrival_rate=0.5).queues, fp.Queue("b", service=1, discipline="gated")])
    with pytest.warns(fp.AccuracyWarning, match="no one comes to"):
        assert simulated(net)["status"].values.ravel().tolist() == [1, 6]
    with pytest.raises(fp.ConvergenceError, match="endless cycles"):
        net.evaluator(["load"], ["cycle_time.mean"], method="simulate")([0.5])
    with pytest.raises(fp.ModelError, match=r"no derivatives.*difference of two values"):
        net.evaluator(["load"], method="simulate").gradient([0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metrics": ["pdf(1)"]}, "cannot measure"),
        ({"metrics": ["decay_rate"]}, "cannot measure"),
        ({"method": "simulation"}, "Did you mean 'simulate'"),
        ({"method": "exact", "customers": 10**6}, "is for a simulation"),
        *(({"seed": bad}, "seed") for bad in (None, -1, 0.5, True)),
        *(({"customers": bad}, "customers") for bad in (10, 0.5, 1e30)),
        ({"rtol": 0}, "rtol"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(fp.ModelError, match=message):
        fp.sweep(LIMITS, {"load": [0.5]}, **{"method": "simulate", **options})


@pytest.mark.parametrize("in_sweep", [False, True])
def test_ctrl_c_stops_a_run_that_would_take_days(in_sweep):
    options = {"method": "simulate", "rtol": 1e-9, "customers": 10**13}
    simulated(LIMITS)  # it may compile
    timer = threading.Timer(0.2, signal.pthread_kill, (threading.main_thread().ident, signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        fp.sweep(LIMITS, {"load": [0.4, 0.5]}, **options) if in_sweep else LIMITS.evaluator(["load"], **options)([0.5])
    timer.join()
