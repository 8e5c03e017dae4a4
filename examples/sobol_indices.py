"""Which uncertain input matters most? Sobol indices of the mean wait at one queue, with each input known to ±15%."""

import numpy as np
from scipy.stats import sobol_indices, uniform

import fastpoll as fp

net = fp.example("rework")
cut, weld, paint, _ = net.queues
estimates = {
    "cut.arrival_rate": cut.arrival_rate,
    "cut.service.mean": cut.service.mean,
    "cut.switchover.mean": cut.switchover.mean,
    "weld.service.mean": weld.service.mean,
    "paint.service.mean": paint.service.mean,
    "routing.inspect.cut": net.routing["inspect"]["cut"],
}
f = net.evaluator(list(estimates), metrics=["mean"])

indices = sobol_indices(
    func=lambda x: f(x.T)[:, 0, net.names.index("cut")],  # SciPy passes a column for each scenario
    n=4096,
    dists=[uniform(loc=0.85 * value, scale=0.3 * value) for value in estimates.values()],
    rng=np.random.default_rng(1),
)

print(f"{'input':22}{'alone':>7}{'total':>7}")
for path, alone, total in zip(estimates, indices.first_order, indices.total_order, strict=True):
    print(f"{path:22}{alone:7.3f}{total:7.3f}")
