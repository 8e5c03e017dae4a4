"""Accuracy on demand: a value is within `rtol` of itself, or it is flagged."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from fastpoll._sweep import advice
from fastpoll_kernels.status import Status
from support.closed_forms import single
from support.production_lines import FILES, blurred_cdf, lattice_cdf, two_decimal_line

MM1 = single(0.5, fp.Exponential(mean=1))
REWORK = fp.example("rework")
LEAD = "time_in_system.ppf(0.95)"


@pytest.mark.parametrize("rtol", [1e-1, 1e-2, 1e-4, 1e-6, 1e-9])
def test_the_quantiles_of_mm1(rtol):
    levels = np.array([max(1e-4, 1e-11 / rtol), 0.1, 0.5, 0.9, 0.99, 1 - 1e-6])
    found, errors = MM1.sojourn_time(0).ppf(levels, rtol=rtol, return_error=True)
    assert (abs(found + 2 * np.log1p(-levels)) <= errors + 1e-10 * found).all()
    assert (errors <= rtol * found).all()
    assert MM1.sojourn_time(0).isf(1e-30, rtol=rtol) == pytest.approx(60 * math.log(10), rel=rtol)
    assert MM1.waiting_time(0).ppf(0.3, rtol=rtol) == 0  # within the atom at 0


def test_a_count_keeps_whole_quantiles():
    assert MM1.queue_length(0).ppf([0.4, 0.9, 0.99], rtol=0.01).tolist() == [0, 3, 6]


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 7, 8])
def test_waits_on_a_lattice_against_one_fft(seed):
    net, levels = two_decimal_line(seed), np.array([0.1, 0.5, 0.9, 0.99])
    for queue in 1, len(net) - 1:
        law = net.waiting_time(queue)
        found = {rtol: law.ppf(levels, rtol=rtol) for rtol in (1e-2, 1e-3, 1e-4)}
        exact = 0.01 * np.searchsorted(lattice_cdf(law, 0.01, 1.1 * found[1e-2][-1]), levels)
        for rtol, values in found.items():
            assert_allclose(values, exact, rtol=rtol)


@pytest.mark.parametrize("seed", range(6))
def test_lead_times_against_a_plain_fourier_sum(seed):
    law = two_decimal_line(seed).time_in_system()
    for rtol in 1e-2, 1e-3:
        t = law.ppf(0.95, rtol=rtol)
        below, above = blurred_cdf(law, [t * (1 - rtol), t * (1 + rtol)], 0.3 * rtol * t if rtol > 1e-3 else 1e-3 * t)
        assert below < 0.95 < above


@pytest.mark.parametrize("load", [0.3, 0.47, 0.51, 0.9])
def test_the_press_cell_needs_no_warning_at_the_default_accuracy(load):
    law = fp.Network.from_file(FILES["press"]).with_load(load).time_in_system()
    assert law.ppf(0.95) == pytest.approx(law.ppf(0.95, rtol=1e-5), rel=1e-4)


@pytest.mark.parametrize("rtol", [1e-2, 1e-4])
def test_moments(rtol):
    for law in REWORK.time_in_system(), REWORK.waiting_time(1), REWORK.cycle_time(0):
        found = law.mean(rtol=rtol), law.std(rtol=rtol), law.var(rtol=rtol), law.moment(3, rtol=rtol)
        assert_allclose(found, [law.mean(), law.std(), law.var(), law.moment(3, rtol=1e-5)], rtol=rtol)


def test_a_narrow_variance_is_still_within_rtol():
    net = single(1e-4, fp.Exponential(mean=1), switchover=100, discipline="gated")
    assert net.cycle_time(0).var(rtol=1e-2) == pytest.approx(net.cycle_time(0).var(), rel=1e-2)


def test_a_law_a_sweep_and_a_summary_agree():
    law, metrics = REWORK.waiting_time("paint"), ["ppf(0.9)", "std", "sf(3)"]
    swept = fp.sweep(REWORK, {"paint.switchover.mean": [0.5]}, metrics=metrics, queues=["paint"], rtol=1e-3)
    assert swept["ppf(0.9)"].item() == pytest.approx(law.ppf(0.9, rtol=1e-3), rel=1e-12)
    assert swept["sf(3)"].item() == pytest.approx(law.sf(3), abs=1e-9)  # probabilities keep `tol`
    assert_allclose(REWORK.summary(rtol=1e-3), REWORK.summary(), rtol=1e-3)


def test_a_quantile_does_not_depend_on_the_others_that_are_asked():
    law, levels = REWORK.time_in_system(), [0.5, 0.6, 0.9, 0.95, 0.99]
    assert law.ppf(levels, rtol=1e-2).tolist() == [law.ppf(level, rtol=1e-2) for level in levels]


def test_what_cannot_be_met_is_flagged_with_its_cause():
    with pytest.warns(fp.AccuracyWarning, match="misses rtol = 1e-15.*Rounding"):
        MM1.sojourn_time(0).ppf(0.5, rtol=1e-15)
    with pytest.warns(fp.AccuracyWarning, match="1 may miss the tolerance.*Rounding"):
        swept = fp.sweep(MM1, {"load": [0.5]}, metrics="sojourn_time.ppf(0.5)", rtol=1e-15)
    assert swept.status.item() == Status.INACCURATE


@pytest.mark.parametrize("rtol", [0, -1e-3, math.nan, "0.01", True])
def test_a_bad_rtol_is_refused_everywhere(rtol):
    law = MM1.waiting_time(0)
    calls = [law.mean, law.std, MM1.summary, MM1.sensitivity, lambda rtol: law.moment(2, rtol=rtol)]
    calls += [lambda rtol: MM1.evaluator(["load"], rtol=rtol), lambda rtol: fp.sweep(MM1, {"load": [0.5]}, rtol=rtol)]
    for call in calls:
        with pytest.raises(fp.ModelError, match="give a positive number"):
            call(rtol=rtol)


def test_rtol_is_part_of_a_store_only_where_it_was_given(tmp_path):
    def job(name, **options):
        swept = fp.sweep(MM1, {"load": [0.6]}, metrics="ppf(0.9)", store=tmp_path / name, **options)
        return json.loads(swept.attrs["job"])

    assert "rtol" not in job("usual")
    assert job("loose", rtol=1e-3)["rtol"] == job("loose", rtol=1e-3)["rtol"] == 1e-3
    with pytest.raises(fp.ModelError, match="rtol"):
        job("usual", rtol=1e-3)


def test_a_long_sweep_says_once_what_rtol_would_do(monkeypatch, capsys):
    def said(metric, **options):
        fp.sweep(REWORK, {"load": [0.5, 0.6, 0.7, 0.8]}, metrics=metric, queues=["*"], **options)
        return capsys.readouterr().err.count("With rtol=0.001")

    assert said(LEAD) == 0
    for name in "_LONG_SECONDS", "_TIMED_SECONDS", "_WORTH_SAYING":
        monkeypatch.setattr(advice, name, 0.0)
    assert (said(LEAD), said(LEAD, rtol=1e-2), said("mean")) == (1, 0, 0)


@pytest.mark.parametrize(("seed", "queue", "level"), [(37, 1, 0.99), (178, 2, 0.5), (178, 2, 0.99)])
def test_a_comb_of_jumps_that_looks_smooth_to_a_short_sum(seed, queue, level):
    net = two_decimal_line(seed)
    law, f = net.waiting_time(queue), net.evaluator(["load"], [f"ppf({level})"], queues=[queue], rtol=1e-3)
    found = [law.ppf(level, rtol=1e-3), f([net.load]).item()]
    assert_allclose(found, 0.01 * np.searchsorted(lattice_cdf(law, 0.01, 1.1 * found[0]), level), rtol=1e-3)


def test_a_merged_quantile_in_slots_is_the_step_of_its_cdf():
    queue = fp.Queue(arrival_rate=0.1, service=fp.Geometric(mean=2), switchover=1, discipline="gated")
    law = fp.Network([queue], {0: {0: 0.4}}, slotted=True).time_in_system()
    levels = np.array([0.3, 0.5, 0.9, 0.99])
    assert law.ppf(levels).tolist() == np.searchsorted(law.cdf(np.arange(80)), levels).tolist()
