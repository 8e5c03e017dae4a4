"""The exceptions and the warning that fastpoll raises."""

import os
import sys
import warnings


class ModelError(ValueError):
    """A network, a file or a request about one is invalid. The message gives the place, the value and a remedy."""


class UnstableError(ModelError):
    """The load is 1 or more, so the network has no steady state."""


class NoLimitError(ModelError):
    """A question is sound, but its answer does not settle on the scale of 1/(1 − ρ)."""


class ConvergenceError(ArithmeticError):
    """An iteration did not converge, so there is no result."""


class AccuracyWarning(UserWarning):
    """A result was returned that may miss its tolerance."""


def warn_inaccurate(message: str) -> None:
    """Issue an `AccuracyWarning` that points at the caller's own line."""
    package, level, frame = os.path.dirname(__file__) + os.sep, 2, sys._getframe(1)
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)
