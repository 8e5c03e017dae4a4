"""The oracle for the general model, against the reference values, the paper's oracle and identities."""

import numpy as np
import pytest

from support import general_networks, naive, networks
from support.general_networks import GENERAL, complex_array
from support.naive_general import NaiveGeneral

OMEGA = np.array([0.2, 0.4 + 1.3j])


@pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])
def test_reference_transforms(case):
    oracle, omega = NaiveGeneral(case["network"]), complex_array(case["omega"])
    results = [result for result in case["results"] if "start" not in result and result["method"] != "time_in_system"]
    assert results
    for result in results:
        argument = np.exp(-omega) if result["method"] == "queue_length" else omega
        options = dict(result["arguments"])
        found = getattr(oracle, result["method"])(options.pop("q"), argument, **options)
        assert found == pytest.approx(complex_array(result["lst"]), abs=1e-9), result


def queue(name, rate, **more):
    return {"name": name, "arrival_rate": rate, "service": 1, "discipline": "gated", **more}


def test_without_switchovers_a_lone_queue_is_mg1():
    expected = 0.6 * OMEGA / (OMEGA - 0.4 * (1 - np.exp(-OMEGA)))
    oracle = NaiveGeneral({"queues": [queue("a", 0.4)], "visits": ["a", "a"]})
    assert oracle.waiting_time("a", OMEGA) == pytest.approx(expected, abs=1e-10)
    assert oracle.queue_length("a", 0) == pytest.approx(0.6, abs=1e-10)


def test_without_switchovers_a_lone_slotted_queue_is_geo_d_1():
    x = np.exp(-OMEGA)
    expected = (1 - 0.6) * (1 - x) / (1 - x - 0.2 * (1 - x**3))
    oracle = NaiveGeneral({"queues": [queue("a", 0.2, service=3)], "slotted": True})
    assert oracle.waiting_time("a", OMEGA) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_plain_networks_agree_with_the_papers_formulas(seed):
    spec = networks.random_spec(np.random.default_rng(seed), queues=3, load=0.5, routing="dense")
    oracle, paper = NaiveGeneral(spec), naive.Naive(spec)
    for method in ("waiting_time", "cycle_time", "visit_time", "intervisit_time"):
        assert getattr(oracle, method)(1, OMEGA[1]) == pytest.approx(getattr(paper, method)(1, OMEGA[1]), abs=1e-9)


def test_a_gated_visit_serves_those_whom_it_finds():
    queues = [queue("a", 0.2, switchover=1, overhead=2), queue("b", 0.3, switchover=0.5)]
    oracle = NaiveGeneral({"queues": queues, "visits": ["a", "b", "a"]})
    for visit in (None, 0, 1):
        found = oracle.queue_length_at_visit_start("a", np.exp(-OMEGA), visit=visit)
        assert found == pytest.approx(oracle.visit_time("a", OMEGA, visit), abs=1e-12)
        before = oracle.queue_length_at_visit_start("a", np.exp(-OMEGA), visit=visit, overhead=False)
        assert found == pytest.approx(before * np.exp(-2 * OMEGA), abs=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_a_table_listed_twice_changes_nothing(seed):
    features = [feature for feature in general_networks.FEATURES if feature != "global_gates"]
    spec = general_networks.random_spec(np.random.default_rng(seed), features)
    twice = {**spec, "visits": 2 * spec.get("visits", [queue["name"] for queue in spec["queues"]])}
    expected = NaiveGeneral(spec).waiting_time("*", OMEGA)
    assert NaiveGeneral(twice).waiting_time("*", OMEGA) == pytest.approx(expected, abs=1e-9)
