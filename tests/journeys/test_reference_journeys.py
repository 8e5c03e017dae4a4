"""The known values of times in the system and of transients."""

import pytest

import fastpoll as fp
from support.general_networks import GENERAL, JOURNEYS, complex_array


def results(cases, wanted):
    found = [(case, result) for case in cases for result in case["results"] if wanted(result)]
    assert found
    return pytest.mark.parametrize(("case", "result"), found, ids=[case["name"] for case, _ in found])


@results(GENERAL, lambda result: result["method"] == "time_in_system")
def test_times_on_fixed_routes(case, result):
    law = fp.Network.from_dict(case["network"]).time_in_system(**result["arguments"])
    assert law.lst(complex_array(case["omega"])) == pytest.approx(complex_array(result["lst"]), abs=1e-10)
    assert law.moment([1, 2, 3]) == pytest.approx(result["moments"], rel=1e-8)


@results(JOURNEYS, lambda result: True)
def test_times_with_merged_paths(case, result):
    net = fp.Network.from_dict(case["network"])
    law = net.time_in_system(**result["arguments"])
    assert law.lst(complex_array(case["omega"])) == pytest.approx(complex_array(result["lst"]), abs=1e-6)
    assert law.mean() == pytest.approx(net.mean_time_in_system(), rel=1e-8)


@results(GENERAL, lambda result: "start" in result)
def test_transients(case, result):
    course = fp.Network.from_dict(case["network"]).transient(start=result["start"])
    law = getattr(course, result["method"])(**result["arguments"])
    assert law.lst(complex_array(case["omega"])) == pytest.approx(complex_array(result["lst"]), abs=1e-10)
    assert law.moment([1, 2, 3]) == pytest.approx(result["moments"], rel=1e-8)
