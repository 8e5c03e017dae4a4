"""Holding a time in the system, or an order's time, against the simulator."""

import warnings

import numpy as np

import fastpoll as fp

RUNS = 16
# Independent runs give a Student statistic with 15 degrees of freedom. It passes 6.5 once in 100,000 comparisons, and
# the tests make under 2,000.
MOST_STANDARD_ERRORS = 6.5
PAST_A_JUMP = 1 + 1e-6  # a simulated time that lies on a jump may be rounded to either side of it
TOL = 1e-3  # of the exact values, which is below the noise of the runs


def runs_of(net, customers):
    """A run may doubt its own confidence intervals, which are not used here."""
    with warnings.catch_warnings(action="ignore", category=fp.AccuracyWarning):
        return [fp.simulate(net, customers, seed) for seed in range(RUNS)]


def assert_cdf_agrees(law, samples):
    """`samples` has the times of each run."""
    t = np.quantile(samples[0], [0.2, 0.5, 0.8, 0.95]) * PAST_A_JUMP
    assert_shares_agree(t, *law.cdf(t, tol=TOL, return_error=True), samples)


def assert_shares_agree(t, exact, errors, samples):
    measured = np.array([(sample[:, None] <= t).mean(axis=0) for sample in samples])
    bound = MOST_STANDARD_ERRORS * measured.std(axis=0, ddof=1) / RUNS**0.5 + errors + 1e-12
    assert (abs(measured.mean(axis=0) - exact) <= bound).all(), (t, exact, measured.mean(axis=0))
