"""Reverse mode, against forward mode and against extrapolated differences."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from fastpoll._derivatives import recursions, tapes
from fastpoll._engine.pool import Pool
from fastpoll._evaluator.sensitivity import _all_paths, _start
from support import general_networks, networks
from support.production_lines import FILES

REWORK = fp.example("rework")


def inner_point(net):
    """All rates and means, and the routes of rows that are not full."""
    full = {name for name, row in net.routing.items() if sum(row.values()) > 0.999}
    paths = [path for path in _all_paths(net) if not (path.startswith("routing") and path.split(".")[1] in full)]
    return paths, np.array([_start(net, path) for path in paths])


def along(f, x, direction, step):
    """Central differences of the fourth order."""
    near, far = (f(x + k * step * direction) - f(x - k * step * direction) for k in (1, 2))
    return (8 * near - far) / (12 * step)


def assert_slopes(f, x, step, rtol):
    direction = x * np.random.default_rng(0).uniform(-1, 1, len(x))
    found, values = f.jacobian(x), f(x)
    scale = abs(found * x).sum(axis=-1) + abs(values)
    assert (abs(found @ direction - along(f, x, direction, step)) <= rtol * scale + 1e-15 / step).all()  # rounding


@pytest.fixture
def only_in_reverse(monkeypatch):
    monkeypatch.setattr(recursions, "_FEW_PARAMETERS", 0)
    monkeypatch.setattr(recursions.forward, "differentiate", None)


def general(seed):
    spec = general_networks.random_spec(np.random.default_rng(seed))
    net = fp.Network.from_dict(spec)
    return net.with_load(min(net.load, 0.7)) if net.load else net


def entered(net):
    return [name for name, flow in zip(net.names, net.throughputs, strict=True) if flow > 0]


@pytest.mark.filterwarnings("ignore:.* no effect")
@pytest.mark.parametrize("seed", range(24))
def test_moments_of_networks_with_every_feature(seed, only_in_reverse):
    net = general(seed)
    paths, x = inner_point(net)
    metrics = ["var", "moment(3)", "cycle_time.moment(2)", "queue_length.moment(2)"]
    assert_slopes(net.evaluator(paths, metrics, queues=entered(net)), x, 1e-4, 1e-8)


@pytest.mark.filterwarnings("ignore:.* no effect")
@pytest.mark.parametrize("seed", range(24))
def test_smoothed_values_of_networks_with_every_feature(seed):
    net = general(seed)
    paths, x = inner_point(net)
    metrics = ["queue_length.sf(1)", "queue_length.pmf(0)"] + ([] if net.slotted else ["sojourn_time.ppf(0.9)"])
    assert_slopes(net.evaluator(paths, metrics, queues=entered(net), rtol=1e-2), x, 1e-5, 1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_inverted_values_of_smooth_networks(seed, request):
    rng = np.random.default_rng(seed)
    net = fp.Network.from_dict(networks.random_spec(rng, queues=3, load=rng.uniform(0.3, 0.95), laws=networks.SMOOTH))
    net = net.replace({"*.switchover": fp.Exponential(mean=0.3)})
    paths, x = inner_point(net)
    t = net.waiting_time("*").mean()

    def check(*metrics):
        assert_slopes(net.evaluator(paths, metrics, queues=entered(net), tol=1e-10), x, 1e-3 * (1 - net.load), 1e-6)

    check(f"pdf({t})", "isf(1e-8)")  # where one sum has too much rounding, these are inverted path by path
    request.getfixturevalue("only_in_reverse")
    check("ppf(0.99)", "ppf(0.5)", f"sf({t})", f"cycle_time.cdf({t})")


@pytest.mark.parametrize("name", ["rework", "feedback", "job_shop", "polling_table", "milk_run", "multistage"])
def test_times_in_the_system(name, only_in_reverse):
    net = fp.example(name)
    paths, x = inner_point(net)
    metrics = [f"time_in_system.{metric}" for metric in ("mean", "std", "ppf(0.9)")]
    assert_slopes(net.evaluator(paths, metrics, queues=["*"], rtol=1e-2), x, 1e-6, 1e-4)


def test_shapes_and_ends_as_parameters(only_in_reverse):
    times = [fp.Gamma(mean=1, scv=0.7), fp.Uniform(low=0.2, high=1), fp.Triangular(low=0.1, mode=0.3, high=1)]
    times += [fp.Lognormal(mean=0.5, scv=1.2), fp.Erlang(phases=3, mean=0.5)]
    queues = [
        fp.Queue(arrival_rate=0.2, service=time, switchover=fp.Exponential(mean=0.2), discipline=discipline)
        for time, discipline in zip(times, ["exhaustive", "gated"] * 3, strict=False)
    ]
    point = {"0.service.scv": 0.7, "1.service.low": 0.2, "1.service.high": 1, "2.service.mode": 0.3}
    point |= {"3.service.scv": 1.2, "4.service.scv": 0.4, "0.switchover.rate": 5, "load": 0.7}
    f = fp.Network(queues, {1: {2: 0.3}}).evaluator(list(point), ["std", "moment(4)", "ppf(0.9)"], rtol=1e-5)
    assert_slopes(f, np.array(list(point.values())), 1e-4, 1e-6)


@pytest.mark.parametrize("load", [1e-3, 0.7, 0.9999])
def test_both_modes_agree(load):
    net = REWORK.with_load(load)
    paths, x = inner_point(net)
    metrics, queues = ["std", "ppf(0.9)", "queue_length.sf(1)"], ["cut", "paint"]
    together = net.evaluator(paths, metrics, queues=queues).jacobian(x) * x
    for k in range(0, len(paths), 5):
        alone = net.evaluator([paths[k]], metrics, queues=queues).jacobian([x[k]])[..., 0] * x[k]
        assert (abs(together[..., k] - alone) <= 1e-7 * abs(together).max(axis=-1)).all()


def test_parameters_at_0_and_full_rows_are_left_to_the_other_methods():
    net = fp.Network.from_file(FILES["press"]).replace({"*.service.scv": 0.5, "*.switchover.scv": 0.5})
    paths, x = inner_point(net)
    paths, x = [*paths, "wash.arrival_rate", "routing.press.wash"], np.append(x, [0, 1])
    f = net.evaluator(paths, ["std", "time_in_system.ppf(0.9)"], queues=["*"])
    found = f.jacobian(x)
    for k, step in (-2, 2e-6), (-1, -1e-3):
        values = [f(x + share * step * np.eye(len(x))[k]) for share in (0, 1, 2)]
        assert_allclose(found[..., k], (4 * values[1] - 3 * values[0] - values[2]) / (2 * step), rtol=3e-3)


def test_a_full_tape_gives_way_to_forward_mode(monkeypatch):
    paths, x = inner_point(REWORK)
    expected = REWORK.evaluator(paths, ["ppf(0.9)", "std"], rtol=1e-3).jacobian(x)
    for room in 10_000, 1_500_000:  # it fills up in the set-up, and in a block

        def short_tape(room=room):
            memory = tapes.new_tape()
            memory.tape.factor_end = memory.tape.first_factor + room
            return memory

        monkeypatch.setattr(recursions, "tapes", Pool())
        monkeypatch.setattr(recursions, "new_tape", short_tape)
        assert_allclose(REWORK.evaluator(paths, ["ppf(0.9)", "std"], rtol=1e-3).jacobian(x), expected, 1e-4, 1e-6)


@pytest.mark.parametrize("metrics", [["mean"], ["mean", "ppf(0.9)"]])
def test_value_and_gradient(metrics):
    paths, x = inner_point(REWORK)
    f, weights = REWORK.evaluator(paths, metrics, rtol=1e-3), np.array([1, 0, -2, 0.5])
    value, gradient = f.value_and_gradient(x, weights)
    assert isinstance(value, float)
    assert value == pytest.approx((weights * f(x)).sum(), rel=1e-11)
    assert_allclose(gradient, np.einsum("q,mqp->p", weights, f.jacobian(x)), rtol=1e-9, atol=1e-11)

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        values, gradients = f.value_and_gradient([x, np.where(["service" in path for path in paths], 9, x)], weights)
    assert_allclose(values, [value, np.inf])
    assert_allclose(gradients, [gradient, np.full(len(x), np.inf)])
