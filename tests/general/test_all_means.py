"""All means at once, by the buffer occupancy equations, against the transforms' own means and the reference values."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from support import general_networks, networks
from support.general_networks import GENERAL, exponential, queue


def assert_means_of_transforms(net, rtol):
    for kind in [None, *(kind.name for kind in net.classes)]:
        found = net.mean_waiting_times(customer_class=kind)
        visited = [name for name, wait in zip(net.names, found, strict=True) if not np.isnan(wait)]
        assert visited
        expected = [net.waiting_time(name, customer_class=kind).moment(1) for name in visited]
        assert_allclose(found[~np.isnan(found)], expected, rtol=rtol, atol=1e-14)


def one_class(route, discipline="exhaustive", load=0.6):
    queues = [queue(name, 0, exponential(1), exponential(0.5), discipline) for name in sorted(set(route))]
    gear = {"name": "gear", "arrival_rate": load / len(route), "route": list(route)}
    return fp.Network.from_dict({"queues": queues, "classes": [gear]})


@pytest.mark.parametrize("seed", range(60))
def test_random_networks_with_every_feature(seed):
    spec = general_networks.random_spec(np.random.default_rng(seed), share=(0.15, 0.5)[seed % 2])
    net = fp.Network.from_dict(spec)
    assert_means_of_transforms(net, 1e-10)
    if net.load and seed % 3 == 0:
        assert_means_of_transforms(net.with_load(1e-6), 1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_networks_large_enough_for_sweeps(seed):
    features = ("table", "batches", "orders", "overhead", "classes", "slots")
    net = fp.Network.from_dict(general_networks.random_spec(np.random.default_rng(seed), features, queues=40))
    names = net.names[::8]
    assert_allclose(net.mean_waiting_times()[::8], [net.waiting_time(name).moment(1) for name in names], rtol=1e-10)


@pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])
def test_reference_means(case):
    net = fp.Network.from_dict(case["network"])
    waits = [x for x in case["results"] if x.get("method") == "waiting_time"]
    waits = [x for x in waits if x["arguments"].keys() <= {"q", "customer_class"}]
    assert waits
    for result in waits:
        found = net.mean_waiting_times(customer_class=result["arguments"].get("customer_class"))
        assert found[net.names.index(result["arguments"]["q"])] == pytest.approx(result["moments"][0], rel=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_few_queues_agree_with_the_general_way(seed):
    """A queue that no one enters, with no switch-over, changes nothing but the method."""
    spec = networks.random_spec(np.random.default_rng(seed), queues=1 + seed % 4)
    net = fp.Network.from_dict(spec)
    idle = fp.Queue("idle", service=1, switchover=0, discipline="gated")
    if any(station.switchover.mean for station in net.queues):
        longer = fp.Network([*net.queues, idle], net.routing)
        assert_allclose(net.mean_waiting_times(), longer.mean_waiting_times()[:-1], rtol=1e-12, atol=1e-14)


@pytest.mark.parametrize("load", [0.5, 0.999999])
def test_cobhams_priority_queue(load):
    shares, means = np.array([0.2, 0.3, 0.5]), np.array([0.5, 2.0, 1.0])
    classes = [
        {"name": f"c{k}", "arrival_rate": load * share / mean, "route": [{"queue": "a", "service": exponential(mean)}]}
        for k, (share, mean) in enumerate(zip(shares, means, strict=True))
    ]
    net = fp.Network.from_dict({"queues": [queue("a", 0, 1, 0, "exhaustive")], "classes": classes})
    left = 1 - load * np.append(0, shares.cumsum())
    found = [net.mean_waiting_times(customer_class=k)[0] for k in range(3)]
    assert_allclose(found, load * shares @ means / (left[:-1] * left[1:]), rtol=1e-9)


def test_one_exhaustive_queue_with_two_visits_in_heavy_traffic():
    """It is an M/M/1 queue whose server takes vacations of 1, so W = ρ/(1 − ρ) + 1/2."""
    queues = [queue("a", 0.999999, exponential(1), 1, "exhaustive"), queue("b", 0, 1, 0)]
    net = fp.Network.from_dict({"queues": queues, "visits": ["a", "b", "a"]})
    assert net.mean_waiting_times()[0] == pytest.approx(net.load / (1 - net.load) + 0.5, rel=1e-9)
    assert net.queue_length_covariance("a")[0, 0] == pytest.approx(net.load, rel=1e-9)


def test_a_long_route_through_one_exhaustive_queue():
    """Earlier steps go first, so the conservation of work holds for every beginning of the route."""
    steps, net = 200, one_class("a" * 200)
    rate, k = net.classes[0].arrival_rate, np.arange(1, steps + 1)
    # The work of the first k steps is that of an M/G/1 queue with vacations, of which a later step is one.
    load = rate * k
    vacations = rate * (steps - k) + (1 - net.load) * 0.5
    work = (rate * k * (k + 1) / 2 + load * vacations) / (1 - load)
    waiting = np.diff(work - rate * k * (k + 1) / 2, n=1, prepend=0)[-1]  # all who wait for any of the steps
    assert net.mean_waiting_times()[0] == pytest.approx(waiting / (rate * steps), rel=1e-10)


@pytest.mark.parametrize("discipline", ["gated", "exhaustive"])
@pytest.mark.parametrize("route", ["a" * 100_000, "ab" * 50_000], ids=["one queue", "two queues"])
def test_the_longest_route_has_a_load_and_is_refused_clearly(route, discipline):
    net = one_class(route, discipline)
    assert net.load == pytest.approx(0.6)
    with pytest.raises(fp.ModelError, match=r"places to wait.*limit"):
        net.mean_waiting_times()


@pytest.mark.parametrize("name", ["job_shop", "multistage", "pallet_loop"])
def test_beyond_the_limit_on_rooms_the_means_come_one_by_one(name, monkeypatch):
    net = fp.example(name)
    expected = net.mean_waiting_times()
    monkeypatch.setattr("fastpoll._model.validation.limits.QUEUES_AT_ONCE", len(net))
    np.testing.assert_allclose(fp.example(name).mean_waiting_times(), expected, rtol=1e-9)
