"""A variance is the difference of two raw moments. Where that cancels it warns, unless the law is constant."""

import math

import pytest

import fastpoll as fp
from fastpoll_kernels.status import Status


def single(switchover, rate=0.5, service=fp.Exponential(mean=1)):  # noqa: B008
    return fp.Network([fp.Queue(arrival_rate=rate, service=service, switchover=switchover, discipline="exhaustive")])


def swept(net, law):
    ds = fp.sweep(net, {"0.arrival_rate": [net.queues[0].arrival_rate]}, metrics=[f"{law}.std"])
    return ds[f"{law}.std"].item(), ds.status.item()


@pytest.mark.parametrize(
    ("net", "law"),
    [
        (single(fp.Uniform(low=86400, high=86400.001)), "intervisit_time"),
        (single(fp.Uniform(low=86400, high=86401)), "intervisit_time"),
        (single(fp.Discrete(values=[1e9, 1e9 + 1])), "intervisit_time"),
        (single(fp.Triangular(low=1, mode=1, high=1.00001)), "intervisit_time"),
        (single(1, rate=1e-18), "cycle_time"),
        (single(1e17, service=1), "visit_time"),
    ],
)
def test_a_lost_variance_warns(net, law):
    with pytest.warns(fp.AccuracyWarning, match="rounding spoils it"):
        getattr(net, law)(0).std()
    with pytest.warns(fp.AccuracyWarning):
        assert swept(net, law)[1] == Status.INACCURATE


@pytest.mark.parametrize(
    ("net", "law"),
    [
        (single(86400.001), "intervisit_time"),
        (single(1e9, service=fp.Exponential(mean=1e-9)), "intervisit_time"),
        (single(0.3, rate=0), "cycle_time"),
        (single(0.3, service=0), "cycle_time"),
        (single(fp.Uniform(low=86400, high=86400.001), service=0), "visit_time"),
        (single(0), "intervisit_time"),
    ],
)
def test_a_constant_has_no_spread(net, law):
    value, status = swept(net, law)
    assert (repr(getattr(net, law)(0).std()), repr(value), status) == ("0.0", "0.0", Status.OK)


def test_a_small_variance_that_is_right_does_not_warn():
    net, expected = single(fp.Uniform(low=1000, high=1001)), pytest.approx(math.sqrt(1 / 12), rel=1e-7)
    assert net.intervisit_time(0).std() == expected
    assert swept(net, "intervisit_time") == (expected, Status.OK)


@pytest.mark.parametrize(("low", "high"), [(1, 2), (86400, 86400.001)])
def test_a_uniform_intervisit_time_ends(low, high):
    law = single(fp.Uniform(low=low, high=high)).intervisit_time(0)
    assert law.ppf(1) == pytest.approx(high, rel=1e-14)
    assert law.decay_rate() == math.inf
