"""Share a budget of service speed among the stations, to minimise the worst 99th percentile of the waits.

A station with speed s serves s times as fast as it does now. The speeds must average 1.
"""

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize

import fastpoll as fp

net = fp.example("rework")
n = len(net)
means = np.array([queue.service.mean for queue in net.queues])
f = net.evaluator([f"{name}.service.mean" for name in net.names], metrics=["ppf(0.99)"])


# A maximum has corners, so the unknowns are the speeds and then a bound that every percentile must stay below.
def slack(x):
    speeds, bound = x[:n], x[n]
    return bound - f(means / speeds)[0]


def slack_jacobian(x):
    speeds = x[:n]
    return np.column_stack([f.jacobian(means / speeds)[0] * means / speeds**2, np.ones(n)])


before = f(means)[0]
result = minimize(
    lambda x: x[n],
    x0=[1.0] * n + [before.max()],
    jac=lambda x: np.eye(n + 1)[n],
    bounds=[(0.75, 2.0)] * n + [(0, None)],  # even the slowest speeds leave the load below 1
    constraints=[LinearConstraint([1] * n + [0], n, n), NonlinearConstraint(slack, 0, np.inf, jac=slack_jacobian)],
    method="SLSQP",
)
speeds = result.x[:n]
after = f(means / speeds)[0]

print(f"{result.message}, after {result.nit} steps.")
for name, speed, old, new in zip(net.names, speeds, before, after, strict=True):
    print(f"{name:8} speed {speed:.3f}, 99th percentile {old:5.2f} -> {new:5.2f}")
