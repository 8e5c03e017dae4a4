"""Example 1 of Boon, van der Mei and Winands: the mean and standard deviation of each wait against the load.

Waits grow like 1 / (1 − ρ), so they are scaled by 1 − ρ. The curves then run from the light-traffic limit at ρ = 0 to
the heavy-traffic limit at ρ = 1. Writes katayama_against_load.png.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastpoll as fp

net = fp.example("katayama")
results = fp.sweep(net, grid={"load": np.linspace(0.001, 0.999, 100)}, metrics=["mean", "std"])
scaled = results[["mean", "std"]] * (1 - results["load"])

light, heavy = net.light_traffic(), net.heavy_traffic()
limits = {
    "mean": {q: (light.waiting_time(q).mean(), heavy.waiting_time(q).mean()) for q in net.names},
    "std": {q: (light.waiting_time(q).std(), heavy.waiting_time(q).std()) for q in net.names},
}

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for ax, metric in zip(axes, limits, strict=True):
    for q, (at_0, at_1) in limits[metric].items():
        (line,) = ax.plot(scaled["load"], scaled[metric].sel(queue=q), label=q)
        ax.plot([0, 1], [at_0, at_1], "o", color=line.get_color())
        print(f"{metric:4} at {q}: {at_0:.4f} in light traffic, {at_1:.4f} / (1 - load) in heavy traffic")
    ax.set(xlabel="load ρ", ylabel=f"(1 − ρ) × {metric} of the wait")
axes[0].plot([], [], "o", color="grey", label="limits")
axes[0].legend()
figure.savefig("katayama_against_load.png")
