"""A network in dict form, read into the lines, places, streams and steps on which the general oracle works.

A *line* holds the customers of one class and step at one queue. A *place* is a line together with the number of gates
that its customers have passed.
"""

from typing import NamedTuple


class Line(NamedTuple):
    queue: str
    customer_class: str | None
    service: object
    onward: dict  # the probability of each next line


class Stream(NamedTuple):
    rates: dict  # by ("visit" or "switchover", queue)
    usual_rate: float
    batch: dict  # a count for each place


class Step(NamedTuple):
    kind: str  # "gate", "overhead", "visit" or "switchover"
    queue: str
    law: object = None  # of an overhead or a switch-over
    places: tuple = ()  # those that a visit serves, first to last, or the one that overhead customers join


class Layout:
    def __init__(self, spec):
        assert "load" not in spec
        self.slotted = spec.get("slotted", False)
        self.queues = {queue.get("name", f"q{i}"): queue for i, queue in enumerate(spec["queues"])}
        self.names = list(self.queues)
        self._find_lines(spec)
        places = [(key, passed) for key, line in self.lines.items() for passed in range(self._gates(line.queue) + 1)]
        self.row = {place: row for row, place in enumerate(places)}
        self.line_of = [self.lines[key] for key, _ in places]
        self._find_customers(spec)
        self._find_steps(spec)

    def _gates(self, q):
        return self.queues[q].get("gates", 1)

    def _find_lines(self, spec):
        """In the order of priority."""
        self.lines = {}
        for group in spec.get("classes", []):
            name, own = group["name"], group.get("service", {})
            route = [step if isinstance(step, dict) else {"queue": step} for step in group.get("route", [])]
            for k, step in enumerate(route):
                goes_on = k + 1 < len(route) or "population" in group
                service = step.get("service", own.get(step["queue"], self.queues[step["queue"]].get("service")))
                onward = {(name, (k + 1) % len(route)): 1} if goes_on else {}
                self.lines[name, k] = Line(step["queue"], name, service, onward)
            if not route:
                rows = group["routing"]
                for q in dict.fromkeys([group["start"], *(target for row in rows.values() for target in row)]):
                    onward = {(name, target): p for target, p in rows.get(q, {}).items()}
                    self.lines[name, q] = Line(q, name, own.get(q, self.queues[q].get("service")), onward)
        rows = spec.get("routing", {})
        if not isinstance(rows, dict):
            rows = {q: dict(zip(self.names, row, strict=True)) for q, row in zip(self.names, rows, strict=True)}
        for q, queue in self.queues.items():
            onward = {(None, target): p for target, p in rows.get(q, {}).items() if p}
            self.lines[None, q] = Line(q, None, queue["service"], onward)

    def _find_customers(self, spec):
        """The streams in the order in which they join within a slot, and the permanent customers at each place."""
        sources = [(queue, {(None, q): queue.get("batch", 1)}) for q, queue in self.queues.items()]
        sources += [(order, {(None, q): n for q, n in order["batch"].items()}) for order in spec.get("arrivals", [])]
        self.permanent, self.streams = {}, []
        for group in spec.get("classes", []):
            first = (group["name"], 0 if "route" in group else group["start"])
            sources.append((group, {first: group.get("batch", 1)}))
            if group.get("population"):
                self.permanent[self.row[first, 0]] = group["population"]
        for source, batch in sources:
            kinds = ("visit", "switchover")
            rates = {(kind, q): rate for kind in kinds for q, rate in source.get(f"rate_during_{kind}", {}).items()}
            usual = source.get("arrival_rate", source.get("rate", 0))
            if usual or rates:
                self.streams.append(Stream(rates, usual, {self.row[key, 0]: n for key, n in batch.items()}))

    def _find_steps(self, spec):
        """`spans[q]` has, for each visit to q, the step at which it begins and the one after its last service."""
        self.steps = [Step("gate", q) for q, queue in self.queues.items() if queue["discipline"] == "globally_gated"]
        self.spans = {q: [] for q in self.names}
        for entry in spec.get("visits", self.names):
            entry = entry if isinstance(entry, dict) else {"queue": entry}
            q, begins = entry["queue"], len(self.steps)
            visit = {**self.queues[q], **entry}
            if "overhead" in visit:
                self.steps.append(Step("overhead", q, visit["overhead"], (self.row[(None, q), 0],)))
            if visit["discipline"] == "gated":
                self.steps.append(Step("gate", q))
            passed = 0 if visit["discipline"] == "exhaustive" else self._gates(q)
            served = tuple(self.row[key, passed] for key, line in self.lines.items() if line.queue == q)
            self.steps.append(Step("visit", q, places=served))
            self.spans[q].append((begins, len(self.steps)))
            self.steps.append(Step("switchover", q, visit.get("switchover", 0)))
        # After its gate has closed, each customer of a queue stands one row further on.
        self.after_gate = {
            q: [
                row + (self.lines[key].queue == q and passed < self._gates(q))
                for (key, passed), row in self.row.items()
            ]
            for q in self.names
        }
