"""Percentiles of laws with many jumps, judged by their error in time, and the far ends of simple laws."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastpoll as fp
from support.closed_forms import single
from support.production_lines import FILES, ON_A_LATTICE, blurred_cdf, lattice_cdf, random_line

LEVELS = np.array([0.5, 0.9, 0.99])
MM1 = single(0.5, fp.Exponential(mean=1))
PRESS = fp.Network.from_file(FILES["press"])


def assert_on_lattice(law, step, *found):
    exact = step * np.searchsorted(lattice_cdf(law, step, 1.01 * found[0][-1]), LEVELS)
    for values in found:
        assert_allclose(values, exact, rtol=1e-4)
    return exact


def test_the_press_cell_against_its_lattice():
    table = PRESS.summary()
    cells = fp.sweep(PRESS, {"load": [0.9]}, metrics=[f"ppf({q})" for q in LEVELS])
    assert (cells.status == 1).all()
    for queue in ("press", "gauge", "pack"):
        law, swept = PRESS.waiting_time(queue), [cells[f"ppf({q})"].sel(queue=queue).item() for q in LEVELS]
        values, errors = law.ppf(LEVELS, return_error=True)
        exact = assert_on_lattice(law, 0.025, values, table.loc[queue, ["p50", "p90", "p99"]].to_numpy(), swept)
        assert (abs(values - exact) <= errors + 1e-9).all()
        assert (errors <= 1e-4 * values).all()


@pytest.mark.parametrize("seed", range(4))
def test_seeded_lines_against_their_lattices(seed):
    net = random_line(seed, ON_A_LATTICE, decimals=3 - seed % 2)
    law = net.waiting_time(len(net) - 1)
    assert_on_lattice(law, 10.0 ** (seed % 2 - 3), law.ppf(LEVELS))


def test_a_percentile_that_the_lowest_frequencies_could_spoil():
    law = random_line(125, ON_A_LATTICE).waiting_time(2)
    assert law.ppf(0.95) == pytest.approx(0.001 * np.searchsorted(lattice_cdf(law, 0.001, 32), 0.95), rel=1e-4)


@pytest.mark.parametrize(("line", "queue", "level"), [("bracket", "drill", 0.5), (4, 1, 0.9), (5, 0, 0.99)])
def test_lines_with_continuous_times_too(line, queue, level):
    net = fp.Network.from_file(FILES[line]) if line in FILES else random_line(line)
    law = net.waiting_time(queue)
    t = law.ppf(level)
    below, above = blurred_cdf(law, [t * (1 - 1e-4), t * (1 + 1e-4)], 2e-5 * t)
    assert below < level < above


def test_the_bracket_cell_has_no_warning():
    table = fp.Network.from_file(FILES["bracket"]).summary()
    assert (np.diff(table[["p50", "p90", "p99"]]) > 0).all()


def test_rtol_sets_the_error_in_time():
    law = PRESS.waiting_time("deburr")
    exact = 0.025 * np.searchsorted(lattice_cdf(law, 0.025, 1450), 0.99)
    for rtol in 1e-2, 1e-3, 1e-6:
        value, error = law.isf(0.01, rtol=rtol, return_error=True)
        assert abs(value - exact) <= error + 1e-9 <= rtol * value


def test_a_percentile_that_misses_both_tolerances_warns():
    law = random_line(0, ON_A_LATTICE, decimals=6).waiting_time(1)
    with pytest.warns(fp.AccuracyWarning, match="in time and .* in probability"):
        value, error = law.ppf(0.5, rtol=1e-8, return_error=True)
    assert 1e-8 * value < error < 1e-4 * value


@pytest.mark.parametrize("rtol", [0, -1e-3, math.nan, "small", True])
def test_a_bad_rtol(rtol):
    with pytest.raises(fp.ModelError, match="rtol"):
        MM1.waiting_time(0).ppf(0.9, rtol=rtol)


def test_errors_in_time_of_smooth_laws():
    q = np.array([[0.0, 0.6], [0.99, math.nan]])
    values, errors = MM1.waiting_time(0).ppf(q, return_error=True)
    assert values.shape == errors.shape == q.shape
    assert (abs(values - 2 * np.log(np.maximum(0.5 / (1 - q), 1))).ravel() <= errors.ravel())[:3].all()
    assert (errors <= 1e-6 * values).ravel()[:3].all()
    assert MM1.heavy_traffic().waiting_time(0).ppf(0.9, return_error=True)[1] < 1e-10


def test_the_rounding_step_that_a_warning_names_cures_it():
    def line(step):
        times = [step * round(time / step) for time in (1.23457, 2.71829, 0.57722)]
        queues = [fp.Queue(arrival_rate=0.2, service=times[0], switchover=times[2], discipline="gated")]
        queues.append(fp.Queue(service=times[1], switchover=times[2], discipline="gated"))
        return fp.Network(queues, {0: {1: 1.0}}).waiting_time(1)

    t = line(1e-5).ppf(0.9)
    with pytest.warns(fp.AccuracyWarning, match="multiples of") as caught:
        line(1e-5).cdf(t)
    step = float(re.search(r"multiples of ([\d.e-]+),", str(caught[0].message))[1])
    assert step <= 0.1
    assert line(step).cdf(t, return_error=True)[1] < 1e-6


def test_the_farthest_tail_of_mm1():
    assert MM1.waiting_time(0).isf(1e-300) == pytest.approx(2 * math.log(0.5e300), rel=1e-7)
    with pytest.warns(fp.AccuracyWarning):
        MM1.waiting_time(0).isf(1e-320)


def test_ppf_undoes_cdf_on_whole_numbers():
    law, counts = MM1.queue_length(0), np.arange(30)
    assert (law.ppf(law.cdf(counts)) == counts).all()


@pytest.mark.filterwarnings("ignore::fastpoll.AccuracyWarning")
@pytest.mark.parametrize("t", [1e-20, 1e-12, 1e-8])
@pytest.mark.parametrize("scv", [1.5, 2, 4])
def test_a_density_that_is_unbounded_at_0(scv, t):
    """Half of the customers do not wait, and the others add a density that vanishes at 0."""
    expected = 0.5 * t ** (1 / scv - 1) / (math.gamma(1 / scv) * scv ** (1 / scv))
    value, error = single(0.5, fp.Gamma(mean=1, scv=scv)).sojourn_time(0).pdf(t, return_error=True)
    assert abs(value - expected) <= error + 1e-7 * expected
