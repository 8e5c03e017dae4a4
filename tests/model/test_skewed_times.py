"""Lognormal, Weibull and triangular times as values: their forms, paths and refusals."""

import math
import pickle

import pytest
from scipy import stats

import fastpoll as fp

LOGNORMAL, WEIBULL = fp.Lognormal(mean=2, cv=0.5), fp.Weibull(mean=2, std=4)
TRIANGULAR = fp.Triangular(low=1, mode=2, high=6)


def network(service, **keys):
    return fp.Network([fp.Queue("a", service=service, discipline="gated")], **keys)


@pytest.mark.parametrize(("time", "mean", "scv"), [(LOGNORMAL, 2, 0.25), (WEIBULL, 2, 4), (TRIANGULAR, 3, 7 / 54)])
def test_moments_and_round_trips(time, mean, scv, tmp_path):
    assert (time.mean, time.scv) == pytest.approx((mean, scv), rel=1e-15)
    assert pickle.loads(pickle.dumps(time)) == eval(repr(time), vars(fp)) == time
    assert time != fp.Gamma(mean=mean, scv=scv)
    for name in "a.toml", "a.json":
        network(time).to_file(tmp_path / name)
        assert fp.Network.from_file(tmp_path / name).queues[0].service == time


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (stats.lognorm(0.5, scale=3), fp.Lognormal(mean=3 * math.exp(0.125), scv=math.expm1(0.25))),
        (stats.lognorm(s=1e-4), fp.Lognormal(mean=math.exp(5e-9), scv=math.expm1(1e-8))),
        (stats.weibull_min(0.5, scale=3), fp.Weibull(mean=6, scv=5)),
        (stats.triang(0.2, loc=1, scale=5), TRIANGULAR),
        (stats.triang(c=1, loc=0.1, scale=0.2), fp.Triangular(low=0.1, mode=0.3, high=0.3)),
    ],
)
def test_scipys_distributions(law, expected):
    found = network(law).queues[0].service
    assert type(found) is type(expected)
    assert found._arguments() == pytest.approx(expected._arguments(), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    ("time", "changes", "expected"),
    [
        (LOGNORMAL, {"mean": 4, "scv": 3}, fp.Lognormal(mean=4, scv=3)),
        (WEIBULL, {"scv": 0.5}, fp.Weibull(mean=2, scv=0.5)),
        (WEIBULL, {"scv": 0}, fp.Deterministic(2)),
        (TRIANGULAR, {"mean": 6}, fp.Triangular(low=2, mode=4, high=12)),
        (TRIANGULAR, {"low": 7, "mode": 8, "high": 9}, fp.Triangular(low=7, mode=8, high=9)),
        (TRIANGULAR, {"high": 3, "mean": 4}, fp.Triangular(low=2, mode=4, high=6)),
        (TRIANGULAR, {"mean": 0, "high": 4}, fp.Triangular(low=0, mode=0, high=4)),
    ],
)
def test_paths(time, changes, expected):
    assert network(time).replace({f"a.service.{key}": x for key, x in changes.items()}).queues[0].service == expected


@pytest.mark.parametrize(
    ("time", "message"),
    [
        ({"type": "lognormal", "mean": 1, "cv": 11}, r"a.service.cv: 11 makes scv 121, .* to 100 for a lognormal"),
        ({"type": "weibull", "mean": 1, "scv": 0.001}, r"a.service.scv: .* 0.002 to 10 for a weibull time.*gamma"),
        ({"type": "weibull", "mean": 1, "scv": 0}, "Use a constant time"),
        ({"type": "lognormal", "mean": 1}, "scv: this key is missing"),
        ({"type": "lognormal", "mu": 0, "sigma": 1}, r"a.service.mu: .* mean = exp\(mu \+ sigma²/2\)"),
        ({"type": "lognormal", "mean": 1, "sd": 1}, r"Give the spread as std, .*mean\)\.$"),
        ({"type": "weibull", "shape": 2, "scale": 1}, "a.service.shape: .* From a shape k and a scale"),
        ({"type": "triangular", "low": 1, "mode": 4, "high": 3}, "a.service.mode: 4.0 is not between"),
        ({"type": "triangular", "low": 4, "mode": 4, "high": 3}, "a.service.low: 4.0 is above high"),
        ({"type": "triangular", "min": 1, "mode": 2, "max": 3}, "the key low"),
        ({"type": "triangular", "low": 1, "mode": 2, "high": 3, "cv": 0.3}, "takes only low, mode and high"),
        ({"type": "lognorm", "mean": 1, "cv": 1}, "Did you mean 'lognormal'"),
        ({"type": "weibul", "mean": 1, "cv": 1}, "Did you mean 'weibull'"),
        ({"type": "triangle"}, "Did you mean 'triangular'"),
        ({"type": "normal", "mean": 1, "cv": 0.3}, "has no normal distribution"),
        ({"type": "loguniform"}, "Use one of"),
        (stats.lognorm(0.5, 2), "shifted by loc = 2"),
        (stats.lognorm(3), "a.service.scv: .* for a lognormal time"),
        (stats.weibull_max(2), "no distribution like SciPy's weibull_max"),
    ],
)
def test_refusals(time, message):
    with pytest.raises(fp.ModelError, match=message):
        network(time)


@pytest.mark.parametrize("time", [LOGNORMAL, WEIBULL, TRIANGULAR])
def test_they_are_neither_slots_nor_counts(time):
    with pytest.raises(fp.ModelError, match=r"a.service: .* whole numbers"):
        network(time, slotted=True)
    with pytest.raises(fp.ModelError, match=r"a.batch: .* whole numbers"):
        network(1).replace({"a.batch": time})


def test_paths_that_a_family_lacks():
    with pytest.raises(fp.ModelError, match=r"Use .*'a.service.mode'"):
        network(TRIANGULAR).replace({"a.service.scv": 1})
    with pytest.raises(fp.ModelError, match="only for Triangular"):
        network(fp.Uniform(low=1, high=2)).replace({"a.service.mode": 1})
