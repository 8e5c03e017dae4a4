"""Labels on the way in and on the way out: DataFrames as arguments, the labels of points, and float32 grids."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastpoll as fp

NET = fp.example("rework")
PATHS = ["cut.service.mean", "load"]
X = np.array([[0.9, 0.5], [1.1, 0.8], [0.7, 0.6]])
FRAME = pd.DataFrame(X, columns=PATHS)


@pytest.mark.parametrize("method", ["__call__", "jacobian"])
def test_an_evaluator_reads_by_label(method):
    call = getattr(NET.evaluator(PATHS), method)
    expected, backwards = call(X), FRAME[PATHS[::-1]]
    assert (call(backwards) == expected).all()
    assert (call(backwards.set_axis(["Load", "0.service.mean"], axis="columns")) == expected).all()
    assert (call(backwards.iloc[1]) == expected[1]).all()


def test_labelled_columns_may_hold_text():
    f = NET.evaluator(["cut.discipline", "load"])
    assert (f(pd.DataFrame({"load": [0.5], "cut.discipline": ["exhaustive"]})) == f([[1, 0.5]])).all()


@pytest.mark.parametrize("labels", [[0, 1], [7, 3], ["0", "1"]])
def test_numbers_as_labels_are_no_paths(labels):
    f = NET.evaluator(PATHS)
    assert (f(pd.DataFrame(X, columns=labels)) == f(X)).all()
    assert (f(pd.Series(X[0], labels)) == f(X[0])).all()


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["x1", "x2"], r"x: the label 'x1' .*'cut.service.mean', 'load', or pass x.to_numpy\(\)"),
        (["load", "weld.service.mean"], "'weld.service.mean' is not known here"),
        (["load", "Load"], "two labels stand for 'load'"),
        (["load"], "no value for 'cut.service.mean'"),
        (["load", 0], "the label 0 "),
    ],
)
def test_labels_that_do_not_match_are_refused(labels, message):
    with pytest.raises(fp.ModelError, match=message):
        NET.evaluator(PATHS)(pd.Series(0.5, labels))


def test_the_joint_pgf_reads_by_label():
    z = pd.Series([0.2, 0.5j, 0.7, 0.9], NET.names)
    expected, numbered = NET.joint_pgf(z.to_numpy()), z.reset_index(drop=True)
    for given in (z[::-1], z[::-1].to_frame().T, numbered, numbered[::-1], z.set_axis([10, 11, 12, 13])):
        assert NET.joint_pgf(given) == expected
    assert NET.joint_pgf(z.abs()[::-1]) == NET.joint_pgf(z.abs().tolist())
    with pytest.raises(fp.ModelError, match="z: there is no value for 'cut'"):
        NET.joint_pgf(z[1:])
    with pytest.raises(fp.ModelError, match="z: the label 'pack' is not known"):
        NET.joint_pgf(z.rename({"cut": "pack"}))


def test_numbers_are_the_names_of_queues_that_are_called_so():
    service = fp.Exponential(mean=1)
    queues = [fp.Queue(str(10 * k), arrival_rate=0.1 * k, service=service, discipline="gated") for k in (1, 2)]
    assert fp.Network(queues).joint_pgf(pd.Series({20: 0.1, 10: 0.9})) == fp.Network(queues).joint_pgf([0.9, 0.1])


@pytest.fixture(params=["memory", "store"])
def sweep(request, tmp_path):
    store = tmp_path / "run.zarr" if request.param == "store" else None
    return lambda **design: fp.sweep(NET, **design, queues=["cut"], store=store)


def test_a_sorted_index_is_carried(sweep):
    found = sweep(points=FRAME.sort_values("load")).sel(queue="cut")["mean"].to_series()
    assert found.index.tolist() == [0, 2, 1]
    assert found.sort_index().tolist() == pytest.approx(NET.evaluator(PATHS)(X)[:, 0, 0], rel=1e-12)


def test_an_index_that_only_counts_adds_nothing(sweep):
    assert set(sweep(points=FRAME).coords) == {*PATHS, "queue"}


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.Index(["low", "high", None], name="plan"), dict.fromkeys(["point", "plan"], ("low", "high", ""))),
        (pd.CategoricalIndex(["a", "b", "a"]), {"point": ["a", "b", "a"]}),
        (pd.period_range("2030-01", periods=3, freq="M"), {"point": ["2030-01", "2030-02", "2030-03"]}),
        (pd.date_range("2030-01-01", periods=3), {"point": np.arange("2030-01-01", "2030-01-04", dtype="M8[D]")}),
        (pd.Index([3.5, 2, 1], name="Load"), {"point": [3.5, 2, 1], "point_Load": [3.5, 2, 1]}),
        (
            pd.MultiIndex.from_arrays([["x", "x", "y"], [1, 2, 1], [True, False, True]], names=["a/b", "queue", None]),
            {"a/b": ["x", "x", "y"], "point_queue": [1, 2, 1], "level_2": [True, False, True]},
        ),
    ],
)
def test_any_index_is_carried(sweep, index, labels):
    found = sweep(points=FRAME.set_axis(index))
    assert set(found.coords) == {*PATHS, "queue", *labels}
    for name, values in labels.items():
        assert (found[name].values == np.asarray(values)).all()


def test_a_scenario_column_is_carried(sweep):
    found = sweep(points=FRAME.assign(scenario=["a", "b", "c"]))
    assert found.swap_dims(point="scenario").sel(scenario="b")["load"] == 0.8
    with pytest.raises(fp.ModelError, match=r"points\['scenario'\]: its length is 1"):
        sweep(points={"load": [0.5, 0.6], "scenario": ["a"]})
    with pytest.raises(fp.ModelError, match="no path to vary"):
        sweep(points={"scenario": ["a"]})


def test_a_store_gains_changes_and_mends_labels_without_computing(tmp_path, monkeypatch):
    def stored():
        return xr.open_zarr(tmp_path)["plan"].values.tolist()

    def named(*names):
        return fp.sweep(NET, points=FRAME.set_axis(pd.Index(names, name="plan")), store=tmp_path)

    plain = fp.sweep(NET, points=FRAME, store=tmp_path).load()
    monkeypatch.setattr("fastpoll._scenarios.plan.Plan.run", lambda *_: pytest.fail("a chunk was computed again"))
    xr.testing.assert_equal(named("a", "b", "c").drop_vars(["point", "plan"]), plain)
    assert stored() == ["a", "b", "c"]
    assert named(7, 8, 9)["plan"].values.tolist() == stored() == [7, 8, 9]
    (tmp_path / "plan" / "c.0").write_bytes(b"cut")
    shutil.rmtree(tmp_path / "point")
    xr.testing.assert_equal(fp.sweep(NET, points=FRAME, store=tmp_path), plain)
    named(7, 8, 9)
    assert xr.open_zarr(tmp_path).sel(point=8)["plan"] == 8


@pytest.mark.parametrize("form", [np.asarray, list, pd.Series])
def test_a_float32_grid_is_found_by_its_decimals_and_by_its_own_values(sweep, form):
    loads = np.array([0.1, 0.7, 0.9], np.float32)
    found = sweep(grid={"load": form(loads)})["mean"]
    assert found.sel(load=0.7).values == found.sel(load=loads[1]).values == pytest.approx(NET.mean_waiting_times()[0])
    assert found.sel(load=[0.9, 0.1]).shape == (2, 1)


def test_a_store_is_the_same_job_in_either_precision(tmp_path):
    """Stores of 0.1.0 hold a float32 grid as doubles."""
    loads = np.array([0.1, 0.7], np.float32)
    doubles = fp.sweep(NET, {"load": loads.astype(float)}, store=tmp_path)
    assert json.loads((tmp_path / "load" / "zarr.json").read_bytes())["data_type"] == "float64"
    assert (fp.sweep(NET, {"load": loads}, store=tmp_path)["mean"].sel(load=0.7) == doubles["mean"][1].values).all()
