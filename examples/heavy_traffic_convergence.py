"""Scaled waits and lead times approach their heavy-traffic laws as the load ρ rises to 1, whatever the arrivals.

Writes heavy_traffic_convergence.png, and a .pdf of it at the width of a two-column page.
"""

import matplotlib.pyplot as plt
import numpy as np

import fastpoll as fp

net = fp.example("rework")
LOADS, DRAWN = np.array([0.1, 0.5, 0.9, 0.99, 0.999]), (0.1, 0.5, 0.9)
LAWS = {"W": lambda source: source.waiting_time("cut"), "T": lambda source: source.time_in_system()}
NAMES = {"W": "wait at the first station", "T": "lead time"}
LIMIT = {"color": "black", "linestyle": (0, (4, 2)), "linewidth": 1}

plt.rcParams.update({"font.family": "STIXGeneral", "mathtext.fontset": "stix", "font.size": 9, "pdf.fonttype": 42})
plt.rcParams.update({"axes.spines.top": False, "axes.spines.right": False, "axes.titlelocation": "left"})
plt.rcParams.update({"axes.titlesize": 9.5, "legend.frameon": False, "lines.linewidth": 1.3, "lines.markersize": 4})
figure, (top, (rates, renewal)) = plt.subplots(2, 2, figsize=(7, 5.2), layout="constrained")

# With Poisson arrivals, the exact CDFs close in on the limit in proportion to 1 − ρ.
distances = {}
for ax, letter, (symbol, law_of), marker in zip(top, "ab", LAWS.items(), "os", strict=True):
    limit = law_of(net.heavy_traffic())
    x = np.linspace(0, limit.ppf(0.97), 45)
    cdfs = {load: law_of(net.with_load(load)).cdf(x / (1 - load), tol=min(0.03 * (1 - load), 1e-3)) for load in LOADS}
    distances[symbol] = abs(np.array(list(cdfs.values())) - limit.cdf(x)).max(axis=1)
    print(f"{NAMES[symbol]}: the CDFs differ by at most", *(f"{d:.4f}" for d in distances[symbol]), "at loads", LOADS)

    for load, shade in zip(DRAWN, (0.4, 0.65, 0.9), strict=True):
        ax.plot(x, cdfs[load], color=plt.cm.Blues(shade), label=rf"$\rho = {load}$")
    ax.plot(x, limit.cdf(x), **LIMIT, label=r"limit, $\rho \to 1$")
    ax.set(xlim=(0, x[-1]), ylim=(0, 1), xlabel="$x$", ylabel=rf"$P((1 - \rho)\,{symbol} \leq x)$")
    ax.set_title(f"({letter}) The {NAMES[symbol]}, Poisson arrivals")
    ax.legend(loc="lower right")
    rates.loglog(1 - LOADS, distances[symbol], marker=marker, color="#08519c", label=f"{NAMES[symbol]} ${symbol}$")
    rates.lines[-1].set_markerfacecolor("white" if symbol == "T" else "#08519c")

rates.loglog(1 - LOADS, 0.04 * (1 - LOADS), color="grey", linestyle=":", label="slope 1")
rates.set(xlabel=r"$1 - \rho$", ylabel="largest difference of the CDFs", title="(c) The distance from the limit")
rates.legend(loc="upper left")

# Renewal arrivals have no exact law, so they are simulated. They change only the variance in the limit's gamma law.
LOAD, TAILS = 0.95, np.array([0.8, 0.5, 0.25, 0.1, 0.05])
simulated = {}
for scv, name, color, marker in [
    (4, "bursty", "#d55e00", "^"),
    (1, "Poisson", "#08519c", "o"),
    (0, "constant", "#009e73", "s"),
]:
    line = net.replace({f"{queue.name}.interarrival.scv": scv for queue in net.queues if queue.arrival_rate})
    heavy = line.heavy_traffic()
    limit = heavy.time_in_system()
    print(f"{name} arrivals: the cycle's gamma law has shape {heavy.shape:.3f} and scale {heavy.scale:.3f}")
    metrics = [f"time_in_system.isf({tail})" for tail in TAILS]
    run = fp.sweep(line, {"load": [LOAD]}, metrics=metrics, queues=["*"], method="simulate", rtol=0.08, progress=False)
    found, errors = ((1 - LOAD) * np.array([run[m + end].item() for m in metrics]) for end in ("", "_error"))
    simulated[scv] = found / limit.isf(TAILS)

    x = np.linspace(0, limit.isf(0.03), 80)
    renewal.semilogy(x, limit.sf(x), **LIMIT | {"color": color})
    renewal.errorbar(
        found, TAILS, xerr=errors, fmt=marker, color=color, capsize=2, elinewidth=0.8, label=f"{name}, $c_a^2 = {scv}$"
    )

renewal.set(xlim=0, ylim=(0.03, 1), xlabel="$x$", ylabel=r"$P((1 - \rho)\,T > x)$")
renewal.set_yticks([0.05, 0.1, 0.2, 0.5, 1], ["0.05", "0.1", "0.2", "0.5", "1"])
renewal.set_title("(d) The lead time, renewal arrivals: limits dashed")
renewal.legend(
    loc="upper right", title=rf"Simulated at $\rho = {LOAD}$ (95% intervals)", alignment="right", labelspacing=0.2
)

for suffix in ("png", "pdf"):
    figure.savefig(f"heavy_traffic_convergence.{suffix}", dpi=200)
