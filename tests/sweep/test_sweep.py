import io
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastpoll as fp
from fastpoll import _progress as progress
from fastpoll._scenarios.plan import Plan
from fastpoll._sweep import capacity
from fastpoll_kernels.status import Status

NET = fp.example("rework")
GRID = {"load": [0.3, 0.8, 1.2], "weld.discipline": ["gated", "exhaustive"], "cut.service.mean": [0.5, 2.0]}


def test_a_grid_is_labelled():
    ds = fp.sweep(NET, GRID, metrics=["mean", "cycle_time.mean"], queues=["paint", 0])
    assert list(ds.data_vars) == ["mean", "cycle_time.mean", "status"]
    assert {variable.dims for variable in ds.values()} == {(*GRID, "queue")}
    assert {name: ds[name].values.tolist() for name in ds.coords} == GRID | {"queue": ["paint", "cut"]}


@pytest.mark.parametrize("cell", [(0.3, "gated", 2.0), (0.8, "exhaustive", 0.5), (0.8, "gated", 0.5)])
def test_cells_equal_single_networks(cell):
    changes = dict(zip(GRID, cell, strict=True))
    found, net = fp.sweep(NET, GRID, metrics=["mean", "cycle_time.std"]).sel(changes), NET.replace(changes)
    np.testing.assert_allclose(found["mean"], net.mean_waiting_times(), rtol=1e-10)
    np.testing.assert_allclose(found["cycle_time.std"], [net.cycle_time(q).std() for q in net.names], rtol=1e-10)


def test_points_equal_the_cells_of_a_grid():
    grid = fp.sweep(NET, GRID)
    table = pd.MultiIndex.from_product(GRID.values(), names=list(GRID)).to_frame(index=False)
    ds = fp.sweep(NET, points=table.set_index(table.index[::-1]), metrics="mean")
    assert ds["mean"].dims == ("point", "queue")
    assert {path: ds.coords[path].values.tolist() for path in GRID} == table.to_dict("list")
    np.testing.assert_array_equal(ds["mean"], grid["mean"].values.reshape(-1, len(NET)))
    xr.testing.assert_identical(ds.drop_vars("point"), fp.sweep(NET, points=table.to_dict("list")))


def test_results_do_not_follow_later_changes_to_the_design():
    loads = np.array([0.5, 0.6])
    ds = fp.sweep(NET, points={"load": loads})
    loads[:] = 0
    assert ds["load"].values.tolist() == [0.5, 0.6]


def test_bad_scenarios_say_why_and_the_rest_go_on():
    points = {"load": [0.5, 1.0, -1, np.nan, 0.5, 0.5], "routing.cut.weld": [0.25, 0.25, 0.25, 0.25, 0.9, 0.25]}
    ds = fp.sweep(NET, points=points).sel(queue="cut")
    meanings = dict(zip(ds.status.flag_values, ds.status.flag_meanings.split(), strict=True))
    assert ds.status.dtype == np.int8
    assert [meanings[code] for code in ds.status.values] == [
        *("ok", "overloaded", "invalid_parameter", "invalid_parameter", "invalid_routing", "ok")
    ]
    np.testing.assert_array_equal(ds["mean"].notnull(), ds.status == Status.OK)


@pytest.mark.parametrize("workers", [1, 2, 7])
def test_results_do_not_depend_on_threads_or_batches(workers, request):
    grid = GRID | {"load": np.linspace(0, 1.1, 45)}
    expected = fp.sweep(NET, grid, workers=1)
    request.getfixturevalue("small_blocks")
    xr.testing.assert_identical(fp.sweep(NET, grid, workers=workers), expected)


def test_threads_work_side_by_side(monkeypatch, small_blocks):
    run, meeting, met = Plan.run, threading.Barrier(3, timeout=60), set()

    def run_together(self, x, cancel=None):
        thread = threading.current_thread()
        if thread is not threading.main_thread() and thread not in met:
            met.add(thread)
            meeting.wait()
        return run(self, x, cancel)

    monkeypatch.setattr(Plan, "run", run_together)
    fp.sweep(NET, GRID, workers=3)
    assert len(met) == 3


def test_an_error_in_a_thread_reaches_the_caller(monkeypatch):
    run = Plan.run

    def fail_late(self, x, cancel=None):
        if (x > 0.5).any():
            raise OSError("no room")
        return run(self, x, cancel)

    monkeypatch.setattr(Plan, "run", fail_late)
    with pytest.raises(OSError, match="no room"):
        fp.sweep(NET, {"load": np.linspace(0.1, 0.9, 1000)}, workers=2)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("fastpoll")]


@pytest.mark.parametrize("stored", [False, True])
def test_one_warning_counts_the_doubtful_cells(stored, monkeypatch, small_blocks, tmp_path):
    run = Plan.run

    def doubtful(self, x, cancel=None):
        values, status, causes = run(self, x, cancel)
        status[x[:, 0] == 0.3, 0, 0] = Status.INACCURATE
        status[x[:, 0] == 0.8, 1, 1:3] = Status.NOT_CONVERGED
        return values, status, causes

    monkeypatch.setattr(Plan, "run", doubtful)
    for _ in range(2):  # a finished store warns again
        with pytest.warns(fp.AccuracyWarning, match="48 cells, 4 may miss .* and 8 did not converge") as caught:
            ds = fp.sweep(NET, GRID, metrics=["mean", "cycle_time.mean"], store=tmp_path / "run" if stored else None)
        assert [warning.filename for warning in caught] == [__file__]
        assert ds.status.values[:, 0, 0].tolist() == [[2, 1, 1, 1], [1, 6, 6, 1], [3, 3, 3, 3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either grid"),
        ({"grid": GRID, "points": GRID}, "either grid"),
        ({"grid": {}}, "no path to vary"),
        ({"grid": [0.5]}, "not a dict"),
        ({"grid": pd.DataFrame({"load": [0.5]})}, "Pass it as points"),
        ({"grid": {"load": 0.5}}, r"grid\['load'\]: 0.5 is not a flat list"),
        ({"grid": {"cut.discipline": "gated"}}, "not a flat list"),
        ({"grid": {"load": {0.5, 0.6}}}, "not a flat list"),
        ({"grid": {"load": np.ones((2, 2))}}, "not a flat list"),
        ({"grid": {"load": [[0.5, 0.6]]}}, "not a flat list"),
        ({"grid": {"cut.discipline": [["gated"], "gated"]}}, "not a discipline"),
        ({"grid": {"load": []}}, "empty"),
        ({"grid": {"load": ["high"]}}, "high"),
        ({"grid": {"laod": [0.5]}}, "Did you mean 'load'"),
        ({"grid": {"cut.discipline": ["gatd"]}}, "Did you mean 'gated'"),
        ({"grid": GRID, "metrics": ["maen"]}, "mean"),
        ({"grid": GRID, "metrics": ["mean", "mean"]}, "mean"),
        ({"grid": GRID, "queues": ["wled"]}, "Did you mean 'weld'"),
        ({"grid": GRID, "workers": 0}, "workers = 0"),
        ({"grid": GRID, "progress": "yes"}, "progress: 'yes'"),
        ({"grid": GRID, "client": "scheduler"}, "not a Dask client"),
        ({"grid": GRID, "client": object(), "workers": 2}, "Leave workers out"),
        ({"points": GRID}, "its length is 2, but that of 'load' is 3"),
        ({"points": pd.DataFrame([[0.5, 0.6]], columns=["load", "load"])}, "heading of 2 columns"),
        ({"points": pd.DataFrame([[0.5]])}, "0 is not a parameter path"),
        ({"grid": {"load": range(10**30)}}, "limit of 10,000,000,000"),
        ({"grid": {"load": range(10**9)}}, "limit of 100,000,000"),
        ({"grid": dict.fromkeys(GRID, range(10**4))}, "limit of 10,000,000,000"),
        ({"grid": {f"{k}.arrival_rate": [1] for k in range(31)}}, "limit of 30"),
    ],
)
def test_bad_arguments_are_refused_before_any_work(arguments, message, monkeypatch, tmp_path):
    monkeypatch.delattr(Plan, "run")
    with pytest.raises(fp.ModelError, match=message):
        fp.sweep(NET, **arguments, store=tmp_path / "run.zarr")
    assert not list(tmp_path.iterdir())


def test_only_a_network_can_be_swept():
    with pytest.raises(fp.ModelError, match="not a Network"):
        fp.sweep(NET.to_dict(), GRID)


def test_the_widest_grid_works(tmp_path):
    net = fp.Network([fp.Queue(service=1, switchover=1, discipline="gated")] * capacity.GRID_PATHS)
    grid = {f"{name}.arrival_rate": [0.01] for name in net.names} | {"q7.arrival_rate": [0.01, 0.02]}
    xr.testing.assert_equal(fp.sweep(net, grid), fp.sweep(net, grid, store=tmp_path / "run.zarr"))


def test_a_sweep_too_big_for_memory_is_sent_to_a_store(monkeypatch):
    monkeypatch.setattr(capacity, "memory", lambda: 16 * 10**9)
    monkeypatch.delattr(Plan, "encode")
    with pytest.raises(fp.ModelError, match=r"1,000,000,000 scenarios need 36.0 GB.*16.0 GB.*store="):
        fp.sweep(NET, {"load": range(10**5), "cut.service.mean": range(10**4)})


def test_a_container_limits_the_memory(monkeypatch, tmp_path):
    (tmp_path / "unlimited").write_text("max\n")
    (tmp_path / "limited").write_text("1000000\n")
    monkeypatch.setattr(capacity, "_CONTAINER_LIMITS", [tmp_path / name for name in ("none", "unlimited", "limited")])
    assert capacity.memory() == 10**6


@pytest.mark.parametrize(("module", "arguments"), [("zarr", {"store": "run.zarr"}), ("distributed", {"client": 1})])
def test_a_missing_extra_says_how_to_install_it(module, arguments, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r'pip install "\.\[cluster\]"'):
        fp.sweep(NET, GRID, **arguments)


def test_importing_sweep_is_cheap():
    code = "import sys, fastpoll._sweep.api; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert not {"xarray", "pandas", "dask", "distributed", "zarr", "rich", "numba"} & set(loaded)


@pytest.mark.parametrize(
    ("wanted", "terminal", "long", "shown"),
    [
        (True, False, False, True),
        (None, True, True, True),
        (None, True, False, False),
        (None, False, True, False),
        (False, True, True, False),
    ],
)
def test_the_bar_is_for_long_work_on_a_terminal(wanted, terminal, long, shown, monkeypatch, capsys):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_PATIENCE_SECONDS", 0 if long else 1e6)
    with progress.Progress(2000, wanted) as bar:
        bar.advance(1500)
        bar.refresh()
    assert "1,500 of 2,000 scenarios" in screen.getvalue() if shown else not screen.getvalue()
    assert not capsys.readouterr().out


def test_the_bar_counts_every_scenario(capsys, tmp_path):
    for store in (None, tmp_path, tmp_path):
        fp.sweep(NET, GRID, store=store, progress=True)
        assert "12 of 12 scenarios" in capsys.readouterr().err
