"""Find the round that gives a line its shortest lead time, and how much more demand that round can take.

The stations stand in another order than the parts need them, and a walk takes longer the further it goes. The best
round follows the parts, although it walks further, so that a part without rework is done in a single round.
"""

import fastpoll as fp

LEAD_TIME = "time_in_system.ppf(0.95)"
METRES = {"saw": 0, "paint": 10, "drill": 20, "pack": 30}  # along the aisle

net = fp.Network(
    [
        fp.Queue("saw", arrival_rate=0.1, service=fp.Gamma(mean=1.0, cv=0.5), discipline="gated"),
        fp.Queue("paint", service=fp.Gamma(mean=2.5, cv=0.5), discipline="gated"),
        fp.Queue("drill", service=fp.Gamma(mean=2.0, cv=0.5), discipline="gated"),
        fp.Queue("pack", service=fp.Gamma(mean=1.0, cv=0.5), discipline="gated"),
    ],
    routing={"saw": {"drill": 1.0}, "drill": {"paint": 0.9, "saw": 0.1}, "paint": {"pack": 1.0}},
    switchovers={a: {b: 0.3 + abs(METRES[a] - METRES[b]) / 60 for b in METRES if b != a} for a in METRES},
)

today = net.time_in_system().ppf(0.95)
best = net.best_table(LEAD_TIME, most_visits=6, rtol=1e-3)
print(f"In the order of the aisle, 95% of the parts are done in {today:.1f} minutes.")
print(f"The best of {len(best.tried)} tables:\n{best.tried.head().round(1).to_string(index=False)}")

rate = best.network.solve("saw.arrival_rate", LEAD_TIME, today, queues=["*"], rtol=1e-3)
print(f"With the best, today's lead time holds for {rate / net.queues[0].arrival_rate - 1:.0%} more demand.")
