import itertools
import os
import socket
import sys
from pathlib import Path

import pytest
import xarray as xr

import fastpoll as fp

GRID = "sweep rework --vary load=0.5,0.2,0.9 --vary Weld.Discipline=gated,EXHAUSTIVE --metric mean --metric std"


def test_every_row_of_a_grid_equals_the_single_network(run):
    outcome, net = run(GRID), fp.example("rework")
    rows = outcome.csv()
    assert outcome.err == ""
    assert list(rows[0]) == ["load", "weld.discipline", "queue", "mean", "std", "status"]
    cells = itertools.product(["0.5", "0.2", "0.9"], ["gated", "exhaustive"], net.names)
    for row, (load, discipline, queue) in zip(rows, cells, strict=True):
        law = net.replace({"load": float(load), "weld.discipline": discipline}).waiting_time(queue)
        assert (row["load"], row["weld.discipline"], row["queue"], row["status"]) == (load, discipline, queue, "ok")
        assert [float(row["mean"]), float(row["std"])] == pytest.approx([law.mean(), law.std()], rel=1e-10)


@pytest.mark.parametrize("block", [1, 3, 4, 9, 17])
def test_rows_do_not_depend_on_the_size_of_blocks(run, monkeypatch, block):
    whole = run(GRID)
    monkeypatch.setattr("fastpoll._cli.output.sweep_rows._BLOCK", block)
    assert run(GRID) == whole


def test_formats_and_files_agree(run):
    text = run(GRID)
    records = run(GRID, "--format=json").json()
    assert [{key: str(x) for key, x in record.items()} for record in records] == text.csv()
    table = [line.split() for line in run(GRID, "--format=table").out.splitlines()]
    assert table[0] == list(records[0])
    assert [float(row[3]) for row in table[1:]] == pytest.approx([record["mean"] for record in records], rel=1e-5)
    assert run(GRID, "--out=run.csv") == (0, "", "")
    assert Path("run.csv").read_text() == text.out


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ("0.1:0.5:5", ["0.1", "0.2", "0.3", "0.4", "0.5"]),
        ("0,3 : 0,1 : 3", ["0.3", "0.2", "0.1"]),
        ("1e-30:3e-30:2", ["1e-30", "3e-30"]),
        ("0.5:0.5:1", ["0.5"]),
        ("0.2, 0.4, 0.2,", ["0.2", "0.4"]),
    ],
)
def test_values(run, values, expected):
    assert [row["load"] for row in run("sweep feedback --vary", f"load={values}").csv()] == expected


def test_failed_scenarios_say_why(run):
    command = "sweep rework --queue cut --vary cut.service.mean=-1,1,9"
    rows = run(command).csv()
    assert [row["status"] for row in rows] == ["invalid_parameter", "ok", "overloaded"]
    assert [bool(row["mean"]) for row in rows] == [False, True, False]
    assert run(command, "--format=json").json()[2]["mean"] is None
    assert "of 3 results, 1 overloaded, 1 invalid parameter" in run(command, "--out=run.csv").err


def test_load_scales_the_network_before_the_sweep(run):
    (row,) = run("sweep rework --load 0.4 --vary cut.service.mean=2 --queue 1 --metric ppf(0.9) --tol 1e-7").csv()
    law = fp.example("rework").with_load(0.4).replace({"cut.service.mean": 2}).waiting_time("weld")
    assert float(row["ppf(0.9)"]) == pytest.approx(law.ppf(0.9), rel=1e-5)


def test_points_from_a_spreadsheet(run):
    Path("design.csv").write_text("Plan B\n\nload;weld.discipline\n0,9;Gated\n0,2;exhaustive\n", "utf-16")
    grid = run(GRID).csv()
    assert run("sweep rework --points design.csv --metric mean --metric std").csv() == grid[16:20] + grid[12:16]


def test_encoding_leaves_a_utf8_model_alone(run, named):
    named("резка")
    Path("design.csv").write_text("резка.arrival_rate\n0.1\n", "koi8-r")
    assert run("sweep named.toml --points design.csv --encoding koi8-r").csv()[0]["резка.arrival_rate"] == "0.1"


def test_store(run):
    for _ in range(2):
        assert run(GRID, "--out=run.zarr", "--plot=run.png") == (0, "", "")
    stored = xr.open_zarr("run.zarr")["mean"].values.ravel().tolist()
    assert stored == [float(row["mean"]) for row in run(GRID).csv()]
    assert Path("run.png").read_bytes().startswith(b"\x89PNG")
    assert "--out: 'run.zarr' holds another sweep" in run("sweep rework --vary load=0.1 --out run.zarr").refusal()


def test_an_interrupted_write_keeps_the_old_file(run, monkeypatch):
    def interrupted(rows, file):
        file.write("half")
        raise KeyboardInterrupt

    monkeypatch.setattr("fastpoll._cli.output.sweep_rows.SweepRows.write_csv", interrupted)
    Path("run.csv").write_text("old")
    assert run(GRID, "--out=run.csv").status == 130
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"run.csv": "old"}


def test_scheduler(run):
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        found = run(GRID, "--scheduler", cluster.scheduler_address).csv()
    assert found == run(GRID).csv()


def test_unreachable_scheduler(run, no_work, monkeypatch):
    monkeypatch.setattr("fastpoll._cli.commands.sweeps._CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert f"no Dask scheduler answers at {address}" in run(GRID, "--scheduler", address).refusal()


def test_scheduler_without_the_extra(run, no_work, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "Install the cluster extra" in run(GRID, "--scheduler=").refusal()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "There is nothing to sweep"),
        ("--vary load", "needs a parameter and its values"),
        ("--vary load=", "needs a parameter and its values"),
        ("--vary laod=0.5", "Did you mean 'load'?"),
        ("--vary load=0.1:0.9", "'0.1:0.9' is not a range"),
        ("--vary load=0.1:0.9:0.1", "not a step"),
        ("--vary load=0.1:0.9:1", "a count of 2 or more"),
        ("--vary load=0.1:0.9:1e15", "more than the limit"),
        ("--vary load=0.1:inf:5", "'inf' is not a finite number"),
        ("--vary load=0.1,high", "--vary load: 'high' is not a number"),
        ("--vary cut.discipline=gatted", "Did you mean 'gated'?"),
        ("--vary load=0.1 --vary LOAD=0.2", "given twice"),
        ("--vary load=0.1 --points design.csv", "cannot be combined"),
        ("--points missing.csv", "missing.csv: the file cannot be read"),
        ("--points design.csv --out design.csv", "is also the file of --points"),
        ("--vary load=0.1 --out run.ods", "End the name in .csv, .xlsx or .zarr"),
        ("--vary load=0.1 --out nowhere/run.csv", "Create its folder first"),
        ("--vary load=0.1 --out run.csv --format json", "Remove one of them"),
        ("--vary load=0.1 --plot run.bmp", "End the name in .png"),
        ("--vary load=0,1 --vary 0.service.mean=1,2 --vary 1.service.mean=1,2 --plot run.png", "but 3 vary"),
        ("--vary load=0.1 --scheduler=", "the address is empty"),
    ],
)
def test_bad_input_is_refused_before_the_work(run, no_work, options, message):
    Path("design.csv").write_text("load\n0.5\n")
    assert message in run(f"sweep rework {options}").refusal()
    assert os.listdir() == ["design.csv"]


def test_a_mistyped_metric(run):
    assert "Did you mean 'mean'?" in run("sweep rework --vary load=0.5 --metric maen").refusal()


def test_a_sweep_too_large_for_memory_names_the_option(run, monkeypatch):
    monkeypatch.setattr("fastpoll._sweep.capacity.memory", lambda: 100)
    assert "to disk with --out run.zarr, or" in run(GRID).refusal()


def test_the_labels_of_points_are_carried(run):
    Path("points.csv").write_text('load,Scenario,note\n0.8,=busy,"one, two"\n0.5,007,\n', encoding="utf-8")
    command = "sweep rework --points points.csv --queue cut"
    assert [(row["Scenario"], row["note"], row["load"]) for row in run(command).csv()] == [
        ("'=busy", "one, two", "0.8"),
        ("007", "", "0.5"),
    ]
    assert [row["Scenario"] for row in run(f"{command} --format json").json()] == ["=busy", "007"]
    assert run(f"{command} --format table").out.splitlines()[2].startswith("007 ")
    assert run(f"{command} --out run.zarr --plot run.svg").status == 0
    assert xr.open_zarr("run.zarr").coords["Scenario"].values.tolist() == ["=busy", "007"]


def test_a_route_rises_in_a_full_row(run):
    full = "rework --queue cut --format csv --set routing.cut.weld=0.625 --load 0.5"
    path, net = "routing.cut.cut.proportional", fp.example("rework").replace({"routing.cut.weld": 0.625, "load": 0.5})
    raised = net.replace({"routing.cut.cut": 0.3, "routing.cut.weld": 0.5, "routing.cut.inspect": 0.2})
    net.to_file("full.toml")
    assert run(f"sweep {full} --vary routing.cut.cut=0.3").csv()[0]["status"] == "invalid_routing"
    for command in (f"sweep {full} --vary {path}=0.3", f"analyze full.toml --format csv --set {path}=0.3"):
        assert float(run(command).csv()[0]["mean"]) == pytest.approx(raised.mean_waiting_times()[0])
    (row,) = run(f"sensitivity {full} --parameter {path.upper()}").csv()
    assert (row["parameter"], float(row["cut"])) == (path, pytest.approx(net.sensitivity("mean", [path]).iloc[0, 0]))


def test_durations_in_a_file_of_points(run, tmp_path):
    (tmp_path / "design.csv").write_text("cut.service.mean\n0:00:45\n")
    rows = run("sweep rework --points design.csv --unit minutes --metric load").csv()
    assert {row["cut.service.mean"] for row in rows} == {"0.75"}
    assert "Give --unit" in run("sweep rework --points design.csv").refusal()
