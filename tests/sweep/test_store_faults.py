"""Stores after damage, a power cut or a change of release, and their likeness to results in memory."""

import json
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
import zarr

import fastpoll as fp
from fastpoll._progress import Progress
from fastpoll._sweep.store import reading
from fastpoll._sweep.store import store as store_module
from fastpoll._version import release

pytestmark = pytest.mark.usefixtures("small_blocks")

NET = fp.example("polling")
GRID = {"busy.discipline": ["gated", "exhaustive"], "load": np.linspace(0.1, 1.1, 11)}  # the last chunks are partial
POINTS = {"busy.discipline": ["gated", "exhaustive"] * 6, "load": np.linspace(0.1, 1.1, 12)}
DAMAGES = {
    "emptied": lambda content: b"",
    "cut": lambda content: content[:-5],
    "zeros": lambda content: bytes(len(content)),
    "zeros at the end": lambda content: content[:12] + bytes(len(content) - 12),
    "one bit": lambda content: content[:-6] + bytes([content[-6] ^ 1]) + content[-5:],
    "a huge size in the header": lambda content: content[:4] + b"\xe4" + (2**60).to_bytes(8, "little") + content[6:],
}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


def chunk_files(store):
    return {file.relative_to(store).as_posix(): file.stat().st_mtime_ns for file in store.glob("*/c.*")}


@pytest.mark.parametrize("damage", DAMAGES)
def test_damaged_chunks_and_no_others_are_written_again(damage, store):
    fp.sweep(NET, GRID, store=store)
    results, labels = ["mean/c.0.1.0", "status/c.1.0.0"], ["load/c.0", "busy.discipline/c.0", "queue/c.0"]
    for name in results + labels:
        (store / name).write_bytes(DAMAGES[damage]((store / name).read_bytes()))
    for name in chunk_files(store):
        os.utime(store / name, ns=(0, 0))
    xr.testing.assert_equal(fp.sweep(NET, GRID, store=store), fp.sweep(NET, GRID))
    xr.testing.assert_equal(xr.open_zarr(store), fp.sweep(NET, GRID))
    written = {name for name, time in chunk_files(store).items() if time}
    assert written == {*results, *labels, "status/c.0.1.0", "mean/c.1.0.0"}


def test_lost_labels_are_written_again(store):
    fp.sweep(NET, points=POINTS, store=store)
    for file in store.glob("*/c.0"):
        file.unlink()
    fp.sweep(NET, points=POINTS, store=store)
    xr.testing.assert_equal(xr.open_zarr(store), fp.sweep(NET, points=POINTS))


@pytest.mark.skipif(os.name != "posix", reason="folders are flushed only on POSIX")
def test_a_power_cut_loses_nothing_that_was_counted_as_done(tmp_path, monkeypatch):
    """The disk at its worst: it has a file's content, or a folder's names, only as they were last flushed."""
    live, contents, names, cuts, fsync = tmp_path / "live", {}, {}, [], os.fsync
    live.mkdir()

    def flushed(descriptor):
        fsync(descriptor)
        inode = os.fstat(descriptor).st_ino
        (path,) = [path for path in (live, *live.rglob("*")) if path.stat().st_ino == inode]
        if path.is_dir():
            names[inode] = {child.name: (child.stat().st_ino, child.is_dir()) for child in path.iterdir()}
        else:
            contents[inode] = path.read_bytes()

    def recover(inode, folder):
        folder.mkdir()
        for name, (child, is_folder) in names.get(inode, {}).items():
            if is_folder:
                recover(child, folder / name)
            else:
                (folder / name).write_bytes(contents.get(child, b""))

    def cut_the_power(self, scenarios):
        cuts.append((tmp_path / f"cut-{len(cuts)}", scenarios + (cuts[-1][1] if cuts else 0)))
        recover(live.stat().st_ino, cuts[-1][0])

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", flushed)
        patch.setattr(Progress, "advance", cut_the_power)
        expected = fp.sweep(NET, GRID, store=live / "new" / "run.zarr", workers=1).load()
    assert len(cuts) == 4
    for folder, done in cuts:
        found = xr.open_zarr(folder / "new" / "run.zarr").load()
        assert (found.status > 0).all("queue").sum() == done
        xr.testing.assert_equal(found["mean"], expected["mean"].where(found.status > 0))


def test_a_store_that_is_gone_is_not_read_as_nan(store):
    ds = fp.sweep(NET, GRID, store=store)
    shutil.rmtree(store)
    with pytest.raises(FileNotFoundError, match="moved or changed since the sweep"):
        ds["mean"].load()


@pytest.mark.parametrize("pipeline", ["BatchedCodecPipeline", "FusedCodecPipeline"])
@pytest.mark.parametrize("lost", ["mean/c.0.0", "load/c.0"])
def test_a_lost_chunk_is_not_read_as_nan_by_any_pipeline(pipeline, lost, store):
    if not hasattr(zarr.core.codec_pipeline, pipeline):
        pytest.skip("this pipeline came with Zarr 3.3")
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{pipeline}"}):
        ds = fp.sweep(NET, points=POINTS, store=store)
        xr.testing.assert_equal(ds.compute(), fp.sweep(NET, points=POINTS))
        (store / lost).unlink()
        for copy in (ds, pickle.loads(pickle.dumps(ds))):
            with pytest.raises(FileNotFoundError, match="moved or changed since the sweep"):
                copy.compute()


def test_both_ways_to_read_a_chunk_are_guarded_in_a_process_without_fastpoll(tmp_path):
    script = """
import asyncio, pickle, sys
sys.modules["fastpoll"] = None
store = pickle.load(sys.stdin.buffer)
for read in (store.get_sync, lambda key: asyncio.run(store.get(key))):
    try:
        print(read("other/c.0"))
        read("mean/c.0")
    except FileNotFoundError:
        print("raised")
"""
    guarded = pickle.dumps(reading._guarded_store(tmp_path, {"mean"}, set()))
    assert subprocess.check_output([sys.executable, "-c", script], input=guarded).split() == [b"None", b"raised"] * 2


@pytest.mark.parametrize("scheduler", ["distributed", "processes", "threads", "sync"])
def test_a_result_uses_dask_only_within_this_process(scheduler, store):
    with dask.config.set(scheduler=scheduler):
        ds = fp.sweep(NET, GRID, store=store)
    assert (ds["mean"].chunks is not None) == (scheduler in ("threads", "sync"))


def test_a_store_lists_the_releases_that_computed_it(store, monkeypatch):
    first = fp.sweep(NET, GRID, store=store).attrs
    assert first["fastpoll_release"] == release()
    monkeypatch.setattr(store_module, "release", lambda: "9.0+abc")
    assert fp.sweep(NET, GRID, store=store).attrs == first
    (store / "status" / "c.0.0.0").unlink()
    assert fp.sweep(NET, GRID, store=store).attrs == first | {"fastpoll_release": f"{release()} 9.0+abc"}


def test_the_first_release_is_credited_with_its_stores(tmp_path):
    with zipfile.ZipFile(Path(__file__).with_name("stores-v1.zip")) as archive:
        archive.extractall(tmp_path)
    store = tmp_path / "grid.zarr"
    min((store / "status").glob("c.*")).unlink()
    net = fp.Network.from_dict(json.loads(xr.open_zarr(store).attrs["model"]))
    grid = {"load": [0.5, 0.75, 1.25], "in/out.discipline": ["gated", "exhaustive"]}
    ds = fp.sweep(net, grid, metrics=["mean", "moment(2)"], queues=[0, 1], store=store)
    assert ds.attrs["fastpoll_release"] == f"0.1.0 {release()}"


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("design", [{"grid": GRID}, {"points": POINTS}], ids=["grid", "points"])
def test_a_stored_result_behaves_like_one_in_memory(design, store, tmp_path):
    def through_netcdf(ds):
        ds.to_netcdf(tmp_path / "copy.nc")
        return xr.load_dataset(tmp_path / "copy.nc")

    def through_zarr(ds, **options):
        ds.to_zarr(tmp_path / "copy.zarr", mode="w", **options)
        return xr.open_zarr(tmp_path / "copy.zarr").load()

    stored, in_memory = fp.sweep(NET, **design, store=store), fp.sweep(NET, **design)
    uses = [
        lambda ds: ds["mean"].idxmax("queue"),
        lambda ds: ds["mean"].idxmin("busy.discipline" if "grid" in design else "queue"),
        lambda ds: ds["busy.discipline"].where(ds["load"].compute() < 0.5),
        through_netcdf,
        through_zarr,
        lambda ds: through_zarr(ds, zarr_format=2),
        lambda ds: through_zarr(ds.isel(queue=[2, 0])),
    ]
    for use in uses:
        xr.testing.assert_equal(use(stored), use(in_memory))
    assert stored.to_dataframe().equals(in_memory.to_dataframe())
    assert [(name, array.dtype) for name, array in stored.variables.items()] == [
        (name, array.dtype) for name, array in in_memory.variables.items()
    ]
