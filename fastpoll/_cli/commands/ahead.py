"""On a first run, a second process compiles the kernels that `analyze` needs last, and leaves them in the cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from fastpoll._engine.inversion import new_request
from fastpoll._network import Network, example
from fastpoll._threads import workers
from fastpoll_kernels.compiling import cache
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.inversion.entry import answer

# A kernel has one form for plain networks and one for general ones. These changes to a small network give each.
KINDS: dict[str, dict[str, str]] = {"plain": {}, "general": {"*.discipline": "globally_gated"}}


def small_network(kind: str) -> Network:
    return example("feedback").replace(KINDS[kind])


@contextmanager
def beside(module: str, *arguments: str) -> Iterator["subprocess.Popen[bytes]"]:
    """Run a module in a process of its own, for no longer than the block. The compiler itself uses one core."""
    with subprocess.Popen([sys.executable, "-P", "-m", module, *arguments], stderr=subprocess.DEVNULL) as other:
        try:
            yield other
        finally:
            other.kill()


@contextmanager
def compiling_ahead(net: Network, journeys: bool) -> Iterator[None]:
    """Nothing depends on the other process: a kernel that it has not finished in time is compiled as ever."""
    kind = "plain" if net._machine.is_plain else "general"  # the first kernel is compiled by now, if any must be
    if workers() == 1 or not any(use.compiled and use.folder for use in cache.uses):
        yield
        return
    with beside(__name__, kind, "journeys" if journeys else "waits"):
        yield


def _compile(kind: str, subject: str) -> None:
    address_of(answer, new_request())
    net = small_network(kind)
    law = net.time_in_system(path=[0, 0]) if subject == "journeys" else net.waiting_time(0)
    law.lst(1.0)
    law.var()


if __name__ == "__main__":
    _compile(*sys.argv[1:])
