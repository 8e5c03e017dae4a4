"""Clocks and gauges for `compare`. `python -m benchmarks.measure CASE` prints a case's peak memory in bytes."""

import platform
import re
import subprocess
import sys
import timeit
from pathlib import Path

from .cases import prepare


def seconds(call, budget=0.3):
    """The least time of a call: after a first one that may compile, at least two more, or as many as fit the budget."""
    call()
    once = timeit.timeit(call, number=1)
    number = int(0.002 / once) + 1
    samples = [once * number]
    while len(samples) < 2 or sum(samples) < budget:
        samples.append(timeit.timeit(call, number=number))
    return min(samples) / number


def peak_bytes(name):
    """The peak resident memory of a new process that runs a case."""
    done = subprocess.run(
        [sys.executable, "-m", __name__, name], cwd=Path(__file__).parents[1], check=True, stdout=subprocess.PIPE
    )
    return int(done.stdout)


def processor():
    return _from_proc("cpuinfo", "model name") or platform.processor() or platform.machine()


def _from_proc(file, field):
    path = Path("/proc", file)
    found = path.exists() and re.search(rf"^{field}\s*: *(.*)", path.read_text(encoding="utf-8"), re.M)
    return found[1] if found else None


def _own_peak_bytes():
    if peak := _from_proc("self/status", "VmHWM"):  # Linux's getrusage starts from the parent's peak
        return 1024 * int(peak.split()[0])
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


if __name__ == "__main__":
    prepare(sys.argv[1])()
    print(_own_peak_bytes())
