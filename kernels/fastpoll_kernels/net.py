"""The packed network, and the question put to it."""

from enum import IntEnum

from fastpoll_kernels.compiling.records import Complexes, Floats, Ints, Record, Scalar, Scalars

TAYLOR = 32  # coefficients kept for each time


class Family(IntEnum):
    """How a time's transform is evaluated. Every time is its mean times a variable of mean 1."""

    CONSTANT = 0
    EXPONENTIAL = 1
    ERLANG = 2
    GAMMA = 3
    UNIFORM = 4
    # The table of each of these holds a count n, the pole, TAYLOR coefficients, and then:
    HYPEREXPONENTIAL = 5  # n probabilities, n means
    DISCRETE = 6  # n probabilities, n ascending values
    PHASE_TYPE = 7  # n left and n right weights, and the generator's real Schur form by rows


TABLE_HEAD = 2 + TAYLOR


class Net(Record):
    """A network of n queues. Time j is the service at queue j, and time n + v the switch-over after visit v."""

    size: int

    # The cycle, as a table of visits.
    queue: Ints
    exhaustive: Ints

    # Arrivals λ, and the routing matrix in compressed rows.
    rate: Scalars
    starts: Ints
    targets: Ints
    shares: Scalars

    # The times.
    family: Ints
    mean: Scalars
    scv: Scalars
    table_at: Ints
    tables: Floats

    # From `times.expand`.
    taylor: Scalars  # of 1 − LST
    taylor_reach: Floats  # up to where each degree is exact to rounding

    # From `balance.balance`.
    flow: Scalars  # γ
    own_rate: Scalars  # λ_j and p_jj at an exhaustive visit, whose own queue they refill, and 0 at a gated one
    own_share: Scalars
    load: Scalar
    cycle: Scalar  # E[C]
    unit: float  # a typical long time
    instant: int  # whether there is no switch-over time at all

    # From `closure.close`: log LB^(V_0) ≈ Σ tail[k]·x^k + alpha·log(1 + x/root), at x = weight·u.
    weight: Scalars
    tail: Scalars
    degree: int
    alpha: Scalar
    root: Scalar
    reach: float  # the |x| up to which that is worth trying
    gap: float  # 1 − ξ

    # The rest belongs to one thread.
    terms: int  # how many coefficients of a series matter
    guard: int  # whether to tell only if a transform is finite at a real point, by giving NaN where it is not
    slack: float  # by how much to relax the infinite products' tolerance
    cycles: Ints  # how many each infinite product took last time
    star: Floats
    point: Floats
    pair: Floats
    phases: Floats
    vectors: Scalars
    room: int  # the length of `vectors`
    matrices: Scalars  # for `occupancy`, which leaves its results in the first, and in `waits`
    waits: Scalars


class Kind(IntEnum):
    """The variable that a query is about."""

    WAIT = 0
    INTERNAL_WAIT = 1
    EXTERNAL_WAIT = 2
    ROUTED_WAIT = 4
    VISIT_WAIT = 5
    SWITCHOVER_WAIT = 6
    CYCLE = 7
    VISIT = 8
    INTERVISIT = 9
    # From here on, the number of customers at an epoch.
    ANY = 10
    VISIT_START = 11
    VISIT_END = 12
    SERVICE_START = 13
    SERVICE_END = 14
    DURING_VISIT = 15
    DURING_SWITCHOVER = 16


class Part(IntEnum):
    """Constant switch-overs delay each term of a transform by a fixed shift."""

    WHOLE = 0
    SHIFTED = 1  # only the terms with the query's `shift`, moved back to 0
    LIST = 2  # none: list the distinct `shifts`


class Mass(IntEnum):
    """A time is an atom's if no continuous time adds to it."""

    ALL = 0
    ATOMS = 1
    REST = 2


class Query(Record):
    net: Net
    kind: int
    queue: int
    other: int  # the queue that a conditional wait refers to
    served: int  # whether to add the customer's own service to a wait

    mass: int
    part: int
    shift: float
    shifts: Floats
    pieces: int

    count: int  # of points, a multiple of WIDTH; or of moments
    omega: Complexes
    values: Complexes
    moments: Scalars
