"""Lognormal, Weibull and triangular times in a network with classes and batches, and constant laws there."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp

SERVICE = {"type": "lognormal", "mean": 1.0, "cv": 0.6}
NET = fp.Network.from_dict(
    {
        "queues": [
            {
                "name": "a",
                "arrival_rate": 0.1,
                "batch": 2,
                "service": SERVICE,
                "switchover": {"type": "triangular", "low": 0.5, "mode": 1, "high": 3},
                "discipline": "exhaustive",
            },
            {"name": "b", "service": {"type": "weibull", "mean": 1.5, "scv": 0.3}, "discipline": "gated"},
        ],
        "routing": {"a": {"b": 1.0}},
        "classes": [{"name": "rush", "arrival_rate": 0.1, "route": ["a"]}],
    }
)


def test_against_the_simulator():
    run, levels = fp.simulate(NET, 400_000, seed=5), [0.1, 0.5, 0.9]
    for law, samples in (
        (NET.waiting_time("a"), run.waiting_times("a")),
        (NET.waiting_time("b"), run.waiting_times("b")),
    ):
        assert_allclose(law.cdf(np.quantile(samples, levels)), levels, atol=0.01)
        assert law.decay_rate() == 0


def test_a_sweep_over_the_scv():
    ds = fp.sweep(NET, {"a.service.scv": [0.1, 1]}, metrics=["mean", "std"])
    laws = [NET.replace({"a.service.scv": scv}).waiting_time("a") for scv in (0.1, 1)]
    assert_allclose([ds["mean"][:, 0], ds["std"][:, 0]], np.transpose([(x.mean(), x.std()) for x in laws]), rtol=1e-10)


def test_permanent_customers_with_constant_times_have_no_spread():
    pallets = {"name": "p", "population": 3, "start": "a", "routing": {"a": {"a": 1.0}}}
    queue = {"name": "a", "service": 0.001, "switchover": 86400, "discipline": "gated"}
    net = fp.Network.from_dict({"queues": [queue], "classes": [pallets]})
    assert (net.cycle_time("a").std(), net.queue_length("a").std()) == (0, 0)
    with pytest.warns(fp.AccuracyWarning, match="rounding spoils it"):
        net.replace({"a.service.scv": 1}).cycle_time("a").std()
