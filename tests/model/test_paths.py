import pytest

from fastpoll import Deterministic, Erlang, Exponential, Gamma, ModelError, Queue, Uniform
from fastpoll._engine.system import System as Model
from fastpoll._model.paths.parameters import resolve


@pytest.mark.parametrize(
    ("path", "targets"),
    [
        ("load", [("load", -1, -1)]),
        ("1.arrival_rate", [("arrival_rate", 1, -1)]),
        (" Weld . Switch-over . LOW", [("switchover.low", 1, -1)]),
        ("*.service.scv", [("service.scv", 0, -1), ("service.scv", 1, -1)]),
        ("routing.weld.weld", [("routing", 1, 1)]),
        ("routing.*.cut", [("routing", 0, 0), ("routing", 1, 0)]),
    ],
)
def test_resolve(line, path, targets):
    assert resolve(line, path) == targets


def test_awkward_names():
    model = Model([Queue(name, service=1, discipline="gated") for name in ("routing", "st. 2", "a", "a.a", "load")])
    assert resolve(model, "routing.service.mean") == [("service.mean", 0, -1)]
    assert resolve(model, "routing.st. 2.routing") == [("routing", 1, 0)]
    assert resolve(model, "load.discipline") == [("discipline", 4, -1)]
    with pytest.raises(ModelError, match="ambiguous"):
        resolve(model, "routing.a.a.a")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("laod", "Did you mean 'load'"),
        ("cut.servce.mean", "Did you mean 'cut.service.mean'"),
        ("cutt.service.mean", "Did you mean 'cut'"),
        ("wled.arival_rate", "Did you mean 'weld.arrival_rate'"),
        ("routing.cut.wled", "Did you mean 'weld'"),
        ("routng.cut.weld", "Did you mean 'routing.cut.weld'"),
        ("routing.cut", "two ends"),
        ("arrival_rate", "'cut.arrival_rate'"),
        ("cut.service", "'cut.service.mean'"),
        ("weld.switchover.scv", "Uniform.*'weld.switchover.low'"),
        ("*.service.rate", "weld.service.rate: this time is Erlang"),
        (3, "not a parameter path"),
    ],
)
def test_mistyped(line, path, message):
    with pytest.raises(ModelError, match=message):
        resolve(line, path)


@pytest.mark.parametrize(
    ("time", "changes", "expected"),
    [
        (Exponential(mean=2), {".rate": 4}, Exponential(mean=0.25)),
        (Exponential(mean=2), {".scv": 3}, Gamma(mean=2, scv=3)),
        (Exponential(mean=2), {".scv": 3, ".rate": 4}, Gamma(mean=0.25, scv=3)),
        (Exponential(mean=2), {".scv": 0}, Deterministic(2)),
        (Exponential(mean=2), {".mean": 0}, Deterministic(0)),
        (Exponential(mean=0), {".mean": 2}, Deterministic(2)),
        (Deterministic(0), {".mean": 2, ".scv": 3}, Gamma(mean=2, scv=3)),
        (Deterministic(0), {".scv": 3, ".mean": 2}, Deterministic(2)),
        (Deterministic(1), {".value": 3}, Deterministic(3)),
        (Erlang(phases=2, mean=3), {".phases": 5.0}, Erlang(phases=5, mean=3)),
        (Uniform(low=1, high=2), {".low": 5, ".high": 7}, Uniform(low=5, high=7)),
        (Uniform(low=1, high=3), {".mean": 4, ".low": 0}, Uniform(low=0, high=6)),
        (Deterministic(1), {"": {"type": "exponential", "mean": 1}, ".mean": 2}, Exponential(mean=2)),
        (Exponential(mean=1), {".mean": 2, "": 3}, Deterministic(3)),
    ],
)
def test_changing_a_time(time, changes, expected):
    model = Model([Queue("a", service=time, discipline="gated")])
    assert model.replace({f"a.service{path}": value for path, value in changes.items()}).queues[0].service == expected


def test_order_and_load_last(line):
    changed = line.replace({"load": 0.5, "*.service.mean": 2, "cut.service.mean": 3, "cut.discipline": "Exhaustive"})
    assert [queue.service.mean for queue in changed.queues] == [3, 2]
    assert changed.queues[0].discipline == "exhaustive"
    assert changed.load == pytest.approx(0.5)
    assert line.replace({}) == line


def test_only_the_final_routing_is_judged(line):
    changed = line.replace({"routing.cut.cut": 0.5, "routing.cut.weld": 0.5, "routing.weld.cut": 0})
    assert changed.routing == {"cut": {"cut": 0.5, "weld": 0.5}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"routing.cut.cut": 0.5}, "sum to 1.5"),
        ({"routing.weld.cut": 1}, "never leave"),
        ({"weld.switchover.low": 5}, "weld.switchover.low: 5.0 is above high"),
        ({"weld.switchover.mean": -1}, "weld.switchover.mean: -1.0 is negative"),
        ({"weld.service.phases": 1.5}, "weld.service.phases: 1.5"),
        ({"cut.service.rate": 0}, "cut.service.rate: 0"),
        ({"cut.arrival_rate": "fast"}, "cut.arrival_rate: 'fast'"),
        ({"cut.service": Uniform(low=0, high=1), "cut.service.scv": 2}, "this time is Uniform"),
    ],
)
def test_bad_changes(line, changes, message):
    with pytest.raises(ModelError, match=message):
        line.replace(changes)
