"""The general model as a value: tables, gates, batches, orders, slots and classes."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._engine.system import System as Model

NETWORKS = {
    case["name"]: case["network"]
    for case in json.loads((Path(__file__).parents[1] / "data" / "general.json").read_text())
}
EVERYTHING = {
    "queues": [
        {"name": "a", "arrival_rate": 0.125, "service": 1, "discipline": "gated", "gates": 2, "limit": 4, "batch": 2},
        {"name": "b", "service": 2, "switchover": 1, "discipline": "gated", "rate_during_visit": {"b": 0.25, "a": 0}},
        {"name": "c", "service": 1, "discipline": "globally_gated", "overhead": {"type": "poisson", "mean": 0.5}},
    ],
    "visits": ["a", "b", "a", {"queue": "b", "discipline": "exhaustive", "switchover": 3}, "c"],
    "arrivals": [{"name": "rush", "rate": 0.0625, "batch": {"c": 1, "a": 2}, "rate_during_switchover": {"b": 0.5}}],
    "classes": [
        {"name": "gear", "arrival_rate": 0.03125, "route": ["a", {"queue": "b", "service": 3}], "service": {"a": 2}},
        {"name": "once", "rate_during_visit": {"c": 0.25}, "batch": 3, "start": "c", "routing": {}},
        {"name": "pallet", "population": 0, "start": "b", "routing": {"a": {"b": 1}, "b": {"a": 0.5, "b": 0.5}}},
    ],
    "slotted": True,
}
NETWORKS["everything"] = EVERYTHING


def queues(**keys):
    """Queues a, b and c, with other keys for those that are named."""
    usual = {"arrival_rate": 0.1, "service": 1, "switchover": 1, "discipline": "gated"}
    return [{"name": name} | usual | keys.get(name, {}) for name in "abc"]


def network(a=None, b=None, **keys):
    return Model.from_dict({"queues": queues(a=a or {}, b=b or {})} | keys)


def holds(written, given):
    """Whether a dict form has all that was given, where a constant time may have become a table."""
    if isinstance(given, dict):
        equal = {"probabilities": [0.5, 0.5]}  # they are left out
        return all(holds((equal | written)[key], value) for key, value in given.items())
    if isinstance(given, list):
        return len(written) == len(given) and all(map(holds, written, given))
    return written in (given, {"type": "deterministic", "value": given})


@pytest.mark.parametrize("name", NETWORKS)
class TestEveryNetwork:
    def test_round_trips(self, name, tmp_path):
        net = fp.Network.from_dict(NETWORKS[name])
        copies = [fp.Network.from_dict(net.to_dict()), pickle.loads(pickle.dumps(net)), eval(repr(net), vars(fp))]
        for file in "net.toml", "net.json":
            net.to_file(tmp_path / file)
            copies.append(fp.Network.from_file(tmp_path / file))
        for copy in copies:
            assert copy == net
            assert hash(copy) == hash(net)
            assert json.dumps(copy.to_dict()) == json.dumps(net.to_dict())

    def test_nothing_is_lost(self, name):
        assert holds(Model.from_dict(NETWORKS[name]).to_dict(), NETWORKS[name])

    def test_parts_are_values(self, name):
        net = Model.from_dict(NETWORKS[name])
        for part in (*net.queues, *net.visits, *net.arrivals, *net.classes):
            assert len({part, pickle.loads(pickle.dumps(part)), eval(repr(part), vars(fp))}) == 1
            with pytest.raises(AttributeError):
                part.name = "other"


def test_different_networks_differ():
    assert len({Model.from_dict(description) for description in NETWORKS.values()}) == len(NETWORKS)
    assert len({network(), network(slotted=True), network(visits=["a", "c", "b"]), network({"limit": 1})}) == 4


def test_defaults_are_left_out():
    usual = {"gates": 1, "limit": None, "batch": 1, "overhead": 0, "rate_during_visit": {}}
    explicit = network(usual, visits=["a", 1, {"queue": "C"}], arrivals=[], classes=[], slotted=False)
    assert explicit == network()
    assert hash(explicit) == hash(network())
    assert repr(explicit) == repr(network())
    assert list(explicit.to_dict()) == ["queues", "routing"]
    assert json.dumps(explicit.to_dict()["queues"][0]) == (
        '{"name": "a", "arrival_rate": 0.1, "service": {"type": "deterministic", "value": 1.0}, '
        '"switchover": {"type": "deterministic", "value": 1.0}, "discipline": "gated"}'
    )
    assert explicit.visits == (fp.Visit("a"), fp.Visit("b"), fp.Visit("c"))
    assert explicit._table.tolist() == [0, 1, 2]


def test_objects_and_indices_give_the_same_network_as_tables_and_names():
    net = Model(
        [
            fp.Queue("a", arrival_rate=0.125, service=1, discipline="gated", gates=2.0, limit=4, batch=np.int64(2)),
            fp.Queue("b", service=2, switchover=1, discipline="gated", rate_during_visit={0: 0, " B": 0.25}),
            fp.Queue("c", service=1, discipline="Globally gated", overhead=fp.Poisson(mean=0.5)),
        ],
        visits=iter([0, "B", np.int64(0), fp.Visit(1, discipline="exhaustive", switchover=3), fp.Visit("c")]),
        arrivals=[fp.Arrivals("rush", rate=0.0625, batch={0: 2, 2: 1}, rate_during_switchover={1: 0.5})],
        classes=(
            fp.CustomerClass("gear", arrival_rate=0.03125, route=[0, {"queue": 1, "service": 3}], service={0: 2}),
            fp.CustomerClass("once", rate_during_visit={2: 0.25}, batch=3, start=2, routing={0: {1: 0}}),
            fp.CustomerClass("pallet", population=0, start=1, routing=np.array([[0, 1, 0], [0.5, 0.5, 0], [0, 0, 0]])),
        ),
        slotted=True,
    )
    assert json.dumps(net.to_dict()) == json.dumps(Model.from_dict(EVERYTHING).to_dict())
    assert net._table.tolist() == [0, 1, 0, 1, 2]
    assert not net._table.flags.writeable
    assert net.classes[0].route == (("a", None), ("b", fp.Deterministic(3)))
    assert net.classes[2].routing == {"a": {"b": 1}, "b": {"a": 0.5, "b": 0.5}}
    with pytest.raises(TypeError):
        net.queues[1].rate_during_visit["a"] = 1


def test_finding_classes_and_orders():
    net = Model.from_dict(EVERYTHING)
    assert [net._class_index(x) for x in ("Pallet", 2)] == [2, 2]
    assert [net._order_index(x) for x in ("rush", 0, "0")] == [0, 0, 0]
    with pytest.raises(fp.ModelError, match=r"no class 'gaer'. Did you mean 'gear'"):
        net._class_index("gaer")
    with pytest.raises(fp.ModelError, match=r"no order 1. .*from 0 to 0"):
        net._order_index(1)
    with pytest.raises(fp.ModelError, match="has no classes"):
        network()._class_index("gear")


def test_scaling_reaches_every_rate_and_nothing_else():
    def doubled(node, is_rate=False):
        if isinstance(node, dict):
            return {key: doubled(value, is_rate or "rate" in key) for key, value in node.items()}
        return [doubled(value) for value in node] if isinstance(node, list) else 2 * node if is_rate else node

    net = Model.from_dict(EVERYTHING)
    assert net._scaled(2) == Model.from_dict(doubled(EVERYTHING)) != net
    with pytest.raises(fp.ModelError, match=r"arrivals\[0\].rate_during_switchover.b: 1.5 is more than 1"):
        net._scaled(3)


def test_junk_anywhere_gives_a_network_or_a_model_error():
    def mangled(node):
        yield from (None, True, -1, 0.5, 10**400, float("nan"), "", "a", "*", [], [[]], ["a", 9], {}, {"a": {}}, {0: 1})
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            for value in mangled(node[key]):
                copy = node.copy()
                copy[key] = value
                yield copy

    built = 0
    for description in mangled(EVERYTHING):
        try:
            net = Model.from_dict(description)
        except fp.ModelError:
            continue
        assert Model.from_dict(json.loads(json.dumps(net.to_dict()))) == net
        built += 1
    assert 50 < built < 500


def test_a_long_table():
    net = network(visits=["a", "b", "a", "c"] * 250_000)
    assert np.bincount(net._table).tolist() == [500_000, 250_000, 250_000]
    assert max(len(repr(net)), len(net._repr_html_())) < 10_000
    with pytest.raises(fp.ModelError, match=r"visits: .*limit of 1,000,000"):
        network(visits=[*net.visits, "a"])


def test_the_notebook_tables_show_every_key():
    html = Model.from_dict(EVERYTHING)._repr_html_()
    shown = "in slots", ">gates<", ">limit<", "Poisson(mean=0.5)", ">rate during visit<", ">exhaustive<", ">rush<"
    assert all(text in html for text in (*shown, ">pallet<", ">population<", ">route<"))
    assert network()._repr_html_().count("</th>") == 6


def gear(**keys):
    return {"classes": [{"name": "gear"} | keys]}


def order(**keys):
    return {"arrivals": [{"rate": 0.1, "batch": {"a": 1}} | keys]}


EXPONENTIAL = {"type": "exponential", "mean": 1}
SLOTS = {"slotted": True}
REFUSALS = [
    ({"visits": ["a", "b"]}, "visits: the table leaves out 'c'"),
    ({"visits": []}, "leaves out 'a', 'b', 'c'"),
    ({"visits": ["a", "b", "c", "d"]}, r"visits\[3\]: there is no queue 'd'"),
    ({"visits": ["a", "b", "c", True]}, r"visits\[3\]: True is not a queue's name"),
    ({"visits": {"a", "b", "c"}}, "visits: .* is not a list"),
    ({"visits": ["a", "b", {"switchover": 1}]}, r"visits\[2\].queue: this key is missing"),
    ({"visits": ["a", "b", {"queue": "c", "switchover": -1}]}, r"visits\[2\].switchover: -1 is negative"),
    ({"a": {"name": "1"}, "b": {"name": 2}, "visits": [1, 2, "c"]}, r"visits\[0\]: 1 is ambiguous"),
    ({"a": {"discipline": "globally_gated"}, "visits": "a b a c"}, r"visits\[2\]: 'a' is also visits\[0\]"),
    ({"visits": [{"queue": "a", "discipline": "globally_gated"}, "b", "c"]}, "belongs to a queue"),
    ({"a": {"gates": 2}, "visits": [{"queue": "a", "discipline": "exhaustive"}, "b", "c"]}, "'a' has 2 gates"),
    ({"a": {"discipline": "globally_gated"}, "visits": ["b", "c", {"queue": "a", "discipline": "gated"}]}, "is glob"),
    ({"a": {"gates": 0}}, "a.gates: 0 is below 1"),
    ({"a": {"gates": True}}, "a.gates: True is not a number"),
    ({"a": {"gates": 1.5}}, "a.gates: 1.5 is not a whole"),
    ({"a": {"gates": 1001}}, "limit of 1,000"),
    ({"a": {"gates": 2, "discipline": "exhaustive"}}, "a.gates: 2 .*exhaustive queue has no gate"),
    ({"a": {"limit": 0}}, "a.limit: 0 is below 1"),
    ({"a": {"limit": float("nan")}}, "a.limit: nan is not a whole"),
    ({"a": {"batch": 2.5}}, "a.batch: 2.5 is not a whole number.*geometric"),
    ({"a": {"batch": EXPONENTIAL}}, "a.batch: Exponential.* is not a distribution on whole numbers"),
    ({"a": {"batch": [1, 2]}}, "a.batch: .* is not a count"),
    ({"a": {"batch": 2e9}}, "a.batch: .*limit of 1,000,000,000"),
    ({"a": {"batch": {"type": "geometric", "mean": 0.5}}}, "a.batch.mean: 0.5 is below 1"),
    ({"a": {"overhead": {"type": "poisson", "mean": 2e9}}}, "a.overhead.mean: .*limit of 1,000,000,000"),
    ({"a": {"overhead": {"type": "discrete", "values": [1, 1.5]}}}, "a.overhead: the value 1.5"),
    ({"a": {"rate_during_visit": 0.3}}, "a.rate_during_visit: 0.3 is not a table"),
    ({"a": {"rate_during_visit": {"d": 1}}}, "a.rate_during_visit: there is no queue 'd'"),
    ({"a": {"rate_during_switchover": {"b": 1, 1: 2}}}, "a.rate_during_switchover.b: .*twice"),
    (order(batch={}), r"arrivals\[0\].batch: {} names no queue"),
    (order(batch=2), r"arrivals\[0\].batch: 2 is not a table"),
    (order(batch={"d": 1}), r"arrivals\[0\].batch: there is no queue 'd'"),
    (order(batch={"a": 0.5}), r"arrivals\[0\].batch.a: 0.5 is not a whole"),
    ({"arrivals": order(name="x")["arrivals"] * 2}, r"arrivals\[1\].name: 'x' is also the name of arrivals\[0\]"),
    ({"arrivals": {"rate": 1}}, r"\[\[arrivals\]\]"),
    ({"slotted": "no"}, "slotted: 'no' is neither true nor false"),
    (SLOTS | {"a": {"service": 1.5}}, "a.service: 1.5 is not a whole number, but a time in slots"),
    (SLOTS | {"a": {"switchover": EXPONENTIAL}}, "a.switchover: Exponential"),
    (SLOTS | {"visits": ["a", "b", {"queue": "c", "switchover": 0.5}]}, r"visits\[2\].switchover: 0.5"),
    (SLOTS | gear(route=["a"], service={"a": 0.5}), "classes.gear.service.a: 0.5"),
    (SLOTS | gear(route=["a", {"queue": "b", "service": 0.5}]), r"classes.gear.route\[1\].service: 0.5"),
    (SLOTS | {"a": {"arrival_rate": 1.5}}, "a.arrival_rate: 1.5 is more than 1"),
    (SLOTS | {"a": {"rate_during_visit": {"b": 2}}}, "a.rate_during_visit.b: 2.0 is more than 1"),
    (SLOTS | order(rate=2), r"arrivals\[0\].rate: 2.0 is more than 1"),
    (SLOTS | gear(route=["a"], arrival_rate=2), "classes.gear.arrival_rate: 2.0 is more than 1"),
    ({"classes": [{"route": ["a"]}]}, r"classes\[0\].name: this key is missing"),
    ({"classes": [{"name": "*", "route": ["a"]}]}, r"classes\[0\].name: '\*' stands for every class"),
    ({"classes": gear(route=["a"])["classes"] * 2}, r"classes\[1\].name: 'gear' is also the name of classes\[0\]"),
    (gear(), "classes.gear.route: .*neither"),
    (gear(route=["a"], start="a", routing={}), "classes.gear.routing: .*a route as well"),
    (gear(route=["a"], start="a"), "classes.gear.start: .*Remove start"),
    (gear(routing={}), "classes.gear.start: this is missing"),
    (gear(route=[]), "classes.gear.route: the list is empty"),
    (gear(route="ab"), "classes.gear.route: 'ab' is not a list"),
    (gear(route=["a", "d"]), r"classes.gear.route\[1\]: there is no queue 'd'"),
    (gear(start="d", routing={}), "classes.gear.start: there is no queue 'd'"),
    (gear(start="a", routing={"a": {"b": 0.7, "c": 0.4}}), "classes.gear.routing.a: .*sum to 1.1"),
    (gear(start="a", routing={"a": {"b": 0.5}, "b": {"b": 1}}), "classes.gear.routing: .*never leave from 'b'"),
    (gear(route=["a"], population=2, arrival_rate=0.1), "classes.gear.arrival_rate: 0.1 .*as well as a population"),
    (gear(route=["a"], population=2, rate_during_visit={"a": 1}), "as well as a population"),
    (gear(route=["a"], population=1.5), "classes.gear.population: 1.5 is not a whole"),
    (gear(route=["a"], population=10**9 + 1), "limit of 1,000,000,000"),
    (gear(population=1, start="a", routing={"a": {"a": 0.9}}), "routing.a: .*sum to 0.9, so permanent .*could leave"),
    (gear(population=1, start="a", routing={"a": {"b": 1}}), "routing.b: .*sum to 0,"),
    (gear(population=1, route=["a", "a"]) | {"a": {"discipline": "exhaustive"}}, "route: .*stay at 'a' for ever"),
    (
        gear(population=1, start="a", routing={"a": {"b": 1}, "b": {"b": 1}})
        | {"visits": ["a", "b", "c", {"queue": "b", "discipline": "exhaustive"}]},
        "routing: .*stay at 'b' for ever",
    ),
]


@pytest.mark.parametrize(("keys", "message"), REFUSALS, ids=[message for _, message in REFUSALS])
def test_refusals(keys, message):
    with pytest.raises(fp.ModelError, match=message):
        network(**keys)


def test_permanent_customers_may_stay_where_every_visit_is_gated():
    visits = [{"queue": "a", "discipline": "gated"}, "b", "c"]
    net = network({"discipline": "exhaustive"}, visits=visits, **gear(population=2, route=["a"]))
    assert net.classes[0].population == 2


@pytest.mark.parametrize(
    ("overhead", "keys", "time_passes"),
    [
        (0, {}, True),
        (1, {}, False),
        (1, {"routing": {"a": {"b": 0.5}}}, False),
        (1, {"routing": {"a": {"b": 0.5}, "b": {"c": 0.1}}}, True),
        (1, {"visits": ["a", {"queue": "b", "switchover": 1}, "c"]}, True),
        (1, gear(population=1, route=["c"]), True),
        (0, gear(population=0, route=["a", "b"]), True),
        (0, gear(population=1, route=["a", "b"]), False),
        (0, gear(population=1, route=["a", "b"], service={"b": 1}), True),
        (0, gear(population=1, route=["a", {"queue": "c", "service": 0}]), False),
        (0, gear(population=1, start="c", routing={"c": {"a": 1}, "a": {"a": 1}}), False),
        (0, gear(population=1, start="a", routing={"c": {"a": 1}, "a": {"a": 0.9, "c": 0.1}}), True),
    ],
)
def test_customers_of_every_cycle_need_time_to_pass(overhead, keys, time_passes):
    instant = {"service": 0, "switchover": 0}
    description = {"queues": queues(a=instant | {"overhead": overhead}, b=instant, c={"switchover": 0})} | keys
    if time_passes:
        assert len(Model.from_dict(description)) == 3
    else:
        with pytest.raises(fp.ModelError, match="infinitely often"):
            Model.from_dict(description)


@pytest.mark.parametrize(
    ("key", "answer"),
    [
        ("servers", "has one server"),
        ("Number of servers", "has one server"),
        ("buffer_size", "unlimited room"),
        ("patience", "wait until they are served"),
        ("priority", "Priorities in fastpoll are classes"),
        ("batch_size", "the key batch"),
    ],
)
def test_keys_of_other_tools_at_any_level(key, answer):
    extra = {key: 2}
    for keys in (
        extra,
        {"a": extra},
        {"a": {"service": EXPONENTIAL | extra}},
        {"routing": extra},
        {"visits": ["a", "b", {"queue": "c"} | extra]},
        order(**extra),
        gear(route=["a"], **extra),
        gear(route=[{"queue": "a"} | extra]),
    ):
        with pytest.raises(fp.ModelError, match=f"{key}.*{answer}") as refusal:
            network(**keys)
        assert "Did you mean" not in str(refusal.value)
    with pytest.raises(fp.ModelError, match=answer):
        network().replace({f"a.{key}": 2})


@pytest.mark.parametrize(("law", "first"), [(fp.Geometric(mean=2.5), 1), (fp.Poisson(mean=2.5), 0)], ids=repr)
def test_moments_of_the_counts(law, first):
    from scipy import stats

    mean, variance = (stats.geom(0.4) if first else stats.poisson(2.5)).stats()
    assert (law.mean, law.scv) == pytest.approx((mean, variance / mean**2), rel=1e-14)
    assert type(law)(mean=first).scv == 0
