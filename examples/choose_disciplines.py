"""Choose gated or exhaustive service for each queue, by trying every combination.

The choice with the least waiting overall is not the one that is kindest to the worst queue. The discipline at
inspect makes no difference, because no one joins that queue while it is being served.
"""

import fastpoll as fp

net = fp.example("rework")
grid = {f"{name}.discipline": ["gated", "exhaustive"] for name in net.names}
results = fp.sweep(net, grid=grid, metrics=["mean", "ppf(0.99)"])

choices = results["ppf(0.99)"].max("queue").to_dataframe("worst p99")
choices["mean wait"] = (results["mean"] * net.throughputs).sum("queue").to_series() / net.throughputs.sum()
choices.index.names = net.names
print(choices.sort_values("worst p99").reset_index().round(2).to_string(index=False), end="\n\n")

best = {goal: dict(zip(net.names, choices[goal].idxmin(), strict=True)) for goal in choices}
for goal, disciplines in best.items():
    print(f"The least {goal} is {choices[goal].min():.2f}, with {disciplines}")
