"""`solve`, `best-table`, and the what-ifs of `sweep`."""

import itertools
from pathlib import Path

import openpyxl
import pytest
import xarray as xr

import fastpoll as fp
from fastpoll._decisions.tables import objective

NET = fp.example("rework")
SERVICES = {f"{queue.name}.service.mean": queue.service.mean for queue in NET.queues}
CUT = SERVICES["cut.service.mean"]
WHAT_IFS = """scenario;load;*.service.mean;cut.service.mean;weld.discipline;visits
=all faster;;x0,9;;;
007;;;×0,9;;
both;*1,1;x0,9;1,25;gated;cut weld cut paint inspect
"""
CHANGES = [
    {path: 0.9 * mean for path, mean in SERVICES.items()},
    {"cut.service.mean": 0.9 * CUT},
    {path: 0.9 * mean for path, mean in SERVICES.items()}
    | {"cut.service.mean": 1.25, "load": 0.77, "weld.discipline": "gated", "visits": "cut weld cut paint inspect"},
]


def test_solve_prints_the_value_its_change_and_the_queue_that_binds(run):
    found = run("solve rework --for load --target 12 --format json").json()
    waits = NET.with_load(found["value"]).mean_waiting_times()
    assert (waits.max(), NET.names[waits.argmax()]) == (pytest.approx(12), found["queue"])
    assert found["change_%"] == pytest.approx(100 * (found["value"] / 0.7 - 1))
    text = run("solve rework --for load --target 12").out
    assert all(x in text for x in (f"load = {found['value']:.6g}", f"{found['change_%']:+.1f}%", found["queue"]))
    assert "highest that can be had" in run("solve rework --for load --target 99 --bounds :80%").refusal()
    assert "--target: '5%' is ambiguous" in run("solve rework --for load --target 5%").refusal()


def test_best_table_prints_today_beside_the_best_and_writes_the_model(run):
    today, best, *others = run("best-table rework --weights cut=3,paint=1 --format csv --out new.toml").csv()
    sums = [net.mean_waiting_times() @ [3, 0, 1, 0] for net in (NET, fp.Network.from_file("new.toml"))]
    assert [float(row["value"]) for row in (today, best)] == pytest.approx(sums)
    assert float(best["gain_%"]) == pytest.approx(100 * (1 - sums[1] / sums[0]))
    assert (today["visits"], len(others)) == ("cut weld paint inspect", 4)
    assert best["visits"] in run("best-table rework --weights 3,0,1,0").out


def test_ctrl_c_prints_and_writes_the_best_so_far(run, monkeypatch):
    calls, scores_of = itertools.count(), objective.scores_of

    def interrupted(*arguments):
        if next(calls) == 2:
            raise KeyboardInterrupt
        return scores_of(*arguments)

    monkeypatch.setattr(objective, "scores_of", interrupted)
    status, out, err = run("best-table rework --out new.toml")
    assert (status, "best table so far" in err, "may be a better one" in out) == (130, True, True)
    assert " ".join(visit.queue for visit in fp.Network.from_file("new.toml").visits) in out


def test_factors_in_set_and_vary(run):
    (row,) = run("sweep rework --set *.service=x0.9 --vary cut.arrival_rate=x1.1 --queue cut").csv()
    net = NET.replace(CHANGES[0] | {"cut.arrival_rate": 1.1 * NET.queues[0].arrival_rate})
    assert float(row["cut.arrival_rate"]) == pytest.approx(net.queues[0].arrival_rate)
    assert float(row["mean"]) == pytest.approx(net.mean_waiting_times()[0])
    rows = run("sweep rework --vary *.service.mean=x0.9:x1:2 --vary load=0.5,x1 --queue cut").csv()
    nets = [NET.replace(changes).with_load(load) for changes in (CHANGES[0], {}) for load in (0.5, 0.7)]
    assert [float(row["mean"]) for row in rows] == pytest.approx([net.mean_waiting_times()[0] for net in nets])
    assert [row["*.service.mean"] for row in rows] == ["x0.9", "x0.9", "x1", "x1"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary load=x0.8:1.2:3", "only one end"),
        ("--vary load=0.5 --set cut.limit=x2", "no value here that x2 could multiply"),
        ("--vary load=0.5 --compare --out a.zarr", "a store does not hold"),
        ("--vary load=0.1:0.9:300000 --out a.xlsx", "rows in a workbook"),
    ],
)
def test_refusals(run, no_work, options, message):
    assert message in run(f"sweep rework {options}").refusal()


def test_a_factor_of_zero_a_short_row_and_a_total_warn(run):
    assert "x2 has no effect" in run("sweep rework --vary cut.overhead.mean=x2").err
    Path("short.csv").write_text("load,cut.service.mean\n0.5,1\n0.6\n")
    assert "line 3: there are fewer cells" in run("sweep rework --points short.csv").err
    Path("total.csv").write_text("name,load\nbusy,x1.1\nTotal,\n")
    assert "line 3: this seems to be a total" in run("sweep rework --points total.csv").err


def test_what_ifs_are_compared_with_the_unchanged_model(run):
    Path("w.csv").write_text(WHAT_IFS, encoding="utf-8")
    outcome = run("sweep rework --points w.csv --compare --queue cut --queue paint")
    rows, nets = outcome.csv(), [NET.replace(changes) for changes in ({}, *CHANGES)]
    waits = [net.mean_waiting_times()[[0, 2]] for net in nets]
    assert [row["scenario"] for row in rows[::2]] == ["unchanged", "'=all faster", "007", "both"]
    assert [float(row["mean"]) for row in rows] == pytest.approx([x for pair in waits for x in pair])
    changes = [x for pair in waits for x in 100 * (pair / waits[0] - 1)]
    assert [float(row["mean_change_%"]) for row in rows] == pytest.approx(changes, abs=1e-9)
    assert [float(row["load"]) for row in rows[::2]] == pytest.approx([net.load for net in nets])
    assert [float(row["cut.service.mean"]) for row in rows[::2]] == pytest.approx([CUT, 0.9 * CUT, 0.9 * CUT, 1.25])
    assert outcome.err == ""


def test_an_empty_table_keeps_the_set_ups_of_the_visits(run):
    net = NET.replace({"visits.1.switchover": 5})
    net.to_file("net.toml")
    Path("w.csv").write_text("name,visits\nown,\nnew,cut weld paint inspect\n")
    rows = run("sweep net.toml --points w.csv --queue cut").csv()
    assert [float(row["mean"]) for row in rows] == pytest.approx([x.mean_waiting_times()[0] for x in (net, NET)])


def test_what_ifs_as_a_workbook_bars_and_a_store(run, drawn):
    Path("w.csv").write_text(WHAT_IFS, encoding="utf-8")
    assert run("sweep rework --points w.csv --compare --queue cut --out w.xlsx --plot w.svg").status == 0
    header, *rows = openpyxl.load_workbook("w.xlsx").active.iter_rows()
    waits = [NET.replace(changes).mean_waiting_times()[0] for changes in ({}, *CHANGES)]
    assert [(row[0].value, row[0].data_type) for row in rows[1:3]] == [("=all faster", "s"), ("007", "s")]
    assert [row[[cell.value for cell in header].index("mean")].value for row in rows] == pytest.approx(waits)
    assert {"unchanged", "=all faster", f"{waits[1]:.3g} ({waits[1] / waits[0] - 1:+.0%})"} <= drawn("w.svg")
    assert run("sweep rework --points w.csv --queue cut --out w.zarr").status == 0
    assert xr.open_zarr("w.zarr", consolidated=False)["mean"].values.ravel() == pytest.approx(waits[1:])


@pytest.mark.parametrize(
    "command",
    [
        "sweep net.toml --vary load=0.5 --out times.csv",
        "sweep net.toml --vary load=0.5 --out folder/../setups.csv",
        "best-table net.toml --out net.toml",
    ],
)
def test_no_output_overwrites_a_file_that_the_model_is_read_from(run, command):
    files = {
        "times.csv": "min\n1\n2\n",
        "setups.csv": ",a\na,1\n",
        "net.toml": "switchovers = { file = 'setups.csv' }\n[[queues]]\nname = 'a'\narrival_rate = 0.1\n"
        "discipline = 'gated'\nservice = { type = 'discrete', file = 'times.csv', column = 'min' }\n",
    }
    Path("folder").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    assert "is also the file of" in run(command).refusal()
    assert {name: Path(name).read_text() for name in files} == files
