"""`solve`, against closed forms and against the laws of the network that its answer gives."""

import math
import pickle

import pytest

import fastpoll as fp

REWORK = fp.example("rework")


def single(rate=0.5, **keys):
    """M/M/1, whose mean wait is ρ/(1 − ρ) services."""
    return fp.Network(
        [fp.Queue("q", arrival_rate=rate, service=fp.Exponential(mean=1), discipline="exhaustive", **keys)]
    )


@pytest.mark.parametrize(
    ("net", "path", "metric", "target", "answer"),
    [
        (single(), "load", "mean", 4, 0.8),
        (single(), "load", "mean", 1, 0.5),
        (single(), "load", "mean", 1e-4, 1e-4 / (1 + 1e-4)),
        (single(), "load", "mean", 9999, 0.9999),
        (single(1.7), "q.arrival_rate", "mean", 3, 0.75),
        (single(0), "q.arrival_rate", "mean", 3, 0.75),
        (single(), "q.service.rate", "sojourn_time.mean", 0.1, 10.5),
        (single(), "q.service.scv", "mean", 3, 5),
        (single(), "q.switchover.mean", "mean", 11, 20),
        (single(), "routing.q.q", "load", 0.8, 0.375),
        (single(), "load", "sojourn_time.ppf(0.95)", 10, 1 - math.log(20) / 10),
        (single(), "load", "sojourn_time.cdf(10)", 0.95, 1 - math.log(20) / 10),
        (single(), "load", "queue_length.ppf(0.95)", 10, 0.05 ** (1 / 11)),
    ],
)
def test_closed_forms(net, path, metric, target, answer):
    found = net.solve(path, metric, target)
    assert type(found) is float
    assert found == pytest.approx(answer, rel=1e-6)


def test_the_largest_of_the_queues_reaches_the_target():
    for queues in None, ["weld", "paint"]:
        load = REWORK.solve("load", "ppf(0.9)", 25, queues, rtol=1e-3)
        worst = max(REWORK.with_load(load).waiting_time(q).ppf(0.9) for q in queues or REWORK.names)
        assert worst == pytest.approx(25, rel=1e-3)


def test_a_population_is_the_last_that_keeps_the_target():
    def wait(population):
        return net.replace({path: population}).waiting_time(0).mean()

    net = fp.example("pallet_loop")
    path = f"classes.{net.classes[0].name}.population"
    target = (wait(17) + wait(18)) / 2
    assert net.solve(path, "mean", target, [0]) == net.solve(path, "mean", wait(17) * (1 + 1e-9), [0]) == 17


def test_a_metric_that_falls_and_rises_is_followed_between_the_steps():
    """With a constant set-up s beside an erratic one, the mean wait is 1 + (100 + (1 + s)²)/(2(1 + s))."""
    other = fp.Queue("other", service=1, switchover=fp.Gamma(mean=1, scv=100), discipline="exhaustive")
    net = fp.Network([*single(switchover=1).queues, other])
    least = 1 + 10
    assert net.solve("q.switchover.mean", "mean", least + 0.001, ["q"]) == pytest.approx(9.001 - math.sqrt(0.020001))
    assert net.solve("q.switchover.mean", "mean", 13.5, ["q"], (10, None)) == pytest.approx(19)
    with pytest.raises(fp.ModelError, match=r"lowest that can be had is 11, at (8\.9|9\.0)"):
        net.solve("q.switchover.mean", "mean", 10, ["q"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("q.service.scv", "mean", 0.2), "out of reach.* The lowest that can be had is 0.5, at 0,"),
        (("load", "mean", 9, None, (0.2, 0.8)), "The highest that can be had is 4, at 0.8.* widen the bounds"),
        (("load", "load", 1.5), "stays below it for load from 0 to 0.99999"),
        (("load", "mean", 9, None, (1.1, 2)), "no value within the bounds makes the network stable"),
        (("load", "mean", 9, None, (0.8, 0.2)), "leaves no values"),
        (("load", "mean", 9, None, 0.9), "not a pair"),
        (("load", "mean", math.nan), "not finite"),
        (("q.discipline", "mean", 1), "no number"),
        (("q.limit", "mean", 1), "no exact method"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(fp.ModelError, match=message):
        single().solve(*arguments)


def test_a_simulated_answer_has_an_interval():
    found = single().solve("load", "mean", 2, method="simulate", rtol=0.03)
    low, high = found.interval
    assert low < found < high < low + 0.03
    assert abs(found - 2 / 3) < high - low
    assert pickle.loads(pickle.dumps(found)).interval == found.interval


def test_the_least_capacity_for_a_loss():
    """M/M/1/K at a load of 1/2 loses 1/(2^(K + 1) − 1): 3.2% with 4 places, and 1.6% with 5."""
    found = single().solve("q.capacity", "loss", 0.024, method="simulate")
    assert (found, found.interval) == (5, (5, 5))


def test_it_leaves_an_overload_that_only_a_run_shows():
    """Each service but one in a thousand outlasts the time limit, which makes it a limit of 1."""
    service = fp.Discrete(values=[1, 1e-9], probabilities=[0.999, 0.001])
    keys = {"arrival_rate": 0.9, "service": service, "switchover": 1, "discipline": "exhaustive", "time_limit": 0.99}
    found = fp.Network([fp.Queue(**keys)]).solve("load", "mean", 2, method="simulate", customers=10**6)
    assert found == pytest.approx(0.3, rel=0.02)  # M/D/1 with services of 2, and half a walk: 2ρ/(1 − 2ρ) + 1/2
