"""Long calls in a process of their own, with a terminal: each shows its progress, and Ctrl-C stops its kernels."""

import os
import re
import select
import signal
import subprocess
import sys
import time

import pytest

from fastpoll import _interrupts

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")

PATIENCE = 900  # seconds for the next sign of life, since the process may have to compile
BAR = re.compile(rb"\d+%.*?[-\d]:[-\d]{2}:[-\d]{2}")  # the share that is done, and the time left
SCRIPT = """
import signal, sys, time
import numpy as np
import fastpoll as fp
from fastpoll import _progress

def ring(n, load=0.9):
    times = {"service": fp.Exponential(mean=1), "switchover": fp.Exponential(mean=0.5), "discipline": "gated"}
    routing = {k: {(k + 1) % n: 0.3, (7 * k + 3) % n: 0.3} for k in range(n)}
    return fp.Network([fp.Queue(arrival_rate=1, **times) for _ in range(n)], routing).with_load(load)

def dense(n):
    return fp.Network(ring(n).queues, np.full((n, n), 0.6 / n)).with_load(0.8)

def attended():
    return ring(2).waiting_time(0).cdf(1)

def interrupted(*_):
    global asked
    asked = time.process_time()
    raise KeyboardInterrupt

signal.signal(signal.SIGINT, interrupted)
_progress._PATIENCE_SECONDS = 0.1
attended()
for line in sys.stdin:
    small, large, workers, call = line.split(maxsplit=3)
    fp.set_workers(int(workers))
    call = eval(f"lambda n: {call}")
    before = call(int(small))
    print("started")
    try:
        call(int(large))
        print("finished")
    except KeyboardInterrupt:
        same = np.array_equal(call(int(small)), before)
        attended()  # this would have to wait for a kernel that ran on
        print(f"stopped {same} {time.process_time() - asked}")
"""


class Child:
    def __init__(self, process, terminal):
        self.process, self.terminal = process, terminal

    def wait_for(self, bar):
        """The next line of output. With `bar`, nothing as soon as the terminal shows one."""
        shown, out = b"", self.process.stdout
        while not (bar and BAR.search(shown)):
            ready = select.select([out, self.terminal], [], [], PATIENCE)[0]
            assert ready, shown
            if self.terminal not in ready:
                return out.readline().decode() or pytest.fail(shown.decode())
            shown += os.read(self.terminal, 65536)
        return None


@pytest.fixture(scope="module")
def child():
    terminal, other_end = os.openpty()
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": other_end, "bufsize": 0}
    with subprocess.Popen([sys.executable, "-uc", SCRIPT], **pipes, env=os.environ | {"TERM": "xterm"}) as process:
        try:
            yield Child(process, terminal)
        finally:
            process.kill()
            os.close(terminal)
            os.close(other_end)


@pytest.mark.parametrize(
    ("small", "large", "workers", "call"),
    [
        (3, 5000, 2, "ring(n).mean_waiting_times()"),
        (3, 500, 1, "ring(n).summary()"),
        (3, 500, 2, "ring(n).summary()"),
        (3, 600, 2, "ring(n).sensitivity('mean')"),
        (2, 100, 2, "ring(n).sensitivity('ppf(0.95)')"),
        (2, 100_000, 1, "ring(20).evaluator(['load'], 'ppf(0.9)', queues=[0])(np.full((n, 1), 0.8))"),
        (2, 100_000, 2, "ring(20).evaluator(['load'], 'ppf(0.9)', queues=[0])(np.full((n, 1), 0.8))"),
        (2, 500, 2, "ring(n).evaluator(['load'], 'ppf(0.9)')([0.8])"),
        (2, 500, 2, "ring(n).evaluator(['load'], 'ppf(0.9)')(np.full((10, 1), 0.8))"),
        (1, 45, 2, "dense(n).time_in_system().ppf(0.95)"),
        (1, 45, 2, "dense(n).time_in_system().moment(8)"),
        (1, 45, 2, "dense(n).evaluator(['load'], 'time_in_system.sf(100)', queues='*')([0.8])"),
        (5, 10**6, 2, "ring(100).transient({0: 50}).elapsed_time(n).ppf(0.5)"),
    ],
)
def test_progress_shows_and_ctrl_c_stops_the_work(child, small, large, workers, call):
    """Each large call must last many times as long as the bar takes to appear, even on a fast processor."""
    child.process.stdin.write(f"{small} {large} {workers} {call}\n".encode())
    assert child.wait_for(bar=False) == "started\n"
    assert child.wait_for(bar=True) is None
    child.process.send_signal(signal.SIGINT)
    outcome, same, processor_seconds = child.wait_for(bar=False).split()
    assert (outcome, same) == ("stopped", "True")
    assert float(processor_seconds) < 1


def test_an_interrupted_call_returns_only_when_its_kernel_has_ended(monkeypatch):
    """Until then the kernel writes to memory that its callers would free."""

    def kernel():
        while not watch.cancel[0]:
            time.sleep(0.01)
        time.sleep(0.1)
        ended.append(True)

    def interrupt(*_):
        raise KeyboardInterrupt

    watch, ended = _interrupts.Watch(), []
    monkeypatch.setattr(_interrupts, "_compile_for", lambda *_: None)
    monkeypatch.setattr(_interrupts, "_show_progress", interrupt)
    with pytest.raises(KeyboardInterrupt):
        _interrupts.attend(watch, kernel)
    assert ended
