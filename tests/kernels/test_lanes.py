"""The elementary functions on lanes, against mpmath."""

import mpmath
import numba
import numpy as np
import pytest

from fastpoll_kernels.compiling.lanes import functions as fn
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import start_of

FUNCTIONS = [mpmath.expm1, mpmath.log1p, lambda x: x / (1 + x)]


@numba.njit
def secants(a, b, values, slopes):
    for k in range(0, len(a), WIDTH):
        x = fn.secant(fn.read(start_of(a), k), fn.read(start_of(b), k), 1.0)
        for row, y in enumerate((fn.expm1(x), fn.log1p(x), fn.saturate(x))):
            fn.write(start_of(values), row * len(a) + k, y.a)
            fn.write(start_of(slopes), row * len(a) + k, y.slope)


@pytest.mark.parametrize("gap", [0, 1e-200, 1e-9, 0.05, 0.3, 4])
def test_values_and_divided_differences_keep_their_digits(gap):
    rng = np.random.default_rng(0)
    a = 10 ** rng.uniform(-30, 0.7, 256) * np.exp(1j * rng.uniform(-2, 2, 256))
    b = a + gap * np.exp(1j * rng.uniform(-1.5, 1.5, 256))
    values, slopes = np.empty((2, 3, 256), complex)
    secants(a, b, values, slopes)
    with mpmath.workdps(260):
        for f, value, slope in zip(FUNCTIONS, values, slopes, strict=True):
            ends = [(mpmath.mpc(x), mpmath.mpc(y) + 1e-220) for x, y in zip(a, b, strict=True)]
            np.testing.assert_allclose(value, [complex(f(x)) for x, _ in ends], rtol=3e-15)
            np.testing.assert_allclose(slope, [complex((f(y) - f(x)) / (y - x)) for x, y in ends], rtol=2e-14)
