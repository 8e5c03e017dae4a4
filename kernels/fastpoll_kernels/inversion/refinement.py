"""The error of a transform that is only approximate, from its results at finer and finer levels."""

import math

from fastpoll_kernels.compiling.compiler import routine

MERGED_ERROR = 1e-6  # that is allowed in a transform, and relatively in a moment

# A level usually has a fifth of the last one's error, and so a quarter of their difference. The estimate is three times
# that, and more if the differences fall more slowly.
_LEAST_SHARE, _MOST_SHARE = 0.75, 4.0
_EXPECTED_FALL = 5.0  # a difference that falls faster may only have passed through 0


@routine
def remaining_error(change: float, last_change: float) -> float:
    """Of a level, from its distance to the one before and from that one's, which is ∞ if there was none."""
    if last_change == math.inf:
        return math.inf
    if change * _EXPECTED_FALL <= last_change:
        return _LEAST_SHARE * last_change / _EXPECTED_FALL
    return change * min(max(3 * change / max(last_change - change, 1e-300), _LEAST_SHARE), _MOST_SHARE)
