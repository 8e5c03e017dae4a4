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
