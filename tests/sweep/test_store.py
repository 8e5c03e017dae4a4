import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import fastpoll as fp
from fastpoll._sweep.store import template
from fastpoll._sweep.store.store import Store
from fastpoll_kernels.status import Status

pytestmark = [pytest.mark.filterwarnings("error"), pytest.mark.usefixtures("small_blocks")]

NET = fp.example("polling")
GRID = {"load": [1.5, 0.2, 0.5, 0.9], "*.discipline": ["gated", "exhaustive"], "busy.service.mean": [0.5, 1, 2]}
POINTS = {"load": np.linspace(0.1, 1.3, 20), "quiet.discipline": ["gated", "exhaustive"] * 10}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def written(monkeypatch):
    """The number of scenarios in each chunk that is written."""
    sizes, write = [], Store.write

    def counted(self, block, results):
        sizes.append(results.status[..., 0].size)
        write(self, block, results)

    monkeypatch.setattr(Store, "write", counted)
    return sizes


def contents(folder):
    return {path: path.is_file() and (path.read_bytes(), path.stat().st_mtime_ns) for path in folder.rglob("*")}


def assert_refused(folder, message, *arguments, **keywords):
    before = contents(folder)
    with pytest.raises(fp.ModelError, match=message):
        fp.sweep(*arguments, **keywords)
    assert contents(folder) == before


@pytest.mark.parametrize("design", [{"grid": GRID}, {"points": POINTS}])
def test_a_store_holds_what_memory_would(design, store):
    expected = fp.sweep(NET, **design, metrics=["mean", "cycle_time.mean"])
    ds = fp.sweep(NET, **design, metrics=["mean", "cycle_time.mean"], store=store)
    assert list(ds.data_vars) == list(expected.data_vars)
    assert ds["mean"].chunks is not None
    assert ds.status.dtype == np.int8
    xr.testing.assert_identical(ds.drop_attrs(deep=False), expected)
    xr.testing.assert_identical(xr.open_zarr(store), ds)
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_store_describes_itself(store):
    fp.sweep(NET, GRID, queues=[1], tol=1e-7, store=store)
    attributes = xr.open_zarr(store).attrs
    job = json.loads(attributes["job"])
    assert attributes["fastpoll_format"] == 1
    assert fp.Network.from_dict(json.loads(attributes["model"])) == NET
    assert (job["paths"], job["metrics"], job["queues"], job["tol"]) == (list(GRID), ["mean"], ["steady"], 1e-7)


@pytest.mark.parametrize("kind", ["grid", "points"])
def test_any_name_survives(kind, store):
    names = ["in/out", "in-out", "../up", "a\\b", "IN-OUT", "焊接 台", "__x", "ж" * 200, "ж" * 199 + "я", "[red] *?"]
    net = fp.Network([fp.Queue(name, arrival_rate=0.01, service=1, switchover=1, discipline="gated") for name in names])
    design = {kind: {f"{name}.service.mean": [k + 1.0] for k, name in enumerate(names)}}
    expected = fp.sweep(net, **design)
    for _ in range(2):
        xr.testing.assert_equal(fp.sweep(net, **design, store=store), expected)
    plain = xr.open_zarr(store)
    assert plain.queue.values.tolist() == names
    assert {array.attrs.get("long_name", name) for name, array in plain.variables.items()} >= set(design[kind])
    assert plain["in-out.service.mean"].values.tolist() == [2]
    assert len({path.name.casefold() for path in store.iterdir()}) == len(names) + 4
    assert [path.name for path in store.parent.iterdir()] == [store.name]


def test_a_rerun_computes_only_what_is_missing(store, written):
    expected = fp.sweep(NET, GRID, store=store).load()
    assert written == [6] * 4
    written.clear()
    before = contents(store)
    fp.sweep(NET, GRID, store=store)
    assert contents(store) == before
    assert not written

    for name in ("status/c.1.0.0.0", "mean/c.1.0.0.0", "mean/c.2.0.0.0"):
        (store / name).unlink()
    unfinished = xr.open_zarr(store).isel(load=1)
    assert (unfinished.status == Status.NOT_COMPUTED).all()
    assert unfinished["mean"].isnull().all()
    (store / "status/c.3.0.0.0").write_bytes(b"")
    xr.testing.assert_identical(fp.sweep(NET, GRID, store=store), expected)
    assert written == [6] * 3


def test_a_sweep_resumes_from_the_state_after_any_write(tmp_path, monkeypatch):
    live, states, write = tmp_path / "live", [], zarr.storage.LocalStore.set

    async def copy_after(self, key, value):
        await write(self, key, value)
        if key.endswith("zarr.json") or key.startswith(("mean", "status")):
            partial = shutil.ignore_patterns("*.partial")
            states.append(shutil.copytree(live, tmp_path / str(len(states)), ignore=partial))

    with monkeypatch.context() as patch:
        patch.setattr(zarr.storage.LocalStore, "set", copy_after)
        expected = fp.sweep(NET, points=POINTS, store=live / "run.zarr", workers=1).load()
    assert {(state / "run.zarr").exists() for state in states} == {False, True}
    for state in states:
        if (state / "run.zarr").exists():
            ds = xr.open_zarr(state / "run.zarr")
            assert not (ds["mean"].isnull() & (ds.status == Status.OK)).any()
        xr.testing.assert_identical(fp.sweep(NET, points=POINTS, store=state / "run.zarr"), expected)


def test_a_failure_while_creating_leaves_nothing(store, monkeypatch):
    def full(_):
        raise OSError("no space left")

    monkeypatch.setattr(zarr, "consolidate_metadata", full)
    with pytest.raises(OSError, match="no space left"):
        fp.sweep(NET, GRID, store=store)
    assert not list(store.parent.iterdir())


def test_the_loser_of_a_race_to_create_uses_the_winners_store(store, monkeypatch, written):
    create = template.create

    def second(folder, job, plan, design, chunk):
        create(folder, job, plan, design, (2, 2, 3))
        create(folder, job, plan, design, chunk)

    monkeypatch.setattr(template, "create", second)
    xr.testing.assert_equal(fp.sweep(NET, GRID, store=store), fp.sweep(NET, GRID))
    assert written == [12, 12]


def test_the_same_job_may_be_spelt_another_way(store, written):
    fp.sweep(NET, {"load": [0, np.nan, 1], "busy.discipline": ["gated"]}, store=str(store))
    written.clear()
    grid = {"load": np.array([-0.0, -np.nan, 1], np.float32), "busy.discipline": np.array(["Gated"])}
    fp.sweep(fp.Network.from_dict(NET.to_dict()), grid, metrics="mean", queues=[0, 1, 2], store=store, workers=3)
    assert not written


@pytest.mark.parametrize(
    ("change", "difference"),
    [
        ({"net": NET.replace({"quiet.switchover.mean": 2})}, "network"),
        ({"grid": GRID | {"load": [1.5, 0.2, 0.5, np.nextafter(0.9, 1)]}}, "values"),
        ({"grid": GRID | {"*.discipline": ["exhaustive", "gated"]}}, "values"),
        ({"grid": dict(reversed(GRID.items()))}, "paths"),
        ({"grid": None, "points": POINTS}, "kind of design"),
        ({"metrics": ["mean", "std"]}, "metrics"),
        ({"queues": ["busy"]}, "queues"),
        ({"tol": 1e-6}, "tol"),
    ],
)
def test_another_jobs_store_is_refused(change, difference, store):
    job = {"net": NET, "grid": GRID, "store": store}
    fp.sweep(**job)
    assert_refused(store.parent, f"another sweep, which differs in its {difference}", **(job | change))


def test_a_newer_format_is_refused(store):
    fp.sweep(NET, GRID, store=store)
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["fastpoll_format"] = 2
    (store / "zarr.json").write_text(json.dumps(metadata))
    assert_refused(store.parent, "version 2.*Upgrade", NET, GRID, store=store)


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("run.zarr", "a file"),
        ("run.zarr/thesis.tex", "a folder"),
        ("run.zarr/zarr.json", "{"),
        ("run.zarr/zarr.json", "[]"),
        ("run.zarr/zarr.json", '{"zarr_format": 3, "node_type": "group", "attributes": {}}'),
    ],
)
def test_what_is_no_store_is_refused(file, text, store, tmp_path):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(text)
    assert_refused(tmp_path, "is not the store of a sweep", NET, GRID, store=store)


def test_a_damaged_or_rewritten_store_is_refused(store, tmp_path):
    part = fp.sweep(NET, GRID, store=store).isel(load=[0]).drop_encoding()
    part.to_zarr(tmp_path / "part.zarr", consolidated=False)
    assert_refused(tmp_path, "was rewritten", NET, GRID, store=tmp_path / "part.zarr")
    shutil.rmtree(store / "mean")
    assert_refused(tmp_path, "is damaged", NET, GRID, store=store)


@pytest.mark.parametrize("path", ["", "memory://run.zarr", 3, b"run.zarr"])
def test_a_store_is_a_local_path(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert_refused(tmp_path, "not a local path", NET, GRID, store=path)


@pytest.mark.parametrize("path", ["empty", "new/folders/run.zarr", "~/run.zarr", "a::b #1?.zarr"])
def test_a_store_may_go_in_any_vacant_place(path, tmp_path, monkeypatch):
    (tmp_path / "empty").mkdir()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    ds = fp.sweep(NET, GRID, store=path)
    monkeypatch.chdir(tmp_path.parent)
    assert (tmp_path / path.removeprefix("~/") / "zarr.json").exists()
    xr.testing.assert_equal(ds, fp.sweep(NET, GRID))


class TestVersion1:
    """The archive holds stores that the first release wrote. Never make it again: every release must read it."""

    NET = fp.Network(
        [
            fp.Queue("in/out", arrival_rate=0.25, service=fp.Exponential(mean=1), switchover=0.5, discipline="gated"),
            fp.Queue("焊接", service=fp.Erlang(phases=2, mean=0.5), switchover=0.25, discipline="exhaustive"),
            fp.Queue(
                service=fp.Gamma(mean=0.5, scv=2),
                switchover=fp.Uniform(low=0, high=1),
                discipline="gated",
            ),
            fp.Queue(
                service=fp.HyperExponential(probabilities=[0.5, 0.5], means=[0.25, 1]),
                switchover=fp.Discrete(values=[0.25, 0.5]),
                discipline="gated",
            ),
            fp.Queue(service=fp.PhaseType(initial=[1, 0], generator=[[-2, 1], [0, -4]]), discipline="exhaustive"),
        ],
        routing={"in/out": {"焊接": 0.5, "q2": 0.25}, "焊接": {"q3": 0.25, "q4": 0.25}},
    )

    @pytest.fixture(params=["grid", "points"])
    def job(self, request, tmp_path):
        with zipfile.ZipFile(Path(__file__).with_name("stores-v1.zip")) as archive:
            archive.extractall(tmp_path)
        design = {"load": [0.5, 0.75, 1.25], "in/out.discipline": ["gated", "exhaustive", "gated"]}
        if request.param == "grid":
            design["in/out.discipline"].pop()
        store = tmp_path / f"{request.param}.zarr"
        return {request.param: design, "metrics": ["mean", "moment(2)"], "queues": [0, 1], "store": store}

    def assert_right(self, ds, job):
        expected = fp.sweep(self.NET, **(job | {"store": None}))
        xr.testing.assert_allclose(ds, expected, rtol=1e-10, atol=0)
        assert ds["mean"].notnull().any()

    def test_it_opens_whole(self, job, written):
        self.assert_right(xr.open_zarr(job["store"]).rename({"in-out.discipline": "in/out.discipline"}), job)
        self.assert_right(fp.sweep(self.NET, **job), job)
        assert not written

    def test_it_resumes(self, job, written):
        for name in ("status", "mean"):
            min((job["store"] / name).glob("c.*")).unlink()
        self.assert_right(fp.sweep(self.NET, **job), job)
        assert len(written) == 1
