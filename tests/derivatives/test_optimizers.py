"""With `rtol`, an evaluator is smooth enough for SciPy's optimizers at their defaults, constant times or not."""

import numpy as np
import pytest

from support.budgets import OBJECTIVES, share_budget
from support.production_lines import two_decimal_line


@pytest.mark.filterwarnings("ignore:.*An optimizer may pass such points")
@pytest.mark.parametrize("method", ["SLSQP", "L-BFGS-B"])
@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("seed", [3, 9, 13])
def test_a_budget_is_shared_within_sixty_evaluations(seed, objective, method):
    """Where a percentile has large steps, the count varies with rounding. `benchmarks.optimizers` has those lines."""
    result = share_budget(two_decimal_line(seed), objective, method)
    assert result.success
    assert result.nfev <= 60
    assert result.fun < 1


@pytest.mark.parametrize("metric", ["ppf(0.99)", "sf(4)", "time_in_system.ppf(0.95)"])
def test_the_derivatives_are_those_of_the_values_all_along_a_path(metric):
    net = two_decimal_line(2)
    f = net.evaluator(["1.service.mean"], [metric], queues=["*" if "system" in metric else 2], rtol=1e-2)
    x = net.queues[1].service.mean * np.linspace(0.9, 1.0, 401)
    values, slopes = f(x[:, None]).ravel(), f.jacobian(x[:, None]).ravel()
    by_trapezoids = np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(x))
    assert abs(by_trapezoids - (values[1:] - values[0])).max() <= 2e-3 * np.ptp(values)
