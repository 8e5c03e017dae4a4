"""The paths to tables, gates, counts, rates by position, orders and classes."""

import pytest

import fastpoll as fp
from fastpoll._engine.system import System as Model
from fastpoll._files.points import read_points
from fastpoll._model.paths.parameters import is_textual, resolve, spell
from fastpoll._model.paths.tables import table_text


def called(*names, **options):
    return Model([fp.Queue(name, service=1, switchover=1, discipline="gated") for name in names], **options)


NET = called(
    "a",
    "big saw",
    arrivals=[{"rate": 0.1, "batch": {"a": 1}}, {"name": "rush", "rate": 0.2, "batch": {"a": 2}}],
    classes=[
        {"name": "gear", "arrival_rate": 0.1, "route": ["a"]},
        {"name": "pallet", "population": 2, "route": ["a", "big saw"]},
        {"name": "no. 3", "route": ["a"]},
    ],
)


@pytest.mark.parametrize(
    ("path", "spelling", "targets"),
    [
        ("Visits", "visits", [("visits", -1, -1)]),
        ("1.gates", "big saw.gates", [("gates", 1, -1)]),
        ("*.Batch.mean", "*.batch.mean", [("batch.mean", 0, -1), ("batch.mean", 1, -1)]),
        ("a.overhead.mean", "a.overhead.mean", [("overhead.mean", 0, -1)]),
        ("a.rate during visit.1", "a.rate_during_visit.big saw", [("rate_during_visit", 0, 1)]),
        (
            "0.rate_during_switchover.*",
            "a.rate_during_switchover.*",
            [("rate_during_switchover", 0, k) for k in (0, 1)],
        ),
        ("arrivals.0.rate", "arrivals.0.rate", [("arrivals.rate", 0, -1)]),
        ("arrivals.1.rate", "arrivals.rush.rate", [("arrivals.rate", 1, -1)]),
        ("arrivals.*.rate", "arrivals.*.rate", [("arrivals.rate", 0, -1), ("arrivals.rate", 1, -1)]),
        ("classes.2.arrival_rate", "classes.no. 3.arrival_rate", [("classes.arrival_rate", 2, -1)]),
        ("classes.*.arrival_rate", "classes.*.arrival_rate", [("classes.arrival_rate", k, -1) for k in (0, 2)]),
        ("classes.*.population", "classes.pallet.population", [("classes.population", 1, -1)]),
    ],
)
def test_resolve_and_spell(path, spelling, targets):
    assert resolve(NET, path) == resolve(NET, spelling) == targets
    assert spell(NET, path) == spelling
    assert is_textual(resolve(NET, path)[0]) == (spelling == "visits")


def test_basic_paths_keep_their_meaning_whatever_the_names():
    names = "classes", "arrivals", "visits", "routing", "classes.gear", "gates", "routing.a", "a", "a.rate_during_visit"
    net = called(
        *names,
        classes=[{"name": "gear", "route": ["a"]}],
        arrivals=[{"name": "service", "rate": 1, "batch": {"a": 1}}],
    ).replace({"arrivals.service": fp.Exponential(mean=1)})
    meanings = {
        "classes.gear.arrival_rate": ("arrival_rate", 4, -1),
        "classes.0.arrival_rate": ("classes.arrival_rate", 0, -1),
        "arrivals.service.rate": ("service.rate", 1, -1),
        "arrivals.0.rate": ("arrivals.rate", 0, -1),
        "visits.discipline": ("discipline", 2, -1),
        "visits": ("visits", -1, -1),
        "routing.a.gates": ("routing", 7, 5),
        "6.gates": ("gates", 6, -1),
        "routing.gates": ("gates", 3, -1),
    }
    for path, target in meanings.items():
        assert resolve(net, path) == resolve(net, spell(net, path)) == [target]
    with pytest.raises(fp.ModelError, match="ambiguous"):
        resolve(net, "a.rate_during_visit.gates")
    assert resolve(net, spell(net, "8.gates")) == [("gates", 8, -1)]


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("a.gate", "Did you mean 'a.gates'"),
        ("a.batch", "'a.batch.mean'"),
        ("a.time_limit", "whole distribution"),
        ("a.rate_during_visit", "Add where the server is"),
        ("a.rate_during_visit.big sae", "Did you mean 'big saw'"),
        ("arrivals.2.rate", "there is no order '2'"),
        ("arrivals.rate", "Write 'arrivals.NAME.rate'"),
        ("classes.gaer.arrival_rate", "no class 'gaer'. Did you mean 'gear'"),
        ("clases.gear.arrival_rate", "Did you mean 'classes.gear.arrival_rate'"),
        ("classes.gear.population", "arrive and leave. Use 'classes.gear.arrival_rate'"),
        ("classes.pallet.arrival_rate", "are permanent. Use 'classes.pallet.population'"),
        ("vists", "Did you mean 'visits'"),
    ],
)
def test_mistyped(path, message):
    with pytest.raises(fp.ModelError, match=message):
        resolve(NET, path)


def test_replace():
    changed = NET.replace(
        {
            "a.gates": 3.0,
            "a.limit": 5,
            "a.batch": {"type": "geometric", "mean": 2},
            "a.batch.mean": 4,
            "*.overhead": 2,
            "a.rate_during_visit.*": 0.5,
            "a.rate_during_visit.a": 0,
            "arrivals.rush.rate": 0.3,
            "classes.gear.arrival_rate": 0.4,
            "classes.pallet.population": 7.0,
            "visits": "a 'big saw' 0",
        }
    )
    expected = NET.to_dict() | {"visits": ["a", "big saw", "a"]}
    expected["queues"][0] |= {"gates": 3, "limit": 5, "batch": {"type": "geometric", "mean": 4}, "overhead": 2}
    expected["queues"][0]["rate_during_visit"] = {"a": 0, "big saw": 0.5}
    expected["queues"][1]["overhead"] = 2
    expected["arrivals"][1]["rate"] = 0.3
    expected["classes"][0]["arrival_rate"] = 0.4
    expected["classes"][1]["population"] = 7
    assert changed.to_dict() == expected
    assert changed.replace({"routing.a.a": 0.5}).to_dict() == expected | {"routing": {"a": {"a": 0.5}}}
    assert changed.replace({"a.limit": None}).queues[0].limit is None
    assert changed.replace({"visits": [0, 1]}).visits == NET.visits


def test_only_the_final_network_is_judged():
    net = NET.replace({"visits": "0 1 0", "a.gates": 2})
    assert net.replace({"a.discipline": "exhaustive", "a.gates": 1}).queues[0].discipline == "exhaustive"
    assert net.replace({"a.discipline": "globally_gated", "visits": "1 0"})._table.tolist() == [1, 0]
    with pytest.raises(fp.ModelError, match="visited once a cycle"):
        net.replace({"a.discipline": "globally_gated"})


def thirds(*values):
    return fp.Discrete(values=values)


@pytest.mark.parametrize("key", ["batch", "overhead", "service"])
@pytest.mark.parametrize(
    ("law", "mean", "expected"),
    [
        (fp.Geometric(mean=3), 1, fp.Geometric(mean=1)),
        (fp.Geometric(mean=1), 2.5, fp.Geometric(mean=2.5)),
        (fp.Poisson(mean=3), 0, fp.Poisson(mean=0)),
        (fp.Poisson(mean=0), 0.5, fp.Poisson(mean=0.5)),
        (0, 2, fp.Deterministic(2)),
        (thirds(1, 2, 4), 49 / 3, thirds(7, 14, 28)),
        (thirds(3, 6, 12), 7 / 3, thirds(1, 2, 4)),
        (2, 2.5, "2.5 is not a whole number"),
        (thirds(1, 2, 4), 3.5, "the value 1.5"),
        (fp.Geometric(mean=3), 0, "below 1"),
    ],
)
def test_the_mean_of_what_is_whole(key, law, mean, expected):
    net = called("a", slotted=True).replace({f"a.{key}": law})
    if isinstance(expected, str):
        with pytest.raises(fp.ModelError, match=f"a.{key}.mean: .*{expected}"):
            net.replace({f"a.{key}.mean": mean})
    else:
        assert getattr(net.replace({f"a.{key}.mean": mean}).queues[0], key) == expected


def test_tables_as_text():
    assert (
        table_text(NET, [0, "Big Saw", fp.Visit("a")]) == table_text(NET, ' a\xa0"big\xa0saw"\t0 ') == "a 'big saw' a"
    )
    net = called("découpe", "O'Brien", 'a "b"', "x\\y", "wide\u3000space", "#1")
    text = table_text(net, [5, 4, 3, 2, 1, 0])
    assert text.endswith(" découpe")
    assert net.replace({"visits": text})._table.tolist() == [5, 4, 3, 2, 1, 0]
    assert called("O'Brien", "b").replace({"visits": "b O'Brien"})._table.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("a big saw", "no queue 'big'.*quotes around a name"),
        ("a a", "leaves out 'big saw'"),
        (0.5, "not a list"),
        ([fp.Visit(0, switchover=2), 1], r"visits\[0\]: .*names only"),
    ],
)
def test_bad_tables(value, message):
    with pytest.raises(fp.ModelError, match=message):
        table_text(NET, value)


@pytest.mark.parametrize(
    "text",
    [
        "visits\n1 0 1\n0 1\n",
        "visits\n'big saw' a 'big saw'\na 'big saw'\n",
        'Visits;a.discipline;a.gates\n"""big saw"" A 1";Globally gated;2\n\'0 1;gated;1\n',
    ],
)
def test_tables_in_a_file_of_points(tmp_path, text):
    (tmp_path / "points.csv").write_text(text)
    points = {path: column.tolist() for path, column in read_points(tmp_path / "points.csv", NET)[0].items()}
    assert points.pop("visits") == ["'big saw' a 'big saw'", "a 'big saw'"]
    assert points == ({"a.discipline": ["globally_gated", "gated"], "a.gates": [2, 1]} if ";" in text else {})


def test_a_bad_table_in_a_file_of_points_has_its_line(tmp_path):
    (tmp_path / "points.csv").write_text("load,visits\n0.5,0 1\n0.6,0 0\n")
    with pytest.raises(fp.ModelError, match=r"line 3, column 'visits': .*leaves out"):
        read_points(tmp_path / "points.csv", NET)
