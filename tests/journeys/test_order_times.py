"""The time until a whole order is served."""

import numpy as np
import pytest

import fastpoll as fp
from support import general_networks
from support.journey_checks import assert_cdf_agrees, runs_of

PICKER = fp.Queue("a", service=fp.Exponential(mean=1), discipline="exhaustive")


@pytest.mark.parametrize("discipline", ["exhaustive", "gated"])
def test_geometric_batches_in_m_m_1_take_an_exponential_time(discipline):
    net = fp.Network([PICKER], arrivals=[fp.Arrivals(rate=0.2, batch={"a": fp.Geometric(mean=3)})])
    law, rate, t = net.replace({"a.discipline": discipline}).order_time(0), 1 / 3 - 0.2, np.array([0.1, 4, 30, 120])
    assert law.sf(t) == pytest.approx(np.exp(-rate * t), rel=1e-6)
    assert law.moment([1, 2, 3]) == pytest.approx([1 / rate, 2 / rate**2, 6 / rate**3], rel=1e-10)
    assert law.decay_rate() == pytest.approx(rate, rel=1e-7)


def test_empty_orders_do_not_count():
    def order_time(rate, batch):
        return fp.Network([PICKER], arrivals=[fp.Arrivals(rate=rate, batch={"a": batch})]).order_time(0)

    sometimes = fp.Discrete(values=[0, 2], probabilities=[0.75, 0.25])
    assert order_time(0.8, sometimes).cdf([1, 5]) == pytest.approx(order_time(0.2, 2).cdf([1, 5]), abs=1e-9)


def check_against_the_simulator(net):
    runs = runs_of(net, 10_000)
    for k in range(len(net.arrivals)):
        assert_cdf_agrees(net.order_time(k), [run.order_times(k) for run in runs])


def test_the_milk_run_agrees_with_the_simulator():
    check_against_the_simulator(fp.example("milk_run"))


@pytest.mark.parametrize("seed", range(2, 6))
def test_random_networks_agree_with_the_simulator(seed):
    rng = np.random.default_rng(seed)
    while "arrivals" not in (spec := general_networks.random_spec(rng, share=0.4)):
        pass
    check_against_the_simulator(fp.Network.from_dict(spec | {"routing": {}}))
