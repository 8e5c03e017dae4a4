"""The record that inversion works in."""

from fastpoll_kernels.compiling.compiler import inline
from fastpoll_kernels.compiling.records import Complexes, Floats, Ints, Record
from fastpoll_kernels.inversion.description import Description
from fastpoll_kernels.inversion.points import Mass, Part, Points, View

FIRST_NODES = 96  # the node count doubles from here
SHORT_NODES = 32  # a multiple of every WIDTH. Quantiles try this many first, and twice as many
DOUBLINGS = 12
MOST_NODES = FIRST_NODES << (DOUBLINGS - 1)
ARENA = 3 * MOST_NODES
ENTRIES = 256
KEY = 8
BREAKS = 4096
TILTS = 32


class Job(Record):
    transform: int  # the address of a kernel that takes `subject` and `points`
    subject: int  # the address of its record
    points: Points
    law: Description
    derivative: int  # whether the transform is a law's derivative in a parameter
    most_nodes: int
    grace: float  # how far above its target an error may stay once it takes many nodes to lower it
    cancel: Ints

    # What `survey` and `kinks` find.
    surveyed: int
    atoms: float  # their total probability
    atoms_level: (
        int  # the level at which that has all its digits, or −1 if it only tells that there is a continuous part
    )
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


@inline
def whole_law(job: Job) -> View:
    return View(Mass.ALL.value + 0, Part.WHOLE.value + 0, 0.0, 1.0, 0.0, 0, job.most_nodes)
