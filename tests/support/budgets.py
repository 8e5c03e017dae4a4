"""One optimization on a production line: pay for quicker stations, to cut its percentiles."""

import numpy as np
from scipy.optimize import minimize

OBJECTIVES = {"waits": ("ppf(0.99)", None, 1e-2), "lead time": ("time_in_system.ppf(0.95)", ["*"], 1e-3)}


def share_budget(net, objective, method):
    """SciPy's result. A variable is a station's time as a share of today's, and the objective is 1 today.

    SLSQP has a budget as its constraint. L-BFGS-B takes none, so it pays a price.
    """
    metric, queues, rtol = OBJECTIVES[objective]
    f = net.evaluator([f"{name}.service.mean" for name in net.names], [metric], queues=queues, rtol=rtol)
    now, start = np.array([queue.service.mean for queue in net.queues]), np.ones(len(net))
    today = f(now).sum()
    price = 0.0 if method == "SLSQP" else 0.8 / len(net)

    def cost(shares):
        value, gradient = f.value_and_gradient(shares * now)
        return value / today + price * (1 / shares - 1).sum(), gradient * now / today - price / shares**2

    budget = {"type": "ineq", "fun": lambda x: 0.15 * len(x) - (1 / x - 1).sum(), "jac": lambda x: 1 / x**2}
    constraints = [budget] if method == "SLSQP" else ()
    return minimize(cost, start, jac=True, method=method, bounds=[(0.5, 1)] * len(net), constraints=constraints)
