"""The simulator against the reference values of the general model, and against the oracle on random networks."""

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._simulation import driver
from support import general_networks
from support.general_networks import GENERAL, JOURNEYS, complex_array
from support.naive_general import NaiveGeneral

SAMPLES = {"waiting_time": "waiting_times", "cycle_time": "cycle_times", "time_in_system": "times_in_system"}


@pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])
def test_reference_values(case, assert_mean):
    net = fp.Network.from_dict(case["network"])
    run, omega = fp.simulate(net, 400_000, seed=1), complex_array(case["omega"])[:2]
    for result in (result for result in case["results"] if "start" not in result):
        if result["method"] == "queue_length":
            pmf = run.queue_length_pmf(**result["arguments"])
            numbers = np.arange(len(pmf))
            assert pmf @ numbers == pytest.approx(result["moments"][0], rel=0.04)
            assert np.exp(-np.outer(omega, numbers)) @ pmf == pytest.approx(complex_array(result["lst"])[:2], abs=0.01)
            continue
        times = getattr(run, SAMPLES[result["method"]])(**result["arguments"])
        assert_mean(times, result["moments"][0])
        assert_mean(times**2, result["moments"][1], precision=0.06)
        assert_mean(1 + np.exp(-omega[1] * times).real, 1 + result["lst"][1][0], precision=0.005)


@pytest.mark.parametrize("case", JOURNEYS, ids=lambda case: case["name"])
def test_time_in_system_under_random_routing(case, assert_mean):
    net = fp.Network.from_dict(case["network"])
    times = fp.simulate(net, 10**6 if net.load < 0.9 else 4 * 10**6, seed=2).times_in_system()
    for omega, expected in zip(complex_array(case["omega"]), case["results"][0]["lst"], strict=True):
        assert_mean(1 + np.exp(-omega * times).real, 1 + expected[0], precision=0.005)


@pytest.mark.filterwarnings("ignore:The simulation recorded fewer than")  # light traffic beside permanent customers
@pytest.mark.parametrize("seed", range(24))
def test_random_networks_against_the_oracle(seed, assert_mean):
    spec = general_networks.random_spec(np.random.default_rng(seed), laws=("gamma", "deterministic", "uniform"))
    net = fp.Network.from_dict(spec)
    if net.load:
        net = net.with_load([1e-9, 0.05, 0.3][seed % 3])
    run, oracle = fp.simulate(net, 200_000, seed=seed), NaiveGeneral(net.to_dict())
    columns = run._columns()
    busiest = int(columns["customers"].argmax())
    waits = run.waiting_times(busiest)
    omega = 1 / (1 + waits.mean())
    assert_mean(np.exp(-omega * waits), oracle.waiting_time(busiest, omega).real, precision=0.005)
    assert columns["throughput"].sum() == pytest.approx(net.throughputs.sum(), rel=0.03)

    pmf = run.queue_length_pmf("*")
    number = columns["queue_length"].sum()
    assert pmf @ np.arange(len(pmf)) == pytest.approx(number, rel=0.002)  # the same run, measured in two ways
    if not any(kind.population for kind in net.classes):
        assert run.times_in_system().sum() / run._duration == pytest.approx(number, rel=0.002)


@pytest.mark.parametrize("slotted", [False, True])
@pytest.mark.parametrize("switches", [False, True])
def test_skipping_empty_cycles_with_rates_by_position(slotted, switches, assert_mean):
    times = [fp.Geometric(mean=2.5), fp.Poisson(mean=1.5), 1] if switches else [0, 0, 0]
    rates = [{"b": 0.03, "c": 0}, {"a": 0.04}, {"c": 0.05, "a": 0}]
    queues = [
        fp.Queue(q, arrival_rate=0.008, batch=2, service=2, switchover=time, discipline=how, rate_during_switchover=x)
        for q, time, how, x in zip("abc", times, ["gated", "globally_gated", "exhaustive"], rates, strict=True)
    ]
    orders = [fp.Arrivals(rate=0.001, batch={"a": 1, "c": 1}, rate_during_switchover={"c": 0.02})]
    net = fp.Network(queues, {"a": {"c": 0.5}}, arrivals=orders, slotted=slotted).with_load(0.08)
    run, oracle = fp.simulate(net, 600_000, seed=3), NaiveGeneral(net.to_dict())
    assert driver.Layout(net, driver.SimulatedLines(net)).runs[0]["skips"]
    for q in "abc":
        assert_mean(np.exp(-0.2 * run.waiting_times(q)), oracle.waiting_time(q, 0.2).real, precision=0.003)
    assert run.queue_length_pmf("*")[0] == pytest.approx(oracle.queue_length("*", 0).real, abs=0.002)
    assert run._columns()["throughput"] == pytest.approx(net.throughputs, rel=0.015)
