"""`analyze --method`: the limits and the approximation."""

import pytest

import fastpoll as fp

SHOP = fp.example("job_shop")
SOURCES = {"heavy-traffic": "heavy_traffic", "light-traffic": "light_traffic", "approximation": "approximation"}


@pytest.mark.parametrize("method", SOURCES)
def test_the_tables_are_the_usual_ones_with_the_librarys_laws(run, method):
    command = "analyze job_shop --by-class --time-in-system --percentile 95 --format json"
    found, exact = run(f"{command} --method {method} --set classes.gear.interarrival.scv=3").json(), run(command).json()
    source = getattr(SHOP.replace({"classes.gear.interarrival.scv": 3}), SOURCES[method])()
    for key in ("queues", "time_in_system"):
        assert [[*row] for row in found[key]] == [[*(row | {"note": ""})] for row in exact[key]]
    for row in found["queues"]:
        law = source.waiting_time(row["name"], customer_class=row["class"])
        assert [row["mean"], row["std"], row["p95"]] == pytest.approx([law.mean(), law.std(), law.ppf(0.95)])
    assert found["time_in_system"][1]["p95"] == pytest.approx(source.time_in_system(customer_class="gear").ppf(0.95))


@pytest.mark.parametrize(
    ("method", "load", "factor"),
    [("heavy-traffic", 1 - 1e-7, 1e-7), ("light-traffic", 1e-9, 1), ("approximation", 1e-9, 1)],
)
def test_every_column_is_the_limit_of_the_exact_one(run, method, load, factor):
    command = f"analyze rework --load {load} --format csv --set cut.overhead.mean=1"
    for row, exact in zip(run(f"{command} --method {method}").csv(), run(command).csv(), strict=True):
        for column in ("load", "throughput", "mean", "queue_length"):
            expected = float(exact[column]) * (factor if column in ("mean", "queue_length") else 1)
            assert float(row[column]) == pytest.approx(expected, rel=1e-5, abs=1e-6), column


def test_heavy_traffic_gives_the_gamma_law_and_the_causes_of_variance(run, tmp_path):
    # At load 1, λ = 1/2, γ = 1 and β = 2. So σ² = λ·3·β² + γ·0.5·b² + γ·p(1 − p)β² = 6 + 0.5 + 1, and δ = β.
    gap, service = fp.Gamma(mean=7, scv=3), fp.Gamma(mean=1, scv=0.5)
    queue = fp.Queue("a", interarrival=gap, service=service, switchover=3, discipline="gated")
    fp.Network([queue], [[0.5]]).to_file(tmp_path / "loop.toml")
    found = run("analyze loop.toml --method heavy-traffic --format json").json()["heavy_traffic"]
    shares = {"share_of_arrivals": 6 / 7.5, "share_of_services": 0.5 / 7.5, "share_of_routes": 1 / 7.5}
    assert found == pytest.approx({"shape": 2 * 3 * 2 / 7.5, "scale": 7.5 / 4, **shares})
    table = run("analyze loop.toml --method heavy-traffic").out
    assert "multiplied by 1 - load" in table
    assert table.split()[-2:] == ["routes", "0.133333"]


def test_a_row_without_a_limit_leaves_the_others(run, drawn):
    lone = "--set *.discipline=exhaustive --set q1.arrival_rate=0 --set q2.arrival_rate=0"
    time = fp.Exponential(mean=1)
    fp.Network([fp.Queue(arrival_rate=0.1, service=time, switchover=1, discipline="gated")] * 3).to_file("m.toml")
    outcome = run(f"analyze m.toml --method heavy-traffic {lone} --format json --plot waits.svg")
    found = outcome.json()
    assert [row["mean"] for row in found["queues"]] == [pytest.approx(1), None, None]
    assert found["heavy_traffic"]["shape"] is None
    assert "so the wait at 'q1' has no heavy-traffic limit" in outcome.err
    assert "P((1 − load) × wait ≤ t)" in drawn("waits.svg")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("rework --method heavy", "heavy-traffic"),
        ("rework --method simulate", "fastpoll simulate"),
        ("rework --method approximation --load 1.1", "not below 1"),
        ("rework --method light-traffic --set cut.limit=2", "cut.limit"),
        ("rework --method heavy-traffic --load 0", "no work to scale"),
    ],
)
def test_refusals(run, words, message):
    assert message in run(f"analyze {words}").refusal()
