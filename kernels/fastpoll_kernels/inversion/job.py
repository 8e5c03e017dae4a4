"""The record that inversion works in."""

from enum import IntEnum

from fastpoll_kernels.compiling.records import Complexes, Floats, Ints, Record
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Points

FIRST_NODES = 96  # the node count doubles from here
SHORT_NODES = 32  # a multiple of every WIDTH. Quantiles try this many first, and twice as many
DOUBLINGS = 12
MOST_NODES = FIRST_NODES << (DOUBLINGS - 1)
ARENA = 3 * MOST_NODES
ENTRIES = 256
KEY = 8
BREAKS = 4096
TILTS = 32


class Curve(IntEnum):
    CDF = 0
    SF = 1
    PDF = 2


class Job(Record):
    transform: int  # the address of a kernel that takes `subject` and `points`
    subject: int  # the address of its record
    points: Points
    law: Description
    derivative: int  # whether the transform is a law's derivative in a parameter
    level: int  # of the transform's refinement
    most_nodes: int
    grace: float  # how far above its aim an error may stay once it takes many nodes to lower it
    cancel: Ints

    # What `survey` and `kinks` find.
    atoms: float  # their total probability
    atoms_weighed: int  # whether that has all its digits. If not, it only tells that the law has a continuous part
    breaks: Floats  # the smallest sums of generators, in order
    break_count: int
    heads: Ints

    # What `tails` finds.
    tilts: Floats
    bounds: Floats
    tilted: int  # whether these two are filled in

    # The transform's values so far: see `spectrum`.
    arena: Complexes
    top: int
    keys: Floats
    places: Ints
    sizes: Ints
    powers: Floats
    entries: int
    failed: int
    tapers: Floats
    tapers_ready: Ints
    short_tapers: Floats
    short_ready: int
    kernel: Floats  # the weights of `smoothing.within_kernel`
    kernel_count: int
