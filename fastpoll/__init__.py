"""Exact waiting-time distributions for queueing networks with one cycling server."""

from fastpoll._errors import AccuracyWarning, ConvergenceError, ModelError, UnstableError
from fastpoll._model.distributions import (
    Deterministic,
    Discrete,
    Erlang,
    Exponential,
    Gamma,
    Geometric,
    HyperExponential,
    Lognormal,
    PhaseType,
    Poisson,
    Triangular,
    Uniform,
    Weibull,
)
from fastpoll._model.parts.classes import CustomerClass
from fastpoll._model.parts.orders import Arrivals
from fastpoll._model.parts.queue import Queue
from fastpoll._model.parts.visits import Visit
from fastpoll._network import Network, example
from fastpoll._simulation.run import simulate
from fastpoll._sweep.api import sweep
from fastpoll._threads import set_workers
from fastpoll._version import __version__ as __version__

__all__ = [
    "AccuracyWarning",
    "Arrivals",
    "ConvergenceError",
    "CustomerClass",
    "Deterministic",
    "Discrete",
    "Erlang",
    "Exponential",
    "Gamma",
    "Geometric",
    "HyperExponential",
    "Lognormal",
    "ModelError",
    "Network",
    "PhaseType",
    "Poisson",
    "Queue",
    "Triangular",
    "Uniform",
    "UnstableError",
    "Visit",
    "Weibull",
    "example",
    "set_workers",
    "simulate",
    "sweep",
]
