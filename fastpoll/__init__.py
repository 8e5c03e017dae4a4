"""Exact waiting-time distributions for queueing networks with one cycling server."""

from fastpoll._errors import AccuracyWarning, ConvergenceError, ModelError, UnstableError
from fastpoll._model.distributions import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    HyperExponential,
    PhaseType,
    Uniform,
)
from fastpoll._model.queue import Queue
from fastpoll._network import Network, example
from fastpoll._simulation.run import simulate
from fastpoll._sweep.api import sweep
from fastpoll._threads import set_workers

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Exponential",
    "Gamma",
    "HyperExponential",
    "ModelError",
    "Network",
    "PhaseType",
    "Queue",
    "Uniform",
    "UnstableError",
    "example",
    "set_workers",
    "simulate",
    "sweep",
]
