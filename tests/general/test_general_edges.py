"""Edges of the general model: heavy traffic with priorities, decay rates, bounded laws and several closed sets."""

import math

import numpy as np
import pytest

import fastpoll as fp
from support.general_networks import exponential, queue
from support.naive_general import NaiveGeneral

ONE = exponential(1)


def network(*queues, **keys):
    return fp.Network.from_dict({"queues": list(queues), **keys})


@pytest.mark.parametrize("load", [0.9999, 0.999999])
def test_higher_classes_keep_cobhams_means_in_heavy_traffic(load):
    means = np.array([2.0, 0.8, 0.5, 1.0])
    rates = load * np.array([0.1, 0.4, 0.3, 0.2]) / means
    classes = [
        {"name": name, "arrival_rate": rate, "route": [{"queue": "a", "service": exponential(mean)}]}
        for name, rate, mean in zip("xyz", rates, means, strict=False)
    ]
    net, free = network(queue("a", rates[3], ONE, 0, "exhaustive"), classes=classes), 1 - np.cumsum([0, *rates * means])
    found = [net.waiting_time("a", customer_class=name).mean() for name in "xyz"]
    assert found == pytest.approx(rates @ means**2 / (free[:3] * free[1:4]), rel=1e-14 / (1 - load))


@pytest.mark.parametrize("load", [0.7, 0.99])
@pytest.mark.parametrize("gates", [2, 8])
def test_the_decay_rate_with_several_gates(gates, load):
    law = network(queue("a", load, ONE, ONE, gates=gates)).sojourn_time("a")
    assert law.decay_rate() == pytest.approx(1 - load, rel=1e-6)


@pytest.mark.parametrize(("method", "end"), [("cycle_time", 25), ("queue_length", 4)])
def test_bounded_laws_of_a_closed_network(method, end):
    pallets = {"name": "p", "population": 4, "start": "a", "routing": {"a": {"a": 0.7, "b": 0.3}, "b": {"a": 1.0}}}
    law = getattr(network(queue("a", 0, 2, 1), queue("b", 0, 3, 4), classes=[pallets]), method)("a")
    assert law.isf(1e-12) == pytest.approx(end, rel=1e-14)
    assert law.ppf(1) == pytest.approx(end, rel=1e-14)
    assert law.decay_rate() == math.inf


def test_the_decay_rate_where_customers_come_only_during_a_switchover():
    law = network(queue("a", 0, ONE, ONE, rate_during_switchover={"a": 50})).waiting_time("a")
    assert law.decay_rate() == pytest.approx(1 / 51, rel=1e-7)


@pytest.mark.parametrize("population", [100, 1000, 10**6])
def test_the_decay_rate_of_a_large_population(population):
    net = network(queue("a", 0, ONE, ONE), classes=[{"name": "p", "population": population, "route": ["a"]}])
    assert net.waiting_time("a").decay_rate() == pytest.approx(1, rel=1e-7)


def test_permanent_customers_whose_long_run_depends_on_chance_are_refused():
    routing = {"a": {"b": 0.4, "c": 0.6}, "b": {"b": 1.0}, "c": {"c": 1.0}}
    queues = [queue(name, 0, exponential(mean), ONE) for name, mean in zip("abc", [1, 2, 5], strict=True)]
    with pytest.raises(fp.ModelError):
        network(*queues, classes=[{"name": "p", "population": 3, "start": "a", "routing": routing}]).queue_length("b")


def test_a_queue_length_counts_customers_whose_effect_shows_cycles_later():
    routing = {"a": {"b": 0.7, "c": 0.3}, "b": {"b": 0.5, "c": 0.5}, "c": {"a": 0.2, "b": 0.2, "c": 0.6}}
    pallet = {"name": "p", "population": 1, "start": "a", "routing": routing}
    queues = queue("a", 0, ONE), queue("b", 0, ONE, 0, "globally_gated"), queue("c", 0, ONE)
    net = network(*queues, classes=[pallet, {"name": "g", "arrival_rate": 0.15, "route": ["b", "a"]}])
    expected = NaiveGeneral(net.to_dict()).queue_length("b", 0.3, "p")
    assert net.queue_length("b", customer_class="p").pgf(0.3) == pytest.approx(expected, abs=1e-9)


def test_a_wait_counts_customers_whose_effect_shows_cycles_later():
    queues = queue("a", 0, ONE, 0, "globally_gated"), queue("b", 0, 0, 0, "globally_gated")
    net = network(*queues, classes=[{"name": "g", "arrival_rate": 0.2, "route": ["b", "a"]}])
    expected = NaiveGeneral(net.to_dict()).waiting_time("b", 0.3)
    assert net.waiting_time("b").lst(0.3) == pytest.approx(expected, abs=1e-9)
    assert 0.2 * net.waiting_time("b").mean() == pytest.approx(net.queue_length("b").mean(), rel=1e-9)
