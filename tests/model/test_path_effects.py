"""A path warns if it has no effect, and only then. The mean waits are the witness of both."""

import warnings

import numpy as np
import pytest

import fastpoll as fp


def network(a=None, b=None, routing=None, **options):
    usual = {"arrival_rate": 0.1, "service": 1, "switchover": 0.5, "discipline": "gated"}
    return fp.Network([fp.Queue("a", **usual | (a or {})), fp.Queue("b", **usual | (b or {}))], routing, **options)


NONE = {"arrival_rate": 0}
BOTH = {"a": 0.2, "b": 0.1}
SET_UPS = network(visits=[fp.Visit("a", switchover=4), fp.Visit("b", switchover=2), fp.Visit("a", switchover=1)])
ONE_SET_UP = network(visits=[fp.Visit("a", switchover=4), fp.Visit("b", switchover=2), "a"])
DISCIPLINES = network(visits=[fp.Visit("a", discipline="exhaustive"), "b"])
GEAR = fp.CustomerClass("gear", arrival_rate=0.1, route=[{"queue": "a", "service": 2}, "b"])
ROUTED = fp.CustomerClass("gear", arrival_rate=0.1, start="a", routing={"a": {"b": 0.5}}, service={"a": 2})
EVERYWHERE = {"rate_during_visit": BOTH, "rate_during_switchover": BOTH}
CASES = [  # a network, a path, and why it has no effect, if so
    (SET_UPS, "*.switchover.mean", "switch-over of its own"),
    (SET_UPS, "b.switchover.scv", "switch-over of its own"),
    (ONE_SET_UP, "b.switchover.mean", "switch-over of its own"),
    (ONE_SET_UP, "*.switchover.mean", None),
    (DISCIPLINES, "a.discipline", "discipline of its own"),
    (DISCIPLINES, "b.discipline", None),
    (network(NONE, classes=[GEAR]), "a.service.mean", "service time of their own"),
    (network(NONE, classes=[ROUTED]), "a.service.mean", "service time of their own"),
    (network(NONE, NONE, classes=[GEAR]), "b.service.mean", None),
    (network(NONE, routing={"b": {"a": 0.5}}, classes=[GEAR]), "a.service.mean", None),
    (network(NONE | {"overhead": 1}, classes=[GEAR]), "a.service.mean", None),
    (network(NONE, classes=[GEAR]), "routing.a.b", "customers of no class"),
    (network(NONE, classes=[GEAR]), "routing.b.a", None),
    (network(NONE | {"batch": fp.Poisson(mean=1)}, routing={"b": {"a": 0.5}}), "a.batch.mean", "no batch arrives"),
    (network({"batch": fp.Poisson(mean=1)}), "a.batch.mean", None),
    (network(EVERYWHERE), "a.arrival_rate", "wherever the server is"),
    (network({"rate_during_visit": BOTH}), "a.arrival_rate", None),
    (network(arrivals=[fp.Arrivals(rate=0.1, batch={"a": 1}, **EVERYWHERE)]), "arrivals.0.rate", "wherever the server"),
    (network(b={"switchover": 0}), "a.rate_during_switchover.b", "takes no time"),
    (network(b={"switchover": 0}), "b.rate_during_switchover.a", None),
]


def outcome(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


@pytest.mark.parametrize(("net", "path", "reason"), CASES)
def test_a_path_warns_exactly_if_the_waits_stay_as_they_are(net, path, reason):
    values = ["gated", "exhaustive"] if "discipline" in path else [0.2, 0.3]
    (first, _), (second, said) = (outcome(lambda x=x: net.replace({path: x})) for x in values)
    assert np.allclose(first.mean_waiting_times(), second.mean_waiting_times(), rtol=1e-9) == bool(reason)
    assert [text.startswith(f"{path}: this path has no effect") and reason in text for text in said] == [True] * bool(
        reason
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda: fp.sweep(SET_UPS, {"*.switchover.mean": [1, 2], "a.discipline": ["gated", "exhaustive"]}),
        lambda: SET_UPS.evaluator(["*.switchover.mean"])([1.0]),
        lambda: SET_UPS.sensitivity(paths=["*.switchover.mean"]),
        lambda: SET_UPS.sensitivity(),
    ],
)
def test_every_way_to_vary_a_path_warns_once(call):
    (said,) = outcome(call)[1]
    assert "no effect, because every visit there has a switch-over of its own" in said


def test_another_path_can_give_one_its_effect():
    net = network(NONE, classes=[GEAR])
    for other in ("a.arrival_rate", "routing.b.a"):
        assert outcome(lambda other=other: net.evaluator(["a.service.mean", other]))[1] == []


def test_a_path_that_a_later_one_overwrites():
    with pytest.warns(fp.AccuracyWarning, match=r"^a.service.mean: .* later paths"):
        network().evaluator(["a.service.mean", "*.service.mean"])
    assert outcome(lambda: network().evaluator(["*.service.mean", "a.service.mean"]))[1] == []


def test_a_new_table_warns_if_it_drops_the_overrides():
    for table in ("b a", None):
        with pytest.warns(fp.AccuracyWarning, match="gives 3 of its visits a switch-over of their own"):
            SET_UPS.replace({"visits": table})
    with pytest.warns(fp.AccuracyWarning, match="gives 1 of its visits a discipline"):
        DISCIPLINES.replace({"visits": "b a"})
    (said,) = outcome(lambda: fp.sweep(SET_UPS, {"visits": ["a b", "a b a"], "*.switchover.mean": [1]}))[1]
    assert said.startswith("visits: ")
    assert SET_UPS.replace({"visits": SET_UPS.visits[:2]}).visits == SET_UPS.visits[:2]
