"""The keys that have no transform, against Markov chains and closed forms."""

import contextlib
import json
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import fastpoll as fp
from fastpoll._simulation import driver
from fastpoll._simulation.setup.curves import curve
from support import general_networks
from support.general_networks import GENERAL

CHAINS = json.loads((Path(__file__).parents[1] / "data" / "simulated.json").read_text())
EXPONENTIAL = fp.Exponential(mean=1)


def queue(name="a", **keys):
    return fp.Queue(name, **{"service": EXPONENTIAL, "discipline": "exhaustive", **keys})


def lone(**keys):
    return fp.Network([queue(**keys)])


@pytest.mark.parametrize("case", CHAINS, ids=lambda case: case["name"])
def test_markov_chains(case, assert_mean):
    net = fp.Network.from_dict(case["network"])
    run = fp.simulate(net, 600_000, seed=1)
    for name, mean in zip(net.names, case["mean"], strict=True):
        assert_mean(run.waiting_times(name), mean, precision=0.01)
    table = run.summary()
    assert ("loss" in table) == any(case["loss"])
    assert table.get("loss", np.zeros(2)).tolist() == pytest.approx(case["loss"], rel=0.04, abs=2e-4)


@pytest.mark.parametrize("case", CHAINS, ids=lambda case: case["name"])
def test_drawing_arrivals_late_or_at_once_gives_the_same_run(case, monkeypatch):
    net = fp.Network.from_dict(case["network"])
    late = fp.simulate(net, 50_000, seed=2).waiting_times("*")
    monkeypatch.setattr(driver, "_BASIC_SAMPLES", set())
    np.testing.assert_allclose(fp.simulate(net, 50_000, seed=2).waiting_times("*"), late, atol=1e-9)


def test_symmetric_decrementing_service(assert_mean):
    n, rate, r, d = 3, 0.18, 0.5, 0.25
    net = fp.Network([queue(None, arrival_rate=rate, switchover=fp.Exponential(mean=r), discipline="decrementing")] * n)
    load = n * rate
    expected = d / (2 * r) + (n * rate * 2 * (1 - rate * r) + (r + rate * d) * (n - load)) / (
        2 * (1 - load - rate * r * (n - load))
    )
    assert_mean(fp.simulate(net, seed=3).waiting_times("*"), expected)
    factor = optimize.brentq(lambda f: 1 - f * load - f * rate * r * (n - f * load), 1, 1 / load)
    assert net.saturation == pytest.approx(1 / factor, rel=1e-10)


@pytest.mark.parametrize(
    ("gap", "transform"),
    [
        (1.4, lambda s: math.exp(-1.4 * s)),
        (fp.Gamma(mean=1.6, scv=2.5), lambda s: (1 + 4 * s) ** -0.4),
        (fp.Uniform(low=1, high=2), lambda s: (math.exp(-s) - math.exp(-2 * s)) / s),
    ],
)
@pytest.mark.parametrize("source", ["queue", "order", "class"])
def test_gi_m_1(gap, transform, source, assert_mean):
    net = {
        "queue": lambda: lone(interarrival=gap),
        "order": lambda: fp.Network([queue()], arrivals=[fp.Arrivals(interarrival=gap, batch={"a": 1})]),
        "class": lambda: fp.Network([queue()], classes=[fp.CustomerClass("c", interarrival=gap, route=["a"])]),
    }[source]()
    root = optimize.brentq(lambda x: transform(1 - x) - x, 1e-9, 1 - 1e-6)
    waits = fp.simulate(net, 500_000, seed=4).waiting_times("a")
    assert_mean(waits, root / (1 - root))
    assert_mean(waits > 0, root)


def test_a_stream_starts_at_a_random_point():
    """Two constant streams keep the phase that they begin with, so the waits behind a service show it."""
    net = fp.Network([queue(q, interarrival=10, service=4) for q in "ab"])
    with pytest.warns(fp.AccuracyWarning):
        longest = np.array([fp.simulate(net, 20, seed=seed).waiting_times("*").max() for seed in range(150)])
    assert (longest == 0).mean() == pytest.approx(0.2, abs=0.1)
    assert stats.kstest(longest[longest > 0], stats.uniform(0, 4).cdf).pvalue > 1e-3


@pytest.mark.parametrize("load", [0.7, 1.5])
def test_m_m_1_k(load, assert_mean):
    net = lone(arrival_rate=load, capacity=4)
    run, pmf = fp.simulate(net, 400_000, seed=5), load ** np.arange(5) / (load ** np.arange(5)).sum()
    assert run.queue_length_pmf("a") == pytest.approx(pmf, abs=0.004)
    assert run.summary().loc["a", "loss"] == pytest.approx(pmf[-1], rel=0.03)
    assert_mean(run.waiting_times("a"), pmf[:-1] @ np.arange(4) / pmf[:-1].sum())
    assert net.saturation == 0


def test_a_served_customer_leaves_before_he_joins_again():
    run = fp.simulate(fp.Network([queue(arrival_rate=1e-9, capacity=1)], [[0.5]]), 20_000, seed=6)
    assert run.summary().loc["a", "loss"] == 0


def test_a_batch_fills_the_room_that_there_is_and_an_order_with_a_loss_has_no_time():
    order = fp.Arrivals(rate=1e-9, batch={"a": fp.Discrete(values=[2, 5]), "b": 1})
    run = fp.simulate(fp.Network([queue(service=1, capacity=3), queue("b", service=1)], arrivals=[order]), 70_000, 7)
    assert run.summary()["loss"].tolist() == pytest.approx([1 / 3.5, 0], abs=0.01)
    assert set(run.order_times(0)) == {3}
    assert len(run.order_times(0)) == pytest.approx(10_000, rel=0.03)


@pytest.mark.parametrize(("order", "factor"), [("fcfs", 1), ("lcfs", 1 / (1 - 0.6)), ("random", 1 / (1 - 0.3))])
def test_the_second_moment_under_each_order(order, factor, assert_mean):
    net = lone(arrival_rate=0.6, service=fp.Erlang(phases=2, mean=1), service_order=order)
    waits, mean = fp.simulate(net, 2 * 10**6, seed=8).waiting_times("a"), 0.6 * 1.5 / (2 * 0.4)
    assert_mean(waits, mean)
    assert_mean(waits**2, factor * (2 * mean**2 + 0.6 * 3 / (3 * 0.4)))


def test_shortest_first_is_a_priority_by_the_service_time(assert_mean):
    net = lone(arrival_rate=0.35, service=fp.Discrete(values=[1, 3]), service_order="shortest")
    residual = 0.35 * 5 / 2
    assert_mean(fp.simulate(net, seed=9).waiting_times("a"), residual / 0.825 * (1 + 1 / 0.3) / 2)


@pytest.mark.parametrize("order", ["lcfs", "random", "shortest"])
def test_an_order_of_service_keeps_to_the_gates(order, assert_mean):
    """With constant services, the order changes who waits but not when services begin."""
    keys = {"arrival_rate": 0.5, "service": 1, "switchover": 2, "discipline": "gated", "gates": 2}
    usual, other = (fp.simulate(lone(**keys, service_order=x), 100_000, seed=10) for x in ("fcfs", order))
    assert other.waiting_times("a").mean() == pytest.approx(usual.waiting_times("a").mean(), rel=1e-4)
    assert other.waiting_times("a").min() >= 2


@pytest.mark.parametrize(("time_limit", "limit"), [(0.3, 3), (0.31, 4), (0.01, 1)])
def test_with_constant_services_a_time_limit_is_a_limit(time_limit, limit):
    keys = {"arrival_rate": 0.6, "service": 0.1, "switchover": 1}
    timed, counted = lone(**keys, time_limit=time_limit), lone(**keys, limit=limit)
    assert np.array_equal(*(fp.simulate(net, 100_000, seed=11).waiting_times("a") for net in (timed, counted)))
    assert timed.saturation == pytest.approx(0.06 + 0.6 / limit)


def test_a_lone_queue_is_never_left_by_a_server_who_skips(assert_mean):
    queues = [queue(arrival_rate=0.5, switchover=9, discipline="gated", limit=1), queue("b", switchover=9)]
    net = fp.Network(queues, visits="a b a", skip_empty=True)
    assert_mean(fp.simulate(net, 300_000, seed=12).waiting_times("a"), 1)


@pytest.mark.parametrize("size", [2, 40])
def test_a_server_who_skips_spends_the_switchover_from_where_he_is(size):
    queues = [queue(f"q{k}", arrival_rate=1e-12 * (k in (0, size - 1)), switchover=k + 1) for k in range(size)]
    run = fp.simulate(fp.Network(queues, skip_empty=True), 20_000, seed=13)
    assert (set(run.waiting_times(0)), set(run.waiting_times(size - 1))) == ({0, size}, {0, 1})


def test_a_server_who_waits_where_no_one_comes_is_refused():
    net = fp.Network([queue(arrival_rate=0.1, switchover=1, rate_during_visit={"a": 0})], skip_empty=True)
    with pytest.raises(fp.ModelError, match="waits for ever at 'a'"):
        fp.simulate(net, 1000)


def test_regular_arrivals_in_slots():
    net = fp.Network([queue(interarrival=5, batch=2, service=2, capacity=3)], slotted=True)
    assert fp.simulate(net, 10_000, seed=14).waiting_times("a").reshape(-1, 2).tolist() == [[0, 2]] * 5000


@pytest.mark.filterwarnings("ignore::fastpoll.AccuracyWarning")
@pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])
def test_bounds_that_are_never_reached_change_nothing(case):
    net = fp.Network.from_dict(case["network"])
    changes = {"*.limit": fp.Geometric(mean=10**9), "*.time_limit": 10**9}
    changes |= {} if any(kind.population for kind in net.classes) else {"*.capacity": 10**9}
    free, held = (fp.simulate(x, 20_000, seed=15).waiting_times("*") for x in (net, net.replace(changes)))
    np.testing.assert_allclose(held, free, atol=1e-9)


@pytest.mark.parametrize(
    ("law", "exact"),
    [
        (fp.Gamma(mean=1, scv=50), stats.gamma(0.02, scale=50)),
        (fp.Erlang(phases=3, mean=1), stats.gamma(3, scale=1 / 3)),
        (fp.Lognormal(mean=1, scv=25), stats.lognorm(math.sqrt(math.log(26)), scale=26**-0.5)),
        (fp.Weibull(mean=1, scv=5), stats.weibull_min(0.5, scale=0.5)),
    ],
)
def test_a_curve_reaches_the_farthest_tail_and_is_drawn_from(law, exact):
    assert math.exp(curve(law._type, law.scv, False)[-1]) == pytest.approx(exact.isf(math.exp(-37)), rel=1e-9)
    with pytest.warns(fp.AccuracyWarning):
        run = fp.simulate(
            fp.Network([queue(arrival_rate=1e-12, service=law), queue("b", arrival_rate=1e-20)]), 50_000, 1
        )
    times = run.times_in_system()
    assert stats.kstest(times[times > 1e-100], lambda t: 1 - exact.sf(t) / exact.sf(1e-100)).pvalue > 1e-3


def test_a_tail_that_a_run_cannot_have_met_warns():
    with pytest.warns(fp.AccuracyWarning, match="too short for the longest times"):
        fp.simulate(lone(arrival_rate=0.5, service=fp.Lognormal(mean=1, scv=25)), seed=16)
    breakdowns = fp.Discrete(values=[1, 3000], probabilities=[1 - 1e-7, 1e-7])
    with pytest.warns(fp.AccuracyWarning, match="too short for the longest times"):
        row = fp.simulate(lone(arrival_rate=0.5, service=breakdowns), 100_000, seed=16).summary().loc["a"]
    assert row["mean"] < 0.6 < 0.95 < row["mean_high"]


@pytest.mark.parametrize(
    ("net", "load", "scv", "names"),
    [
        (lone(arrival_rate=0.8), 0.8, 1, ["mean", "std", "p99"]),
        (lone(arrival_rate=0.5, service=fp.Lognormal(mean=1, scv=4)), 0.5, 4, ["mean", "std"]),
    ],
)
@pytest.mark.filterwarnings("ignore::fastpoll.AccuracyWarning")
def test_intervals_hold_the_truth_with_long_tails(net, load, scv, names):
    mean, third = load * (1 + scv) / (2 * (1 - load)), 6 if scv == 1 else (1 + scv) ** 3
    truth = {"mean": mean, "std": math.sqrt(mean**2 + load * third / (3 * (1 - load))), "p99": 5 * math.log(80)}
    runs = [fp.simulate(net, 50_000, seed=seed)._columns() for seed in range(150)]
    for name in names:
        assert np.mean([run[f"{name}_low"] <= truth[name] <= run[f"{name}_high"] for run in runs]) >= 0.92


def with_random_keys(rng):
    """A random general network, in which each queue has some of the keys that its other keys allow."""
    net = fp.Network.from_dict(general_networks.random_spec(rng))
    net = net.with_load(0.4) if net.load else net
    choices = {
        "limit": [2, fp.Poisson(mean=3)],
        "time_limit": [3, fp.Geometric(mean=4)],
        "capacity": [1, 4],
        "service_order": ["lcfs", "random", "shortest"],
        "discipline": ["decrementing"],
        "interarrival": [20, fp.Poisson(mean=30)],
    }
    changes = [{f"{q}.{key}": x[rng.integers(len(x))]} for q in range(len(net)) for key, x in choices.items()]
    for change in [*changes, {"skip_empty": True}]:
        with contextlib.suppress(fp.ModelError):
            net = net.replace(change) if rng.random() < 0.3 else net
    return net


@pytest.mark.filterwarnings("ignore::fastpoll.AccuracyWarning")
@pytest.mark.parametrize("seed", range(30))
def test_mixed_keys_keep_littles_law_the_capacities_and_the_flows(seed):
    net = with_random_keys(np.random.default_rng(seed))
    if net.saturation >= 1:
        with pytest.raises(fp.UnstableError):
            fp.simulate(net)
        return
    run = fp.simulate(net, 60_000, seed=seed)
    columns = run._columns()
    for i, one in enumerate(net.queues):
        pmf = run.queue_length_pmf(i)
        assert len(pmf) <= (one.capacity or math.inf) + 1
        if not run._doubted:
            assert pmf @ np.arange(len(pmf)) == pytest.approx(columns["queue_length"][i], rel=0.01, abs=1e-3)
    if not (run._doubted or "loss" in columns or run._lines.self_driven or net.skip_empty):
        assert columns["throughput"].sum() == pytest.approx(net.throughputs.sum(), rel=0.04)
