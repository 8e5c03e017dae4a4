"""Schedulers and workers in processes of their own, on loopback: some without fastpoll, and some that go away."""

import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from distributed import Client, Future, LocalCluster

import fastpoll as fp
from fastpoll._cli import main
from fastpoll._progress import Progress
from fastpoll._scenarios.plan import Plan
from fastpoll._sweep.runners import roster
from fastpoll._sweep.runners.cluster import Cluster
from fastpoll._version import release

NET, GRID = fp.example("polling"), {"load": np.linspace(0.1, 0.9, 100)}
PATIENCE = 120  # seconds, for what should take one

WITHOUT_FASTPOLL = """
import sys

class Absent:
    def find_spec(name, path, target=None):
        if name in ("fastpoll", "fastpoll_kernels"):
            raise ModuleNotFoundError(f"No module named {name!r}", name=name)

sys.meta_path.insert(0, Absent)
"""
SERVE = """
import asyncio, signal, sys
from distributed import Scheduler, Worker

async def serve():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Worker(sys.argv[1], nthreads=1, **options) if sys.argv[1:] else Scheduler(port=0, **options) as server:
        signal.signal(signal.SIGTERM, lambda *_: server.loop.add_callback(server.close))
        print(server.address, flush=True)
        await server.finished()

asyncio.run(serve())
"""
# Another mount of the file system, as on another machine: the folder in HIDDEN is not there.
BLIND = """
import io, os

def blind(function):
    def wrapped(path, *arguments, **keywords):
        hidden = isinstance(path, str | os.PathLike) and os.environ["HIDDEN"] in str(path)
        return function(str(path).replace(os.environ["HIDDEN"], "absent") if hidden else path, *arguments, **keywords)
    return wrapped

io.open, os.stat = blind(io.open), blind(os.stat)
"""


class Room:
    """A scheduler that lacks fastpoll, a client, and any workers that a test starts."""

    def __init__(self, stack, folder):
        self._stack, self._folder = stack, folder
        self.scheduler, self.address = self._start(WITHOUT_FASTPOLL + SERVE)
        self.client = stack.enter_context(Client(self.address, set_as_default=False, timeout=PATIENCE))

    def worker(self, prelude="", **variables):
        process, address = self._start(prelude + SERVE, self.address, **variables)
        wait_until(lambda: self.client.scheduler_info()["workers"].get(address, {}).get("status") == "running")
        return process, address

    def _start(self, script, *arguments, **variables):
        options = {"cwd": self._folder, "env": os.environ | variables, "stderr": subprocess.DEVNULL, "text": True}
        process = subprocess.Popen([sys.executable, "-c", script, *arguments], stdout=subprocess.PIPE, **options)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        return process, process.stdout.readline().strip()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def room(tmp_path, monkeypatch, small_blocks):
    monkeypatch.setattr(roster, "_RECOUNT_SECONDS", 0.05)
    monkeypatch.setenv("DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES", "0")
    with ExitStack() as stack:
        yield Room(stack, tmp_path)


@pytest.fixture
def background(room):
    """Start a sweep on the room's cluster. If the test fails, closing the client ends the sweep."""
    with ThreadPoolExecutor(1) as pool:
        yield lambda **keywords: pool.submit(fp.sweep, NET, GRID, client=room.client, **keywords)
        room.client.close()


def other_copy(folder):
    """A copy of the package, and the code that makes a process use it."""
    copy = shutil.copytree(Path(fp.__file__).parent, folder / "fastpoll", ignore=shutil.ignore_patterns("__pycache__"))
    return copy, f"import sys; sys.path.insert(0, {str(folder)!r})\n"


def test_unfit_workers_are_named_and_left_alive(room, tmp_path, monkeypatch):
    edited, use_edited = other_copy(tmp_path / "edited")
    with open(edited / "_sweep" / "runners" / "work.py", "a") as file:
        file.write("# the version number is the same\n")
    earlier, use_earlier = other_copy(tmp_path / "earlier")
    (earlier / "_sweep" / "runners" / "remote.py").unlink()
    cases = [
        (WITHOUT_FASTPOLL, "lacks fastpoll"),
        (use_edited, rf"has another release of fastpoll, {fp.__version__}\+\w+"),
        (use_earlier, "has an earlier release of fastpoll"),
    ]
    for prelude, fault in cases:
        process, address = room.worker(prelude)
        with pytest.raises(fp.ModelError, match=f"the worker at {address} {fault}. Install this release") as caught:
            fp.sweep(NET, GRID, client=room.client, store=tmp_path / "run.zarr")
        assert release() in str(caught.value)
        assert not (tmp_path / "run.zarr").exists()
        with monkeypatch.context() as patch:  # as if it had taken a task before it was noticed
            patch.setattr(roster.Roster, "count", lambda _: True)
            with pytest.raises(fp.ModelError, match=f"a worker {fault}"):
                fp.sweep(NET, GRID, client=room.client)
        assert room.client.submit(abs, -1).result(PATIENCE) == 1
        process.kill()
        wait_until(lambda: not room.client.nthreads())


def test_a_worker_that_cannot_compute_is_explained(room):
    process, _ = room.worker(NUMBA_DISABLE_JIT="1")
    with pytest.raises(fp.ModelError, match=r"a worker cannot load fastpoll \(NUMBA_DISABLE_JIT is set"):
        fp.sweep(NET, GRID, client=room.client)
    process.kill()
    wait_until(lambda: not room.client.nthreads())
    room.worker("import os; from fastpoll._sweep.runners import cluster; cluster.warm_up = lambda *_: os._exit(1)")
    with pytest.raises(fp.ModelError, match="died on the same task"):
        fp.sweep(NET, GRID, client=room.client)


def test_a_sweep_says_that_it_waits_and_checks_the_workers_that_come(room, background, tmp_path, capsys):
    def says_it_waits():
        return f"{room.address} has no workers. The sweep is waiting" in capsys.readouterr().err

    sweep = background()
    wait_until(says_it_waits)
    unfit, address = room.worker(WITHOUT_FASTPOLL)
    with pytest.raises(fp.ModelError, match="lacks fastpoll"):
        sweep.result(PATIENCE)
    assert list(room.client.nthreads()) == [address]
    unfit.kill()
    wait_until(lambda: not room.client.nthreads())

    sweep = background(store=tmp_path / "run.zarr")
    wait_until(says_it_waits)
    copy, use_copy = other_copy(tmp_path / "windows")  # the same release, at another path and with other line ends
    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    room.worker(use_copy)
    xr.testing.assert_equal(sweep.result(PATIENCE), fp.sweep(NET, GRID))
    assert not says_it_waits()


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_a_lost_scheduler_is_one_line_and_loses_no_chunk(ending, room, tmp_path):
    script = """
import sys, time
from fastpoll._cli import main
from fastpoll._sweep import pacing
from fastpoll._sweep.store.store import Store

def write_slowly(*arguments, write=Store.write):
    write(*arguments)
    time.sleep(0.05)

Store.write, pacing._NUMBERS = write_slowly, 40
sys.exit(main())
"""
    store, grid = tmp_path / "run.zarr", {"load": np.linspace(0.1, 0.9, 1000)}
    room.worker()
    room.client.close()
    options = ["--vary", "load=0.1:0.9:1000", "--out", store, "--scheduler", room.address]
    with subprocess.Popen([sys.executable, "-c", script, "sweep", "polling", *options], stderr=subprocess.PIPE) as run:
        try:
            wait_until(lambda: len(list(store.glob("status/c.*.0"))) >= 2 or run.poll() is not None)
            room.scheduler.send_signal(getattr(signal, ending))
            errors = run.communicate(timeout=PATIENCE)[1].decode()
        finally:
            run.kill()
    (line,) = [line for line in errors.splitlines() if "compiling" not in line]
    assert run.returncode == 2
    assert line.startswith("fastpoll: error: --scheduler: ")
    assert line.endswith("The finished chunks are kept: run the same sweep again to resume it.")

    kept = {file: file.stat().st_mtime_ns for file in store.glob("status/c.*.0")}
    assert 2 <= len(kept) < 100
    assert main(["sweep", "polling", *map(str, options[:4])]) == 0
    assert kept == {file: file.stat().st_mtime_ns for file in kept}
    xr.testing.assert_allclose(xr.open_zarr(store), fp.sweep(NET, grid))


def test_workers_that_cannot_see_a_store_never_turn_it_into_nan(room, tmp_path):
    store, expected = tmp_path / "private.zarr", fp.sweep(NET, GRID)
    room.worker(WITHOUT_FASTPOLL + BLIND, HIDDEN="private.zarr")
    before, shared = fp.sweep(NET, GRID, store=store), fp.sweep(NET, GRID, store=tmp_path / "shared.zarr")
    with Client(room.address):
        xr.testing.assert_equal(fp.sweep(NET, GRID, store=store).compute(), expected)
        xr.testing.assert_equal(shared.compute(), expected)
        with pytest.raises(FileNotFoundError, match=r"private\.zarr"):
            before.compute()
    xr.testing.assert_equal(before.compute(), expected)


@pytest.fixture
def local_cluster():
    """A cluster in this process, as yet without workers."""
    loopback = {"dashboard_address": "127.0.0.1:0"}
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=0, threads_per_worker=1, scheduler_kwargs=loopback, **options) as cluster:
        yield cluster


def test_an_adaptive_cluster_grows(local_cluster, monkeypatch):
    def steadily(self, x, cancel=None):
        """A minute of work in all. On a busy machine, real work can be uneven enough to make a cluster grow."""
        time.sleep(len(x) / 1000)
        shape = (len(x), 1, len(NET))
        return np.zeros(shape), np.ones(shape, np.int8), np.zeros(shape, np.int8)

    def stop_once_grown(self, scenarios):
        if len(local_cluster.scheduler.workers) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(Plan, "run", steadily)
    monkeypatch.setattr(Progress, "advance", stop_once_grown)
    monkeypatch.setattr(Cluster, "batch_seconds", 0.1)
    local_cluster.adapt(minimum=0, maximum=4, interval="100ms")
    with Client(local_cluster) as client, pytest.raises(KeyboardInterrupt):
        fp.sweep(NET, {"load": np.linspace(0.1, 0.9, 60_000)}, client=client)


def test_tasks_that_are_cancelled_end_the_sweep(local_cluster, monkeypatch):
    with Client(local_cluster) as client:
        monkeypatch.setattr(
            Progress, "refresh", lambda _: client.cancel([Future(key, client) for key in client.futures])
        )
        with pytest.raises(fp.ModelError, match="tasks were cancelled"):
            fp.sweep(NET, GRID, client=client)


@pytest.mark.parametrize("workers", [0, 1])
@pytest.mark.usefixtures("small_blocks")
def test_a_cluster_that_is_closed_ends_the_sweep(workers, local_cluster, monkeypatch):
    local_cluster.scale(workers)
    with Client(local_cluster) as client:
        wait_until(lambda: len(client.nthreads()) == workers)
        monkeypatch.setattr(Progress, "refresh", lambda _: local_cluster.close())
        with pytest.raises(fp.ModelError, match=r"^client: .* give store a path to keep what it finishes\.$"):
            fp.sweep(NET, GRID, client=client)
