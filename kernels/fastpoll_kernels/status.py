"""What a kernel reports."""

from enum import IntEnum


class Status(IntEnum):
    """Sweep stores hold these numbers: add to them, and never renumber."""

    NOT_COMPUTED = 0
    OK = 1
    INACCURATE = 2
    OVERLOADED = 3
    INVALID_PARAMETER = 4
    INVALID_ROUTING = 5
    NOT_CONVERGED = 6
    NEEDS_MEMORY = -1  # between a kernel and its caller only: call again with more scratch memory
    SKIPPED = -2  # so too: a cell that the caller does not want


# A long kernel tells its progress in two integers: its work so far, and all that it knows of.
DONE, TOTAL = 0, 1
