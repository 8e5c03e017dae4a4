"""The networks that are timed, in dict form."""

import json
from pathlib import Path

import numpy as np

import fastpoll as fp

DATA = Path(__file__).parents[1] / "tests" / "data"
MODELS = json.loads((DATA / "models.json").read_text(encoding="utf-8"))
DISCIPLINES = ("gated", "exhaustive")


def _phase_type(mean):
    """Three phases that form cycles, so that no simpler family describes them."""
    initial, generator = np.array([0.5, 0.3, 0.2]), np.array([[-3.0, 1.0, 0.5], [0.5, -2.0, 1.0], [0.25, 0.5, -1.5]])
    return fp.PhaseType(initial=initial, generator=generator * (initial @ np.linalg.inv(-generator)).sum() / mean)


SHAPES = {
    "gamma": lambda mean: fp.Gamma(mean=mean, scv=0.7),
    "uniform": lambda mean: fp.Uniform(low=0.5 * mean, high=1.5 * mean),
    "phase type": _phase_type,
}


def at_load(name, load):
    """`rework` or `ten queues`, at any load."""
    return fp.Network.from_dict(MODELS[f"{name} 0.7"]).with_load(load).to_dict()


def reshaped(shape):
    """`rework 0.7` with one of `SHAPES` in place of every time, and the same means."""
    net, law = fp.Network.from_dict(MODELS["rework 0.7"]), SHAPES[shape]
    queues = [
        fp.Queue(
            queue.name,
            arrival_rate=queue.arrival_rate,
            service=law(queue.service.mean),
            switchover=law(queue.switchover.mean),
            discipline=queue.discipline,
        )
        for queue in net.queues
    ]
    return fp.Network(queues, net.routing).to_dict()


def measured(samples):
    """`rework` with measured times, all different, for the first queue's service."""
    spec, values = fp.example("rework").to_dict(), np.random.default_rng(0).lognormal(0, 0.6, samples)
    spec["queues"][0]["service"] = {"type": "discrete", "values": (values / values.mean()).tolist()}
    return spec


def _random_queues(rng, disciplines):
    return [
        fp.Queue(
            arrival_rate=rng.uniform(0.1, 1),
            service=fp.Exponential(mean=rng.uniform(0.5, 1.5)),
            switchover=fp.Exponential(mean=rng.uniform(0.1, 0.5)),
            discipline=discipline,
        )
        for discipline in disciplines
    ]


def polling(n, discipline):
    """Exponential times, one discipline and no routing, at load 0.7: a model that LINE solves too."""
    return fp.Network(_random_queues(np.random.default_rng(n), [discipline] * n)).with_load(0.7).to_dict()


def limited():
    """Four exhaustive queues at load 0.8, with at most four services a visit."""
    keys = {"switchover": fp.Exponential(mean=0.25), "discipline": "exhaustive", "limit": 4}
    pairs = (3, 1), (2, 0.5), (1, 1.5), (1, 1)
    queues = [fp.Queue(arrival_rate=rate, service=fp.Exponential(mean=mean), **keys) for rate, mean in pairs]
    return fp.Network(queues).with_load(0.8).to_dict()


def sparse(n):
    """Both disciplines, and three random routes from and to each queue, at load 0.9.

    A queue's cost grows with the routes into it, so sizes compare only if their number is the same.
    """
    rng = np.random.default_rng(n)
    places = rng.permutation(n)
    routing = {i: {int(places[(i + k) % n]): rng.uniform(0.05, 0.25) for k in (0, 7, 31)} for i in range(n)}
    return fp.Network(_random_queues(rng, rng.choice(DISCIPLINES, n).tolist()), routing).with_load(0.9).to_dict()


def routed(n, dense):
    """Gamma services and both disciplines at load 0.85. Seven customers in ten go on, to any queue or to three."""
    rng = np.random.default_rng(n)
    queues = [
        fp.Queue(
            arrival_rate=rng.uniform(0.5, 1.5),
            service=fp.Gamma(mean=rng.uniform(0.5, 2), scv=rng.uniform(0.3, 1.5)),
            switchover=fp.Exponential(mean=rng.uniform(0.1, 0.5)),
            discipline=DISCIPLINES[k % 2],
        )
        for k in range(n)
    ]
    shifted = [weight * np.roll(np.eye(n), shift, 1) for shift, weight in ((1, 5), (-3, 1), (7, 1))]
    weights = rng.random((n, n)) if dense else sum(shifted)
    return fp.Network(queues, 0.7 * weights / weights.sum(axis=1, keepdims=True)).with_load(0.85).to_dict()


def production_line(name):
    return fp.Network.from_file(DATA / "lines" / f"{name}.toml").to_dict()


def fixed_route():
    """Five stations in a row, with Erlang times."""
    queues = [
        fp.Queue(
            arrival_rate=float(k == 0),
            service=fp.Erlang(phases=2, mean=1 + k / 4),
            switchover=fp.Exponential(mean=0.5),
            discipline=DISCIPLINES[k % 2],
        )
        for k in range(5)
    ]
    return fp.Network(queues, {k: {k + 1: 1.0} for k in range(4)}).with_load(0.7).to_dict()


def flow_line(n):
    """Stations in a row, with Erlang times, at load 0.75. Every fifth sends a tenth of the jobs two stations back."""
    rng, routing = np.random.default_rng(n), {k: {k + 1: 1.0} for k in range(n - 1)}
    for k in range(4, n, 5):
        routing[k] = dict.fromkeys(routing.get(k, ()), 0.9) | {k - 2: 0.1}
    queues = [
        fp.Queue(
            arrival_rate=float(k == 0),
            service=fp.Erlang(phases=2, mean=rng.uniform(0.5, 2)),
            switchover=fp.Erlang(phases=2, mean=rng.uniform(0.1, 0.5)),
            discipline=DISCIPLINES[k % 2],
        )
        for k in range(n)
    ]
    return fp.Network(queues, routing).with_load(0.75).to_dict()


def shop():
    """Five exhaustive machines, and fifteen products of ten steps."""
    keys = {"service": fp.Exponential(mean=1), "switchover": fp.Exponential(mean=0.5), "discipline": "exhaustive"}
    routes = np.random.default_rng(0).integers(5, size=(15, 10)).tolist()
    products = [fp.CustomerClass(f"p{k}", arrival_rate=0.004, route=route) for k, route in enumerate(routes)]
    return fp.Network([fp.Queue(**keys) for _ in range(5)], classes=products).to_dict()


def with_a_batch(spec):
    """The first queue's customers come in pairs, and the load stays."""
    net = fp.Network.from_dict(spec)
    return net.replace({"0.batch": 2, "load": net.load}).to_dict()


def _at_first_queue(spec, **keys):
    return spec | {"queues": [spec["queues"][0] | keys, *spec["queues"][1:]]}


def _with_class(spec, **keys):
    return spec | {"classes": [{"name": "added", "route": [queue["name"] for queue in spec["queues"][::2]], **keys}]}


def _with_table(spec, repeats):
    first, *others = (queue["name"] for queue in spec["queues"])
    return spec | {"visits": [first, others[0], first, *others[1:]] * repeats}


def _globally_gated(spec):
    return spec | {"queues": [queue | {"discipline": "globally_gated"} for queue in spec["queues"]]}


# What is added to `rework`, and the rooms that it then has.
FEATURES = {
    "a table": (lambda spec: _with_table(spec, 1), 4),
    "a table of 50": (lambda spec: _with_table(spec, 10), 4),
    "a table of 500": (lambda spec: _with_table(spec, 100), 4),
    "global gates": (_globally_gated, 8),
    "batches": (lambda spec: _at_first_queue(spec, batch={"type": "geometric", "mean": 3}), 4),
    "large batches": (lambda spec: _at_first_queue(spec, batch={"type": "geometric", "mean": 3000}), 4),
    "rates by position": (lambda spec: _at_first_queue(spec, rate_during_visit={spec["queues"][1]["name"]: 0.4}), 4),
    "a class": (lambda spec: _with_class(spec, arrival_rate=0.05), 8),
    "permanent customers": (lambda spec: _with_class(spec, population=3), 8),
    "many permanent customers": (lambda spec: _with_class(spec, population=3000), 8),
}


def with_feature(name, load=0.7):
    return fp.Network.from_dict(FEATURES[name][0](at_load("rework", 0.7))).with_load(load).to_dict()
