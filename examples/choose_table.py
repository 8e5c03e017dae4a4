"""Find the round that gives a line its shortest lead time, by a sweep over polling tables.

The candidates are every order of the four stations, and every table that visits one of them twice. The best follows the
parts, so that one without rework is finished in a single round. A second visit costs its switch-over again.
"""

from itertools import permutations

import fastpoll as fp

station = {"switchover": fp.Erlang(phases=4, mean=0.5), "discipline": "gated"}
net = fp.Network(
    [  # in the order in which they stand on the floor
        fp.Queue("saw", arrival_rate=0.1, service=fp.Gamma(mean=1.0, cv=0.5), **station),
        fp.Queue("paint", service=fp.Gamma(mean=2.5, cv=0.5), **station),
        fp.Queue("drill", service=fp.Gamma(mean=2.0, cv=0.5), **station),
        fp.Queue("pack", service=fp.Gamma(mean=1.0, cv=0.5), **station),
    ],
    routing={"saw": {"drill": 1.0}, "drill": {"paint": 0.9, "saw": 0.1}, "paint": {"pack": 1.0}},
)


def candidates():
    """Each round once, wherever it is taken to begin, and with no station twice in a row."""
    for extra in [[], *([name] for name in net.names)]:
        for table in permutations([*net.names, *extra]):
            turns = [table[k:] + table[:k] for k in range(len(table))]
            if table == min(turns) and all(turn[0] != turn[1] for turn in turns):
                yield " ".join(table)


metrics = {"mean": "time_in_system.mean", "p95": "time_in_system.ppf(0.95)"}
results = fp.sweep(net, {"visits": sorted(set(candidates()))}, metrics=list(metrics.values()), queues=["*"])
choices = results.sel(queue="*").to_dataframe()[list(metrics.values())].set_axis(list(metrics), axis="columns")

today, best = net.time_in_system(), choices["p95"].idxmin()
print(f"In the order of the floor, the lead time has a mean of {today.mean():.1f} and a p95 of {today.ppf(0.95):.1f}.")
print(f"The best of {len(choices)} tables:\n{choices.nsmallest(5, 'p95').round(1).to_string()}")
