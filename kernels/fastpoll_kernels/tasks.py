"""What can be asked of a law, how closely, and what comes back."""

from enum import IntEnum
from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Record


class Task(IntEnum):
    CDF = 0
    SF = 1
    PDF = 2
    PPF = 3
    ISF = 4
    DECAY_RATE = 5
    NEXT_BREAK = 6  # the next time at which the CDF may have a kink or a jump
    MOMENT = 7
    VAR = 8
    STD = 9
    LOAD = 10
    TRANSFORM = 11


_CURVES = (Task.CDF.value, Task.SF.value, Task.PDF.value)
_QUANTILES = (Task.PPF.value, Task.ISF.value)
_INVERTED = (*_CURVES, *_QUANTILES, Task.DECAY_RATE.value, Task.NEXT_BREAK.value)
_OF_MOMENTS = (Task.MOMENT.value, Task.VAR.value, Task.STD.value)


@routine
def is_curve(task: int) -> bool:
    return task in _CURVES


@routine
def is_quantile(task: int) -> bool:
    return task in _QUANTILES


@routine
def is_inverted(task: int) -> bool:
    """Whether `inversion` does a task."""
    return task in _INVERTED


@routine
def is_of_moments(task: int) -> bool:
    return task in _OF_MOMENTS


class Effort(IntEnum):
    """How far a quantile goes."""

    QUICK = 0  # to the target error
    POLISHED = 1  # on to where it is smooth in the parameters, unless the law has many kinks
    THOROUGH = 2  # on to there even among many kinks
    RELATIVE = 3  # to `rtol`, and moments too
    SMOOTH = 4  # the same, and all results are smooth in the parameters, jumps or not


class Tolerance(Record):
    target: float  # the error in probability to work towards
    tol: float  # and the one that is allowed
    rtol: float  # a quantile is good enough if it is right to this share of itself
    quantile_tol: float  # or to this in probability
    effort: int
    is_usual: int  # whether `tol` is the default, and not the caller's


@routine
def is_relative(tolerance: Tolerance) -> bool:
    """Whether the caller has asked for no more digits than `rtol`."""
    return tolerance.effort == Effort.RELATIVE or tolerance.effort == Effort.SMOOTH


class Cause(IntEnum):
    """Why a value misses its tolerance, or is NaN."""

    NONE = 0
    ROUNDING = 1
    KINKS = 2
    MERGED_PATHS = 3
    FITTED_TAIL = 4
    HEAVY_LOAD = 5
    OVERFLOW = 6
    TINY_VARIANCE = 7
    UNDECIDED_DECAY = 8
    END_OF_FIT = 9
    NEAR_A_LIMIT = 10  # of a derivative, which is taken a little away from 0
    SQUARE_ROOT = 11  # so too: that of a standard deviation of 0
    NEAR_A_GAP = 12  # of a quantile that must be smooth in the parameters

    NO_CONVERGENCE = 13
    TOO_MANY_PATHS = 14
    NO_TALBOT = 15
    ON_A_JUMP = 16
    AT_A_BOUND = 17


class Estimate(NamedTuple):
    value: float
    error: float  # in the unit of the value
    cause: int
