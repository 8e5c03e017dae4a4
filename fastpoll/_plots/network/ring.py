"""One panel of a diagram: the queues on the server's ring, and the routes of one kind of customer across it.

A small network has its numbers written in; a large one is an outline.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fastpoll._laws.base import Complexes
from fastpoll._model.model import Model
from fastpoll._plots.lettering import fitted, queue_labels
from fastpoll._plots.network.captions import MIXED, stations_of
from fastpoll._plots.network.flows import DrawnFlow
from fastpoll._plots.network.pen import ARRIVAL, EXIT, RING, ROUTE, Pen

MOST_ROUTES, MOST_LABELLED = 600, 36
FILLS = {
    "gated": "#b9d7f2",
    "exhaustive": "#fbd9a0",
    "globally_gated": "#d9c8f0",
    "decrementing": "#c5e6cf",
    MIXED: "#dcdfc4",
}
_MOST_DETAILED = 14  # queues
_MOST_NAMED = 60
_SPACING = 2.3  # between detailed queues, whose diameter is about 1
_SLANT = np.exp(0.85j)  # of arrivals and exits, from straight outwards
_FADED = "0.7"  # a queue that the panel's customers never come to


class Ring:
    """Where the queues stand: clockwise from the left, in the order of their first visits."""

    def __init__(self, model: Model) -> None:
        self.names, self.stations, n = model.names, stations_of(model), len(model)
        self.detailed = n <= _MOST_DETAILED
        self.is_round = len(model._table) == n  # otherwise the server does not follow the ring
        self.radius = max(_SPACING * n / math.tau, 1.0 + 0.25 * n) if self.detailed else 3.6
        self.node = 0.52 if self.detailed else min(0.16, max(1.2 * self.radius * 2 / n, 0.025))
        self.head = 0.15 if self.detailed else 0.1
        self.order = np.unique(model._table, return_index=True)[1].argsort()
        self.outward: Complexes = -np.exp(-1j * math.tau * self.order.argsort() / n)
        self.centres: Complexes = self.radius * self.outward

    def draw(self, pen: Pen, flow: DrawnFlow) -> None:
        if self.is_round:
            self._cycle(pen)
        self._routes(pen, flow)
        self._loops(pen, flow)
        self._ends(pen, flow.arrivals, ARRIVAL, inward=True)
        self._ends(pen, flow.exits, EXIT, inward=False)
        self._queues(pen, flow.unused)

    def _cycle(self, pen: Pen) -> None:
        pen.ring(self.radius)
        if self.detailed:
            between = self.outward * np.exp(-1j * math.pi / len(self.names))
            pen.heads(between * (self.radius - 0.2j), -1j * between, 0.36, "#aeb4bd", zorder=1)

    def _routes(self, pen: Pen, flow: DrawnFlow) -> None:
        """Draw the likeliest routes between different queues."""
        routes = np.flatnonzero(flow.sources != flow.targets)
        routes = routes[np.argsort(-flow.shares[routes], kind="stable")[:MOST_ROUTES]]
        start, end = self.centres[flow.sources[routes], None], self.centres[flow.targets[routes], None]
        middle, chord = (start + end) / 2, end - start
        depth = np.minimum(0.3 * abs(chord) + 2 * self.node, abs(middle)) / np.maximum(abs(middle), 1e-9)
        aside = 1j * chord / abs(chord)  # keeps a route apart from the one that runs the other way
        control = middle * (1 - 0.7 * depth) + aside * 0.06 * abs(chord)
        s = np.linspace(0, 1, 200)
        curves = (1 - s) ** 2 * start + 2 * s * (1 - s) * control + s**2 * end + aside * 0.25 * self.node
        outside = np.minimum(abs(curves - start), abs(curves - end)) > self.node
        outside[:, 99:101] = True  # neighbours overlap on a crowded ring
        trimmed = [curve[keep] for curve, keep in zip(curves, outside, strict=True)]
        thin = min(1.0, math.sqrt(MOST_LABELLED / max(len(routes), 1)))
        pen.arrows(trimmed, ROUTE, self.head * math.sqrt(thin), thin * (0.7 + 1.5 * flow.shares[routes]))
        if self.detailed and len(routes) <= MOST_LABELLED:
            _label_routes(pen, trimmed, [flow.label(route) for route in routes.tolist()])

    def _loops(self, pen: Pen, flow: DrawnFlow) -> None:
        routes = np.flatnonzero(flow.sources == flow.targets)
        queues = flow.sources[routes]
        if not self.detailed:
            pen.discs(self.centres[queues] + self.node * self.outward[queues], 0.7 * self.node, "none", zorder=2)
            return
        loop = 0.7 - 0.25 * np.exp(-1j * np.linspace(0, math.tau, 120))
        loop = loop[abs(loop) > self.node]
        pen.arrows([self.centres[i] + self.outward[i] * loop for i in queues], ROUTE, head=0.13)
        for i, route in zip(queues, routes.tolist(), strict=True):
            _beyond(pen, self.centres[i] + 0.95 * self.outward[i], self.outward[i], flow.label(route), ROUTE)

    def _ends(self, pen: Pen, labels: dict[int, str], colour: str, *, inward: bool) -> None:
        """Draw the arrivals or the exits."""
        queues = np.array(list(labels), np.int64)
        centres, outward = self.centres[queues], self.outward[queues]
        if self.detailed:
            directions = outward * (_SLANT if inward else 1 / _SLANT)
            shaft = np.linspace(self.node, 1.1, 40)[:: -1 if inward else 1]
            pen.arrows(list(centres[:, None] + directions[:, None] * shaft), colour, self.head)
            for at, direction, label in zip(centres + 1.1 * directions, directions, labels.values(), strict=True):
                _beyond(pen, at, direction, label, colour)
        else:
            size = min(0.14, 2 * self.node)
            tips = centres + outward * (1.8 * self.node + (0.03 if inward else 0.08 + 2 * size))
            pen.heads(tips, -outward if inward else outward, size, colour)

    def _queues(self, pen: Pen, unused: frozenset[int]) -> None:
        fills = ["white" if k in unused else FILLS[station.discipline] for k, station in enumerate(self.stations)]
        pen.discs(self.centres, self.node, fills, 3, [_FADED if k in unused else ROUTE for k in range(len(fills))])
        step = math.ceil(len(self.names) / _MOST_NAMED)
        named: NDArray[np.intp] = self.order[: len(self.names) - step + 1 : step]
        for i, label in zip(named, queue_labels([self.names[i] for i in named], named.tolist()), strict=True):
            colour = {"color": _FADED} if i in unused else {}
            if self.detailed:
                self._inscribe(pen, i, label, colour)
            else:
                outward, flipped = self.outward[i], self.outward[i].real < 0
                at = self.centres[i] + outward * (1.8 * self.node + 0.15 + 2 * min(0.14, 2 * self.node))
                angle = math.degrees(np.angle(-outward if flipped else outward))
                side = "right" if flipped else "left"
                pen.text(at, fitted(label, 14), 7.5, ha=side, rotation=angle, rotation_mode="anchor", **colour)

    def _inscribe(self, pen: Pen, i: int, label: str, colour: dict[str, str]) -> None:
        centre, station = self.centres[i], self.stations[i]
        text = fitted(label, 12 if len(label) <= 24 else 15, lines=2)
        lines = text.split("\n")
        size = min(11.0, 84 / max(map(_width, lines)), 23 / len(lines))
        pen.text(centre + 0.07j, text, size, linespacing=1.0, **colour)
        size = min(6.5, 80 / max(map(len, station.lines)))
        pen.text(centre - 0.26j, "\n".join(station.lines), size, **({"color": "0.3"} | colour))
        if station.places:
            backing = {"boxstyle": "round,pad=0.2", "facecolor": RING, "edgecolor": "white", "linewidth": 0.5}
            pen.text(centre + 0.37j, station.places, 6.5, bbox=backing, **colour)


def _label_routes(pen: Pen, curves: list[Complexes], labels: list[str]) -> None:
    """Put each label on its route, where it is clearest of the other routes and of the labels so far."""
    placed: list[complex] = []
    along = np.linspace(0.15, 0.7, 23)
    for k, (curve, label) in enumerate(zip(curves, labels, strict=True)):
        spots = curve[(along * len(curve)).astype(int), None]
        others = np.concatenate([[math.inf], *curves[:k], *curves[k + 1 :]])
        from_routes = abs(spots - others).min(axis=1).clip(max=0.3)
        from_labels = abs(spots - [math.inf, *placed]).min(axis=1).clip(max=0.5)
        placed.append(spots[np.argmax(from_routes + 2 * from_labels - 0.1 * abs(along - 0.45)), 0])
        backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0}
        pen.text(placed[-1], label, 8.5, color=ROUTE, bbox=backing)


def _beyond(pen: Pen, at: complex, direction: complex, text: str, colour: str) -> None:
    """A label just past the end of an arrow."""
    lines = text.split("\n")
    width, height = 0.07 + 0.045 * max(map(len, lines)), 0.14 + 0.09 * (len(lines) - 1)
    pen.text(at + complex(direction.real * width, direction.imag * height), text, 8.5, color=colour)


def _width(line: str) -> float:
    """In letters of average width."""
    return sum(1.7 if ord(letter) > 0x2E7F else 1.2 if letter.isupper() else 1.0 for letter in line) or 1.0
