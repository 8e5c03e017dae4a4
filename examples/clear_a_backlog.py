"""How a backlog clears at a load below 1, and how it grows in overload. Writes backlog.png.

Each dot is the start of a cycle: the mean number of jobs then, against the mean time at which it begins. Cycles are
long while there is much to do, so the dots lie far apart there. The band holds 80% of the numbers at that cycle.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastpoll as fp

BACKLOG = {"cut": 40}
CYCLES = {0.7: 25, 1.1: 8}  # to follow, at each load

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
means = {}
for ax, (load, cycles) in zip(axes, CYCLES.items(), strict=True):
    course = fp.example("rework").with_load(load).transient(start=BACKLOG)
    times = [course.elapsed_time(cycles=n).mean() for n in range(cycles + 1)]
    jobs = [course.queue_length("*", cycle=n) for n in range(cycles + 1)]
    means[load] = np.array([law.mean() for law in jobs])
    print(f"At load {load}, cycle {cycles} begins at time {times[-1]:.0f} with {means[load][-1]:.1f} jobs, on average.")

    ax.fill_between(times, *np.transpose([law.interval(0.8) for law in jobs]), alpha=0.2, label="10% to 90%")
    ax.plot(times, means[load], "o-", markersize=4, label="mean")
    ax.set(title=f"load {load}", xlabel="mean time at which the cycle begins", ylabel="jobs in the shop", ylim=0)
axes[0].legend()
figure.savefig("backlog.png")
