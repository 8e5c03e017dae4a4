"""What an evaluation works with. The heavy kernels are called by address, so only those that it needs are compiled."""

from fastpoll_kernels.compiling.compiler import routine
from fastpoll_kernels.compiling.records import Address, Complexes, Record
from fastpoll_kernels.inversion.entry import Request
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.tasks import Tolerance
from fastpoll_kernels.transforms.query import Query


class Subject(Record):
    """The address of a `Query`, a `Journey` or a `TransientQuery`, and those of its kernels, or 0."""

    record: Address
    transform: int
    moments: int
    describe: int


class Evaluation(Record):
    query: Query  # it names the variable, and is part of every subject
    subject: Subject
    tolerance: Tolerance
    merged_tolerance: Tolerance  # for a law whose paths are merged
    highest: int  # the highest moment that any task will need of this variable

    points: Points  # for moments, and those at which a transform is asked for
    earlier: Complexes  # room for the transform of the level before
    request: Request
    answer: int  # the address of inversion

    # What is known of the variable.
    described: int
    moments_known: int
    moments_level: int
    moments_error: float  # relative
    moments_cause: int


@routine
def start_variable(evaluation: Evaluation) -> None:
    """Forget all, since the variable or the network has changed."""
    evaluation.query.is_new, evaluation.described, evaluation.moments_known = 1, 0, 0
