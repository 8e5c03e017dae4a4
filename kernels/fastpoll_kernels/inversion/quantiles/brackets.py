"""An interval in which a root is looked for. Its ends are tried only if a step leads to them."""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import routine

MOST_STEPS = 60  # so many halvings leave nothing but rounding


class Bracket(NamedTuple):
    low: float
    high: float
    first: float  # the ends that it began with
    last: float


@routine
def between(first: float, last: float) -> Bracket:
    return Bracket(first, last, first, last)


@routine
def is_outside(bracket: Bracket, t: float, reached: bool) -> bool:
    """Whether the value at t, which has or has not `reached` the level, puts the root beyond the first ends."""
    return t == (bracket.first if reached else bracket.last)


@routine
def narrowed(bracket: Bracket, t: float, reached: bool) -> Bracket:
    return Bracket(bracket.low if reached else t, t if reached else bracket.high, bracket.first, bracket.last)


@routine
def next_trial(bracket: Bracket, guess: float) -> float:
    """The guess if it is inside, or else an untried end or the middle."""
    low, high, first, last = bracket
    if low < guess < high:
        return guess
    if guess >= high == last:
        return last
    return first if guess <= low == first else 0.5 * (low + high)
