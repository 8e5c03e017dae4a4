"""The inversion by itself, on transforms whose CDFs are known: no network is involved."""

import math

import numpy as np
import pytest
from scipy import stats

from fastpoll._engine.inversion import new_request
from fastpoll_kernels.compiling.compiler import address_of, kernel
from fastpoll_kernels.compiling.records import Floats, Record
from fastpoll_kernels.inversion.description import add_constant, add_probe, begin_constants, end_constants
from fastpoll_kernels.inversion.entry import answer
from fastpoll_kernels.inversion.job import MOST_NODES
from fastpoll_kernels.inversion.points import Mass, Points
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Effort, Task, Tolerance


class Mixture(Record):
    """Each part is a constant plus a gamma variable of scale 1, whose shape may be 0."""

    count: int
    weights: Floats
    shifts: Floats
    shapes: Floats


@kernel
def transform(mixture, points):
    status = Status.OK.value
    for k in range(points.count):
        omega, total = points.omega[k], 0j
        for m in range(mixture.count):
            is_atom = mixture.shapes[m] == 0
            if points.mass == Mass.ALL or is_atom == (points.mass == Mass.ATOMS):
                if not is_atom and omega.imag == 0 and omega.real <= -1:
                    total, status = total + math.nan, Status.NOT_CONVERGED.value
                exponent = -omega * mixture.shifts[m] - (0j if is_atom else mixture.shapes[m] * np.log(1 + omega))
                total += mixture.weights[m] * np.exp(exponent)
        points.values[k] = total
    return status


class Known:
    def __init__(self, weights, shifts, shapes, step=0.0):
        self.weights, self.shifts, self.shapes = (
            np.array(x, float) for x in np.broadcast_arrays(weights, shifts, shapes)
        )
        self.mixture = Mixture(count=len(self.weights), weights=self.weights, shifts=self.shifts, shapes=self.shapes)
        self.request = request = new_request()
        job, mean = request.job, float(self.weights @ (self.shifts + self.shapes))
        job.update(subject=self.mixture._address, cancel=np.zeros(1, np.int64), most_nodes=MOST_NODES)
        job.transform = address_of(transform, self.mixture, Points())
        job.law.update(unit=mean, typical=mean, far=3 * mean, middle=0.25, longest=mean, gap=1.0, noise=1e-15)
        job.law.update(most_decay=math.inf, overflow=math.inf, may_have_atoms=bool((self.shapes == 0).any()))
        begin_constants(job.law)
        add_constant(job.law, step, True)
        end_constants(job.law)
        add_probe(job.law, step)
        request.update(is_new=1, curve_nodes=MOST_NODES)

    def cdf(self, t):
        since = t - self.shifts
        parts = np.where(self.shapes > 0, stats.gamma.cdf(since, np.maximum(self.shapes, 1e-9)), since >= -1e-12)
        return self.weights @ parts

    def ask(self, task, argument, effort=Effort.THOROUGH, rtol=1e-4, talbot=False):
        relative = effort in (Effort.RELATIVE, Effort.SMOOTH)
        tolerance = Tolerance(target=1e-9, tol=1e-6, rtol=rtol, quantile_tol=0 if relative else 1e-6, effort=effort)
        self.request.update(task=task, argument=argument, tolerance=tolerance, by_talbot=talbot)
        assert answer(self.request) == Status.OK
        return self.request.value, self.request.time_error if task in (Task.PPF, Task.ISF) else self.request.error


def staircase(seed, shapes=0.0):
    """Sixty jumps, or kinks, at multiples of 0.01."""
    rng = np.random.default_rng(seed)
    weights = rng.exponential(size=60) ** 3
    return Known(weights / weights.sum(), np.round(rng.gamma(3, 3, 60), 2) + 0.01, shapes, step=0.01)


@pytest.mark.parametrize("shape", [0.5, 1, 3, 40])
def test_the_curves_of_a_gamma_law(shape):
    law, exact = Known([1], [0], [shape]), stats.gamma(shape)
    for t in exact.ppf([0.001, 0.3, 0.9, 0.9999]):
        for task, expected in (Task.CDF, exact.cdf(t)), (Task.SF, exact.sf(t)), (Task.PDF, exact.pdf(t)):
            value, error = law.ask(task, t)
            assert abs(value - expected) <= error + 1e-15 < 1e-8 * max(1, expected)


def test_a_far_tail_keeps_its_relative_accuracy_and_the_decay_rate_is_the_pole():
    law = Known([1], [0], [2])
    assert law.ask(Task.SF, 60.0)[0] == pytest.approx(stats.gamma.sf(60, 2), rel=1e-6)
    assert law.ask(Task.DECAY_RATE, 0.0)[0] == pytest.approx(1, rel=1e-10)


def test_talbot_agrees_on_a_smooth_law():
    value, error = Known([1], [0], [3]).ask(Task.CDF, 2.0, talbot=True)
    assert abs(value - stats.gamma.cdf(2, 3)) <= error < 1e-9


@pytest.mark.parametrize("t", [0.49, 0.5, 0.51, 1.0, 2.3])
def test_beside_jumps_and_kinks(t):
    law = Known([0.3, 0.2, 0.5], [0.5, 1.0, 0.5], [0, 0, 1], step=0.5)
    value, error = law.ask(Task.CDF, t)
    assert abs(value - law.cdf(t)) <= error + 1e-14 < 1e-7


@pytest.mark.parametrize("effort", [Effort.QUICK, Effort.POLISHED, Effort.THOROUGH])
@pytest.mark.parametrize("level", [0.01, 0.5, 0.99])
def test_the_quantiles_of_a_gamma_law(level, effort):
    assert stats.gamma.cdf(Known([1], [0], [2.5]).ask(Task.PPF, level, effort)[0], 2.5) == pytest.approx(
        level, abs=1e-8
    )


@pytest.mark.parametrize("effort", [Effort.RELATIVE, Effort.SMOOTH])
@pytest.mark.parametrize("rtol", [1e-2, 1e-3])
@pytest.mark.parametrize("shapes", [0.0, 1.0])
def test_a_quantile_to_a_relative_tolerance_is_within_its_error(shapes, rtol, effort):
    """Some levels are within a hair of the top of a jump, where smoothing is the most likely to stray."""
    for seed in range(4):
        law = staircase(seed, shapes)
        tops = [law.cdf(t) + hair for t in np.sort(law.shifts)[10:50:10] for hair in (-1e-5, 1e-5)]
        for level in [0.1, 0.5, 0.9, 0.99, *tops]:
            t, error = law.ask(Task.PPF, level, effort, rtol)
            assert error <= rtol * t or (
                effort == Effort.SMOOTH and level in tops
            )  # that one keeps its kernel, and warns
            assert law.cdf(t - error - 1e-9) < level <= law.cdf(t + error)


def test_the_bound_under_a_normal_kernel_follows_from_a_parabola():
    """For each variance V, some γ makes φ(z)(γ(D² − z²) − M) a lower bound on 1(z ≤ D) − Φ(−z), with a mean ≥ 0."""
    for variance in np.linspace(0, 30, 121):
        reach = math.sqrt(1.4 * variance + 0.5)
        mills, z = stats.norm.sf(reach) / stats.norm.pdf(reach), np.linspace(-reach, reach, 2001)[1:-1]
        largest = ((stats.norm.cdf(z) / stats.norm.pdf(z) + mills) / (reach**2 - z**2)).min()
        assert largest * (reach**2 - variance) >= mills
