import numpy as np
import pytest
from scipy import stats


@pytest.fixture
def assert_mean():
    """Holds the mean of correlated values to a figure: within 4.5 standard errors, which must be small enough to tell.

    The errors come from 50 batches. With 4.5 of them, one in 20,000 sound comparisons fails.
    """

    def check(values, expected, precision=0.02):
        error = stats.sem([batch.mean() for batch in np.array_split(values, 50)])
        assert abs(values.mean() - expected) <= 4.5 * error + 1e-9, (values.mean(), expected, error)
        assert error <= precision * abs(expected)

    return check
