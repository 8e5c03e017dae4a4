"""An evaluator at the bounds of its parameters, and beyond them."""

import pickle

import numpy as np
import pytest
from scipy import optimize

import fastpoll as fp

NET = fp.example("rework")
UNIFORM = NET.replace({"cut.service": fp.Uniform(low=0.5, high=1.0)})
LIGHT = NET.with_load(0.1)


def in_unit(net, unit):
    times = {
        f"{q.name}.{key}.mean": getattr(q, key).mean * unit for q in net.queues for key in ("service", "switchover")
    }
    return net.replace(times | {"load": net.load})


@pytest.mark.parametrize(
    ("net", "paths", "beyond", "bound"),
    [
        *((NET, [path], [-5.6e-17], [0]) for path in ("cut.arrival_rate", "routing.cut.weld", "*.service.mean")),
        *((NET, [path], [-5.6e-17], [0]) for path in ("load", "weld.switchover.value", "cut.service.scv")),
        (NET, ["cut.service.scv", "cut.arrival_rate"], [5.6e-17, 1e-70], [0, 0]),
        (NET, ["weld.service.phases"], [1 - 1e-16], [1]),
        (in_unit(NET, 86400), ["cut.switchover.mean", "cut.arrival_rate"], [-1.5e-11, -5.6e-17], [0, 0]),
        (UNIFORM, ["cut.service.low"], [1 + 3e-16], [1]),
        (UNIFORM, ["cut.service.low", "cut.service.high"], [0.3 + 6e-17, 0.3], [0.3, 0.3]),
        (LIGHT, ["routing.cut.weld"], [0.625 + 1e-14], [0.625]),
        (LIGHT, ["routing.cut.weld", "routing.cut.inspect"], [0.875 / 3 + 1e-13, 1.75 / 3], [0.875 / 3, 1.75 / 3]),
        (LIGHT, ["routing.cut.weld.proportional"], [1 + 1e-14], [1]),
    ],
)
def test_rounding_beyond_a_bound_gives_the_value_at_it(net, paths, beyond, bound):
    f, x = net.evaluator(paths), np.array(beyond, float)
    assert f(x) == pytest.approx(f(bound), rel=1e-10)
    assert x.tolist() == beyond


def test_so_does_the_jacobian_and_a_batch():
    f = NET.evaluator(["routing.cut.weld", "cut.service.mean"])
    exact = np.column_stack([np.resize([0, 0.1, 0.2], 50), np.linspace(0.5, 1, 50)])
    rounded = np.where(exact == 0, -5.6e-17, exact)
    assert (f(rounded) == f(exact)).all()
    assert (f.jacobian(rounded) == f.jacobian(exact)).all()


@pytest.mark.parametrize(
    ("net", "path", "value"),
    [
        (NET, "cut.arrival_rate", -1e-9),
        (NET, "cut.arrival_rate", np.nan),
        (LIGHT, "routing.cut.weld", 0.625 + 1e-9),
        (in_unit(NET, 1e-18), "cut.service.mean", -1e-19),
        (UNIFORM, "cut.service.low", 1.001),
    ],
)
def test_more_than_rounding_is_invalid(net, path, value):
    with pytest.raises(fp.ModelError, match=r"cut"):
        net.evaluator([path])([value])
    f = pickle.loads(pickle.dumps(net.evaluator([path], invalid="inf")))
    assert (f([value]) == np.inf).all()
    assert (f.jacobian([value]) == 0).all()


def test_an_error_names_the_value_that_is_really_wrong():
    with pytest.raises(fp.ModelError, match=r"weld.service.mean: -1"):
        NET.evaluator(["cut.arrival_rate", "weld.service.mean"])([-5.6e-17, -1])


def test_only_the_invalid_points_give_inf():
    found = NET.evaluator(["load"], invalid="inf")([[-0.1], [0.7], [-1e-17], [1.2]])[:, 0, 0]
    assert found.tolist() == [np.inf, *NET.evaluator(["load"])([[0.7], [0]])[:, 0, 0], np.inf]
    with pytest.raises(fp.ModelError, match=r"invalid: 'nan' .*'raise', 'inf'"):
        NET.evaluator(["load"], invalid="nan")


def test_cobyla_may_step_outside_its_bounds():
    f, tried = NET.evaluator(["cut.switchover.mean"], queues=["*"], invalid="inf"), []

    def cost(x):
        tried.append(x[0])
        return f(x).item() + 0.1 / (0.1 + abs(x[0]))

    options = {"bounds": [(0, 2)], "tol": 1e-7}
    best = optimize.minimize(cost, [0.5], method="COBYLA", constraints={"type": "ineq", "fun": lambda x: x}, tol=1e-7)
    assert min(tried) < -1e-6
    assert best.fun == pytest.approx(optimize.minimize(cost, [0.5], **options).fun, rel=1e-6)


@pytest.mark.filterwarnings("ignore:delta_grad")
def test_trust_constr_recovers_from_a_step_outside_its_bounds():
    f, tried = NET.evaluator(["cut.switchover.mean", "routing.cut.weld"], queues=["*"], invalid="inf"), []

    def cost(x):
        tried.append(x.min())
        return f(x).item()

    options = {"method": "trust-constr", "bounds": [(0, 2), (0, 0.3)]}
    best = optimize.minimize(cost, [0.5, 0.2], jac=lambda x: f.jacobian(x)[0, 0], **options)
    assert min(tried) < -0.01
    assert best.fun == pytest.approx(f([0, 0]).item(), rel=1e-3)
