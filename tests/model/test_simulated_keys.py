"""The keys that only simulation takes: their checks, forms and paths, the exact calls' refusals, and the saturation."""

import math
import pickle
import re

import pytest

import fastpoll as fp

GAMMA = fp.Gamma(mean=4, scv=0.25)


def queue(name="a", **keys):
    return fp.Queue(name, **{"service": 1, "switchover": 1, "discipline": "gated", **keys})


PLAIN = fp.Network(
    [queue(arrival_rate=0.2), queue("b")],
    arrivals=[fp.Arrivals("kit", rate=0.05, batch={"b": 1})],
    classes=[fp.CustomerClass("gear", arrival_rate=0.05, route=["b"])],
)
CHANGES = {
    "a.interarrival": {"a.interarrival": GAMMA},
    "arrivals[0].interarrival": {"arrivals.kit.interarrival.scv": 0},
    "classes.gear.interarrival": {"classes.gear.interarrival.scv": 2},
    "a.limit": {"a.limit": fp.Geometric(mean=3)},
    "a.time_limit": {"a.time_limit.mean": 5},
    "a.discipline": {"a.discipline": "decrementing"},
    "visits[1].discipline": {"visits": ["a", fp.Visit("b", discipline="decrementing")]},
    "a.service_order": {"a.service_order": "LCFS"},
    "b.capacity": {"b.capacity": 4},
    "skip_empty": {"skip_empty": True},
}
EXACT_CALLS = [
    *(lambda net, name=name: getattr(net, name)(0) for name in ("waiting_time", "cycle_time", "queue_length")),
    *(lambda net, name=name: getattr(net, name)() for name in ("summary", "mean_waiting_times", "time_in_system")),
    *(lambda net, name=name: getattr(net, name)() for name in ("mean_time_in_system", "transient", "sensitivity")),
    lambda net: net.order_time(0),
    lambda net: net.queue_length_covariance(0),
    lambda net: net.evaluator(["load"]),
    lambda net: fp.sweep(net, {"load": [0.5]}),
]


@pytest.mark.parametrize("place", CHANGES)
def test_each_key_is_kept_in_every_form_and_refused_by_exact_calls(place, tmp_path):
    net = PLAIN.replace(CHANGES[place])
    assert net != PLAIN
    net.to_file(tmp_path / "net.toml")
    assert fp.Network.from_file(tmp_path / "net.toml") == pickle.loads(pickle.dumps(net)) == eval(repr(net), vars(fp))
    assert place.rpartition(".")[2].replace("_", " ")[:4] in net._repr_html_()
    limits = [] if "interarrival" in place else [fp.Network.heavy_traffic, fp.Network.light_traffic]
    for call in (*EXACT_CALLS, *limits):
        with pytest.raises(fp.ModelError, match=f'^{re.escape(place)}: there is no exact method.*method="simulate"'):
            call(net)


@pytest.mark.parametrize(
    "grid",
    [
        {"a.limit": [2]},
        {"*.interarrival.scv": [1]},
        {"skip_empty": [True]},
        {"a.discipline": ["gated", "decrementing"]},
    ],
)
def test_an_exact_sweep_refuses_their_paths(grid):
    with pytest.raises(fp.ModelError, match=r'no exact method.*method="simulate"'):
        fp.sweep(PLAIN, grid)


def test_defaults_are_left_out():
    same = queue(service_order="FCFS", capacity=None, batch=1)
    assert fp.Network([same], skip_empty=False).to_dict() == fp.Network([queue()]).to_dict()


def test_an_exponential_interarrival_is_a_poisson_stream():
    poisson = fp.Network([queue(interarrival=fp.Exponential(mean=4))])
    assert poisson.mean_waiting_times() == fp.Network([queue(arrival_rate=0.25)]).mean_waiting_times()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"a.arrival_rate": 0.5}, {"interarrival": fp.Gamma(mean=2, scv=0.25)}),
        ({"load": 0.5}, {"interarrival": fp.Gamma(mean=2, scv=0.25)}),
        ({"a.interarrival.scv": 0, "a.arrival_rate": 0.125}, {"interarrival": 8}),
        ({"a.arrival_rate": 0}, {}),
        ({"load": 0}, {}),
        ({"a.interarrival": None}, {"arrival_rate": 0.25}),
        ({"a.limit.mean": 3, "a.capacity": 2.0}, {"interarrival": GAMMA, "limit": 3, "capacity": 2}),
        ({"a.limit": 3, "*.limit": math.inf}, {"interarrival": GAMMA}),
    ],
)
def test_paths(changes, expected):
    assert fp.Network([queue(interarrival=GAMMA)]).replace(changes).queues[0] == queue(**expected)


def test_paths_of_a_poisson_stream_and_of_a_random_limit():
    for changes in (
        {"a.interarrival.scv": 0.25, "a.arrival_rate": 0.25},
        {"a.arrival_rate": 0.25, "a.interarrival.scv": 0.25},
    ):
        assert PLAIN.replace(changes).queues[0].interarrival == GAMMA
    assert PLAIN.replace({"*.interarrival.scv": 0}).queues[1] == PLAIN.queues[1]
    assert PLAIN.replace(CHANGES["a.limit"]).replace({"a.limit.mean": 2.5}).queues[0].limit == fp.Geometric(mean=2.5)


PALLETS = [fp.CustomerClass("pallet", population=1, route=["a"])]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: queue(arrival_rate=1, interarrival=2), r"a\.interarrival: .* as well as arrival_rate"),
        (lambda: queue(interarrival=0), "endless arrivals"),
        (lambda: queue(limit=fp.Poisson(mean=0)), "always 0"),
        (lambda: queue(limit=GAMMA), "not a distribution on whole numbers"),
        (lambda: queue(time_limit=0), "always 0"),
        (lambda: queue(capacity=0), "capacity: 0 is below 1"),
        (lambda: queue(service_order="lifo"), "Did you mean 'lcfs'"),
        (lambda: queue(discipline="decrementing", gates=2), "has no gate"),
        (lambda: fp.Arrivals(batch={"a": 1}), "rate: this key is missing"),
        (lambda: fp.CustomerClass("c", interarrival=1, population=1, route=["a"]), "do not arrive"),
        (lambda: fp.Network([queue(interarrival=2, rate_during_visit={"a": 1})]), "rates by position"),
        (lambda: fp.Network([queue(interarrival=2), queue("b", rate_during_visit={"a": 1})]), r"b\.rate_during_visit"),
        (lambda: fp.Network([queue(capacity=2)], classes=PALLETS), "cannot be lost"),
        (lambda: fp.Network([queue(discipline="decrementing")], classes=PALLETS), "might never end"),
        (lambda: fp.Network([queue(interarrival=2.5)], slotted=True), "whole slots"),
        (lambda: fp.Network([queue()], skip_empty="maybe"), "neither true nor false"),
        (lambda: PLAIN.replace({"a.limit.mean": 2.5}), "whole numbers"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(fp.ModelError, match=message):
        build()


@pytest.mark.parametrize(
    ("queues", "options", "expected"),
    [
        ([queue(arrival_rate=0.3)], {}, 0.3),
        ([queue(interarrival=10, service=0, switchover=38, limit=4)], {}, 0.95),
        ([queue(arrival_rate=0.2, limit=fp.Geometric(mean=2)), queue("b", arrival_rate=0.1)], {}, 0.3 + 0.2 * 2 / 2),
        ([queue(arrival_rate=0.2, limit=1), queue("b", arrival_rate=0.1)], {"visits": "a b a"}, 0.3 + 0.2 * 3 / 2),
        ([queue(arrival_rate=0.2, limit=1, switchover=0)], {}, 0.2),
        ([queue(arrival_rate=0.6, limit=1)], {}, 1.2),
        ([queue(arrival_rate=0.1, limit=3, overhead=1)], {}, 0.1 + 0.1 * 2 / 2),
        ([queue(arrival_rate=0.1, limit=3, overhead=4)], {}, math.inf),
        ([queue(arrival_rate=0.2, service=fp.Exponential(mean=1), time_limit=3)], {}, 0.2 + 0.2 / 4),
        ([queue(arrival_rate=5, capacity=2), queue("b", arrival_rate=0.1, limit=1)], {}, 0.1 + 0.1 * 2),
        ([queue(arrival_rate=0.6, limit=1)], {"skip_empty": True}, 0.6),
    ],
)
def test_saturation(queues, options, expected):
    assert fp.Network(queues, **options).saturation == pytest.approx(expected, rel=1e-12)
