"""The light-traffic limits of the general model, against closed forms, small loads and sweeps."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from support import general_networks


def queue(name, rate=0.1, **more):
    return fp.Queue(name=name, arrival_rate=rate, **{"service": 2.0, "switchover": 1.0, "discipline": "gated"} | more)


def assert_is_the_limit(net):
    limit, near = net.light_traffic(), net.with_load(1e-10) if net.load else net
    asked = [("waiting_time", {"q": "*", "customer_class": kind.name}) for kind in net.classes]
    for q in net.names:
        asked += [("waiting_time", {"q": q, "customers": who}) for who in ("all", "external")]
        asked += [("cycle_time", {"q": q, "visit": k}) for k in (None, 0)]
    for method, arguments in asked:
        law, expected = (getattr(each, method)(**arguments) for each in (limit, near))
        assert_allclose(law.moment([1, 2]), expected.moment([1, 2]), rtol=1e-7, atol=1e-7, err_msg=str(arguments))
        assert law.lst(0.4 + 1j) == pytest.approx(expected.lst(0.4 + 1j), abs=1e-8)


@pytest.mark.parametrize("case", general_networks.GENERAL, ids=lambda case: case["name"])
def test_the_reference_networks(case):
    assert_is_the_limit(fp.Network.from_dict(case["network"]))


@pytest.mark.parametrize("seed", range(30))
def test_random_networks(seed):
    assert_is_the_limit(fp.Network.from_dict(general_networks.random_spec(np.random.default_rng(seed), share=0.3)))


@pytest.mark.parametrize("net", [fp.example("rework"), general_networks.with_every_feature()], ids=["plain", "general"])
def test_the_time_in_the_system_is_that_of_small_loads(net):
    limit, near = net.light_traffic(), net.with_load(1e-10)
    for arguments in [{}, {"q": 0}, *({"customer_class": kind.name} for kind in net.classes[:1])]:
        law, expected = (each.time_in_system(**arguments) for each in (limit, near))
        assert_allclose(law.moment([1, 2]), expected.moment([1, 2]), rtol=1e-6)


def test_a_lone_customer_spends_his_services_in_the_system():
    # The rest of a cycle of 2, a service of 2, a switch-over of 1, and a service of 2.
    law = fp.Network([queue("a"), queue("b", 0)], {"a": {"b": 1}}).light_traffic().time_in_system(path=["a", "b"])
    assert_allclose(law.cdf([4.5, 5.5, 6.5, 7.5]), [0, 0.25, 0.75, 1], atol=1e-6)


def test_a_batch_waits_for_itself():
    # The rest of a switch-over of 1, and then 0, 1 or 2 services of 2.
    law = fp.Network([queue("a", batch=3)]).light_traffic().waiting_time("a")
    assert law.mean() == pytest.approx(2.5, rel=1e-12)
    assert_allclose(law.cdf([0.5, 1.5, 2.5, 4.5, 6]), [1 / 6, 1 / 3, 1 / 2, 5 / 6, 1], atol=1e-6)


def test_without_switchovers_the_first_of_a_batch_does_not_wait():
    law = (
        fp.Network([queue("a", batch=2, switchover=0, service=fp.Exponential(mean=2))]).light_traffic().waiting_time(0)
    )
    assert_allclose(law.sf([0, 1, 5]), 0.5 * np.exp(-np.array([0, 1, 5]) / 2), atol=1e-8)


@pytest.mark.parametrize("service", [2.0, 0.0], ids=["with a load", "arrivals but no load"])
def test_overhead_remains_and_outnumbers_the_arrivals(service):
    net = fp.Network([queue("a", service=service), queue("b", 0, overhead=2), queue("c", service=0, overhead=1)])
    light = net.light_traffic()
    assert light.cycle_time("a").mean() == pytest.approx(7, rel=1e-12)
    assert_allclose([light.waiting_time(q).mean() for q in "abc*"], [3.5, 1, 0, 2 / 3], rtol=1e-12, atol=1e-12)


def test_a_visit_that_only_a_second_customer_needs():
    # He comes during the first visit, which lasts one service.
    net = fp.Network([queue("a")], visits=[fp.Visit("a", switchover=0), "a"])
    assert net.light_traffic().waiting_time("a", visit=1).mean() == pytest.approx(1, rel=1e-12)


def test_a_load_of_0_in_a_sweep_agrees():
    pallets = fp.CustomerClass(name="pallet", population=2, route=["a", "b"])
    net = fp.Network([queue("a", batch=2), queue("b", overhead=1)], classes=[pallets], visits="a b a")
    found, light = fp.sweep(net, {"load": [0]}, metrics=["mean", "cycle_time.mean"]), net.light_traffic()
    assert_allclose(found["mean"][0], [light.waiting_time(q).mean() for q in "ab"], rtol=1e-12)
    assert_allclose(found["cycle_time.mean"][0], [light.cycle_time(q).mean() for q in "ab"], rtol=1e-12)


@pytest.mark.parametrize("rate", [1e-59, 1e-20, 1e20])
def test_the_networks_own_load_is_irrelevant(rate):
    law = fp.Network([queue("a", rate, batch=3)]).light_traffic().waiting_time("a")
    assert pickle.loads(pickle.dumps(law)).mean() == pytest.approx(2.5, rel=1e-12)


def test_refusals():
    with pytest.raises(fp.ModelError, match=r"a.limit.*simulate"):
        fp.Network([queue("a", limit=2)]).light_traffic()
    with pytest.raises(fp.ModelError, match="1e-50 would fall below 1e-60"):
        fp.Network([queue("a", batch=2), queue("b", 1e-50)]).light_traffic()
