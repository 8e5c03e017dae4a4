"""Exact waiting-time distributions for queueing networks with one cycling server."""

from importlib import import_module
from typing import Any

_HOMES = {
    "_errors": ["AccuracyWarning", "ConvergenceError", "ModelError", "UnstableError"],
    "_model.distributions": ["Deterministic", "Discrete", "Erlang", "Exponential", "Gamma", "HyperExponential",
                             "PhaseType", "Uniform"],
    "_model.queue": ["Queue"],
    "_network": ["Network", "example"],
    "_simulation": ["simulate"],
    "_threads": ["set_workers"],
    "_sweep.api": ["sweep"],
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fastpoll.{home}"), name)
    raise AttributeError(name)
