"""The CDF of the scaled wait (1 − ρ)W approaches the heavy-traffic law as the load ρ rises to 1.

Writes heavy_traffic_convergence.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastpoll as fp

net = fp.example("rework")
limit = net.heavy_traffic().waiting_time("cut")
x = np.linspace(0, limit.ppf(0.99), 100)

figure, ax = plt.subplots(layout="constrained")
distances = {}
for load in (0.3, 0.7, 0.9, 0.99, 0.999):
    cdf = net.with_load(load).waiting_time("cut").cdf(x / (1 - load), tol=1e-5)
    distances[load] = abs(cdf - limit.cdf(x)).max()
    ax.plot(x, cdf, label=f"ρ = {load}")
    print(f"load {load:<5}: the CDFs differ by at most {distances[load]:.5f}")

ax.plot(x, limit.cdf(x), "k--", label="heavy-traffic limit")
ax.set(xlabel="x", ylabel="P((1 − ρ)W ≤ x)", title="The scaled wait at cut")
ax.legend()
figure.savefig("heavy_traffic_convergence.png")
