"""Whatever things are called, a sweep writes only inside its store, and removes only what it wrote."""

import json

import pandas as pd
import pytest
import xarray as xr

import fastpoll as fp

NET = fp.example("polling")
FRAME = pd.DataFrame({"load": [0.5, 0.7]})
NAMES = [".", "..", "...", "../beside", "a/b", "a\\b", "zarr.json", "ZARR.JSON", ".zattrs", "__x", "Mean", "STATUS"]
NAMES += ["notes", "notes.txt", "é" * 150, "c.0", "~", "a b"]


@pytest.fixture
def store(tmp_path):
    return tmp_path / "outer" / "inner" / "run.zarr"  # so deep that no fault reaches beyond the test's own folder


def plant(*files):
    """Put someone else's files there, and return a check that they are untouched."""
    for file in files:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text("mine")
    return lambda: all(file.read_text() == "mine" for file in files)


def edit(store, attribute, changes):
    metadata = json.loads((store / "zarr.json").read_bytes())
    metadata["attributes"][attribute] = json.dumps(json.loads(metadata["attributes"][attribute]) | changes)
    (store / "zarr.json").write_text(json.dumps(metadata))


def test_any_name_of_a_label(store, tmp_path):
    fp.sweep(NET, points=FRAME, store=store)
    beside = store.parent / "beside"
    untouched = plant(beside / "zarr.json", store / "notes" / "zarr.json", store / "notes.txt")
    outside = {path for path in tmp_path.rglob("*") if store not in path.parents}
    names = [*NAMES, "", " ", "\0", "\udc80", str(beside)]
    for first in (1, 11):  # the second time, each label is written over
        labels = [[first + k, 0] for k in range(len(names))]
        frame = FRAME.set_axis(pd.MultiIndex.from_arrays(labels, names=names))
        xr.testing.assert_equal(fp.sweep(NET, points=frame, store=store), fp.sweep(NET, points=frame))
        stored = xr.open_zarr(store)
        arrays = json.loads(stored.attrs["labels"])
        assert [stored[arrays[name]].values.tolist() for name in names] == labels
        assert untouched()
        assert {path for path in tmp_path.rglob("*") if store not in path.parents} == outside


@pytest.mark.parametrize("crossed", [True, False])
def test_any_name_of_a_queue(store, crossed):
    names = [name for name in NAMES if name != "ZARR.JSON"]
    net = fp.Network([fp.Queue(name, service=1, switchover=1, discipline="gated") for name in names])
    design = {"grid" if crossed else "points": {f"{name}.arrival_rate": [0.01] for name in names}}
    for _ in ("begun", "resumed"):
        xr.testing.assert_equal(fp.sweep(net, **design, store=store), fp.sweep(net, **design))
    assert list(store.parent.iterdir()) == [store]


@pytest.mark.parametrize("array", ["..", ".", "", "../beside", "mean"])
def test_a_label_that_a_store_lists_in_a_wrong_place_gets_a_new_one(store, array):
    frame = FRAME.set_axis(pd.Index([3, 4], name="plan"))
    expected = fp.sweep(NET, points=frame, store=store).load()
    untouched = plant(store.parent / "zarr.json", store.parent / "beside" / "c.0")
    edit(store, "labels", {"plan": array})
    xr.testing.assert_equal(fp.sweep(NET, points=frame, store=store), expected)
    assert untouched()


def test_a_file_among_the_chunks_of_a_label_stays(store):
    fp.sweep(NET, points=FRAME.set_axis([3, 4]), store=store)
    untouched = plant(store / "point" / "notes.txt")
    fp.sweep(NET, points=FRAME.set_axis([5, 6]), store=store)
    assert xr.open_zarr(store)["point"].values.tolist() == [5, 6]
    assert untouched()


def test_a_store_that_lists_results_outside_itself_is_refused(store):
    fp.sweep(NET, points=FRAME, store=store)
    edit(store, "arrays", {"status": "../status"})
    with pytest.raises(fp.ModelError, match="not in its folder"):
        fp.sweep(NET, points=FRAME, store=store)
