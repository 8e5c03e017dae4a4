"""Every cell of a sweep is what the single network gives."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpoll as fp
from fastpoll_kernels.status import Status
from support import networks
from support.closed_forms import single

LAWS = ["waiting_time", "sojourn_time", "cycle_time", "visit_time", "intervisit_time", "queue_length"]
MOMENTS = ["mean", "var", "std", "moment(0)", "moment(3)"]
INVERTED = ["cdf(2.3)", "sf(0)", "sf(7.7)", "cdf(-1)", "pdf(1.3)", "ppf(0.9)", "isf(0.001)", "decay_rate"]
SOME = ["mean", "std", "cycle_time.moment(3)", "queue_length.mean", "sojourn_time.mean", "sf(3.3)", "ppf(0.9)"]
REWORK = fp.example("rework")


def random_network(seed, **arguments):
    return fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed), **arguments))


def assert_cell(value, net, q, metric, place):
    call, _, argument = metric.rstrip(")").partition("(")
    name, _, method = call.rpartition(".")
    law = getattr(net, name or "waiting_time")(q)
    expected = getattr(law, method)(*([float(argument)] if argument else []))
    if method == "mean" and name in ("", "sojourn_time", "queue_length") and getattr(net, "load", 0) > 0.9999:
        # Two methods give these means, and this near 1 the rounding of the parameters sets them 1e-10 apart.
        assert value == pytest.approx(expected, rel=1e-15 / (1 - net.load)), place
        expected = net.mean_waiting_times()[q] + (net.queues[q].service.mean if name else 0)
        expected *= net.throughputs[q] if name == "queue_length" else 1
    if method in ("ppf", "isf") and value != pytest.approx(expected, rel=1e-9):
        value, expected = law.cdf([value, expected])
    absolute = 1e-20 if method in ("mean", "var", "std", "moment") else 2e-9
    assert value == pytest.approx(expected, rel=1e-7 if method == "decay_rate" else 1e-10, abs=absolute), place


def assert_cells(net, grid, metrics):
    ds = fp.sweep(net, grid, metrics=metrics)
    arrays = {name: ds[name].values.reshape(-1, len(net)) for name in ds}
    for k, row in enumerate(itertools.product(*grid.values())):
        changes = dict(zip(grid, row, strict=True))
        variant = net.replace(changes)
        assert_array_equal(arrays["status"][k], Status.OK if variant.load < 1 else Status.OVERLOADED, str(changes))
        for metric, q in itertools.product(metrics, range(len(net))):
            if variant.load < 1:
                assert_cell(arrays[metric][k, q], variant, q, metric, (changes, metric, q))
            else:
                assert math.isnan(arrays[metric][k, q])


@pytest.mark.parametrize("seed", range(12))
def test_every_metric(seed):
    inverted = [m for law in LAWS for method in INVERTED if "length.pdf" not in (m := f"{law}.{method}")]
    metrics = [f"{law}.{method}" for law in LAWS for method in MOMENTS] + inverted
    net = random_network(seed, queues=1 + seed % 3, laws=networks.SMOOTH)
    assert_cells(net, {"load": [0.3, 0.9]}, metrics)


@pytest.mark.parametrize("seed", range(40))
def test_moments_of_random_networks_with_random_changes(seed):
    rng, net = np.random.default_rng(seed), random_network(seed, queues=1 + seed % 6)
    a, b, c, d, e = rng.integers(len(net), size=5)
    grid = {
        f"q{a}.discipline": ["gated", "exhaustive"],
        f"q{b}.arrival_rate": [0.05],
        f"q{c}.service.mean": [0.0, 0.8],
        f"q{d}.switchover.mean": [0.0, 1.5],
        f"routing.q{e}.q{a}": [0.0, 0.15 * (1 - sum(net.routing.get(f"q{e}", {}).values())) + 1e-17],
    }
    assert_cells(net, grid, ["mean", "moment(2)", "cycle_time.moment(3)", "queue_length.mean", "visit_time.mean"])


@pytest.mark.parametrize("kind", networks.ALL)
@pytest.mark.parametrize("time", ["service", "switchover"])
def test_a_mean_rescales_every_distribution(time, kind):
    spec = fp.example("tandem").to_dict()
    spec["queues"][1][time] = networks.random_law(np.random.default_rng(1), kind)
    assert_cells(fp.Network.from_dict(spec), {f"assemble.{time}.mean": [0.5, 0, 1e-3, 2]}, SOME)


@pytest.mark.parametrize(
    "grid",
    [
        {"*.discipline": ["gated", "exhaustive"], "weld.discipline": ["gated", "exhaustive"]},
        {"routing.weld.cut": [0.2, 0, 0.5], "routing.inspect.inspect": [0, 0.3], "load": [0.6]},
        {"routing.*.*": [0, 0.1, 0.2], "load": [0.6]},
        {"routing.*.inspect": [0, 0.2], "routing.cut.*": [0.1]},
        {"*.arrival_rate": [0.05, 0, 0.5], "inspect.arrival_rate": [0, 0.1]},
        {"*.service.mean": [0.3, 0, 0.5], "*.switchover.mean": [1, 0, 0.5]},
        {"cut.service.rate": [0.9, 4], "inspect.switchover.rate": [0.1, 10]},
        {"cut.service.scv": [0, 0.25, 1, 3], "weld.switchover.scv": [0, 0.5]},
        {"weld.service.scv": [2, 0.5], "weld.service.mean": [0, 0.5]},
        {"weld.service.mean": [0, 0.5], "weld.service.scv": [2, 0]},
        {"weld.service.phases": [1, 2, 7, 40], "paint.switchover.phases": [1, 5]},
        {"weld.service.mean": [0, 0.5], "weld.service.phases": [2, 1]},
        {"inspect.service.value": [0, 0.25, 1]},
        {"*.service.mean": [0, 0.5], "cut.service.rate": [2], "paint.service.mean": [0.25]},
        {"load": [0.5, 1e-9, 0.99], "cut.service.mean": [0.2, 30]},
    ],
    ids=" ".join,
)
def test_every_kind_of_path(grid):
    assert_cells(REWORK, grid, SOME)


@pytest.mark.parametrize("time", ["service", "switchover"])
@pytest.mark.parametrize(
    "grid",
    [
        {"low": [0, 0.5, 1], "high": [1, 2]},
        {"low": [0], "high": [1, 0, 0.5]},
        {"low": [2], "high": [2, 3]},
        {"mean": [0, 2], "high": [3]},
        {"high": [2], "mean": [0, 0.5]},
    ],
    ids=str,
)
def test_the_ends_of_a_uniform_time(grid, time):
    net = fp.example("feedback").with_load(0.2).replace({f"desk.{time}": fp.Uniform(low=0.5, high=1.5)})
    assert_cells(net, {f"desk.{time}.{name}": values for name, values in grid.items()}, SOME)


def test_times_that_start_at_zero():
    grid = {"waiting_room.service.mean": [0.5, 0], "service_room.switchover.mean": [0, 2]}
    assert_cells(fp.example("takacs"), grid | {"waiting_room.service.scv": [0, 2]}, SOME)


def test_constant_times_on_changing_lattices():
    grid = {"q3.service.mean": [5, 2.5, 0.3], "q2.switchover.mean": [2, 0.25], "load": [0.6]}
    assert_cells(fp.example("katayama"), grid, ["mean", "cdf(4)", "cycle_time.cdf(6)", "ppf(0.5)"])


@pytest.mark.parametrize("seed", range(12))
def test_heavy_traffic(seed):
    net = random_network(seed, queues=1 + seed % 4, laws=networks.SMOOTH)
    assert_cells(net, {"load": [0.999999, 0.5, 0.999]}, SOME)


@pytest.mark.parametrize("name", ["katayama", "rework", "takacs", "tandem", "multistage"])
def test_load_0_is_the_light_traffic_limit(name):
    net = fp.example(name)
    metrics = ["mean", "std", "cycle_time.std", "cycle_time.mean", "cdf(1.3)", "ppf(0.9)"]
    ds = fp.sweep(net, {"load": [0.5, 0]}, metrics=metrics).sel(load=0)
    assert_array_equal(ds.status, Status.OK)
    for metric, q in itertools.product(metrics, range(len(net))):
        assert_cell(ds[metric].values[q], net.light_traffic(), q, metric, (metric, q))


@pytest.mark.parametrize("name", ["katayama", "rework"])
def test_the_decay_rate_at_load_0_is_that_of_light_traffic(name):
    net = fp.example(name)
    found = fp.sweep(net, {"load": [0]}, metrics=["decay_rate"])["decay_rate"][0]
    assert_allclose(found, [net.light_traffic().waiting_time(q).decay_rate() for q in net.names], rtol=1e-7)


def test_a_few_queues_of_a_large_network():
    net = fp.Network.from_dict(networks.sparse_spec(60, 0.8, seed=0))
    ds = fp.sweep(net, {"routing.q3.q50": [0.0, 0.1]}, metrics=["mean", "queue_length.mean"], queues=[50, "q3"])
    for k, share in enumerate([0.0, 0.1]):
        variant = net.replace({"routing.q3.q50": share})
        assert_allclose(ds["mean"][k], variant.mean_waiting_times()[[50, 3]], rtol=1e-10)
        assert_allclose(ds["queue_length.mean"][k], [variant.queue_length(q).mean() for q in (50, 3)], rtol=1e-10)


@pytest.mark.parametrize(
    ("path", "good", "bad"),
    [
        ("cut.arrival_rate", 0.1, [1e-100, 1e100]),
        ("cut.service.mean", 0.5, [1e-100, 1e100]),
        ("paint.service.mean", 0.5, [1e-100, 1e100]),
        ("cut.service.rate", 2, [0, 1e-100, 1e100]),
        ("cut.switchover.scv", 2, [1e-12, 1e9]),
        ("weld.service.phases", 2, [0, 1.5, 1e9]),
        ("routing.cut.paint", 0.01, [1.5]),
        ("load", 0.5, []),
    ],
)
def test_what_replace_refuses_is_marked_and_leaves_no_trace(path, good, bad):
    bad = [*bad, -1, math.nan, math.inf, -math.inf]
    for value in bad:
        with pytest.raises(fp.ModelError):
            REWORK.replace({path: value})
    ds = fp.sweep(REWORK, points={path: [good, *bad, good]}, metrics=SOME)
    assert_array_equal(ds.status[:, 0], [Status.OK, *[Status.INVALID_PARAMETER] * len(bad), Status.OK])
    for metric in SOME:
        assert ds[metric][1:-1].isnull().all()
        assert_array_equal(ds[metric][0], ds[metric][-1])


def test_routes_that_no_one_can_leave_are_invalid():
    ds = fp.sweep(fp.example("takacs"), {"routing.service_room.waiting_room": [1, 0.9, 0.5]})
    assert_array_equal(ds.status[:, 0], [Status.INVALID_ROUTING, Status.OVERLOADED, Status.OK])


def test_a_row_may_pass_1_by_rounding():
    grid = {"routing.cut.cut": [0.33], "routing.cut.weld": [0.56], "routing.cut.inspect": [0.11], "load": [0.5]}
    assert_cells(REWORK, grid, SOME)


def test_a_network_with_no_work_has_no_load_to_scale():
    ds = fp.sweep(single(0.5, 1, 1), {"q0.arrival_rate": [0, 1], "load": [0.5]})
    assert_array_equal(ds.status.values.ravel(), [Status.INVALID_PARAMETER, Status.OK])


@pytest.mark.parametrize(
    ("metric", "words"),
    [
        ("maen", "'mean'"),
        ("p99", r"ppf\(0.99\)"),
        ("median", r"ppf\(0.5\)"),
        ("p5", r"ppf\(0.05\)"),
        ("cycle_tme.mean", "cycle_time"),
        ("cycle_time", "cycle_time.mean"),
        ("mean(2)", "no argument"),
        ("ppf", "probability"),
        ("ppf(99)", "probability"),
        ("sf(nan)", "finite"),
        ("moment(1.5)", "whole number"),
        ("moment(1000)", "up to order"),
        ("queue_length.pdf(1)", "no density"),
        ("", "method"),
    ],
)
def test_mistyped_metrics(metric, words):
    with pytest.raises(fp.ModelError, match=words):
        fp.sweep(REWORK, {"load": [0.5]}, metrics=[metric])
