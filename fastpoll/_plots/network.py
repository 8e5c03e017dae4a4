"""A diagram of a network: the queues on the server's ring, and the customers' routes across it.

Points of the plane are complex numbers. A small network has its numbers written in; a large one is an outline.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from numpy.typing import NDArray

from fastpoll._laws.base import Complexes, Floats
from fastpoll._model.model import Model
from fastpoll._plots.figures import new_axes, new_figure
from fastpoll._plots.lettering import brief, fitted, queue_labels, write

_MOST_DETAILED = 14  # queues
_MOST_NAMED = 60
_MOST_ROUTES, _MOST_LABELLED = 600, 36
_SPACING = 2.3  # between detailed queues, whose diameter is about 1
_INCHES = 0.85  # for that unit, in a figure of its own
_SLANT = np.exp(0.85j)  # of arrivals and exits, from straight outwards
_ROUTE, _ARRIVAL, _EXIT, _RING = "#33415c", "#1b7f4b", "#b5442e", "#d5d8dd"
_FILLS = {"gated": "#b9d7f2", "exhaustive": "#fbd9a0"}


def plot_network(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a network on the given axes or on new ones."""
    ax = new_axes(_size(len(model))) if ax is None else ax
    _Diagram(model, ax).draw()
    return ax


def network_figure(model: Model) -> Figure:
    figure = new_figure(*_size(len(model)))
    plot_network(model, figure.add_subplot())
    return figure


def _radii(n: int) -> tuple[float, float]:
    """Of the ring, and of the whole diagram."""
    ring = max(_SPACING * n / math.tau, 1.0 + 0.25 * n) if n <= _MOST_DETAILED else 3.6
    return ring, ring + 1.6


def _size(n: int) -> tuple[float, float]:
    side = min(2 * _INCHES * _radii(n)[1], 10.0)
    return side, side * 1.06


def _xy(points: Complexes) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


class _Diagram:
    def __init__(self, model: Model, ax: Axes) -> None:
        self.model, self.ax, n = model, ax, len(model)
        self.detailed = n <= _MOST_DETAILED
        self.ring, self.extent = _radii(n)
        self.node = 0.52 if self.detailed else min(0.16, max(1.2 * self.ring * 2 / n, 0.025))
        self.outward: NDArray[Any] = -np.exp(-1j * math.tau * np.arange(n) / n)  # clockwise from the left
        self.centres: NDArray[Any] = self.ring * self.outward
        self.sources = np.repeat(np.arange(n), np.diff(model._starts))
        box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        self.scale = min(box.width, box.height) / ax.figure.dpi / (1.54 * self.extent * _INCHES)  # of text and lines
        self.head = 0.15 if self.detailed else 0.1

    def draw(self) -> None:
        self.ax.set(xlim=(-self.extent, self.extent), ylim=(-1.12 * self.extent, self.extent), aspect="equal")
        self.ax.set_axis_off()
        self._cycle()
        note = self._routes()
        self._loops()
        self._arrivals_and_exits()
        self._queues()
        self._key(note)

    def _text(self, at: complex, text: str, size: float, **style: Any) -> None:
        artist = self.ax.text(at.real, at.imag, "", fontsize=size * self.scale, ha="center", va="center", zorder=5)
        artist.set(**style)
        write(artist, text)

    def _heads(self, tips: Complexes, directions: Complexes, size: float, colour: str, zorder: int = 2) -> None:
        corners = tips[:, None] + size * (directions / abs(directions))[:, None] * [0, -1 + 0.38j, -1 - 0.38j]
        self.ax.add_collection(PolyCollection(list(_xy(corners)), facecolors=colour, linewidths=0, zorder=zorder))

    def _arrows(self, curves: list[Complexes], colour: str, widths: Any = 1.3, head: float | None = None) -> None:
        """Arrows along finely sampled curves. Each shaft stops inside its head."""
        if not curves:
            return
        head = head or self.head
        shafts = [curve[: 1 + np.flatnonzero(abs(curve - curve[-1]) > 0.7 * head).max(initial=0)] for curve in curves]
        lines = LineCollection(list(map(_xy, shafts)), colors=colour, linewidths=widths * self.scale, zorder=2)
        self.ax.add_collection(lines)
        tips = np.array([curve[-1] for curve in curves])
        self._heads(tips, tips - [shaft[-1] for shaft in shafts], head, colour)

    def _cycle(self) -> None:
        self.ax.add_patch(Circle((0, 0), self.ring, fill=False, color=_RING, linewidth=5 * self.scale, zorder=1))
        if self.detailed:
            between = self.outward * np.exp(-1j * math.pi / len(self.model))
            self._heads(between * (self.ring - 0.2j), -1j * between, 0.36, "#aeb4bd", zorder=1)

    def _routes(self) -> str:
        """Draw the routes between different queues, and say what had to be left out."""
        model = self.model
        routes = np.flatnonzero(self.sources != model._targets)
        total = len(routes)
        routes = routes[np.argsort(-model._shares[routes], kind="stable")[:_MOST_ROUTES]]
        start, end = self.centres[self.sources[routes], None], self.centres[model._targets[routes], None]
        middle, chord = (start + end) / 2, end - start
        depth = np.minimum(0.3 * abs(chord) + 2 * self.node, abs(middle)) / np.maximum(abs(middle), 1e-9)
        aside = 1j * chord / abs(chord)  # keeps a route apart from the one that runs the other way
        control = middle * (1 - 0.7 * depth) + aside * 0.06 * abs(chord)
        s = np.linspace(0, 1, 200)
        curves = (1 - s) ** 2 * start + 2 * s * (1 - s) * control + s**2 * end + aside * 0.25 * self.node
        outside = np.minimum(abs(curves - start), abs(curves - end)) > self.node
        outside[:, 99:101] = True  # neighbours overlap on a crowded ring
        trimmed = [curve[keep] for curve, keep in zip(curves, outside, strict=True)]
        thin = min(1.0, math.sqrt(_MOST_LABELLED / max(len(routes), 1)))
        self._arrows(trimmed, _ROUTE, thin * (0.7 + 1.5 * model._shares[routes]), self.head * math.sqrt(thin))
        if self.detailed and total <= _MOST_LABELLED:
            self._label_routes(trimmed, model._shares[routes])
            return ""
        if total > _MOST_ROUTES:
            return f"the {_MOST_ROUTES} likeliest of {total:,} routes"
        return "route, wider if likelier"

    def _label_routes(self, curves: list[Complexes], shares: Floats) -> None:
        """Put each probability on its route, where it is clearest of the other routes and of the labels so far."""
        placed: list[complex] = []
        along = np.linspace(0.15, 0.7, 23)
        for k, (curve, share) in enumerate(zip(curves, shares, strict=True)):
            spots = curve[(along * len(curve)).astype(int), None]
            others = np.concatenate([[math.inf], *curves[:k], *curves[k + 1 :]])
            from_routes = abs(spots - others).min(axis=1).clip(max=0.3)
            from_labels = abs(spots - [math.inf, *placed]).min(axis=1).clip(max=0.5)
            placed.append(spots[np.argmax(from_routes + 2 * from_labels - 0.1 * abs(along - 0.45)), 0])
            backing = {"boxstyle": "round,pad=0.12", "facecolor": "white", "linewidth": 0}
            self._text(placed[-1], brief(share, 3), 8.5, color=_ROUTE, bbox=backing)

    def _loops(self) -> None:
        routes = np.flatnonzero(self.sources == self.model._targets)
        queues = self.sources[routes]
        if not self.detailed:
            self._discs(self.centres[queues] + self.node * self.outward[queues], 0.7 * self.node, "none", zorder=2)
            return
        loop = 0.7 - 0.25 * np.exp(-1j * np.linspace(0, math.tau, 120))
        loop = loop[abs(loop) > self.node]
        self._arrows([self.centres[i] + self.outward[i] * loop for i in queues], _ROUTE, head=0.13)
        for i, share in zip(queues, self.model._shares[routes], strict=True):
            self._beyond(self.centres[i] + 0.95 * self.outward[i], self.outward[i], share, _ROUTE)

    def _arrivals_and_exits(self) -> None:
        model = self.model
        leaving = 1 - np.bincount(self.sources, model._shares, len(model))
        leaving[leaving <= np.diff(model._starts) * np.finfo(float).eps] = 0.0
        for numbers, colour, inward in ((model._rates, _ARRIVAL, True), (leaving, _EXIT, False)):
            queues = np.flatnonzero(numbers)
            centres, outward = self.centres[queues], self.outward[queues]
            if self.detailed:
                directions = outward * (_SLANT if inward else 1 / _SLANT)
                shaft = np.linspace(self.node, 1.1, 40)[:: -1 if inward else 1]
                self._arrows(list(centres[:, None] + directions[:, None] * shaft), colour)
                for at, direction, number in zip(centres + 1.1 * directions, directions, numbers[queues], strict=True):
                    self._beyond(at, direction, number, colour)
            else:
                size = min(0.14, 2 * self.node)
                tips = centres + outward * (1.8 * self.node + (0.03 if inward else 0.08 + 2 * size))
                self._heads(tips, -outward if inward else outward, size, colour)

    def _beyond(self, at: complex, direction: complex, number: float, colour: str) -> None:
        """A number just past the end of an arrow."""
        text = brief(number, 3)
        gap = complex(direction.real * (0.07 + 0.045 * len(text)), direction.imag * 0.14)
        self._text(at + gap, text, 8.5, color=colour)

    def _discs(self, centres: Complexes, radius: float, fills: Any, zorder: int) -> None:
        discs = EllipseCollection(
            2 * radius, 2 * radius, 0, units="xy", offsets=_xy(centres), offset_transform=self.ax.transData
        )
        edge = min(1.0, 7 * radius) * self.scale
        discs.set(facecolor=fills, edgecolor=_ROUTE, linewidth=edge, zorder=zorder)
        self.ax.add_collection(discs, autolim=False)

    def _queues(self) -> None:
        queues = self.model.queues
        self._discs(self.centres, self.node, [_FILLS[queue.discipline] for queue in queues], zorder=3)
        step = math.ceil(len(queues) / _MOST_NAMED)
        named = range(0, len(queues) - step + 1, step)
        for i, label in zip(named, queue_labels([self.model.names[i] for i in named], named), strict=True):
            if self.detailed:
                text = fitted(label, 12 if len(label) <= 24 else 15, lines=2)
                lines = text.split("\n")
                size = min(11.0, 84 / max(map(_width, lines)), 23 / len(lines))
                self._text(self.centres[i] + 0.07j, text, size, linespacing=1.0)
                self._text(self.centres[i] - 0.26j, queues[i].discipline, 6.5, color="0.3")
            else:
                outward, flipped = self.outward[i], self.outward[i].real < 0
                at = self.centres[i] + outward * (1.8 * self.node + 0.15 + 2 * min(0.14, 2 * self.node))
                angle = math.degrees(np.angle(-outward if flipped else outward))
                side = "right" if flipped else "left"
                self._text(at, fitted(label, 14), 7.5, ha=side, rotation=angle, rotation_mode="anchor")

    def _key(self, routes_note: str) -> None:
        entries = {"server, clockwise": Line2D([], [], color=_RING, linewidth=4 * self.scale)}
        entries["arrival rate" if self.detailed else "arrivals"] = Line2D([], [], color=_ARRIVAL)
        if len(self.sources):
            entries[routes_note or "routing probability"] = Line2D([], [], color=_ROUTE)
        entries["probability of leaving" if self.detailed else "exits"] = Line2D([], [], color=_EXIT)
        if not self.detailed:
            for name, fill in _FILLS.items():
                entries[name] = Line2D([], [], linestyle="", marker="o", color=_ROUTE, markerfacecolor=fill)
        columns = math.ceil(len(entries) / 2)
        size = 8.5 * self.scale * max(1.0, self.extent / 5)
        handles = list(entries.values())
        self.ax.legend(handles, list(entries), loc="lower center", ncols=columns, frameon=False, fontsize=size)


def _width(line: str) -> float:
    """In letters of average width."""
    return sum(1.7 if ord(letter) > 0x2E7F else 1.2 if letter.isupper() else 1.0 for letter in line) or 1.0
