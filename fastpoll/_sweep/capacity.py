"""How large a sweep may be. docs/sweeps.md lists the same figures."""

import os
from contextlib import suppress
from pathlib import Path

from fastpoll._errors import ModelError

GRID_PATHS = 30
VALUES = 10**8  # of one path
SCENARIOS = 10**10
RESULTS = 10**12  # scenarios x metrics x queues

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory() -> int | None:
    """The bytes of memory of this machine or container, where the system tells."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in _CONTAINER_LIMITS:
        with suppress(ValueError, OSError):
            sizes.append(int(Path(file).read_bytes()))
    return min((size for size in sizes if size > 0), default=None)


def require_memory(scenarios: int, needed: int) -> None:
    """Refuse results that would take more than half of the memory, which leaves none to work with them."""
    total = memory()
    if total is not None and needed > total / 2:
        raise too_big(scenarios, needed, f"more than half of this machine's {total / 1e9:,.1f} GB")


def too_big(scenarios: int, needed: int, reason: str) -> ModelError:
    return ModelError(
        f"The results of {scenarios:,} scenarios need {needed / 1e9:,.1f} GB of memory, which is {reason}. "
        "Write them to disk with store='run.zarr' (--out run.zarr on the command line), or ask for fewer."
    )
