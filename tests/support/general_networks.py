"""Networks that use every feature of the model, in dict form: the reference cases and seeded random ones."""

import json
from pathlib import Path

import numpy as np

import fastpoll as fp
from support import networks
from support.naive_general import NaiveGeneral, mean

_DATA = Path(__file__).parents[1] / "data"
GENERAL = json.loads((_DATA / "general.json").read_text(encoding="utf-8"))
JOURNEYS = json.loads((_DATA / "journeys.json").read_text(encoding="utf-8"))

FEATURES = (
    *("table", "global_gates", "gates", "batches", "orders"),
    *("positions", "overhead", "slots", "classes", "permanent"),
)


def complex_array(pairs):
    """The numbers that the reference files write as [real, imaginary]."""
    return np.array([complex(*pair) for pair in pairs])


def reference_spec(name):
    """The network of one reference case."""
    return next(case["network"] for case in GENERAL if case["name"] == name)


def exponential(mean):
    return {"type": "exponential", "mean": mean}


def queue(name, rate, service, switchover=0, discipline="gated", **more):
    """A queue in dict form."""
    times = {"service": service, "switchover": switchover}
    return {"name": name, "arrival_rate": rate, **times, "discipline": discipline, **more}


def with_every_feature(slotted=False, random_routes=False):
    """One network with all features. Little of its work is behind the two gates, so it is quick near load 1."""
    vary = (lambda mean: {"type": "geometric", "mean": mean}) if slotted else exponential
    spec = {
        "queues": [
            queue("a", 0.02, vary(2), 1, "exhaustive", batch={"type": "geometric", "mean": 1.5}),
            queue("b", 0.03, 2, vary(2), rate_during_visit={"a": 0.05}, rate_during_switchover={"c": 0}),
            queue("c", 0.01, vary(3), 1, "globally_gated", overhead={"type": "poisson", "mean": 0.5}),
            queue("d", 0.005, 1, 0, gates=2),
        ],
        "routing": {"a": {"c": 0.5, "a": 0.1} if random_routes else {"c": 1}, "c": {"b": 0.6 if random_routes else 1}},
        "visits": ["a", "b", {"queue": "a", "discipline": "gated", "switchover": 2}, "c", "d"],
        "switchovers": {"c": {"d": 3}},
        "arrivals": [{"rate": 0.005, "batch": {"b": 2, "d": 1}}],
        "classes": [
            {"name": "rush", "arrival_rate": 0.01, "route": ["b", {"queue": "a", "service": 1}, "d", "a"]},
            {"name": "pallet", "population": 2, "route": ["a", "b"]},
        ],
        "slotted": slotted,
    }
    return fp.Network.from_dict(spec)


def is_closed(spec):
    """Whether no one has an arrival rate, so that the network has no load to scale."""
    return not NaiveGeneral(spec).streams


def random_spec(rng, features=FEATURES, queues=None, laws=networks.ALL, share=0.5):
    """A random stable network from a NumPy generator, with queues named a, b, c and so on.

    Each of the `features` is used with probability `share`, and at least one is. `queues` defaults to between 1 and 4.
    `laws` are the kinds of time outside slots. Some times are zero, no one enters some queues, and some networks have
    no switch-over time or are closed. The load is at most 0.6. In slots no load below 1 needs a probability above 1.
    """
    assert set(features) <= set(FEATURES), features
    used = {feature for feature in features if rng.random() < share}
    if features and not used:
        used = {str(rng.choice(features))}
    return _Builder(rng, used, int(rng.integers(1, 5)) if queues is None else queues, laws).build()


class _Builder:
    """One stream is the anchor. No rate exceeds 1 before scaling, and whichever queue the server visits, the anchor
    brings a unit of work or more in a slot. So no probability exceeds the load. It also flows during every switch-over,
    so that an empty network does not stay empty."""

    def __init__(self, rng, used, n, laws):
        self.rng, self.used, self.laws, self.slotted = rng, used, laws, "slots" in used
        self.names = [chr(ord("a") + i) if n <= 26 else f"q{i}" for i in range(n)]
        self.entrance = self.pick(self.names)
        self.switches = not self.chance(0.12)
        # Without switch-overs, overhead or permanent customers who took no time would be served infinitely often.
        self.instant_services = self.switches or not used & {"overhead", "permanent"}
        self.closed = "permanent" in used and self.chance(0.25)
        self.only_classes = self.closed or ("classes" in used and self.chance(0.25))

    def chance(self, p):
        return bool(self.rng.random() < p)

    def pick(self, items):
        return items[int(self.rng.integers(len(items)))]

    def some(self, most):
        """Between one and `most` different queues, in random order."""
        return self.rng.permutation(self.names)[: int(self.rng.integers(1, most + 1))].tolist()

    def count(self, least, most):
        """A law on whole numbers, with a mean of at least `least`."""
        target = float(self.rng.uniform(least, most))
        match self.pick(["number", "geometric", "poisson", "discrete"]):
            case "geometric" if target > 1:
                return {"type": "geometric", "mean": target}
            case "poisson":
                return {"type": "poisson", "mean": target}
            case "discrete":
                high = int(target) + int(self.rng.integers(1, 3))
                return {"type": "discrete", "values": [0, high], "probabilities": [1 - target / high, target / high]}
        return int(np.ceil(target))

    def time(self, scale, may_vanish):
        if may_vanish and self.chance(0.12):
            return 0
        if self.slotted:
            return self.count(0.5, 3 * scale)
        return networks.random_law(self.rng, self.pick(self.laws), scale * float(np.exp(self.rng.uniform(-1, 1))))

    def service(self):
        return self.time(1.0, self.instant_services)

    def positions(self, anchor=False):
        found = {}
        for key, least in (("rate_during_visit", 0.5 * anchor), ("rate_during_switchover", 0.1 * anchor)):
            if "positions" in self.used and self.chance(0.6):
                found[key] = {q: max(least, float(self.rng.uniform(-0.4, 1))) for q in self.some(2)}
        return found

    def stream(self, anchor):
        found = {"arrival_rate": float(self.rng.uniform(0.5 if anchor else 0.1, 1)), **self.positions(anchor)}
        if "batches" in self.used and (anchor or self.chance(0.6)):
            found["batch"] = self.count(1 if anchor else 0.5, 3)
        return found

    def queue(self, name, slow_switch):
        entrance = name == self.entrance
        queue = {"name": name, "arrival_rate": 0.0, "discipline": self.pick(["gated", "exhaustive"])}
        if not self.only_classes and (entrance or self.chance(0.65)):
            queue |= self.stream(anchor=entrance)
            if not entrance and self.chance(0.2) and queue.get("rate_during_switchover"):
                queue["arrival_rate"] = 0.0
        queue["service"] = self.service()
        if entrance:
            queue["service"] = self.count(2, 3) if self.slotted else self.time(1.0, False)
        queue["switchover"] = self.time(0.5, name != slow_switch) if self.switches else 0
        return queue

    def chosen(self, feature, queues):
        """The queues that get a feature: at least one, if it is used."""
        names = self.some(max(2, len(queues) // 2)) if feature in self.used else []
        return [queue for queue in queues if queue["name"] in names]

    def table(self, queues):
        repeatable = [queue for queue in queues if queue["discipline"] != "globally_gated"]
        extra = [self.pick(repeatable) for _ in range(self.rng.integers(1, 4))] if repeatable else []
        visits = []
        for k in self.rng.permutation(len(queues) + len(extra)):
            queue = [*queues, *extra][k]
            visit = {"queue": queue["name"]}
            if self.switches and self.chance(0.25):
                visit["switchover"] = self.time(0.5, False)
            fixed = "gates" in queue or queue["discipline"] == "globally_gated" or self.must_be_gated
            if not fixed and self.chance(0.25):
                visit["discipline"] = "gated" if queue["discipline"] == "exhaustive" else "exhaustive"
            visits.append(visit if len(visit) > 1 else queue["name"])
        return visits

    def route(self, names, keep_first=False):
        own = [self.chance(0.3) and not (keep_first and k == 0) for k in range(len(names))]
        return {"route": [{"queue": q, "service": self.service()} if o else q for q, o in zip(names, own, strict=True)]}

    def routing(self, names, permanent, keep_first=False):
        """Each of the queues leads to the next, so that all are reached, and perhaps to any other or itself."""
        rows = {}
        for k, q in enumerate(names):
            onward = [names[(k + 1) % len(names)]] if permanent or k + 1 < len(names) else []
            targets = list(dict.fromkeys([*onward, *(other for other in names if self.chance(0.4))]))
            weights = self.rng.uniform(0.3, 1, len(targets))
            if targets:
                weights *= (1 if permanent else self.rng.uniform(0.2, 0.7)) / weights.sum()
                rows[q] = dict(zip(targets, weights.tolist(), strict=True))
        own = {q: self.service() for q in names[int(keep_first) :] if self.chance(0.3)}
        return {"start": names[0], "routing": rows or {names[0]: {names[0]: 0.3}}, **({"service": own} if own else {})}

    def passing_class(self, name, anchor):
        first = self.entrance if anchor else self.pick(self.names)
        if self.chance(0.5):
            way = self.route([first, *(self.pick(self.names) for _ in range(self.rng.integers(4)))], anchor)
        else:
            way = self.routing(list(dict.fromkeys([first, *self.some(3)])), False, anchor)
        return {"name": name, **self.stream(anchor), **way}

    def permanent_class(self, name, queues):
        names = self.rng.permutation(self.names)[: int(self.rng.integers(1, 4))].tolist()
        if len(names) == 1 and not self.must_be_gated:
            (queue,) = (queue for queue in queues if queue["name"] == names[0])
            if "gates" not in queue and queue["discipline"] != "globally_gated":  # a visit to it might never end
                names.append(self.pick([q for q in self.names if q != names[0]]))
        again = [self.pick(names)] if self.chance(0.3) else []
        way = self.route(names + again) if self.chance(0.5) else self.routing(names, True)
        return {"name": name, "population": int(self.rng.integers(1, 5)), **way}

    @property
    def must_be_gated(self):
        return "permanent" in self.used and len(self.names) == 1

    def build(self):
        slow_switch = self.pick(self.names)
        queues = [self.queue(name, slow_switch) for name in self.names]
        if self.must_be_gated:
            queues[0]["discipline"] = "gated"
        for queue in self.chosen("gates", queues):
            queue |= {"discipline": "gated", "gates": int(self.rng.integers(2, 4))}
        for queue in self.chosen("global_gates", queues):
            queue["discipline"] = "globally_gated"
        for queue in [] if self.closed else self.chosen("overhead", queues):
            queue["overhead"] = self.count(0.2, 1.5)
        spec = {"queues": queues}
        matrix = networks._random_routing(self.rng, len(queues), self.pick(networks.ROUTINGS))
        rows = {
            q: {self.names[j]: float(row[j]) for j in np.flatnonzero(row)}
            for q, row in zip(self.names, matrix, strict=True)
        }
        if matrix.any():
            spec["routing"] = {q: row for q, row in rows.items() if row}
        if "table" in self.used:
            spec["visits"] = self.table(queues)
        if "orders" in self.used and not self.closed:
            spec["arrivals"] = [
                {"rate": float(self.rng.uniform(0.1, 0.6)), "batch": {q: self.count(0.5, 2) for q in self.some(3)}}
                | self.positions()
                for _ in range(self.rng.integers(1, 3))
            ]
        classes = []
        if "classes" in self.used and not self.closed:
            names = ["gear", "shaft"][: int(self.rng.integers(1, 3))]
            classes += [self.passing_class(name, self.only_classes and name == "gear") for name in names]
        if "permanent" in self.used:
            classes += [self.permanent_class(name, queues) for name in ["pallet", "cart"][: 1 + self.chance(0.25)]]
        if classes:
            spec["classes"] = [classes[k] for k in self.rng.permutation(len(classes))]
        if self.slotted:
            spec["slotted"] = True
        if not self.closed:
            _scale(spec, float(self.rng.uniform(0.2, 0.6)) / _highest_load(spec))
        return spec


def _highest_load(spec):
    """The load if every stream always had its highest rate."""
    net = NaiveGeneral(spec)
    permanent = {group["name"] for group in spec.get("classes", []) if "population" in group}
    keys = [key for key, line in net.lines.items() if line.customer_class not in permanent]
    routing = np.array([[net.lines[key].onward.get(target, 0) for target in keys] for key in keys])
    work = np.linalg.solve(np.eye(len(keys)) - routing, [mean(net.lines[key].service) for key in keys])
    work_at = {net.row[key, 0]: float(value) for key, value in zip(keys, work, strict=True)}
    return sum(
        max([stream.usual_rate, *stream.rates.values()]) * mean(count) * work_at[row]
        for stream in net.streams
        for row, count in stream.batch.items()
    )


def _scale(spec, factor):
    for source in [*spec["queues"], *spec.get("arrivals", []), *spec.get("classes", [])]:
        for key in source.keys() & {"arrival_rate", "rate"}:
            source[key] *= factor
        for key in source.keys() & {"rate_during_visit", "rate_during_switchover"}:
            source[key] = {q: rate * factor for q, rate in source[key].items()}
