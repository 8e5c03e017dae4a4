"""The simulator against closed forms and reference moments, its intervals, and its refusals."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import fastpoll as fp
from fastpoll._simulation import driver
from fastpoll._simulation.setup import layout
from support import naive, networks

REWORK = fp.Network.from_dict(networks.MODELS["rework 0.7"])
ESTIMATES = ("mean", "std", "p50", "p90", "p99")


def single(rate, service, switchover=0, discipline="exhaustive"):
    return fp.Network([fp.Queue(arrival_rate=rate, service=service, switchover=switchover, discipline=discipline)])


def assert_estimates(columns, name, expected):
    """Within twice the 95% interval, which is four standard errors; and the interval is narrow enough to tell."""
    width = columns[f"{name}_high"] - columns[f"{name}_low"]
    assert (abs(columns[name] - expected) <= width).all(), (columns[name], expected)
    assert (width <= 0.15 * np.asarray(expected)).all()


def test_mm1():
    columns = fp.simulate(single(0.7, fp.Exponential(mean=1)), seed=1)._columns()
    assert_estimates(columns, "mean", 0.7 / 0.3)
    assert_estimates(columns, "std", math.sqrt(0.7 * 1.3) / 0.3)
    for name, p in [("p50", 0.5), ("p90", 0.9), ("p99", 0.99)]:
        assert_estimates(columns, name, math.log(0.7 / (1 - p)) / 0.3)


@pytest.mark.parametrize("kind", networks.ALL)
def test_pollaczek_khinchine(kind):
    net = single(0.5, networks.random_law(np.random.default_rng(2), kind), discipline="gated")
    result = fp.simulate(net, 400_000, seed=2)
    assert_estimates(result._columns(), "mean", (1 + net.queues[0].service.scv) / 2)
    assert (result.waiting_times(0) == 0).mean() == pytest.approx(0.5, abs=0.007)


VACATIONS = [
    *(networks.random_law(np.random.default_rng(3), kind) for kind in networks.ALL),
    {"type": "gamma", "mean": 1.0, "scv": 5.0},
    {"type": "erlang", "phases": 40, "mean": 1.0},
    {"type": "phase_type", "initial": [0.6, 0, 0], "generator": [[-3, 3, 0], [0, -1, 1], [2, 0, -4]]},
]


@pytest.mark.parametrize("rate", [1e-12, 0.13, 2.0])
@pytest.mark.parametrize("vacation", VACATIONS, ids=lambda law: law["type"])
def test_without_work_the_wait_is_the_rest_of_a_vacation(vacation, rate):
    waits = fp.simulate(single(rate, 0, vacation), 200_000, seed=3).waiting_times(0)
    for omega in (0.5, 3.0):
        batches = np.exp(-omega * waits).reshape(100, -1).mean(axis=1)
        expected = (1 - naive.lst(vacation, omega).real) / (omega * naive.mean(vacation))
        assert abs(batches.mean() - expected) < 4 * stats.sem(batches)


@pytest.mark.parametrize(("discipline", "expected"), [("exhaustive", 0.5 + 1), ("gated", 0.5 + 1 + 2)])
def test_vacations(discipline, expected):
    assert_estimates(fp.simulate(single(0.5, 1, 2, discipline), 400_000, seed=4)._columns(), "mean", expected)


@pytest.mark.parametrize("case", [case for case in networks.REFERENCE if case["load"] < 0.8], ids=lambda c: c["name"])
def test_reference_moments(case):
    net = fp.Network.from_dict(case["network"])
    columns = fp.simulate(net, seed=5)._columns()
    first, second = np.array([queue["waiting"]["all"]["moments"][:2] for queue in case["queues"]]).T
    assert_estimates(columns, "mean", first)
    assert_estimates(columns, "std", np.sqrt(second - first**2))
    assert columns["load"] == pytest.approx(net.loads, rel=0.03)
    assert columns["throughput"] == pytest.approx(net.throughputs, rel=0.03)
    assert columns["queue_length"] == pytest.approx([q["length_moments"][0] for q in case["queues"]], rel=0.05)


@pytest.mark.parametrize("seed", range(8))
def test_skipping_empty_cycles_is_exact(seed):
    spec = networks.random_spec(np.random.default_rng(seed), queues=3, routing="dense")
    rate = sum(queue["arrival_rate"] for queue in spec["queues"])
    factor = 0.95 * layout.RARE_ARRIVALS / rate / sum(naive.mean(q["switchover"]) for q in spec["queues"])
    for queue in spec["queues"]:
        queue["arrival_rate"] *= min(factor, 0.5)
    result, oracle = fp.simulate(fp.Network.from_dict(spec), 500_000, seed=seed), naive.Naive(spec)
    for i in range(3):
        batches = [np.exp(-batch).mean() for batch in np.array_split(result.waiting_times(i), 100)]
        assert abs(np.mean(batches) - oracle.waiting_time(i, 1.0).real) < 4 * stats.sem(batches)
    assert result._columns()["throughput"] == pytest.approx(oracle.throughputs, rel=0.03)


def test_a_tiny_load_keeps_the_digits_of_a_wait():
    net = fp.Network.from_dict(networks.MODELS["example 1 0.7"]).with_load(1e-15)
    result = fp.simulate(net, 100_000, seed=6)
    assert stats.kstest(result.waiting_times(0), stats.uniform(0, 4).cdf).pvalue > 1e-3
    assert result.waiting_times(2) == pytest.approx(2, abs=1e-14)


def test_a_tiny_switchover_is_like_none():
    net = single(0.5, 1, fp.Exponential(mean=1e-40))
    assert_estimates(fp.simulate(net, 300_000, seed=7)._columns(), "mean", 0.5)


def test_many_queues_without_switchovers_conserve_work():
    net = fp.Network([fp.Queue(arrival_rate=0.5 / 150, service=1, discipline="gated")] * 150)
    columns = fp.simulate(net, 500_000, seed=8)._columns()
    assert np.average(columns["mean"], weights=columns["customers"]) == pytest.approx(0.5, rel=0.02)
    assert columns["mean"] == pytest.approx(0.5, rel=0.2)


def test_long_queues_grow_the_memory():
    columns = fp.simulate(single(1.0, 0, 2000, "gated"), 500_000, seed=9)._columns()
    assert_estimates(columns, "mean", 1000)
    assert_estimates(columns, "p90", 1800)


def test_intervals_cover_the_truth_95_times_in_100():
    truth = {"mean": 1.0, "std": math.sqrt(3), "p90": 2 * math.log(5), "p99": 2 * math.log(50)}
    net = single(0.5, fp.Exponential(mean=1))
    runs = [fp.simulate(net, 40_000, seed=seed)._columns() for seed in range(300)]
    for name, value in truth.items():
        assert 0.91 <= np.mean([run[f"{name}_low"] <= value <= run[f"{name}_high"] for run in runs]) <= 0.985


def test_the_seed_alone_decides_the_result(monkeypatch):
    first = fp.simulate(REWORK, 100_000, seed=10).waiting_times(1)
    monkeypatch.setattr(driver, "_STEPS", 37)
    assert np.array_equal(first, fp.simulate(REWORK, 1e5, seed=np.random.default_rng(10)).waiting_times("q1"))
    assert not np.array_equal(first[:99], fp.simulate(REWORK, 100_000, seed=11).waiting_times(1)[:99])


def test_the_summary():
    result = fp.simulate(REWORK, 100_000, seed=12)
    table = pickle.loads(pickle.dumps(result)).summary()
    limits = [f"{name}_{side}" for name in ESTIMATES for side in ("low", "high")]
    assert list(table) == ["load", "throughput", *ESTIMATES, "queue_length", *limits, "customers", "note"]
    assert (table.index.name, tuple(table.index)) == ("queue", REWORK.names)
    assert table["customers"].sum() == 100_000
    assert table.loc["q2", "mean"] == result.waiting_times("q2").mean()
    for name in ESTIMATES:
        assert ((table[f"{name}_low"] < table[name]) & (table[name] < table[f"{name}_high"])).all()
    assert "100,000 waits at load 0.7" in repr(result)


def with_side_queue(rate):
    side = fp.Queue("side", arrival_rate=rate, service=1, switchover=1, discipline="gated")
    return fp.Network([fp.Queue(arrival_rate=0.3, service=1, discipline="gated"), side])


def test_a_queue_that_no_one_enters_is_explained():
    result = fp.simulate(with_side_queue(0), 50_000, seed=13)
    row = result.summary().loc["side"]
    assert (row["note"], row["customers"], row["queue_length"]) == ("no one enters this queue", 0, 0)
    assert math.isnan(row["mean"])
    assert result.waiting_times("side").shape == (0,)
    assert "side  no one enters this queue" in repr(result)


@pytest.mark.parametrize(("rate", "note"), [(1e-4, "too few waits"), (1e-12, "no one was served")])
def test_a_rarely_entered_queue_warns(rate, note):
    with pytest.warns(fp.AccuracyWarning, match="fewer than 100 waits at 'side'.*Raise customers"):
        row = fp.simulate(with_side_queue(rate), 50_000, seed=14).summary().loc["side"]
    assert note in row["note"]
    assert not math.isfinite(row["mean_high"])


@pytest.mark.parametrize("load", [0.97, 0.99, 0.9999])
def test_heavy_traffic_warns(load):
    with pytest.warns(fp.AccuracyWarning, match="too short for load.*Raise customers"):
        fp.simulate(REWORK.with_load(load), 200_000, seed=15)


def test_correlation_through_feedback_warns():
    queue = fp.Queue(arrival_rate=1, service=1, discipline="gated")
    with pytest.warns(fp.AccuracyWarning, match="successive parts of it have correlation"):
        fp.simulate(fp.Network([queue], [[0.995]]).with_load(0.8), 200_000, seed=16)


STIFF = fp.PhaseType(initial=[1, 0], generator=[[-1e6, 1e6], [1e6, -1e6 - 2]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        *(({"customers": bad}, "not a whole number") for bad in (0, -1, 2.5, "many", None, True, math.nan, math.inf)),
        ({"customers": 10**8 + 1}, "limit of 100,000,000"),
        *(({"seed": bad}, "seed") for bad in (-1, 1.5, "x")),
        ({"net": {}}, "not a network"),
        ({"net": single(0, 1, 1)}, "no one to simulate"),
        ({"net": single(0.5, 1, 1e12)}, "do not fill one cycle"),
        ({"net": single(0.5, STIFF)}, "passes through 1e.06 phases"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        fp.simulate(**{"net": REWORK, **arguments})


def test_an_overloaded_network_is_refused():
    with pytest.raises(fp.UnstableError):
        fp.simulate(REWORK.with_load(1))
