"""What is derived from a network, and the memory that one thread works in."""

from typing import Annotated

from fastpoll_kernels.compiling.records import IN_FLOATS, Floats, Ints, Record, Scalar, Scalars
from fastpoll_kernels.network.coefficients import Coefficients
from fastpoll_kernels.network.moves import Moves
from fastpoll_kernels.network.net import Net


class Balance(Record):
    """First moments, from `load` and `balance`."""

    inflow: Scalars  # customers from outside, by room, where no rate by position applies
    flow: Scalars  # γ, by line
    load: Scalar

    entered: Ints  # whether anyone is ever in each line
    served: Scalars  # the rate of each service
    lengths: Scalars  # the mean number in each room, when each round begins
    cycle: Scalar  # E[C]
    unit: float  # a typical long time
    instant: int  # whether the cycles of an empty network take no time

    # By step, and 0 unless it is exhaustive.
    own_rate: Scalars  # λ_j and p_jj of a lone line, which refill it
    own_share: Scalars
    own_load: Scalars  # the work that a unit of time adds to the step in progress

    # The mean cycle.
    coefficients: Coefficients
    moves: Moves
    sections: Ints  # where each of a step's sections begins among the moves


class Closure(Record):
    """When round r begins, log LB ≈ Σ tail[k]·x^k + alpha·log(1 + x/root[r]), at x = weight·u. See `closure`."""

    weight: Scalars  # by round and room
    tail: Scalars  # by round and power
    degree: int
    alpha: Scalar
    root: Scalars
    reach: Floats  # the |x| up to which each round's closure is worth trying
    gap: float  # 1 − ξ, for one round
    mixing: float  # the share of the faster modes that outlasts a round


class Scratch(Record):
    # Where the scalars are taped: the same network in floats, for what need not go on the tape.
    float_net: Annotated[Net, IN_FLOATS]
    float_balance: Annotated[Balance, IN_FLOATS]

    cancel: Ints  # 1 tells the kernels to give up
    progress: Ints
    undecided: int  # whether some product's convergence could be neither shown nor refuted
    memory: Ints  # how many rounds each infinite product took last time

    # Rows of numbers.
    star: Floats
    point: Floats
    kept: Floats  # the point of the last infinite product, and its value
    kept_step: int
    pair: Floats
    phases: Floats
    group: Floats
    starts: Floats
    curves: Floats

    # A kernel that finds one of these too short notes the length that it needs, and returns NEEDS_MEMORY.
    vectors: Scalars
    capacity: int
    needed: int
    powers: Scalars  # of the mean cycle's matrix
    powers_capacity: int
    powers_needed: int

    # For the buffer occupancy equations.
    matrices: Scalars
    spare_moves: Moves
    waits: Scalars  # their result, by line


class Solution(Record):
    net: Net
    balance: Balance
    closure: Closure
    scratch: Scratch
