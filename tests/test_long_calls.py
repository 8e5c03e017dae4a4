"""Long calls in a process of their own, with a terminal: each shows its progress, and Ctrl-C stops its kernels."""

import os
import re
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from fastpoll import _interrupts
from support.long_calls import CALLS

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and terminals")

PATIENCE = 900  # seconds for the next sign of life, since the process may have to compile
BAR = re.compile(rb"\d+%.*?[-\d]:[-\d]{2}:[-\d]{2}")  # the share that is done, and the time left
SCRIPT = """
import signal, sys
import numpy as np
import fastpoll as fp
from fastpoll import _progress
from support.long_calls import dense, long_route, ring

def short_call():
    return ring(2).waiting_time(0).cdf(1)

signal.signal(signal.SIGINT, signal.default_int_handler)
_progress._PATIENCE_SECONDS = 0.1
short_call()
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
        short_call()  # this would have to wait for a kernel that ran on
        print(f"stopped {same}")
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
    place = {"cwd": Path(__file__).parent, "env": os.environ | {"TERM": "xterm"}}
    with subprocess.Popen([sys.executable, "-uc", SCRIPT], **pipes, **place) as process:
        try:
            yield Child(process, terminal)
        finally:
            process.kill()
            os.close(terminal)
            os.close(other_end)


@pytest.mark.parametrize(("small", "large", "workers", "call"), CALLS)
def test_progress_shows_and_ctrl_c_stops_the_work(child, small, large, workers, call):
    """Each large call must last many times as long as the bar takes to appear, even on a fast processor."""
    child.process.stdin.write(f"{small} {large} {workers} {call}\n".encode())
    assert child.wait_for(bar=False) == "started\n"
    assert child.wait_for(bar=True) is None
    child.process.send_signal(signal.SIGINT)
    assert child.wait_for(bar=False) == "stopped True\n"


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
        _interrupts.call_interruptibly(watch, kernel)
    assert ended
