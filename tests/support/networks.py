"""Networks for the tests, in dict form: the reference cases, the benchmark models and seeded random ones."""

import json
from pathlib import Path

import numpy as np

from fastpoll._model.bundled import example_names
from support import naive

_DATA = Path(__file__).parents[1] / "data"
REFERENCE = json.loads((_DATA / "reference.json").read_text(encoding="utf-8"))
MODELS = json.loads((_DATA / "models.json").read_text(encoding="utf-8"))

SMOOTH = ("exponential", "erlang", "gamma", "hyperexponential", "phase_type")
ALL = (*SMOOTH, "deterministic", "uniform", "discrete")
ROUTINGS = ("none", "dense", "sparse", "reducible", "tandem along", "tandem against", "self-loops")


def random_law(rng, kind, mean=1.0):
    """A distribution of this type and mean, with a random shape."""
    size = int(rng.integers(2, 5))
    weights, values = rng.dirichlet(np.full(size, 2.0)), rng.uniform(0.1, 3, size)
    values *= mean / (weights @ values)
    match kind:
        case "deterministic":
            return {"type": kind, "value": mean}
        case "exponential":
            return {"type": kind, "mean": mean}
        case "erlang":
            return {"type": kind, "phases": int(rng.integers(1, 7)), "mean": mean}
        case "gamma":
            return {"type": kind, "mean": mean, "scv": float(np.exp(rng.uniform(-2, 1.2)))}
        case "hyperexponential":
            return {"type": kind, "probabilities": weights.tolist(), "means": values.tolist()}
        case "uniform":
            spread = min(1.0, rng.uniform(0.1, 1.3))
            return {"type": kind, "low": mean * (1 - spread), "high": mean * (1 + spread)}
        case "discrete":
            return {"type": kind, "values": values.tolist(), "probabilities": weights.tolist()}
        case "phase_type":
            moves = rng.uniform(0.2, 2, (size, size)) * (1 - np.eye(size))
            if rng.random() < 0.5:  # otherwise the phases form cycles
                moves = np.triu(moves)
            generator = moves - np.diag(moves.sum(axis=1) + rng.uniform(0.2, 2, size))
            generator *= weights @ np.linalg.solve(-generator, np.ones(size)) / mean
            return {"type": kind, "initial": weights.tolist(), "generator": generator.tolist()}
    raise ValueError(f"unknown distribution {kind!r}")


def _random_routing(rng, n, style):
    if style.startswith("tandem"):
        return np.eye(n, k={"tandem along": 1, "tandem against": -1}[style])
    groups = rng.integers(3, size=n)
    allowed = {
        "none": np.zeros((n, n)),
        "dense": np.ones((n, n)),
        "sparse": rng.random((n, n)) < min(0.5, 1.5 / n),
        "reducible": (groups[:, None] <= groups) & (rng.random((n, n)) < 0.6),
        "self-loops": np.eye(n),
    }[style]
    matrix = allowed * rng.uniform(0.1, 1, (n, n))
    totals = matrix.sum(axis=1, keepdims=True)
    return matrix / np.where(totals > 0, totals, 1) * rng.uniform(0.1, 0.8, (n, 1))


def _scaled(queues, matrix, load):
    rates = np.array([queue["arrival_rate"] for queue in queues])
    throughputs = np.linalg.solve(np.eye(len(queues)) - matrix.T, rates)
    factor = load / (throughputs @ [naive.mean(queue["service"]) for queue in queues])
    return [{**queue, "arrival_rate": float(queue["arrival_rate"] * factor)} for queue in queues]


def random_spec(rng, queues=None, load=None, laws=ALL, routing=ROUTINGS):
    """A random network from a NumPy generator.

    `queues` defaults to between 1 and 12, and `load` to between 0.05 and 0.9. `routing` is a style, or several to
    choose from. Whatever the `laws`, some service and switch-over times are zero, but never all of them. Some queues
    have no arrivals from outside, so that with few routes no one enters them.
    """
    n = int(rng.integers(1, 13)) if queues is None else queues
    load = rng.uniform(0.05, 0.9) if load is None else load
    style = routing if isinstance(routing, str) else str(rng.choice(routing))
    entrance = {"tandem along": 0, "tandem against": n - 1}.get(style, int(rng.integers(n)))
    slow_switch = int(rng.integers(n))

    def time(scale, may_vanish):
        if may_vanish and rng.random() < 0.12:
            return {"type": "deterministic", "value": 0.0}
        return random_law(rng, str(rng.choice(laws)), scale * float(np.exp(rng.uniform(-1, 1))))

    open_share = 0.15 if style.startswith("tandem") else 0.75
    rows = [
        {
            "arrival_rate": rng.uniform(0.1, 1) if i == entrance or rng.random() < open_share else 0.0,
            "service": time(1.0, i != entrance),
            "switchover": time(0.5, i != slow_switch),
            "discipline": str(rng.choice(["gated", "exhaustive"])),
        }
        for i in range(n)
    ]
    matrix = _random_routing(rng, n, style)
    return {"queues": _scaled(rows, matrix, load), "routing": matrix.tolist()}


def sparse_spec(n, load, seed):
    """n queues with exponential and Erlang times and at most three routes each, as a dict of dicts."""
    rng = np.random.default_rng(seed)
    rows = [
        {
            "name": f"q{i}",
            "arrival_rate": rng.uniform(0.1, 1),
            "service": random_law(rng, str(rng.choice(["exponential", "erlang"])), rng.uniform(0.5, 1.5)),
            "switchover": random_law(rng, "exponential", rng.uniform(0.1, 0.5)),
            "discipline": str(rng.choice(["gated", "exhaustive"])),
        }
        for i in range(n)
    ]
    matrix = np.zeros((n, n))
    for row in matrix:
        row[rng.integers(n, size=3)] = rng.uniform(0.05, 0.25, 3)
    routing = {f"q{i}": {f"q{j}": float(row[j]) for j in np.flatnonzero(row)} for i, row in enumerate(matrix)}
    return {"queues": _scaled(rows, matrix, load), "routing": routing}


def exact_examples():
    """The bundled models that have exact results."""
    return [name for name, description in example_names().items() if not description.endswith("(simulated)")]
