"""A point of the search for a decay rate that neither settles nor diverges does not count as divergent in silence."""

import re

import pytest

import fastpoll as fp


def test_an_undecided_point_gives_a_warning_whose_range_holds_the_rate():
    def wait():
        queue = fp.Queue(arrival_rate=1, service=fp.Exponential(mean=1), switchover=1, discipline="gated", gates=2)
        return fp.Network([queue], [[0.95]]).with_load(0.3).waiting_time(0)

    rate, impatient = wait().decay_rate(), wait()
    impatient._solver._closed.closure.gap = 1.0  # the iteration is given the rounds that a fast network would need
    with pytest.warns(fp.AccuracyWarning, match="neither settled nor diverged. Lower the load") as caught:
        found = impatient.decay_rate()
    highest = float(re.search(r"may be up to (\S+):", str(caught[0].message))[1])
    assert 0 < found <= rate <= highest
