from pathlib import Path

import pytest

import fastpoll as fp

IDLE = """
queues = [
  { name = "busy", arrival_rate = 0.3, service = 1, switchover = 1, discipline = "gated" },
  { name = "idle", service = 1, discipline = "gated" },
]
"""


def test_json_is_the_seeded_summary(run):
    summary = fp.simulate(fp.example("rework").with_load(0.4), customers=100_000, seed=3).summary()
    found = run("simulate rework --load 0.4 --customers 1e5 --seed 3 --format json --queue weld").json()
    assert found["queues"] == [{"name": "weld", **summary.loc["weld"].to_dict()}]


def test_table_gives_intervals_around_the_estimates(run):
    status, out, err = run("simulate rework --load 0.4 --customers 100,000 --seed 3")
    estimates, intervals = (line.split() for line in out.splitlines() if line.startswith("cut"))
    assert (status, err) == (0, "")
    assert "from 100,000 simulated waits" in out
    assert float(intervals[1]) < float(estimates[3]) < float(intervals[3])


def test_a_queue_without_estimates_in_each_format(run):
    Path("idle.toml").write_text(IDLE)
    command = "simulate idle.toml --customers 50000 --seed 1"
    assert run(command, "--format=json").json()["queues"][1]["mean"] is None
    assert run(command, "--format=csv").csv()[1]["mean"] == ""
    assert "no one enters this queue" in run(command).out


def test_a_short_run_warns_and_has_valid_json(run):
    outcome = run("simulate rework --customers 50 --seed 1 --format json")
    assert outcome.json()["queues"][0]["mean_high"] is None
    assert outcome.err.startswith("fastpoll: warning:")
    assert "Raise --customers" in outcome.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--customers 0", "--customers: '0'"),
        ("--customers 1.5", "--customers: '1.5'"),
        ("--customers inf", "--customers: 'inf'"),
        ("--customers many", "--customers: 'many'"),
        ("--customers 1e12", "more than the limit"),
        ("--seed -1", "--seed: -1"),
        ("--load 1", "not below 1"),
    ],
)
def test_bad_input(run, options, message):
    assert message in run(f"simulate rework {options}").refusal()


def test_rtol_runs_until_each_interval_is_narrow_enough(run):
    found = run("simulate tugger --rtol 0.03 --seed 1 --time-in-system --format json").json()
    assert (found["load"], found["saturation"]) == (0, pytest.approx(30 / 5.25 / 6))
    plain = run("simulate tugger --customers 2e5 --seed 1 --time-in-system --format json").json()
    for key in ("queues", "time_in_system"):
        for row, other in zip(found[key], plain[key], strict=True):
            assert list(row) == list(other)
            assert all(row[f"{name}_high"] <= 1.03 * row[name] for name in ("mean", "std", "p50", "p99"))
            assert row["mean"] == pytest.approx(other["mean"], rel=0.02)
    assert [row["throughput"] for row in found["queues"]] == pytest.approx([1 / 7.9, 1 / 5.25, 1 / 12], rel=0.01)


def test_rtol_warns_at_customers_and_explains_an_unused_queue(run):
    Path("idle.toml").write_text(IDLE)
    status, out, err = run("simulate idle.toml --rtol 1e-4 --customers 1e5 --seed 1")
    assert status == 0
    assert "no one enters this queue" in out
    assert "Raise --customers, or give a larger --rtol" in err


def test_a_simulated_sweep_of_the_new_keys(run):
    Path("points.csv").write_text("skip_empty,wheels.service_order,wheels.limit\nFALSE,LCFS,7\nfalse,fcfs,5\n")
    rows = run("sweep tugger --points points.csv --method simulate --seed 2 --queue wheels").csv()
    assert [row["status"] for row in rows] == ["ok", "overloaded"]
    assert 0 < float(rows[0]["mean_error"]) < 0.02 * float(rows[0]["mean"])
    rows = run("sweep tugger --vary wheels.limit=6,none --method simulate --queue wheels --plot limits.svg").csv()
    assert float(rows[1]["mean"]) == pytest.approx(15, rel=0.02)
    assert "at load 0.78 and saturation 0.9175," in run("simulate junction --customers 3e5 --seed 1").out


def test_the_diagram_shows_the_new_keys(run, drawn):
    run("simulate tugger --customers 1e4 --set skip_empty=true --set seats.time_limit=3 --diagram net.svg")
    texts = " ".join(filter(None, drawn("net.svg")))
    for words in ("limit 4, capacity 8", "time limit 3", "every 12, cv 0.3", "skips empty queues"):
        assert words in texts
