"""Questions about the general model that have no answer get an error with the place and a remedy."""

import numpy as np
import pytest

import fastpoll as fp
from support.general_networks import exponential, queue

A, B = queue("a", 0.1, exponential(1), 1), queue("b", 0.2, 1, exponential(1), "exhaustive")
GEAR = {"name": "gear", "arrival_rate": 0.1, "route": ["a"]}
PALLET = {"name": "pallet", "population": 2, "route": ["a", "b"]}
EXACT_CALLS = {
    "waiting_time": lambda net: net.waiting_time("b"),
    "sojourn_time": lambda net: net.sojourn_time("b"),
    "cycle_time": lambda net: net.cycle_time("b"),
    "visit_time": lambda net: net.visit_time("b"),
    "intervisit_time": lambda net: net.intervisit_time("b"),
    "queue_length": lambda net: net.queue_length("*"),
    "joint_pgf": lambda net: net.joint_pgf([0.5, 0.5]),
    "queue_length_covariance": lambda net: net.queue_length_covariance("b"),
    "mean_waiting_times": lambda net: net.mean_waiting_times(),
    "mean_time_in_system": lambda net: net.mean_time_in_system(),
    "summary": lambda net: net.summary(),
    "sensitivity": lambda net: net.sensitivity(),
}
SCENARIO_CALLS = {
    "evaluator": lambda net: net.evaluator(["load"]),
    "sweep": lambda net: fp.sweep(net, {"load": [0.5]}),
}


def network(*queues, **keys):
    return fp.Network.from_dict({"queues": list(queues), **keys})


@pytest.mark.parametrize("call", EXACT_CALLS | SCENARIO_CALLS)
def test_every_exact_call_refuses_a_limit(call):
    with pytest.raises(fp.ModelError, match=r"a\.limit: .*3 services.*simulate"):
        (EXACT_CALLS | SCENARIO_CALLS)[call](network(A | {"limit": 3}, B))


@pytest.mark.parametrize(
    ("queues", "keys", "load"),
    [
        ([A | {"batch": 10}, B], {}, "1.2"),
        ([A, B], {"arrivals": [{"rate": 0.25, "batch": {"a": 3, "b": {"type": "poisson", "mean": 2}}}]}, "1.55"),
        ([A, B], {"classes": [GEAR | {"batch": {"type": "geometric", "mean": 8}}]}, "1.1"),
        ([A | {"rate_during_visit": {"a": 1.5, "b": 0}}, B], {}, "1.5"),
        ([A | {"rate_during_visit": {"a": 0, "b": 20}}, B | {"rate_during_visit": {"b": 0}}], {}, "2"),
    ],
)
def test_overload_is_refused_with_the_load(queues, keys, load):
    net = network(*queues, **keys)
    assert net.load == pytest.approx(float(load), rel=1e-12)
    for call in EXACT_CALLS.values():
        with pytest.raises(fp.UnstableError, match=f"load: {load} is not below 1"):
            call(net)


def test_rates_during_switchovers_overhead_and_permanent_customers_overload_nothing():
    net = network(A | {"rate_during_switchover": {"b": 50}, "overhead": 100}, B, classes=[PALLET | {"population": 900}])
    assert net.load == pytest.approx(0.3, rel=1e-12)
    assert np.isfinite(net.mean_waiting_times()).all()


def test_a_load_in_slots_needs_probabilities_up_to_one():
    net = network(queue("a", 0.5, {"type": "poisson", "mean": 0.4}, 1), slotted=True)
    assert net.with_load(0.3).queues[0].arrival_rate == pytest.approx(0.75)
    assert net.with_load(0.4).queues[0].arrival_rate == pytest.approx(1)
    with pytest.raises(fp.ModelError, match=r"load: 0.8 cannot be reached.*a\.arrival_rate: 2.* more than 1"):
        net.with_load(0.8)


def test_a_closed_network_has_no_load_to_scale():
    net = network(A | {"arrival_rate": 0}, B | {"arrival_rate": 0}, classes=[PALLET])
    with pytest.raises(fp.ModelError, match="no work to scale"):
        net.with_load(0.5)


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        *((method, ["a"]) for method in ("waiting_time", "sojourn_time", "queue_length")),
        *((method, []) for method in ("mean_waiting_times", "mean_time_in_system", "summary", "sensitivity")),
        ("evaluator", [["load"]]),
    ],
)
def test_an_unknown_class(method, arguments):
    with pytest.raises(fp.ModelError, match=r"'gaer'.*'gear'"):
        getattr(network(A, B, classes=[GEAR, PALLET]), method)(*arguments, customer_class="gaer")
    with pytest.raises(fp.ModelError, match="class"):
        getattr(network(A, B), method)(*arguments, customer_class="gear")


@pytest.mark.parametrize("visit", [2, -1, 0.5, "first", True])
def test_an_unknown_visit(visit):
    net = network(A, B, visits=["a", "b", "a"])
    methods = ["waiting_time", "sojourn_time", "cycle_time", "visit_time", "intervisit_time", "queue_length_covariance"]
    calls = [(method, ["a"]) for method in methods]
    for method, arguments in [*calls, ("queue_length", ["a", "visit_end"]), ("joint_pgf", [[1, 1], "visit_end", "a"])]:
        with pytest.raises(fp.ModelError, match=r"visit = .*'a' has 2 visits.*from 0 to 1"):
            getattr(net, method)(*arguments, visit=visit)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda net: net.waiting_time("b", customer_class="gear"), "'gear' never comes to 'b'.*'a'"),
        (lambda net: net.mean_time_in_system(customer_class="pallet"), "permanent.*sojourn_time"),
        (lambda net: net.cycle_time("*"), "belongs to one queue"),
        (lambda net: net.waiting_time("*", visit=0), "Name that queue"),
        (lambda net: net.queue_length("a", visit=0), "random moment belongs to no visit"),
        (lambda net: net.waiting_time("b", visit=1), "no one is ever served at b, visit 1"),
        (lambda net: net.evaluator(["load"], ["cycle_time.mean"], queues=["*"]), "belongs to one queue"),
    ],
)
def test_questions_without_an_answer(call, message):
    visits = ["a", {"queue": "b", "switchover": 0}, "b"]
    with pytest.raises(fp.ModelError, match=message):
        call(network(A, B, visits=visits, classes=[GEAR, PALLET]))
