"""The largest input that is accepted. The manual lists the same figures."""

from fastpoll._errors import ModelError

QUEUES = 20_000
QUEUES_AT_ONCE = 10_000  # for results that need N x N matrices
ROUTES = 5_000_000
SWITCHOVERS = 1_000_000  # that depend on the sequence
VISITS = 1_000_000  # in a polling table
GATES = 1_000
ORDERS = CLASSES = 10_000
STOPS = 100_000  # of a class's route
COUNT = 10**9  # a batch, an overhead or a limit on services, and the mean of a Geometric or a Poisson
POPULATION = 10**9
NAME_LENGTH = 200
SAMPLES = 1_000_000  # of a Discrete, and branches of a HyperExponential
PHASES = 200
ERLANG_PHASES = 1_000_000
SMALLEST, LARGEST = 1e-60, 1e60  # times and rates other than 0
SMALLEST_SCV, LARGEST_SCV = 1e-9, 1e6
LOGNORMAL_SCV, WEIBULL_SCV = (SMALLEST_SCV, 100.0), (0.002, 10.0)  # beyond these, a transform takes too many poles
MODEL_BYTES = 256_000_000
NESTING = 20
POINTS = 10_000_000
POINTS_BYTES = 1_000_000_000  # also of a file of samples, and of a workbook once it is unpacked
CELLS = 50_000_000  # of a sheet in a workbook, from A1 to its last row and column


def require_at_most(count: int, limit: int, place: str, things: str, remedy: str) -> None:
    """Refuse a count that is past its limit."""
    if count > limit:
        raise ModelError(f"{place}: {count:,} {things} are more than the limit of {limit:,}. {remedy}")
