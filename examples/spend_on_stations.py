"""Spend a budget on quicker services and switch-overs at 30 stations, to minimise the mean time in the system.

Spending s on a time divides it by 1 + s. The gradient in all 60 amounts costs about as much as two evaluations.
"""

import numpy as np
from scipy.optimize import LinearConstraint, minimize

import fastpoll as fp

BUDGET, STATIONS = 6.0, 30

rng = np.random.default_rng(1)
queues = [
    fp.Queue(
        arrival_rate=rng.uniform(0.5, 1.5),
        service=fp.Gamma(mean=rng.uniform(0.5, 2), scv=0.5),
        switchover=rng.uniform(0.2, 3),
        discipline="gated",
    )
    for _ in range(STATIONS)
]
net = fp.Network(queues, routing=0.5 * np.eye(STATIONS, k=1)).with_load(0.7)
paths = [f"{name}.{time}.mean" for name in net.names for time in ("service", "switchover")]
means = np.array([time.mean for queue in net.queues for time in (queue.service, queue.switchover)])
f = net.evaluator(paths, ["time_in_system.mean"], queues=["*"])
before = f(means).item()


def share_left(spent):
    return f(means / (1 + spent)).item() / before


def gradient(spent):
    return f.gradient(means / (1 + spent), 1 / before) * -means / (1 + spent) ** 2


evenly = np.full(len(paths), BUDGET / len(paths))
result = minimize(
    share_left,
    evenly,
    jac=gradient,
    bounds=[(0, BUDGET)] * len(paths),
    constraints=LinearConstraint(np.ones(len(paths)), BUDGET, BUDGET),
    method="SLSQP",
    options={"ftol": 1e-10, "maxiter": 300},
)

print(f"The mean time in the system is {before:.1f}.")
print(f"Spending evenly makes it {before * share_left(evenly):.1f}, and the best plan {before * result.fun:.1f}:")
for k in np.argsort(-result.x)[:5]:
    print(f"{result.x[k]:5.2f} on {paths[k]}")
