"""Renewal arrivals in the limits and the approximation, against Kingman's limit and against simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp

TIMES = np.array([0.01, 0.5, 2, 9, 30])
SERVICE = fp.Gamma(mean=2, scv=0.5)
GAPS = [
    fp.Deterministic(5),
    fp.Erlang(phases=4, mean=5),
    fp.Exponential(mean=5),
    fp.Lognormal(mean=5, scv=3),
    fp.Discrete(values=[0, 2, 13]),
]


def queue(name="a", discipline="exhaustive", **more):
    return fp.Queue(name=name, discipline=discipline, **{"service": SERVICE} | more)


@pytest.mark.parametrize("gap", GAPS, ids=repr)
def test_kingmans_limit_from_every_kind_of_source(gap):
    mean = SERVICE.mean * (gap.scv + SERVICE.scv) / 2
    for net in (
        fp.Network([queue(interarrival=gap)]),
        fp.Network([queue()], classes=[fp.CustomerClass(name="gear", interarrival=gap, route=["a"])]),
        fp.Network.from_dict({"queues": [queue()._to_dict()], "arrivals": [{"interarrival": gap, "batch": {"a": 1}}]}),
    ):
        assert_allclose(net.heavy_traffic().waiting_time("a").sf(TIMES), np.exp(-TIMES / mean), rtol=1e-12)


@pytest.mark.parametrize("gap", GAPS[:4], ids=repr)
def test_the_approximation_of_one_queue_is_kingmans_formula(gap):
    law = fp.Network([queue(interarrival=gap)]).approximation().waiting_time("a")
    assert law.mean() == pytest.approx(0.4 / 0.6 * SERVICE.mean * (gap.scv + SERVICE.scv) / 2, rel=1e-12)


def test_a_batch_is_one_long_service():
    batch = fp.Geometric(mean=3)
    law = fp.Network([queue(interarrival=GAPS[1], batch=batch)]).heavy_traffic().waiting_time("a")
    assert law.mean() == pytest.approx(6 * (0.25 + batch.scv + SERVICE.scv / 3) / 2, rel=1e-12)


def test_gaps_in_slots_have_the_spread_that_they_reach_at_load_1():
    def mean(gap):
        net = fp.Network([queue(interarrival=gap, service=fp.Geometric(mean=4))], slotted=True)
        return net.heavy_traffic().waiting_time("a").mean()

    found = [mean(gap) for gap in (9, fp.Poisson(mean=9), fp.Geometric(mean=9))]
    assert_allclose(found, 4 * (np.array([0, 1 / 4, 3 / 4]) + 3 / 4) / 2, rtol=1e-12)


@pytest.mark.parametrize("scv", [0.25, 2])
def test_simulation_at_a_load_near_1(scv):
    poisson = fp.Network(
        [queue("a", "gated", arrival_rate=1, switchover=2), queue("b", "gated", service=3, switchover=1)],
        {"a": {"b": 0.9}},
    ).with_load(0.99)
    net = poisson.replace({"a.interarrival.scv": scv})
    metrics = ["mean", "time_in_system.mean"]
    found = fp.sweep(net, {"load": [0.99]}, metrics=metrics, queues=["a"], method="simulate", rtol=0.03)
    for metric, law in zip(metrics, ("waiting_time", "time_in_system"), strict=True):
        limit, unaware = (getattr(each.heavy_traffic(), law)("a").mean() / 0.01 for each in (net, poisson))
        assert limit == pytest.approx(found[metric].item(), rel=0.05)
        assert unaware != pytest.approx(found[metric].item(), rel=0.15)


@pytest.mark.parametrize("gap", [GAPS[1], GAPS[-1]], ids=repr)
def test_light_traffic_is_that_of_a_simulation_at_a_tiny_load(gap):
    net = fp.Network([queue(interarrival=gap, switchover=fp.Exponential(mean=5))])
    waits = fp.simulate(net.with_load(4e-3), 50_000, seed=1).waiting_times("a")
    law = net.light_traffic().waiting_time("a")
    assert law.mean() == pytest.approx(waits.mean(), rel=0.02)
    assert law.cdf(2.0) == pytest.approx((waits <= 2).mean(), abs=0.01)


def test_refusals():
    regular = fp.Network([queue(interarrival=5), queue("b")])
    for key, value in {"b.limit": 2, "b.capacity": 3, "b.service_order": "lcfs", "skip_empty": True}.items():
        for limit in ("heavy_traffic", "light_traffic", "approximation"):
            with pytest.raises(fp.ModelError, match=f"^{key}: .*simulate"):
                getattr(regular.replace({key: value}), limit)()
    with pytest.raises(fp.ModelError, match=r"^interarrival: .*nothing would be left to chance.*Use simulate"):
        regular.replace({"a.service": 2}).heavy_traffic()
    with pytest.raises(fp.ModelError, match=r"^a\.interarrival: gaps of 0 bring several batches"):
        fp.Network([queue(interarrival=GAPS[-1], batch=2)]).light_traffic()
    with pytest.raises(fp.ModelError, match=r"load 1 cannot be reached, because of a\.interarrival"):
        fp.Network([queue(interarrival=fp.Geometric(mean=4), service=0.5)]).heavy_traffic()
