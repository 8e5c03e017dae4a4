"""The networks that are timed, in dict form."""

import json
from pathlib import Path

import numpy as np

import fastpoll as fp

MODELS = json.loads((Path(__file__).parents[1] / "tests" / "data" / "models.json").read_text(encoding="utf-8"))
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


def sparse(n):
    """Both disciplines, and three random routes from and to each queue, at load 0.9.

    A queue's cost grows with the routes into it, so sizes compare only if their number is the same.
    """
    rng = np.random.default_rng(n)
    places = rng.permutation(n)
    routing = {i: {int(places[(i + k) % n]): rng.uniform(0.05, 0.25) for k in (0, 7, 31)} for i in range(n)}
    return fp.Network(_random_queues(rng, rng.choice(DISCIPLINES, n).tolist()), routing).with_load(0.9).to_dict()
