"""Evaluators, their Jacobians against extrapolated differences, and elasticities."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpoll as fp
from support import networks
from support.closed_forms import single

REWORK = fp.example("rework")
PATHS = ["cut.service.mean", "weld.arrival_rate"]
MOMENTS = ["mean", "std", "moment(3)", "cycle_time.var", "visit_time.mean", "queue_length.mean", "queue_length.var"]
INVERTED = ["sf(4.1)", "cdf(1.3)", "ppf(0.9)", "isf(1e-5)", "sojourn_time.sf(6.1)", "queue_length.sf(2)"]


def random_network(seed, **arguments):
    return fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed), **arguments))


def derivative(f, x, p, step, points=7):
    """That of a polynomial through points that lie on one side if the parameter is 0. Many average out noise."""
    nodes = np.linspace(0, 6, points) - 3 * (x[p] != 0)
    weights = np.linalg.pinv(np.vander(nodes / 3, min(points, 13), increasing=True))[1] / 3
    values = f(x + step * np.outer(nodes, np.eye(len(x))[p]))
    return np.tensordot(weights, values - values[0], 1) / step


def assert_jacobian(net, point, metrics, step, queues=None, points=7):
    """To 1e-7 of the derivative or, where that is small, of the value over the parameter."""
    f, x = net.evaluator(list(point), metrics, queues=queues), np.array(list(point.values()), float)
    found, values = f.jacobian(x), f(x)
    for p, path in enumerate(point):
        scale = x[p] or 0.1
        expected = derivative(f, x, p, step * scale, points)
        for m, metric in enumerate(metrics):
            allowed = 1e-7 * (abs(expected[m]) + abs(values[m]) / scale) + 1e-9
            assert (abs(found[m, :, p] - expected[m]) <= allowed).all(), (path, metric, found[m, :, p], expected[m])


def test_shapes_and_labels():
    f = REWORK.evaluator(PATHS, ["mean", "std", "sf(3)"], queues=["paint", 0])
    assert (f.paths, f.metrics, f.queues) == (tuple(PATHS), ("mean", "std", "sf(3)"), ("paint", "cut"))
    for shape in (), (1,), (0,), (3, 0), (2, 7):
        x = np.broadcast_to([0.5, 0.1], (*shape, 2))
        assert_array_equal(f(x), np.broadcast_to(f([0.5, 0.1]), (*shape, 3, 2)), strict=True)
        assert_array_equal(f.jacobian(x), np.broadcast_to(f.jacobian([0.5, 0.1]), (*shape, 3, 2, 2)), strict=True)
    net = REWORK.replace(dict(zip(PATHS, [0.5, 0.1], strict=True)))
    laws = [net.waiting_time(q) for q in f.queues]
    assert_allclose(f([0.5, 0.1]).T, [[law.mean(), law.std(), law.sf(3)] for law in laws], rtol=1e-9)


def test_one_parameter_or_none():
    assert_allclose(REWORK.evaluator("load")(0.5), [REWORK.with_load(0.5).mean_waiting_times()], rtol=1e-12)
    assert_allclose(REWORK.evaluator([])([]), [REWORK.mean_waiting_times()], rtol=1e-12)
    assert REWORK.evaluator([]).jacobian([]).shape == (1, 4, 0)


def test_a_used_evaluator_pickles_and_may_be_shared_between_threads():
    f = REWORK.evaluator(PATHS, ["mean", "ppf(0.9)"], queues=[2], tol=1e-8)
    x = np.random.default_rng(0).uniform(0.02, 0.12, (16, 2))
    values, slopes = f(x), f.jacobian(x)
    copy = pickle.loads(pickle.dumps(f))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(copy, x)), values)
        assert_array_equal(list(pool.map(copy.jacobian, x)), slopes)


@pytest.mark.parametrize("copies", [1, 10])
def test_overloaded_points_give_inf(copies):
    f, x = REWORK.evaluator(PATHS, ["mean", "ppf(0.9)"]), [[1, 0.05], [9, 0.05], [1, 5]] * copies
    for values in f(x), f.jacobian(x):
        assert np.isfinite(values[::3]).all()
        assert_array_equal([values[1::3], values[2::3]], math.inf)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: REWORK.evaluator(PATHS)([1.0]), "shape"),
        (lambda: REWORK.evaluator(PATHS)("many"), "real numbers"),
        (lambda: REWORK.evaluator(PATHS)([-1, 0.1]), r"cut\.service"),
        (lambda: REWORK.evaluator(PATHS).jacobian([1, math.nan]), "arrival_rate"),
        (lambda: REWORK.evaluator(["routing.cut.paint"])([0.9]), "routing"),
        (lambda: REWORK.evaluator(["cut.discipline"])([0.5]), "discipline"),
        (lambda: REWORK.evaluator(["cut.discipline"]).jacobian([0]), "no derivative"),
        (lambda: REWORK.evaluator(["load"], ["decay_rate"]).jacobian([0.5]), "no jacobian"),
        (lambda: REWORK.evaluator(["cut.servce.mean"]), r"cut\.service\.mean"),
        (lambda: REWORK.evaluator(["load", "load"]), "repeats"),
        (lambda: REWORK.evaluator(["load"], []), "empty"),
        (lambda: REWORK.sensitivity(paths=["*.service.mean"]), "one number"),
        (lambda: REWORK.sensitivity(paths=["cut.discipline"]), "discipline"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(fp.ModelError, match=words):
        call()


@pytest.mark.parametrize("rate", [0.3, 0.9, 0.999])
def test_the_jacobian_of_mm1(rate):
    gap = 1 - rate
    t, far = 2 / gap, 25 / gap
    metrics = ["mean", f"sf({t})", f"sf({far})", "ppf(0.99)", "isf(1e-10)", f"pdf({t})", "queue_length.sf(3)"]
    expected = [
        1 / gap**2,
        *((1 + rate * x) * math.exp(-gap * x) for x in (t, far)),
        *(1 / (rate * gap) + math.log(rate / p) / gap**2 for p in (0.01, 1e-10)),
        (gap - rate + rate * gap * t) * math.exp(-gap * t),
        4 * rate**3,
    ]
    f = single(0.5, fp.Exponential(mean=1)).evaluator(["q0.arrival_rate"], metrics)
    assert_allclose(f.jacobian([rate]).ravel(), expected, rtol=1e-7)


@pytest.mark.parametrize("load", [0.6, 0.999])
@pytest.mark.parametrize("seed", range(16))
def test_moments_of_random_networks(seed, load):
    net = random_network(seed, queues=1 + seed % 4, load=load, routing=["dense", "sparse", "self-loops"])
    point = {f"routing.{a}.{b}": share for a, row in net.routing.items() for b, share in list(row.items())[:1]}
    for name, queue in zip(net.names, net.queues, strict=True):
        point[f"{name}.arrival_rate"] = queue.arrival_rate
        point |= {f"{name}.{time}.mean": getattr(queue, time).mean for time in ("service", "switchover")}
    point = {path: value for path, value in point.items() if value}
    for path, value in (point | {"load": load}).items():
        assert_jacobian(net, {path: value}, MOMENTS, step=0.01 if "switchover" in path else 0.002 * (1 - load))


@pytest.mark.parametrize("load", [0.6, 0.999])
@pytest.mark.parametrize("seed", range(8))
def test_tails_and_quantiles_of_random_networks(seed, load):
    net = random_network(seed, queues=1 + seed % 3, load=load, laws=networks.SMOOTH)
    q, busiest = seed % len(net), net.loads.argmax()
    t = net.waiting_time(q).mean()
    metrics = [f"sf({t})", f"cdf({t / 2})", f"sf({4 * t})", "ppf(0.9)", "isf(1e-5)", "cycle_time.isf(1e-4)"]
    for point in {"load": load}, {f"q{busiest}.service.mean": net.queues[busiest].service.mean}:
        assert_jacobian(net, point, metrics, step=0.08 * (1 - load), queues=[q], points=201)


@pytest.mark.parametrize("metrics", [MOMENTS, INVERTED], ids=["moments", "inverted"])
@pytest.mark.parametrize("kind", networks.ALL)
@pytest.mark.parametrize("time", ["service", "switchover"])
def test_the_mean_of_every_distribution(time, kind, metrics):
    spec = fp.example("tandem").to_dict()
    spec["queues"][1][time] = networks.random_law(np.random.default_rng(1), kind)
    if kind == "discrete":  # on a lattice, so that no kink lies between the points of a difference
        spec["queues"][1][time] = {"type": kind, "values": [0.5, 1, 1.5]}
    net, point = fp.Network.from_dict(spec), {f"assemble.{time}.mean": 0.55}
    for metric in metrics:  # a far quantile is smooth, but too noisy for a short step or for few points
        step, points = (0.006, 201) if "isf" in metric else (0.001, 7)
        assert_jacobian(net, point, [metric], step=step, points=points)


@pytest.mark.parametrize("metrics", [MOMENTS, INVERTED], ids=["moments", "inverted"])
@pytest.mark.parametrize(
    "point",
    [
        {"prepare.service.rate": 1.5},
        {"prepare.service.scv": 1.0, "assemble.service.scv": 0.3, "pack.switchover.scv": 2.5},
        {"assemble.switchover.low": 0.2, "assemble.switchover.high": 0.7},
        {"*.switchover.mean": 0.4, "*.service.mean": 0.8},
        {"routing.pack.prepare": 0.1, "routing.assemble.assemble": 0.1, "routing.assemble.pack": 0.7},
        {"routing.pack.prepare": 0, "routing.pack.pack": 0},
        {"pack.arrival_rate": 0},
        {"prepare.arrival_rate": 0.1, "assemble.service.mean": 0},
        {"prepare.switchover.mean": 0},
        {"assemble.switchover.low": 0},
    ],
    ids=str,
)
def test_every_kind_of_parameter(point, metrics):
    net = fp.example("tandem").replace({"assemble.switchover": fp.Uniform(low=0.25, high=0.75)})
    assert_jacobian(net, point, metrics, step=0.002)


@pytest.mark.parametrize("load", [0.5, 0.7])
def test_two_exhaustive_queues_of_which_the_last_feeds_itself(load):
    (queue,) = single(0.1, fp.Exponential(mean=1), fp.Exponential(mean=1)).to_dict()["queues"]
    queues = [queue | {"name": name} for name in "ab"]
    net = fp.Network.from_dict({"queues": queues, "routing": [[0, 0.5], [0, 0.5]], "load": load})
    table = net.sensitivity("std")
    assert_allclose(table.filter(like="mean", axis=0).sum() - table.filter(like="rate", axis=0).sum(), 1, rtol=1e-7)


def test_an_scv_of_0_has_derivatives_of_moments_only():
    net = fp.example("tandem")
    assert_jacobian(net, {"assemble.service.scv": 0}, MOMENTS, step=0.002)
    with pytest.raises(fp.ConvergenceError, match="at its bound"):
        net.evaluator(["assemble.service.scv"], ["sf(4.1)"]).jacobian([0])


def test_a_quantile_on_a_jump_moves_with_it():
    net = fp.example("katayama")
    low, high = (net.replace({"q3.service.mean": 5 * k}).waiting_time("q3").ppf(0.9) for k in (0.95, 1.05))
    found = net.sensitivity("ppf(0.9)").loc["q3.service.mean", "q3"]
    assert found == pytest.approx(math.log(high / low) / math.log(1.05 / 0.95), abs=0.05)


@pytest.mark.parametrize("metrics", [["mean"], ["moment(2)"], ["queue_length.mean"], ["sf(2.1)"]], ids=str)
@pytest.mark.parametrize(
    "point",
    [{"load": 0}, {"*.arrival_rate": 0}, {"*.service.mean": 0}, {"*.switchover.mean": 0}, {"quiet.arrival_rate": 0}],
    ids=str,
)
def test_parameters_that_empty_the_network_at_0(point, metrics):
    if metrics == ["sf(2.1)"] and ("load" in point or "*.switchover.mean" in point):  # 0/0, and inverted as well
        with pytest.warns(fp.AccuracyWarning, match="time of 0"):
            fp.example("polling").evaluator(list(point), metrics).jacobian([0])
    else:
        assert_jacobian(fp.example("polling"), point, metrics, step=0.005)


@pytest.mark.parametrize("metrics", [["mean"], ["moment(2)"]], ids=str)
def test_a_route_at_0_to_a_queue_that_no_one_enters(metrics):
    f = fp.example("tandem").evaluator(["routing.assemble.pack"], metrics, queues=[0, 1])
    assert_allclose(f.jacobian([0])[..., 0], derivative(f, np.zeros(1), 0, 1e-3), rtol=1e-7)


def test_the_jacobian_with_constant_times():
    """The CDF is (1 − ρ)(exp(λt) − 1)/(λr) up to the service time."""
    f = single(0.5, 1, 2).evaluator(["q0.service.mean", "q0.switchover.mean"], ["cdf(0.6)"])
    assert_allclose(f.jacobian([1, 2]).ravel(), math.expm1(0.3) * np.array([-0.5, -0.25]), rtol=1e-7)
    assert_jacobian(fp.example("katayama"), {"load": 0.7, "q3.service.mean": 5.0}, ["sf(9.5)", "mean"], step=0.002)


@pytest.mark.parametrize(
    ("metric", "degree"),
    [("mean", 1), ("std", 1), ("moment(3)", 3), ("cycle_time.var", 2), ("ppf(0.9)", 1), ("queue_length.mean", 0)],
)
@pytest.mark.parametrize("name", ["rework", "takacs", "polling", "multistage"])
def test_elasticities_add_up_as_a_change_of_the_time_unit(name, metric, degree):
    table = fp.example(name).sensitivity(metric)
    times, rates = (table[table.index.str.endswith(end)].sum() for end in (".mean", ".arrival_rate"))
    assert_allclose(times - rates, degree, rtol=0, atol=1e-7)


def test_the_elasticities_of_mm1_with_feedback():
    net = single(0.3, fp.Exponential(mean=1)).replace({"routing.q0.q0": 0.4})
    table = net.sensitivity("mean")
    assert table["q0"].to_dict() == pytest.approx({"q0.arrival_rate": 2, "q0.service.mean": 3, "routing.q0.q0": 4 / 3})
    for path, expected in {"load": 2, "q0.service.rate": -3}.items():
        assert net.sensitivity("mean", [path]).loc[path, "q0"] == pytest.approx(expected)


def test_an_infinite_slope_at_load_0_warns():
    with pytest.warns(fp.AccuracyWarning, match="time of 0"):  # the third queue's std rises as the root of the load
        fp.example("katayama").evaluator(["load"], ["std"]).jacobian([0])


def test_a_moment_beyond_the_range_of_a_double_warns():
    with pytest.warns(fp.AccuracyWarning, match="overflows"):
        single(5e-31, fp.Exponential(mean=1e30)).evaluator(["load"], ["moment(14)"])([0.5])


def test_empty_queues_have_no_tail():
    assert (REWORK.evaluator(["load"], ["queue_length.decay_rate"])([0]) == np.inf).all()
