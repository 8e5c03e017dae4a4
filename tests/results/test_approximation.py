"""The approximation between light and heavy traffic."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from support import general_networks

CASES = {case["name"]: fp.Network.from_dict(case["network"]) for case in general_networks.GENERAL}


def queue(rate, **more):
    usual = {"service": fp.Exponential(mean=1), "switchover": 1.0, "discipline": "exhaustive"}
    return fp.Queue(arrival_rate=rate, **usual | more)


@pytest.mark.parametrize("load", [0.01, 0.5, 0.95])
def test_the_mean_is_exact_in_symmetric_polling(load):
    n, second_moment, r = 3, 2.0, 3.0
    expected = (load * second_moment + r * (1 - load / n)) / (2 * (1 - load))
    assert fp.Network([queue(load / n)] * n).approximation().waiting_time(1).mean() == pytest.approx(
        expected, rel=1e-12
    )


@pytest.mark.parametrize("name", ["table", "batches", "class routes", "permanent and transient", "slots"])
def test_the_mean_is_right_at_both_ends(name):
    for load in (1e-7, 1 - 1e-7):
        net = CASES[name].with_load(load)
        for kind in [None, *(kind.name for kind in net.classes)]:
            law, exact = (each.waiting_time("*", customer_class=kind) for each in (net.approximation(), net))
            assert law.mean() == pytest.approx(exact.mean(), rel=1e-5)


def test_the_shape_is_that_of_heavy_traffic():
    net, levels = CASES["table"].with_load(0.6), np.array([0.1, 0.5, 0.99])
    law, heavy, light = (
        x.waiting_time(0, visit=1) for x in (net.approximation(), net.heavy_traffic(), net.light_traffic())
    )
    assert law.mean() == pytest.approx((light.mean() + (heavy.mean() - light.mean()) * 0.6) / 0.4, rel=1e-12)
    assert_allclose(law.ppf(levels) / law.mean(), heavy.ppf(levels) / heavy.mean(), rtol=1e-12)
    assert law.decay_rate() * law.mean() == pytest.approx(heavy.decay_rate() * heavy.mean(), rel=1e-12)
    assert repr(law).startswith("<law of the approximate waiting time")


@pytest.mark.parametrize("name", ["tandem", "rework"])
def test_the_time_in_the_system_lies_between_its_limits(name):
    for load in (1e-7, 1 - 1e-7):
        net = fp.example(name).with_load(load)
        assert net.approximation().time_in_system().mean() == pytest.approx(net.mean_time_in_system(), rel=1e-5)
    net = net.with_load(0.6)
    law, heavy, light = (x.time_in_system(0) for x in (net.approximation(), net.heavy_traffic(), net.light_traffic()))
    assert law.mean() == pytest.approx(light.mean() + heavy.mean() * 0.6 / 0.4, rel=1e-9)
    assert law.ppf(0.9) / law.mean() == pytest.approx(heavy.ppf(0.9) / heavy.mean(), rel=1e-9)


def test_refusals():
    with pytest.raises(fp.UnstableError, match=r"1\.2 is not below 1"):
        fp.Network([queue(0.6)] * 2).approximation()
    with pytest.raises(fp.ModelError, match="no work to scale"):
        CASES["closed"].approximation()
    with pytest.raises(fp.ModelError, match="simulate"):
        fp.Network([queue(0.1, limit=1)]).approximation()
    priorities = fp.Network([queue(0.3)], classes=[fp.CustomerClass(name="rush", arrival_rate=0.1, route=[0])])
    with pytest.raises(fp.ModelError, match="has no shape to scale"):
        priorities.approximation().waiting_time(0, customer_class="rush")
