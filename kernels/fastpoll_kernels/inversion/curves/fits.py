"""What it adds to a result's error that the transform of some time is a fitted rational function.

Such a fit is the exact transform of a slightly different, signed law. So inversion does not magnify its error, as it
does rounding: a probability is off by about as much as the transform is at the frequency 1/t.
"""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.inversion.description import Description

# For a time of mean 1, the error of (1 − LST(s))/s is at most FIT_ERROR·(|s| + FIT_FLOOR)/(1 + |s|)².
FIT_ERROR, FIT_FLOOR = 1e-12, 5e-3
TILTED_FIT_ERROR = 1e-9  # relative, as far left of the imaginary axis as a light tail is fitted
FEW_DIGITS = 1e-3  # the relative error from which a far tail that rests on a fit is reported, however small it is
_SAFETY = 3.0  # errors at neighbouring frequencies add up, and so do those of several times


@routine
def fit_error(law: Description, density: bool, t: float, value: float) -> float:
    """Of a value that was found without a tilt."""
    if not law.fitted:
        return 0.0
    error = _SAFETY * FIT_ERROR * min(1.0, (law.longest / (t + law.longest) + FIT_FLOOR) / law.gap)
    if not density:
        return error
    # Near 0 the fit cannot follow a density such as a Weibull one, which rises or falls as a power of t.
    return error / law.longest + min(error / max(t, law.finest_fit), abs(value))


@routine
def tilted_fit_error(law: Description, exponent: float) -> float:
    """Relative to Chernoff's bound, where the tilt times the time is `exponent`. The fit moves the decay rate too."""
    return law.fitted * TILTED_FIT_ERROR * (1 + exponent)
