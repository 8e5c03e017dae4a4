"""Mean waits from LINE (the package line-solver), for polling models without routing.

Only its two polling formulas are called, as its other solvers download programs.
"""

import importlib.util

import numpy as np

import fastpoll as fp


def is_installed():
    return importlib.util.find_spec("line_solver") is not None


def mean_waits(spec):
    """LINE's call for a model from `models.polling`, with its arguments built beforehand."""
    from line_solver.api.polling import polling_qsys_exhaustive, polling_qsys_gated

    def exponential(rate):
        return np.array([[-rate]]), np.array([[rate]])

    queues = fp.Network.from_dict(spec).queues
    solve = {"gated": polling_qsys_gated, "exhaustive": polling_qsys_exhaustive}[queues[0].discipline]
    arrivals = [exponential(queue.arrival_rate) for queue in queues]
    services = [exponential(1 / queue.service.mean) for queue in queues]
    switchovers = [exponential(1 / queue.switchover.mean) for queue in queues]
    return lambda: solve(arrivals, services, switchovers)
