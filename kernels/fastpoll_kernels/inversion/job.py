"""The record that inversion works in."""

from enum import IntEnum

from fastpoll_kernels.compiling.records import Complexes, Floats, Ints, Record
from fastpoll_kernels.net import Net, Query

FIRST_NODES = 96  # the node count doubles from here
DOUBLINGS = 12
MOST_NODES = FIRST_NODES << (DOUBLINGS - 1)
ARENA = 3 * MOST_NODES
ENTRIES = 256
KEY = 7
BREAKS = 4096
GENERATORS = 512
PROBES = 16
TILTS = 32


class Curve(IntEnum):
    CDF = 0
    SF = 1
    PDF = 2


class Job(Record):
    net: Net
    query: Query  # only ever handed to `transform`, so it may point to the twin of `net` that carries derivatives
    transform: int  # the address of that kernel
    derivative: int  # whether it gives derivatives
    most_nodes: int
    grace: float  # how far above its aim an error may stay once it takes many nodes to lower it
    cancel: Ints

    # What `structure.survey` finds.
    atoms: float  # their total probability
    step: float  # of the lattice that holds the generators, or 0
    whole_step: float  # and the shifts too
    rough: int  # whether the CDF has kinks or jumps
    exact: int  # whether sums of the constant times are free of rounding
    noise: float  # the relative rounding error of the transform
    generators: Floats
    generator_count: int
    breaks: Floats  # the smallest sums of generators, in order
    break_count: int
    heads: Ints
    probes: Floats
    probe_count: int
    scan: float  # the frequency up to which to look in any case, if that is cheap

    # What `tails` finds.
    tilts: Floats
    bounds: Floats
    tilted: int  # whether these two are filled in
    tilt: float  # as used last

    noisy: int  # whether rounding was the larger part of the last error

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
