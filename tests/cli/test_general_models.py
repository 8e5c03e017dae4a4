"""The commands on classes, pooled queues, polling tables, permanent customers and limits."""

from pathlib import Path

import numpy as np
import pytest

import fastpoll as fp

SHOP = fp.example("job_shop")
ROWS = [
    (queue, kind)
    for queue in SHOP.names
    for kind in ("*", "gear", "shaft")
    if (queue, kind) != ("mill", "shaft")  # shafts are never milled
]


def test_a_class_is_its_summary(run):
    rows = SHOP.summary(customer_class="shaft").to_dict("index").items()
    expected = [{"name": name, "class": "shaft", **row} for name, row in rows]
    assert run("analyze job_shop --class Shaft --format json").json()["queues"] == expected
    assert run("analyze job_shop --customer-class 1") == run("analyze job_shop --class shaft")


@pytest.mark.parametrize("command", ["analyze job_shop", "simulate job_shop --customers 3e5 --seed 1"])
def test_each_class_in_each_format(run, drawn, command):
    table = run(command, "--by-class", "--plot=waits.svg").out.splitlines()
    assert [tuple(line.split()[:2]) for line in table[2:11]] == [("queue", "class"), *ROWS]
    assert {"lathe: everyone", "mill: gear", "grinder: shaft"} <= drawn("waits.svg")
    records = run(command, "--by-class", "--format=json").json()["queues"]
    assert [(row["name"], row["class"]) for row in records] == ROWS
    rows = run(command, "--by-class", "--format=csv").csv()
    assert [(row["queue"], row["class"]) for row in rows] == ROWS
    means = [SHOP.waiting_time(queue, customer_class=kind).mean() for queue, kind in ROWS]
    assert [float(row["mean"]) for row in rows] == pytest.approx(means, rel=0.05)


@pytest.mark.parametrize("command", ["analyze job_shop", "simulate job_shop --customers 3e5 --seed 1"])
@pytest.mark.parametrize("kind", ["*", "gear"])
def test_all_queues_pooled(run, drawn, command, kind):
    options = ["--class", kind, "--format=json"]
    each = run(command, *options).json()["queues"]
    pooled, mill = run(command, *options, "--queue=*", "--queue=mill", "--plot=waits.svg").json()["queues"]
    assert (pooled["name"], mill) == ("*", each[1])
    for column in ("load", "throughput", "queue_length"):
        assert pooled[column] == pytest.approx(sum(row[column] for row in each))
    assert pooled["mean"] == pytest.approx(sum(row["mean"] * row["throughput"] for row in each) / pooled["throughput"])
    assert any(text.startswith("all queues") for text in drawn("waits.svg"))


def test_a_class_that_no_one_belongs_to_is_left_out_of_the_pool(run):
    rows = run("analyze job_shop --set classes.gear.arrival_rate=0 --by-class --queue * --format csv").csv()
    assert [row["class"] for row in rows] == ["*", "shaft"]


def test_titles_count_permanent_customers(run):
    assert run("analyze pallet_loop").out.startswith("Waiting times at load 0.2, with 4 permanent customers\n")
    assert run("analyze pallet_loop --load 0").out.startswith("Waiting times in a closed network of 4 customers\n")


def test_a_limit_is_for_the_simulator(run):
    options = "polling_table --set urgent.limit=2"
    assert "Use fastpoll simulate" in run(f"analyze {options}").refusal()
    assert run(f"simulate {options} --customers 2e5 --seed 1 --diagram net.png").status == 0
    assert Path("net.png").exists()
    fp.example("polling_table").replace({"urgent.limit": 2}).to_file("limited.toml")
    assert run("analyze limited.toml --set urgent.limit=none") == run("analyze polling_table")


def test_a_sweep_of_one_class(run, drawn):
    rows = run("sweep job_shop --vary classes.gear.arrival_rate=0.01,0.02 --class shaft --plot run.svg").csv()
    assert [row["queue"] for row in rows] == ["lathe", "grinder"] * 2
    expected = SHOP.replace({"classes.gear.arrival_rate": 0.02}).mean_waiting_times(customer_class="shaft")[[0, 2]]
    assert [float(row["mean"]) for row in rows[2:]] == pytest.approx(expected)
    assert "class shaft" in drawn("run.svg")


def test_a_sweep_over_tables(run, named, drawn):
    net, tables = named("a", "$b,$", "c=d"), ["a '$b,$' c=d", "0 1 A 2"]
    for more in ([], ["--vary=load=0.5,0.6"]):
        rows = run("sweep named.toml --queue * --plot run.svg --vary", f"visits={', '.join(tables)}", *more).csv()
        assert {"a $b,$ c=d", "a $b,$ a c=d", "all queues"} <= drawn("run.svg")
        expected = [net.replace({"visits": table}).waiting_time("*").mean() for table in tables]
        assert [float(row["mean"]) for row in rows[:: 1 + len(more)]] == pytest.approx(expected)
    Path("design.csv").write_text("visits\n0 1 2\n0 1 0 2\n")
    rows = run("sweep named.toml --points design.csv --queue * --plot run.svg").csv()
    assert [float(row["mean"]) for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "path", "values"),
    [
        ("permanent_customers", "jobs.gates", [1, 4]),
        ("token_ring", "file_server.batch.mean", [1, 2.5]),
        ("takacs_overhead", "overhead.overhead.mean", [1, 5]),
        ("message_ferry", "ridge_load.rate_during_visit.base_load", [0, 1]),
        ("message_ferry", "ridge_load.rate_during_switchover.base_load", [0, 1]),
        ("milk_run", "arrivals.web.rate", [0.005, 0.01]),
        ("pallet_loop", "classes.pallet.population", [1, 6]),
        ("polling_table", "routine.discipline", ["gated", "globally_gated"]),
    ],
)
def test_every_kind_of_path_can_be_varied_and_set(run, model, path, values):
    expected = [fp.example(model).replace({path: value}).waiting_time("*").mean() for value in values]
    rows = run(f"sweep {model} --queue * --vary {path}={values[0]},{values[1]}").csv()
    assert [float(row["mean"]) for row in rows] == pytest.approx(expected)
    (row,) = run(f"analyze {model} --queue * --set {path}={values[1]} --format csv").csv()
    assert float(row["mean"]) == pytest.approx(expected[1])


def test_set_comes_before_load(run):
    changes = {"cut.service": fp.Gamma(mean=2, scv=3), "visits": "cut weld cut paint inspect", "load": 0.5}
    options = ["--load=0.5", '--set=cut.service={type="gamma", mean=2, scv=3}', "--set=visits=0 1 0 2 3"]
    rows = run("analyze rework --format csv", *options).csv()
    assert [float(row["mean"]) for row in rows] == pytest.approx(
        fp.example("rework").replace(changes).mean_waiting_times()
    )


def test_percentiles(run):
    law = fp.example("rework").waiting_time("cut")
    (row,) = run("analyze rework --queue cut --percentile 99.9 --percentile 0.5 --tol 1e-8 --format csv").csv()
    assert list(row)[3:] == ["mean", "std", "p99.9", "p0.5", "queue_length"]
    assert law.cdf([float(row["p99.9"]), float(row["p0.5"])]) == pytest.approx([0.999, 0.005], abs=1e-7)
    assert run("analyze rework --percentile 0.95") == run("analyze rework --percentile 95")
    table = fp.example("rework").summary(percentiles=[0.07, 0.999])
    assert table.loc["cut", ["p7", "p99.9"]].tolist() == pytest.approx(law.ppf([0.07, 0.999]))


def test_simulated_percentiles(run):
    command = "simulate rework --customers 2e5 --seed 1 --format json --queue cut"
    (usual,), (row,) = run(command).json()["queues"], run(f"{command} --percentile 95 --percentile 90").json()["queues"]
    assert {key: row[key] for key in usual if "p50" not in key and "p99" not in key}.items() <= usual.items()
    waits = fp.simulate(fp.example("rework"), 200_000, seed=1).waiting_times("cut")
    assert row["p95_low"] < row["p95"] == np.quantile(waits, 0.95, method="inverted_cdf") < row["p95_high"]
    assert "p50" not in row


def test_a_tolerance_that_cannot_be_met_names_its_option(run):
    assert "a larger --tol" in run("analyze rework --queue cut --tol 1e-18").err


def test_sensitivity_in_each_format(run):
    expected = fp.example("rework").with_load(0.5).sensitivity("std", queues=["weld", "cut"])
    command = "sensitivity rework --load 0.5 --metric std --queue weld --queue cut"
    found = run(command, "--format=json").json()
    assert {row["name"]: row["elasticities"] for row in found["parameters"]} == expected.to_dict("index")
    assert [float(row["cut"]) for row in run(command, "--format=csv").csv()] == expected["cut"].tolist()
    title, _, header, row = run(command, "--parameter=0.Service.mean").out.splitlines()
    assert (title, header.split()) == ("Elasticities of std at load 0.5", ["parameter", "weld", "cut"])
    assert row.split() == ["cut.service.mean", *(f"{x:.4f}" for x in expected.loc["cut.service.mean"])]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze job_shop --class geer", "--class: there is no class 'geer'. Did you mean 'gear'?"),
        ("sweep rework --vary load=0.5 --class gear", "The network has no classes"),
        ("simulate job_shop --class shaft --queue mill", "--class: 'shaft' never comes to 'mill'"),
        ("sweep job_shop --vary load=0.5 --class shaft --queue mill", "--class: 'shaft' never comes to 'mill'"),
        ("analyze job_shop --class gear --by-class", "cannot be combined"),
        ("analyze rework --percentile 100", "--percentile: 100 is not between 0 and 100"),
        ("simulate rework --percentile nan", "--percentile: nan is not between"),
        ("analyze rework --tol 0", "--tol = 0.0"),
        ("analyze rework --set load", "--set: 'load' needs a parameter and its value"),
        ("analyze rework --set cut.servce.mean=2", "Did you mean 'cut.service.mean'?"),
        ("analyze rework --set cut.service.mean=1,2", "is not one number"),
        ("analyze rework --set cut.service.mean=slow", "'slow' is not a number"),
        ("analyze rework --set load=0.1 --set LOAD=0.2", "given twice"),
        ("analyze rework --set cut.service={type=gamma}", "is not a distribution"),
        ("sweep rework --vary visits=cut", "weld"),
        ("sweep rework --vary visits=,", "visits"),
        ("sweep rework --vary cut.limit=1,2", "or --method simulate in a sweep"),
        ("sweep rework --vary load=0.5 --queue * --metric cycle_time.mean", "belongs to one queue"),
        ("sensitivity rework --parameter cut.discipline", "cut.discipline"),
        ("sensitivity rework --metric p95", "Did you mean 'ppf(0.95)'?"),
    ],
)
def test_bad_input(run, command, message):
    assert message in run(command).refusal()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("analyze line.json --set *.switchover.mean=2", "a.switchover.mean: this path has no effect"),
        ("sweep line.json --vary *.switchover.mean=1,2", "a.switchover.mean: this path has no effect"),
        ("sensitivity line.json", "a.switchover.mean: this path has no effect"),
        ("analyze line.json --set visits=a", "visits: the network's table gives 1 of its visits a switch-over"),
    ],
)
def test_a_path_without_its_effect_is_warned_of_once(run, command, message):
    queue = fp.Queue("a", arrival_rate=0.5, service=1, switchover=1, discipline="gated")
    fp.Network([queue], visits=[fp.Visit("a", switchover=4)]).to_file("line.json")
    status, _, err = run(command)
    assert (status, err.count("\n")) == (0, 1)
    assert f"warning: {message}" in err
