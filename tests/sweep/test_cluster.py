import os
import signal
import sys

import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster

import fastpoll as fp
from fastpoll._progress import Progress
from fastpoll._sweep.runners import cluster

pytestmark = pytest.mark.usefixtures("small_blocks")

NET = fp.example("polling")
GRID = {"load": np.linspace(0, 1.1, 30), "*.discipline": ["gated", "exhaustive"], "busy.service.mean": [0.5, 1, 2]}
POINTS = {"load": np.linspace(0.1, 1.3, 100), "quiet.discipline": ["gated", "exhaustive"] * 50}


@pytest.fixture(scope="module")
def workers():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as workers:
        yield workers


@pytest.fixture
def client(workers):
    with Client(workers) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


@pytest.mark.parametrize("design", [{"grid": GRID}, {"points": POINTS}])
@pytest.mark.parametrize("stored", [False, True])
def test_a_cluster_gives_the_same_results(design, stored, client, tmp_path):
    ds = fp.sweep(NET, **design, client=client, store=tmp_path / "run.zarr" if stored else None)
    xr.testing.assert_equal(ds, fp.sweep(NET, **design))


def test_the_client_need_not_be_the_default(workers):
    with Client(workers, set_as_default=False) as client:
        xr.testing.assert_identical(fp.sweep(NET, GRID, client=client), fp.sweep(NET, GRID))


def test_workers_never_touch_the_store(client, tmp_path):
    def watch(dask_worker):
        opened = dask_worker.opened = []
        sys.addaudithook(lambda event, arguments: event == "open" and opened.append(str(arguments[0])))

    client.run(watch)
    fp.sweep(NET, GRID, client=client, store=tmp_path / "private.zarr").load()
    opened = client.run(lambda dask_worker: [path for path in dask_worker.opened if "private.zarr" in path])
    assert list(opened.values()) == [[], []]


def test_few_tasks_are_in_flight(client, monkeypatch):
    submit, futures, flying = client.submit, [], []

    def counted(*arguments, **keywords):
        futures.append(submit(*arguments, **keywords))
        flying.append(sum(not future.done() for future in futures))
        return futures[-1]

    monkeypatch.setattr(client, "submit", counted)
    fp.sweep(NET, GRID, client=client)
    assert len(futures) >= 30
    assert 2 <= max(flying) <= 2 * cluster._TASKS_PER_THREAD


def test_an_interrupted_sweep_is_finished_without_the_cluster(client, monkeypatch, tmp_path):
    def interrupt(self, scenarios):
        if scenarios:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "advance", interrupt)
        with pytest.raises(KeyboardInterrupt):
            fp.sweep(NET, GRID, client=client, store=tmp_path)
    client.nthreads()  # a round trip, which follows the release of the futures
    assert not client.futures
    assert len(list(tmp_path.glob("status/c.*"))) == 1
    xr.testing.assert_equal(fp.sweep(NET, GRID, store=tmp_path), fp.sweep(NET, GRID))


def test_a_closed_client_is_refused(workers):
    client = Client(workers, set_as_default=False)
    client.close()
    with pytest.raises(fp.ModelError, match="closed"):
        fp.sweep(NET, GRID, client=client)


@pytest.mark.parametrize("stored", [False, True])
def test_a_killed_worker_changes_nothing(stored, client, monkeypatch, tmp_path):
    expected, pids = fp.sweep(NET, GRID), client.run(os.getpid)
    gather, gathered, killed = client.gather, [], []

    def kill_the_holder(futures):
        gathered.extend(futures)
        if len(gathered) >= 5 and not killed:
            killed.append(client.who_has(futures)[futures[0].key][0])
            os.kill(pids[killed[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
        return gather(futures)

    monkeypatch.setattr(client, "gather", kill_the_holder)
    ds = fp.sweep(NET, GRID, client=client, store=tmp_path / "run.zarr" if stored else None)
    assert killed
    assert killed[0] not in client.nthreads()
    xr.testing.assert_equal(ds, expected)
