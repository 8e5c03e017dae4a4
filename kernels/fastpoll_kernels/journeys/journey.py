"""The question of how long customers are in the system."""

from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars
from fastpoll_kernels.journeys.particles import Particles
from fastpoll_kernels.transforms.query import Query

LEVELS = 24


class Journey(Record):
    query: Query  # its queue and class are those of the entrance
    path: Ints  # the queues that the customers pass, if that is given
    path_length: int
    most_work: float  # for one block of points, in steps and routes

    # The chosen customers. This is found when it is first needed, and anew once `query.is_new` is set.
    flows: Scalars  # by line
    entering: Scalars  # from outside, by line
    rate: float  # their total
    fixed: int  # whether they have so few paths that none need be merged
    # By service: from how many periods before it, and up to how many, its customers may have been routed to it.
    nearest_source: Ints
    farthest_source: Ints

    # The plan of the levels, which holds for one `Points.coarsest` and `Points.precision`.
    coarsest: float
    precision: float
    levels: int
    thresholds: Floats
    works: Floats
    rates: Scalars  # of the customers whose paths each level keeps
    finest: int  # whether there is no level beyond those
    exact: int  # whether the last of them merges nothing

    # One sweep.
    particles: Particles
    pending: Ints  # by service: the particle of those from outside who are still too few for a term, or NONE
    work: float
