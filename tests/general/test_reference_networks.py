"""The reference networks of the general model, against their known values and the simulator."""

import numpy as np
import pytest

import fastpoll as fp
from support.general_networks import GENERAL, complex_array

RUNS, CUSTOMERS = 16, 25_000
# Independent runs give a Student statistic with 15 degrees of freedom. It passes 6.5 once in 100,000 comparisons, and
# this file makes under 2,000.
MOST_STANDARD_ERRORS = 6.5
PAST_A_JUMP = 1 + 1e-6  # a simulated time that lies on a jump may be rounded to either side of it

cases = pytest.mark.parametrize("case", GENERAL, ids=lambda case: case["name"])


def steady_laws(case, net):
    results = [result for result in case["results"] if "start" not in result and result["method"] != "time_in_system"]
    assert results
    return [(result, getattr(net, result["method"])(**result["arguments"])) for result in results]


@cases
def test_transforms_and_moments(case):
    for result, law in steady_laws(case, fp.Network.from_dict(case["network"])):
        assert law.lst(complex_array(case["omega"])) == pytest.approx(complex_array(result["lst"]), abs=1e-10), law
        assert law.moment([1, 2, 3]) == pytest.approx(result["moments"], rel=1e-8), law


def measured_cdfs(runs, method, arguments):
    """Some points in the body of a law, and each run's estimate of the CDF there."""
    if method == "queue_length":
        cdfs = [np.pad(run.queue_length_pmf(**arguments), (0, 2)).cumsum() for run in runs]
        counts = np.unique([0, *np.searchsorted(cdfs[0], [0.5, 0.9])])
        return counts, np.array([cdf[counts] for cdf in cdfs])
    samples = [getattr(run, method + "s")(**arguments) for run in runs]
    t = np.quantile(samples[0], [0.1, 0.5, 0.8, 0.95]) * PAST_A_JUMP
    return t, np.array([(sample[:, None] <= t).mean(axis=0) for sample in samples])


@cases
def test_cdfs_agree_with_the_simulator(case):
    net = fp.Network.from_dict(case["network"])
    runs = [fp.simulate(net, CUSTOMERS, seed) for seed in range(RUNS)]
    for result, law in steady_laws(case, net):
        t, measured = measured_cdfs(runs, result["method"], result["arguments"])
        exact, errors = law.cdf(t, return_error=True)
        bound = MOST_STANDARD_ERRORS * measured.std(axis=0, ddof=1) / RUNS**0.5 + errors + 1e-12
        assert (abs(measured.mean(axis=0) - exact) <= bound).all(), (law, t)
