"""`--time-in-system`, of `analyze` and of `simulate`."""

from pathlib import Path

import pytest

import fastpoll as fp

COMMANDS = ["analyze", "simulate --customers 4e5 --seed 1"]


def test_the_rows_are_the_laws(run):
    net = fp.example("job_shop")
    found = run("analyze job_shop --time-in-system --percentile 95 --format json").json()
    assert found["queues"] == run("analyze job_shop --percentile 95 --format json").json()["queues"]
    for row, whose in zip(found["time_in_system"], [None, "gear", "shaft"], strict=True):
        assert row["mean"] == pytest.approx(net.mean_time_in_system(customer_class=whose), rel=1e-6)
        assert net.time_in_system(customer_class=whose).cdf(row["p95"]) == pytest.approx(0.95, abs=1e-4)


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        ("milk_run", [("everyone", "everyone"), ("web", "order"), ("trade", "order")]),
        ("milk_run --set arrivals.web.rate=0", [("everyone", "everyone"), ("trade", "order")]),
        ("pallet_loop", [("everyone", "everyone"), ("spare", "class")]),
        ("job_shop --class shaft", [("shaft", "class")]),
    ],
)
def test_both_commands_give_the_same_rows(run, model, rows):
    exact, measured = (
        run(f"{command} {model} --time-in-system --percentile 80 --format csv").csv() for command in COMMANDS
    )
    for table in (exact, measured):
        assert [(row["name"], row["kind"]) for row in table] == rows
    for truth, row in zip(exact, measured, strict=True):
        for name in ("mean", "std", "p80"):
            width = float(row[f"{name}_high"]) - float(row[f"{name}_low"])
            assert abs(float(truth[name]) - float(row[name])) < width < 0.2 * float(truth[name])


@pytest.mark.parametrize("command", COMMANDS)
def test_the_table_follows_the_waits_and_is_drawn(run, drawn, command):
    waits, both = run(f"{command} milk_run").out, run(f"{command} milk_run --time-in-system --plot times.svg").out
    assert both.removeprefix(waits).startswith("\nTime in the system at load 0.62")
    assert {"everyone", "order web", "order trade", "P(time > t)"} <= drawn("times.svg")


def test_an_order_that_goes_on_is_left_to_the_simulator(run):
    options = "milk_run --set routing.bulky.shelves=1 --time-in-system --format json --plot times.png"
    _, web, trade = run(f"analyze {options}").json()["time_in_system"]
    assert (web["note"], trade["mean"]) == ("", None)
    assert "use fastpoll simulate" in trade["note"]
    assert Path("times.png").exists()
    assert run(f"{COMMANDS[1]} {options}").json()["time_in_system"][2]["mean"] > web["mean"]


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("options", ["--class pallet", "--load 0"])
def test_permanent_customers_have_none(run, command, options):
    assert "never leave" in run(f"{command} pallet_loop --time-in-system {options}").refusal()


def test_a_sweep_prints_and_draws_it_beside_the_load(run, drawn):
    metrics = "--metric load --metric time_in_system.mean"
    rows = run(f"sweep rework --vary cut.service.mean=0.5,1 {metrics} --queue * --plot run.svg").csv()
    nets = [fp.example("rework").replace({"cut.service.mean": mean}) for mean in (0.5, 1)]
    assert [float(row["load"]) for row in rows] == pytest.approx([net.load for net in nets])
    assert [float(row["time_in_system.mean"]) for row in rows] == pytest.approx(
        [net.mean_time_in_system() for net in nets]
    )
    assert {"load", "time_in_system.mean"} <= drawn("run.svg")
