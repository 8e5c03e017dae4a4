"""The oracle against the reference values, and the random networks that are fed to it."""

import mpmath
import numpy as np
import pytest

from support import naive, networks
from support.naive import Naive

CASES = {case["name"]: case for case in networks.REFERENCE if "omega" in case}
WITH_SWITCHOVERS = [name for name in CASES if name != "no switch-over time"]


@pytest.mark.parametrize("name", WITH_SWITCHOVERS)
def test_waits_match_the_reference(name):
    case = CASES[name]
    oracle = Naive(case["network"])
    for i, queue in enumerate(case["queues"]):
        for k in (2 + i % 2, 4 + i % 2):
            for customers, expected in queue["waiting"].items():
                value = oracle.waiting_time(i, complex(*case["omega"][k]), customers)
                assert value == pytest.approx(complex(*expected["lst"][k]), abs=1e-11)


def test_a_large_omega_with_constant_times():
    # At an exhaustive queue that no route leads to, W = (1 - I) / ((ω - λ(1 - B)) E[C]); here I is below exp(-160).
    spec, omega = CASES["example 1, load 0.5"]["network"], 40 + 3j
    expected = 1 / ((omega - spec["queues"][0]["arrival_rate"]) * 8)
    assert Naive(spec).waiting_time(0, omega) == pytest.approx(expected, abs=1e-15)


@pytest.mark.parametrize("name", WITH_SWITCHOVERS)
def test_joint_pgfs_match_the_reference(name):
    case = CASES[name]
    oracle = Naive(case["network"])
    z, gate = [complex(*x) for x in case["z"]], complex(*case["gate"])
    assert oracle.joint_pgf(z, "any") == pytest.approx(complex(*case["pgf_any"]), abs=1e-11)
    for i, queue in enumerate(case["queues"]):
        for at, expected in queue["pgf"].items():
            assert oracle.joint_pgf(z, at, i, gate) == pytest.approx(complex(*expected), abs=1e-11)


@pytest.mark.parametrize(
    ("name", "i", "k"),
    [("example 2, M=1", 1, 0), ("removable singularity", 1, 7), ("no switch-over time", 0, 3)],
)
def test_mpmath_reaches_what_floats_cannot(name, i, k):
    case = CASES[name]
    with mpmath.workdps(32):
        value = Naive(case["network"]).waiting_time(i, mpmath.mpc(*case["omega"][k]))
    assert complex(value) == pytest.approx(complex(*case["queues"][i]["waiting"]["all"]["lst"][k]), abs=1e-14)


@pytest.mark.parametrize("name", ["rework, gege", "mixed laws"])
def test_periods_have_the_reference_moments(name):
    case = CASES[name]
    oracle = Naive(case["network"])
    omega = 1e-4j
    for i, queue in enumerate(case["queues"]):
        for transform, moments in [(oracle.cycle_time, "cycle_moments"), (oracle.visit_time, "visit_moments")]:
            m1, m2, m3 = queue[moments][:3]
            series = 1 - m1 * omega + m2 * omega**2 / 2 - m3 * omega**3 / 6
            assert transform(i, omega) == pytest.approx(series, abs=1e-11)
        away = oracle.mean_cycle - queue["visit_moments"][0]
        assert -oracle.intervisit_time(i, 1e-7j).imag / 1e-7 == pytest.approx(away, rel=1e-7)


@pytest.mark.parametrize("kind", networks.ALL)
def test_a_random_law_has_its_mean_in_both_arithmetics(kind):
    law = networks.random_law(np.random.default_rng(3), kind, 1.7)
    assert naive.mean(law) == pytest.approx(1.7, rel=1e-14)
    with mpmath.workdps(40):
        precise = naive.converted(law, mpmath.mpf)
        assert float((1 - naive.lst(precise, mpmath.mpf(1e-18), mpmath)) / 1e-18) == pytest.approx(1.7, rel=1e-14)
        value = complex(naive.lst(precise, mpmath.mpc(1, 2), mpmath))
    assert naive.lst(law, 1 + 2j) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize("routing", networks.ROUTINGS)
def test_a_random_network_has_its_load_and_proper_waits(routing):
    spec = networks.random_spec(np.random.default_rng(5), queues=3, load=0.4, routing=routing)
    oracle = Naive(spec)
    assert oracle.rho == pytest.approx(0.4, rel=1e-14)
    assert oracle.waiting_time(0, 0.0) == pytest.approx(1, abs=1e-9)


def test_a_sparse_network_has_three_routes_at_most():
    spec = networks.sparse_spec(50, 0.9, seed=1)
    assert max(len(row) for row in spec["routing"].values()) == 3
    assert spec == networks.sparse_spec(50, 0.9, seed=1)
