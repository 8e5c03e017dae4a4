"""Sensitivities where a law has jumps, of times in the system, and of paths that would undo each other."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from support.closed_forms import single
from support.production_lines import FILES, blurred_cdf

STEPS = 0.999, 1.001
MM1 = single(0.5, fp.Exponential(mean=1))
CONSTANT_LINE = fp.Network(
    [
        fp.Queue(name, arrival_rate=rate, service=service, switchover=switchover, discipline="gated")
        for name, rate, service, switchover in [("cut", 0.11, 2, 1), ("weld", 0, 3, 1), ("inspect", 0, 1, 2)]
    ],
    {"cut": {"weld": 1}, "weld": {"inspect": 1}, "inspect": {"weld": 0.2}},
)


def smoothed(net, method, argument, queue, deviation):
    """The tail or the quantile of the wait plus a normal variable, by a plain Fourier sum."""
    law = net.waiting_time(queue)
    if method == "sf":
        return 1 - blurred_cdf(law, [argument], deviation)[0]
    t = law.ppf(argument, rtol=1e-2) + deviation * np.linspace(-3, 3, 601)
    return np.interp(argument, blurred_cdf(law, t, deviation), t)


def assert_trends(net, method, argument, starts, queue):
    """Each is the elasticity of the smoothed law, however small. A quantile itself is a little off the smoothed one."""
    table = net.sensitivity(f"{method}({argument})", list(starts), queues=[queue])[queue]
    deviation = 0.05 / math.sqrt(3) * (argument if method == "sf" else net.waiting_time(queue).ppf(argument))
    for path, start in starts.items():
        low, high = (smoothed(net.replace({path: start * k}), method, argument, queue, deviation) for k in STEPS)
        expected = math.log(high / low) / math.log(STEPS[1] / STEPS[0])
        assert table[path] == pytest.approx(expected, rel=0.02 if method == "sf" else 0.1), path
    return table


def test_the_jumps_of_a_tail_move():
    starts = {"weld.service.mean": 3, "cut.arrival_rate": 0.11, "weld.switchover.mean": 1, "routing.inspect.weld": 0.2}
    table = assert_trends(CONSTANT_LINE, "sf", 45, starts, "inspect")
    low, high = (
        CONSTANT_LINE.replace({"weld.service.mean": 3 * k}).waiting_time("inspect").sf(45) for k in (0.95, 1.05)
    )
    assert table["weld.service.mean"] == pytest.approx(math.log(high / low) / math.log(1.05 / 0.95), rel=0.1)


def test_the_percentiles_of_the_press_cell():
    net = fp.Network.from_file(FILES["press"])
    starts = {
        "press.service.mean": 47.25,
        "pack.switchover.mean": 11.3,
        "feed.arrival_rate": net.queues[0].arrival_rate,
    }
    assert_trends(net, "ppf", 0.95, starts, "deburr")
    table = net.sensitivity("ppf(0.95)")
    assert np.isfinite(table).all(axis=None)
    assert_allclose(table.loc["feed.arrival_rate"], 1 / (1 - net.load), rtol=0.15)  # as in heavy traffic


@pytest.mark.parametrize(("method", "argument"), [("ppf", 0.5), ("ppf", 0.95), ("ppf", 0.99), ("sf", 45)])
def test_the_tables_of_the_bracket_cell_raise_no_false_alarm(method, argument):
    net = fp.Network.from_file(FILES["bracket"])
    starts = {"weld.service.mean": net.queues[2].service.mean, "weld.switchover.mean": 0.8}
    assert np.isfinite(net.sensitivity(f"{method}({argument})", list(starts))).all(axis=None)
    assert_trends(net, method, argument, starts, "grind")


def test_a_far_tail_of_the_bracket_cell_is_smooth_enough_for_its_own_derivative():
    net, path = fp.Network.from_file(FILES["bracket"]), "weld.service.mean"
    low, high = (net.replace({path: net.queues[2].service.mean * k}).waiting_time("grind").sf(200) for k in STEPS)
    found = net.sensitivity("sf(200)", [path], queues=["grind"]).squeeze()
    assert found == pytest.approx(math.log(high / low) / math.log(STEPS[1] / STEPS[0]), rel=1e-3)


def test_a_trend_stays_clear_of_overload_and_of_bounds():
    net = CONSTANT_LINE.with_load(0.99)
    table = net.sensitivity("ppf(0.9)", ["cut.arrival_rate", "routing.weld.inspect"], queues=["inspect"])["inspect"]
    assert table["cut.arrival_rate"] == pytest.approx(99, rel=0.25)
    assert table["routing.weld.inspect"] > 0
    slope = CONSTANT_LINE.evaluator(["weld.arrival_rate"], ["ppf(0.99)"], queues=["inspect"]).jacobian([0]).item()
    wait = [CONSTANT_LINE.replace({"weld.arrival_rate": x}).waiting_time("inspect").ppf(0.99) for x in (0, 0.005)]
    assert slope == pytest.approx((wait[1] - wait[0]) / 0.005, rel=0.25)


def test_each_row_is_as_if_it_were_asked_alone():
    paths = ["q0.arrival_rate", "q0.service.mean", "load", "q0.service.rate"]
    assert_allclose(MM1.sensitivity("mean", paths)["q0"], [2, 3, 2, -3])


@pytest.mark.parametrize("rate", [0.3, 0.59])
def test_the_time_in_system_of_mm1_with_feedback(rate):
    """Its mean is that of an M/M/1 queue whose service is all of a customer's."""
    net = single(rate, fp.Exponential(mean=1)).replace({"routing.q0.q0": 0.4})
    f = net.evaluator(["q0.arrival_rate", "routing.q0.q0"], ["time_in_system.mean"])
    assert_allclose(f.jacobian([rate, 0.4]), 1 / (0.6 - rate) ** 2, rtol=1e-6)


def test_the_percentile_of_a_sojourn_as_a_time_in_system():
    f = MM1.evaluator(["q0.arrival_rate"], ["time_in_system.ppf(0.95)", "time_in_system.std"])
    assert_allclose(f.jacobian([0.5]).ravel(), 4 * np.array([math.log(20), 1]), rtol=1e-6)


def test_elasticities_of_merged_paths_add_up_as_a_change_of_the_time_unit():
    table = fp.example("feedback").sensitivity("time_in_system.ppf(0.9)", queues=["*"])["*"]
    times, rates = (table[table.index.str.endswith(end)].sum() for end in (".mean", ".arrival_rate"))
    assert times - rates == pytest.approx(1, abs=2e-3)


def test_a_weight_of_0_leaves_out_a_value_that_has_no_derivative():
    net = fp.example("tandem")
    both, alone = (net.evaluator(["assemble.service.scv"], metrics) for metrics in (["std", "sf(4.1)"], ["std"]))
    assert_allclose(both.gradient([0], [[1], [0]]), alone.jacobian([0]).sum())
