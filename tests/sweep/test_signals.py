"""Sweeps in processes of their own, stopped by real signals."""

import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr

import fastpoll as fp
from fastpoll_kernels.status import Status

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")

PRELUDE = """
import signal, sys, threading, time
import numpy as np
import fastpoll as fp
from fastpoll._sweep import pacing
from fastpoll._scenarios.plan import Plan
from fastpoll._sweep.store.store import Store

signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background inherits an ignored SIGINT
net, grid = fp.example("polling"), {"load": np.linspace(0.1, 1.1, 1000)}
pacing._NUMBERS = 40
"""
NET, GRID = fp.example("polling"), {"load": np.linspace(0.1, 1.1, 1000)}


@contextmanager
def under_way(script, *arguments):
    """A process that has printed its first line."""
    command = [sys.executable, "-uc", PRELUDE + textwrap.dedent(script), *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout.readline(), process.stderr.read()
            yield process
        finally:
            process.kill()


def assert_interruptible(process):
    process.send_signal(signal.SIGINT)
    _, errors = process.communicate(timeout=120)
    assert errors.rstrip().endswith("KeyboardInterrupt")


def test_ctrl_c_stops_the_kernels():
    script = """
        run = Plan.run

        def endless(self, x, cancel=None):
            if threading.current_thread() is not threading.main_thread():
                print("started")
                while not cancel[0]:
                    run(self, x.repeat(10_000, axis=0), cancel)
            return run(self, x, cancel)

        Plan.run = endless
        fp.sweep(net, grid, workers=1)
    """
    with under_way(script) as process:
        assert_interruptible(process)


def test_ctrl_c_stores_nothing_half_done(tmp_path):
    script = """
        run = Plan.run

        def stall(self, x, cancel=None):
            found = run(self, x, cancel)
            if len(x) == 10 and x[0, 0] > 0.3:
                print("stalled")
                while not cancel[0]:
                    time.sleep(0.01)
                found.values[:] = -1
            return found

        Plan.run, pacing._CHUNK_SECONDS = stall, (1e6, 1e6)
        fp.sweep(net, grid, store=sys.argv[1], workers=2)
    """
    with under_way(script, tmp_path) as process:
        assert_interruptible(process)
    assert set(np.unique(xr.open_zarr(tmp_path).status)) == {Status.NOT_COMPUTED, Status.OK}
    xr.testing.assert_equal(fp.sweep(NET, GRID, store=tmp_path), fp.sweep(NET, GRID))


def test_a_sweep_resumes_after_kill_9(tmp_path):
    script = """
        write = Store.write

        def announce(self, block, results):
            if block[0].start >= 900:
                time.sleep(600)
            write(self, block, results)
            if block[0].start >= 200:
                print("written")

        Store.write = announce
        fp.sweep(net, grid, store=sys.argv[1], workers=3)
    """
    with under_way(script, tmp_path) as process:
        process.kill()
        assert process.wait() == -signal.SIGKILL
    markers = {file: file.stat().st_mtime_ns for file in tmp_path.glob("status/c.*.0")}
    assert markers
    assert (xr.open_zarr(tmp_path).status == Status.NOT_COMPUTED).any()
    xr.testing.assert_equal(fp.sweep(NET, GRID, store=tmp_path), fp.sweep(NET, GRID))
    assert markers == {file: file.stat().st_mtime_ns for file in markers}
