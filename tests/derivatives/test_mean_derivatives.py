"""Gradients and Jacobians of means against the complex step and differences, and derivatives at a parameter of 0."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastpoll as fp
from fastpoll._evaluator import sensitivity
from fastpoll_kernels.status import Status
from support import general_networks, networks
from support.closed_forms import single
from support.general_networks import exponential, queue

REWORK = fp.example("rework")
PATHS = ["cut.service.mean", "weld.arrival_rate"]
MEANS = ["mean", "sojourn_time.mean", "queue_length.mean"]


def parameters(net, rates=True):
    """The means, routes and rates that are not 0."""
    point = {f"routing.{a}.{b}": share for a, row in net.routing.items() for b, share in row.items()}
    for name, station in zip(net.names, net.queues, strict=True):
        point |= {f"{name}.{time}.mean": getattr(station, time).mean for time in ("service", "switchover")}
        point[f"{name}.arrival_rate"] = station.arrival_rate * rates
    return {path: value for path, value in point.items() if value}


def by_own_method(f, x):
    """The Jacobian, which must not have been left to the complex step."""
    found, statuses = f._derivatives._means.jacobians(np.array([x], float))
    assert (statuses == Status.OK).all()
    return found[0]


def assert_derivatives(f, x, found, expected, rtol):
    """Also the gradient. Errors are relative to the derivative or, if that is small, the value over the parameter."""
    values = f(x)[..., None]
    allowed = rtol * (abs(expected) + (values + 1e-4 * values.max()) / np.where(x, x, 1))
    assert_array_equal(abs(found - expected) <= allowed, True)
    weights = np.random.default_rng(0).normal(size=found.shape[:2])
    error = f.gradient(x, weights) - np.tensordot(weights, expected)
    assert_array_equal(abs(error) <= np.tensordot(abs(weights), allowed), True)


def differences(f, x, step=1e-4):
    """Central, of the fourth order."""
    shifts = step * np.diag(x)
    near, far = (f(x + k * shifts) - f(x - k * shifts) for k in (1, 2))
    return np.moveaxis(8 * near - far, 0, -1) / (12 * step * x)


def assert_differences(net, point, metrics=MEANS, **arguments):
    f, x = net.evaluator(list(point), metrics, **arguments), np.array(list(point.values()), float)
    assert_derivatives(f, x, by_own_method(f, x), differences(f, x), 1e-8)


def assert_complex_step(net, point, queues, rtol):
    point = dict(list(point.items())[:: -(len(point) // 5 + 1)])  # the complex step is slow
    f, x = net.evaluator(list(point), MEANS, queues=queues), np.array(list(point.values()))
    found = by_own_method(f, x) if net.load < 0.9999 else f.jacobian(x)
    assert_derivatives(f, x, found, f._derivatives._recursions(x[None], False, None)[1][0], rtol)


@pytest.mark.parametrize(("load", "rtol"), [(1e-4, 1e-8), (0.7, 1e-10), (0.999, 1e-9), (0.999999, 1e-7)])
@pytest.mark.parametrize("seed", [*range(24), 140])  # in the last, one wait stays short however heavy the traffic
def test_random_networks_against_the_complex_step(seed, load, rtol):
    net = fp.Network.from_dict(networks.random_spec(np.random.default_rng(seed))).with_load(load)
    net = net.replace({"*.switchover.mean": 0}) if seed % 5 == 3 else net
    assert_complex_step(
        net, parameters(net, rates=False) | ({"load": load} if seed % 2 else {}), [*net.names, "*"], rtol
    )


@pytest.mark.parametrize(("load", "rtol"), [(0.01, 1e-9), (0.8, 1e-9), (0.999999, 1e-7)])
@pytest.mark.parametrize("count", [3, 20], ids=["forward", "backward"])
def test_a_network_large_enough_for_sweeps(count, load, rtol):
    net = fp.Network.from_dict(networks.sparse_spec(110, load, 1))
    point = dict(list(parameters(net, rates=False).items())[::-16][:count]) | {"load": load}
    f, x = net.evaluator(list(point), queues=net.names[::7]), np.array(list(point.values()))
    assert_derivatives(f, x, by_own_method(f, x), f._derivatives._recursions(x[None], False, None)[1][0], rtol)
    assert f._derivatives._means._spare[0].scenario.solution.scratch.powers_capacity == 0


def test_more_queues_than_a_strip_has_columns():
    net = fp.Network.from_dict(networks.sparse_spec(150, 0.6, 2))
    assert_differences(net, {"q149.service.mean": 1.0, "q3.arrival_rate": 0.002}, ["mean"])


@pytest.mark.parametrize("seed", range(20))
def test_random_networks_against_differences(seed):
    net = fp.Network.from_dict(
        networks.random_spec(np.random.default_rng(seed), routing=["dense", "self-loops", "none"])
    )
    assert_differences(net, parameters(net) | ({"load": 0.6} if seed % 2 else {}), [*MEANS, "load"])


@pytest.mark.parametrize("seed", range(12))
def test_tables_and_gates(seed):
    spec = general_networks.random_spec(np.random.default_rng(seed), ("table", "global_gates", "gates"))
    net = fp.Network.from_dict(spec)
    point = {path: x for path, x in parameters(net).items() if not path.startswith("routing")}
    point |= {path: 0.9 * x for path, x in parameters(net).items() if path.startswith("routing")}
    entered = [name for name, flow in zip(net.names, net.throughputs, strict=True) if flow > 0]
    assert_differences(net, point | ({"load": 0.6} if seed % 2 else {}), queues=[*entered, "*"])


@pytest.mark.parametrize("customer_class", [None, "rush"])
def test_classes(customer_class):
    spec = {
        "queues": [queue("a", 0.1, exponential(1), 0.5), queue("b", 0, exponential(0.7), exponential(1))],
        "classes": [{"name": "rush", "arrival_rate": 0.15, "route": ["b", "a", "b"]}],
    }
    point = {"classes.rush.arrival_rate": 0.15, "a.arrival_rate": 0.1, "b.service.mean": 0.7, "b.switchover.scv": 2}
    net, arguments = fp.Network.from_dict(spec), {"customer_class": customer_class}
    assert_differences(net, point, queues=["a", "b", "*"], **arguments)
    assert_differences(net, point, ["time_in_system.mean"], queues=["*"], **arguments)


@pytest.mark.parametrize(
    "point",
    [
        {"prepare.service.rate": 1.5, "prepare.service.scv": 0.6, "pack.switchover.scv": 2.5},
        {"assemble.switchover.low": 0.2, "assemble.switchover.high": 0.7},
        {"assemble.switchover.mean": 0.6, "assemble.switchover.high": 1.2},
        {"*.switchover.mean": 0.4, "*.service.mean": 0.8, "*.arrival_rate": 0.05},
        {"*.service.mean": 0.8, "pack.service.mean": 0.3},
        {"routing.pack.prepare": 0.1, "routing.assemble.assemble": 0.1, "routing.assemble.pack": 0.7},
        {"routing.assemble.prepare.proportional": 0.2, "routing.assemble.assemble": 0.1, "pack.service.mean": 0.3},
        {"pack.service.low": 0.1, "pack.service.mode": 0.4, "pack.service.high": 1.2},
        {"load": 0.4},
        {"load": 0.9, "prepare.arrival_rate": 3, "pack.arrival_rate": 1},
    ],
    ids=str,
)
def test_every_kind_of_parameter(point):
    net = fp.example("tandem").replace({"assemble.switchover": fp.Uniform(low=0.25, high=0.75)})
    net = net.replace({"pack.service": fp.Triangular(low=0.2, mode=0.3, high=1)})
    assert_differences(net, point)
    assert_differences(net, point, ["time_in_system.mean"], queues=["*"])


@pytest.mark.parametrize("rate", [1e-6, 0.5, 0.999, 0.999999])
@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
def test_the_gradient_of_mm1(discipline, rate):
    net = fp.Network.from_dict({"queues": [queue("a", 0.5, exponential(1), 0, discipline)]})
    found = net.evaluator(["a.arrival_rate", "a.service.mean", "a.service.scv"]).gradient([rate, 1, 1], 2)
    gap = 1 - rate
    assert_allclose(found / 2, [1 / gap**2, rate * (2 - rate) / gap**2, rate / gap / 2], rtol=1e-8)


@pytest.mark.parametrize("metrics", [["mean", "queue_length.mean"], ["mean", "std"]], ids=str)
def test_weights_broadcast(metrics):
    f, rng = REWORK.evaluator(PATHS, metrics, queues=[3, 0, "*"]), np.random.default_rng(0)
    for leading in (), (1,), (0,), (2, 7):
        x = rng.uniform(0.05, 0.1, (*leading, 2))
        for shape in (), (3,), (2, 1), (2, 3), (*leading, 2, 3), (4, *leading, 1, 1):
            weights = rng.normal(size=shape)
            expected = (weights[..., None] * f.jacobian(x)).sum(axis=(-3, -2))
            assert_allclose(f.gradient(x, weights), expected, rtol=1e-11, strict=True)
    assert_array_equal(f.gradient([0.5, 0.1]), f.gradient([0.5, 0.1], [1, 1, 1]))
    assert REWORK.evaluator([]).gradient([], 1).shape == (0,)


def test_labelled_weights():
    f, x = REWORK.evaluator(PATHS, ["mean", "queue_length.mean"], queues=["weld", "cut", "*"]), [1, 0.05]
    table = pd.DataFrame([[1, 2, 3], [5, 8, 13]], f.metrics, f.queues)
    assert_array_equal(f.gradient(x, table.iloc[::-1, [1, 2, 0]]), f.gradient(x, table.to_numpy()))
    assert_array_equal(f.gradient(x, table.iloc[1, ::-1]), f.gradient(x, [5, 8, 13]))
    with pytest.raises(fp.ModelError, match="no value for 'weld'"):
        f.gradient(x, table.iloc[0, 1:])


def test_a_point_at_a_bound_or_beyond():
    f = REWORK.evaluator(PATHS, invalid="inf")
    found = f.gradient([[1, -5.6e-17], [1, -1], [1, 0]], [[[1, 2, 3, 4]], [[0, 0, 0, 0]], [[-1, -2, -3, -4]]])
    assert_array_equal(found[:2], [-f.gradient([1, 0], [-1, -2, -3, -4]), [0, 0]])


@pytest.mark.parametrize("metric", ["mean", "std"])
def test_rows_of_every_kind_in_one_call(metric):
    f, x = REWORK.evaluator(["load"], [metric]), np.array([[0.5], [1.5], [0], [0.9]] * 5)
    found = f.gradient(x, [1, 0, -2, 0])
    assert_array_equal(found[1::4], math.inf)
    assert_array_equal(f.jacobian(x), [f.jacobian(row) for row in x])
    assert_allclose(found[::2], np.array([1, 0, -2, 0]) @ f.jacobian(x[::2])[:, 0], rtol=1e-11)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: REWORK.evaluator(PATHS).gradient([1, 0.1], [1, 2, 3]), r"weights has shape \(3,\).*\(1, 4\)"),
        (lambda: REWORK.evaluator(PATHS).gradient([1, 0.1], np.ones((4, 1))), "weights has shape"),
        (lambda: REWORK.evaluator(PATHS).gradient([[1, 0.1]] * 2, np.ones((3, 1, 4))), "weights has shape"),
        (lambda: REWORK.evaluator(PATHS).gradient([1, 0.1], [1, 2, math.nan, 4]), "weights: nan"),
        (lambda: REWORK.evaluator(PATHS).gradient([1, 0.1], "all"), "weights.*real numbers"),
        (lambda: REWORK.evaluator(PATHS).gradient([1], 1), "x has shape"),
        (lambda: REWORK.evaluator(PATHS).gradient([-1, 0.1], 1), r"cut\.service"),
        (lambda: REWORK.evaluator(["routing.cut.paint"]).gradient([0.9], 1), "routing"),
        (lambda: REWORK.evaluator(["cut.discipline"]).gradient([0], 1), "no derivative"),
        (lambda: REWORK.evaluator(["load"], ["decay_rate"]).gradient([0.5], 1), "no jacobian"),
    ],
)
def test_bad_arguments(call, words):
    with pytest.raises(fp.ModelError, match=words):
        call()


def test_a_used_evaluator_pickles_and_may_be_shared_between_threads():
    f, x = REWORK.evaluator(PATHS), np.random.default_rng(0).uniform(0.02, 0.12, (16, 2))
    found = f.gradient(x)
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(pickle.loads(pickle.dumps(f)).gradient, x)), found)


def test_mm1_at_a_rate_of_0():
    net = single(0.5, fp.Exponential(mean=1))
    for metrics, expected in (["mean", "var", "queue_length.mean"], [1, 2, 1]), (["mean"], [1]):
        assert_allclose(net.evaluator(["q0.arrival_rate"], metrics).jacobian([0]).ravel(), expected, rtol=1e-9)


def test_the_last_switchover_at_0():
    queues = [queue(name, rate, exponential(1), 1, "exhaustive") for name, rate in (("a", 0.6), ("b", 0.2))]
    f = fp.Network.from_dict({"queues": queues}).evaluator(["b.switchover.mean"])
    for found in f.jacobian([0]), f._derivatives._recursions(np.zeros((1, 1)), False, None)[1]:
        assert_allclose(found.ravel(), [1, 2], rtol=1e-9)


@pytest.mark.parametrize("load", [0.5, 0.999999])
def test_a_first_switchover_in_any_traffic(load):
    """A constant switch-over r adds r(1 − ρᵢ)/(2(1 − ρ)) to the wait at an exhaustive queue."""
    queues = [queue(name, share * load, exponential(1), 0, "exhaustive") for name, share in (("a", 0.7), ("b", 0.3))]
    found = fp.Network.from_dict({"queues": queues}).evaluator(["a.switchover.mean"]).jacobian([0])
    assert_allclose(found.ravel(), (1 - load * np.array([0.7, 0.3])) / (2 * (1 - load)), rtol=1e-6)


@pytest.mark.parametrize("seed", [*range(24), 34, 142, 159])  # the last three have a line that no one enters
def test_any_parameter_at_0(seed):
    """Against the polynomial through points above 0. With a queue's first customers, the value itself may jump."""
    rng, step = np.random.default_rng(seed), 5e-4
    net = fp.Network.from_dict(networks.random_spec(rng, queues=1 + seed % 3, load=0.5, laws=networks.SMOOTH))
    chances = {"*.switchover.mean": 0.5, "*.arrival_rate": 0.25, "*.service.mean": 0.15}
    net = net.replace({path: 0 for path, chance in chances.items() if rng.random() < chance})
    source, target = rng.choice(net.names, 2)
    paths = [f"{source if seed % 4 else '*'}.{key}" for key in ("arrival_rate", "service.mean", "switchover.mean")]
    if sum(share for name, share in net.routing.get(source, {}).items() if name != target) < 0.99:
        paths.append(f"routing.{source}.{target}")
    nodes = np.arange(1.0, 8.0)
    weights = np.linalg.inv(np.vander(nodes, increasing=True))[1] / step
    for path in paths:
        for metrics in ["mean", "queue_length.mean"], ["var", "cycle_time.mean", "queue_length.var"]:
            f = net.evaluator([path], metrics)
            expected = np.tensordot(weights, f(step * nodes[:, None]), 1)
            assert_allclose(f.jacobian([0])[..., 0], expected, rtol=1e-6, atol=1e-6, err_msg=f"{path} {metrics}")


def general_parameters(net, rng):
    """Some of those that `sensitivity` varies, with routes that leave room for a step either way."""
    paths = rng.permutation(sensitivity._all_paths(net))[:12].tolist()
    return {path: sensitivity._start(net, path) * (0.9 if path.startswith("routing") else 1) for path in paths}


@pytest.mark.filterwarnings("ignore:.*no effect")
@pytest.mark.parametrize("seed", range(40))
def test_every_feature_against_differences(seed):
    rng = np.random.default_rng(seed)
    net = fp.Network.from_dict(general_networks.random_spec(rng, share=0.3, laws=networks.SMOOTH))
    if not any(station.switchover.mean for station in net.queues):  # the complex step has some of these
        net = net.replace({"*.switchover": 1})
    point = general_parameters(net, rng) | ({"load": net.load} if seed % 2 and net.load else {})
    assert_differences(net, point, queues=[*net.names, "*"])
    if net._passing_throughputs.any():
        assert_differences(net, point, ["time_in_system.mean"], queues=["*"])
