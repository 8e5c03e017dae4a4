"""Networks in which nothing is left to chance, wait by wait against a slow and literal reading of the manual."""

import itertools
import math

import numpy as np
import pytest

import fastpoll as fp
from fastpoll._simulation.driver import Simulator
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll_kernels.simulation.state import Sample

COUNT = 400


def constant_network(rng):
    """Each class has a constant gap and a fixed route. The times are irrational, so that no two events coincide."""

    def some(*choices):
        return choices[rng.integers(len(choices))]

    queues = []
    for name in "abc":
        discipline = some("gated", "exhaustive", "decrementing", "globally_gated")
        keys = {"limit": some(None, 2), "time_limit": some(None, 1.7), "capacity": some(None, None, 1, 3)}
        keys |= {"gates": some(1, 2) if "gated" in discipline else 1, "service_order": some("fcfs", "lcfs")}
        queues.append(
            fp.Queue(name, service=rng.uniform(0.2, 1), switchover=rng.random(), discipline=discipline, **keys)
        )
    classes = [
        fp.CustomerClass(
            f"c{k}", interarrival=rng.uniform(6, 25), batch=some(1, 3), route=rng.choice(3, some(1, 2, 3)).tolist()
        )
        for k in range(3)
    ]
    visits = [0, 1, 2] if queues[0].discipline == "globally_gated" else some([0, 1, 2], [0, 1, 0, 2])
    return fp.Network(queues, classes=classes, visits=visits, skip_empty=some(False, True))


class Literal:
    def __init__(self, net, first_arrivals):
        self.net, self.coming, self.now = net, list(first_arrivals), 0.0
        self.waiting, self.in_service, self.numbers = {name: [] for name in net.names}, None, itertools.count()

    def join(self, c, step, time):
        queue = self.net.queues[self.net.names.index(self.net.classes[c].route[step].queue)]
        if len(self.waiting[queue.name]) + (self.in_service == queue.name) < (queue.capacity or math.inf):
            number = next(self.numbers) * (-1 if queue.service_order == "lcfs" else 1)
            self.waiting[queue.name].append({"turn": (c, step, number), "came": time, "gates": queue.gates})

    def go_to(self, time):
        self.now = time
        while (first := min(self.coming)) <= time:
            c = self.coming.index(first)
            self.coming[c] += self.net.classes[c].interarrival.mean
            for _ in range(int(self.net.classes[c].batch.mean)):
                self.join(c, 0, first)

    def close_gate(self, queue):
        for customer in self.waiting[queue.name]:
            customer["gates"] -= 1

    def visit(self, queue):
        if queue.discipline == "gated":
            self.close_gate(queue)
        here, began, served = self.waiting[queue.name], self.now, 0
        enough = len(here) - 1 if queue.discipline == "decrementing" else -1
        while served != queue.limit and not (queue.time_limit and self.now - began >= queue.time_limit.mean):
            ready = [x for x in here if x["gates"] <= 0 or "gated" not in queue.discipline]
            if not ready or len(here) == enough:
                return
            here.remove(customer := min(ready, key=lambda x: x["turn"]))
            yield self.now - customer["came"]
            served, self.in_service = served + 1, queue.name
            self.go_to(self.now + queue.service.mean)
            self.in_service, (c, step, _) = None, customer["turn"]
            if step + 1 < len(self.net.classes[c].route):
                self.join(c, step + 1, self.now)

    def waits(self):
        table = [self.net.queues[self.net.names.index(visit.queue)] for visit in self.net.visits]
        position, begun = len(table) - 1, False
        while True:
            target = (position + 1) % len(table)
            if self.net.skip_empty:
                if not any(self.waiting.values()):
                    self.go_to(min(self.coming))
                while not self.waiting[table[target].name]:
                    target = (target + 1) % len(table)
            if table[target] is not table[position] if self.net.skip_empty else begun:
                self.go_to(self.now + table[position].switchover.mean)
            for queue in self.net.queues if target <= position or not begun else ():
                if queue.discipline == "globally_gated":
                    self.close_gate(queue)
            position, begun = target, True
            yield from self.visit(table[position])


@pytest.mark.parametrize("seed", range(60))
def test_every_wait(seed):
    net = constant_network(np.random.default_rng(seed))
    simulator = Simulator(net, SimulatedLines(net), seed, [Sample.WAIT], 1)
    steps, simulator._steps = simulator._steps, 0
    next(simulator.logs(0, 1, COUNT))  # this only starts the streams
    literal, simulator._steps = Literal(net, simulator._world.streams["next"][len(net) :]), steps
    found = np.concatenate([log.values.copy() for log in simulator.logs(0, 1, COUNT)])
    np.testing.assert_allclose(found, list(itertools.islice(literal.waits(), COUNT)), atol=1e-8)
