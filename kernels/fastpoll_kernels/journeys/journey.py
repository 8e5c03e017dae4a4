"""The question of how long customers, or orders, are in the system."""

from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalars
from fastpoll_kernels.journeys.particles import Particles
from fastpoll_kernels.transforms.query import Query

LEVELS = 24


class Journey(Record):
    query: Query  # its queue and class are those of the entrance
    order: int  # the stream whose orders are meant, or NONE
    path: Ints  # the queues that the customers pass, if that is given
    path_length: int

    precision: float  # the error that all the infinite products together may leave, where paths are merged
    most_work: float  # for one block of points, in steps and routes

    # The plan. It is made when it is first needed, and anew once `levels` is set to 0.
    flows: Scalars  # of the chosen customers, by line; and then room for as many numbers
    rate: float  # at which they enter
    fixed: int  # whether they have so few paths that none need be merged
    levels: int
    thresholds: Floats
    works: Floats
    rates: Scalars  # of the customers whose paths each level keeps
    finest: int  # whether there is no level beyond those
    exact: int  # whether the last of them merges nothing

    particles: Particles
    work: float  # of the last sweep
