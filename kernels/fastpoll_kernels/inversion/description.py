"""What is known of a law before its transform is evaluated: its scale, and its jumps, kinks and ripples."""

import math

import numpy as np

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Floats, Record

FUZZ = 4e-15  # times that differ by this share are the same time
GENERATORS = 512
PROBES = 16
MIDDLE = 0.25  # the usual guess at a median, over that at the 99th percentile
_FINEST = 2e6  # steps in one constant: a finer lattice could not be summed over
_EXACT_BITS = 20  # sums of very many constants of so few binary digits are still free of rounding
_SAME_PHASE = 1e-12


class Description(Record):
    unit: float  # a typical long value
    typical: float  # a first guess at the mean
    far: float  # and at the 99th percentile
    middle: float  # and at the median, as a share of that
    longest: float  # the longest single time that the variable is made of
    gap: float  # 1 − ρ. The law may have features this much smaller than its unit, and its rounding grows as 1/gap
    noise: float  # the relative rounding error of the transform
    counts: int  # whether the variable is a number of customers
    whole: int  # whether it is a whole number
    least_decay: float  # the decay rate is at least this, and at most the next
    most_decay: float
    overflow: float  # a transform that is finite up to this rate is finite everywhere

    fitted: int  # whether some time's transform is a fitted rational function
    finest_fit: float  # the shortest time on which the errors of those fits vary in this law

    has_levels: int  # whether the transform is approximate, and can be refined
    may_have_atoms: int
    has_shifts: int
    rough: int  # whether the CDF has kinks or jumps

    # They lie at a shift plus a sum of generators.
    generators: Floats
    generator_count: int  # above GENERATORS if there are too many to list
    step: float  # of the lattice that holds the generators, or 0
    whole_step: float  # and the shifts too
    exact: int  # whether sums of these constants are free of rounding
    largest: float

    probes: Floats  # frequencies at which the law may ripple
    probe_count: int
    scan: float  # the frequency up to which to look in any case, if that is cheap


@routine
def common_step(step: float, value: float) -> float:
    """The longest step of which both are multiples, by continued fractions. ∞ stands for any, and 0 for none."""
    if value == 0 or step == 0 or step == math.inf:
        return value if step == math.inf and value > 0 else step
    ratio = rest = value / step
    parts, earlier = 1.0, 0.0
    while parts * max(ratio, 1.0) < _FINEST:
        if abs(parts * ratio - np.floor(parts * ratio + 0.5)) <= 0.4 * FUZZ * parts * ratio:  # two such steps fit FUZZ
            return step / parts
        rest = 1 / (rest - np.floor(rest))
        if not rest < _FINEST:
            break
        parts, earlier = np.floor(rest) * parts + earlier, parts
    return 0.0


@routine
def begin_constants(law: Description) -> None:
    law.step = law.whole_step = math.inf
    law.exact, law.generator_count, law.largest, law.has_shifts = 1, 0, 0.0, 0
    law.probe_count, law.scan = 0, 0.0


@routine
def add_constant(law: Description, value: float, generates: bool) -> None:
    """Note a constant that the law is made of. It `generates` kinks unless the shifts account for it."""
    law.whole_step, law.largest = common_step(law.whole_step, value), max(law.largest, value)
    law.exact &= math.frexp(value)[0] * 2.0**_EXACT_BITS % 1 == 0
    count = law.generator_count
    if not generates:
        return
    law.step = common_step(law.step, value)
    if value == 0 or count > GENERATORS:
        return
    for m in range(count):
        if abs(law.generators[m] - value) <= FUZZ * value:
            return
    law.generators[min(count, GENERATORS - 1)] = value
    law.generator_count += 1


@routine
def end_constants(law: Description) -> None:
    law.rough = law.largest > 0
    if not (law.rough and law.largest < _FINEST * law.whole_step):
        law.whole_step = 0.0
    if law.step == math.inf:
        law.step = law.largest


@routine
def add_probe(law: Description, period: float) -> None:
    if 0 < period < math.inf and law.probe_count < PROBES:
        for m in range(law.probe_count):
            if abs(law.probes[m] * period - 2 * math.pi) < _SAME_PHASE:
                return
        law.probes[law.probe_count] = 2 * math.pi / period
        law.probe_count += 1
