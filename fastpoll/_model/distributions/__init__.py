"""The distributions of times and of counts."""

from fastpoll._model.distributions.base import Distribution
from fastpoll._model.distributions.continuous import Erlang, Exponential, Gamma, HyperExponential, Triangular, Uniform
from fastpoll._model.distributions.discrete import Deterministic, Discrete, Geometric, Poisson
from fastpoll._model.distributions.phase_type import PhaseType
from fastpoll._model.distributions.skewed import Lognormal, Weibull

__all__ = [
    "Deterministic",
    "Discrete",
    "Distribution",
    "Erlang",
    "Exponential",
    "Gamma",
    "Geometric",
    "HyperExponential",
    "Lognormal",
    "PhaseType",
    "Poisson",
    "Triangular",
    "Uniform",
    "Weibull",
]
