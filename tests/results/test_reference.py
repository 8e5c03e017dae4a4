"""Every value in data/reference.json, with default arguments and no warning."""

import numpy as np
import pytest

import fastpoll as fp
from support.networks import REFERENCE

cases = pytest.mark.parametrize("case", REFERENCE, ids=[case["name"] for case in REFERENCE])


def as_complex(pairs):
    return np.array(pairs) @ [1, 1j]


def has_constants(net):
    return any(time.mean > 0 and time.scv == 0 for q in net.queues for time in (q.service, q.switchover))


@cases
def test_transforms(case):
    net = fp.Network.from_dict(case["network"])
    assert net.load == pytest.approx(case["load"], rel=1e-14)
    for i, queue in enumerate(case["queues"] if "omega" in case else []):
        for customers, law in queue["waiting"].items():
            omega, expected = as_complex(case["omega"]), as_complex(law["lst"])
            np.testing.assert_allclose(net.waiting_time(i, customers).lst(omega), expected, rtol=0, atol=1e-11)


@cases
def test_moments(case):
    net, rtol = fp.Network.from_dict(case["network"]), 1e-8 if case["load"] > 0.99 else 1e-10
    others = {"cycle_moments": net.cycle_time, "visit_moments": net.visit_time, "length_moments": net.queue_length}
    for i, queue in enumerate(case["queues"]):
        pairs = [(net.waiting_time(i, customers), law["moments"]) for customers, law in queue["waiting"].items()]
        for law, expected in pairs + [(others[key](i), queue[key]) for key in others if key in queue]:
            # The reference's zeros are noise.
            np.testing.assert_allclose(law.moment(range(1, len(expected) + 1)), expected, rtol=rtol, atol=1e-50)
    means = [queue["waiting"]["all"]["moments"][0] for queue in case["queues"]]
    np.testing.assert_allclose(net.mean_waiting_times(), means, rtol=rtol)


@cases
def test_cdfs_and_tails(case):
    net = fp.Network.from_dict(case["network"])
    atol = 1e-8 if case["load"] > 0.99 or has_constants(net) else 1e-9
    for i, queue in enumerate(case["queues"]):
        law, expected = net.waiting_time(i), queue["waiting"]["all"]
        values = law.cdf(expected.get("t", []))
        np.testing.assert_allclose(values, expected.get("cdf", []), rtol=0, atol=atol)
        np.testing.assert_allclose(law.sf(expected.get("far_t", [])), expected.get("far_sf", []), rtol=1e-6)


@pytest.mark.parametrize("case", [case for case in REFERENCE if "z" in case], ids=lambda case: case["name"])
def test_joint_pgfs(case):
    net, z = fp.Network.from_dict(case["network"]), as_complex(case["z"])
    assert net.joint_pgf(z) == pytest.approx(as_complex(case["pgf_any"]), abs=1e-11)
    for i, queue in enumerate(case["queues"]):
        for at, expected in queue.get("pgf", {}).items():
            assert net.joint_pgf(z, at, i, as_complex(case["gate"])) == pytest.approx(as_complex(expected), abs=1e-11)
