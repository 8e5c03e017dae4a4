"""A diagram of a network: a panel for each kind of customer, notes below them, and a key."""

import math
import textwrap

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from fastpoll._model.model import Model
from fastpoll._plots.figures import new_axes, new_figure
from fastpoll._plots.lettering import fitted
from fastpoll._plots.network.captions import notes_on
from fastpoll._plots.network.flows import flows_of
from fastpoll._plots.network.pen import ARRIVAL, EXIT, RING, ROUTE, Pen
from fastpoll._plots.network.ring import FILLS, MOST_LABELLED, MOST_ROUTES, Ring

_INCHES = 0.85  # for the unit of length, which is about a queue's diameter, in a figure of its own
_PANEL_INCHES, _FIGURE_INCHES = 10.0, 20.0  # the greatest widths
_MOST_PANELS = 6
_MARGIN, _WIDE_MARGIN = 1.6, 2.2  # around the ring, for bare numbers and for labels with words
_LONGEST_NUMBER = 9  # letters
_TITLE = 0.4  # the height of a panel's title
_LINE, _LETTERS = 0.22, 12  # the height of a line of the notes, and their letters in a unit of length
_KEY = 0.12  # the height of the key, in half widths of a panel


def plot_network(model: Model, ax: Axes | None = None) -> Axes:
    """Draw a network on the given axes or on new ones."""
    diagram = _Diagram(model)
    return diagram.draw(new_axes(diagram.inches()) if ax is None else ax)


def network_figure(model: Model) -> Figure:
    diagram = _Diagram(model)
    figure = new_figure(*diagram.inches())
    diagram.draw(figure.add_subplot())
    return figure


class _Diagram:
    """The layout. The first panel's centre is the origin, and `extent` is half a panel's width."""

    def __init__(self, model: Model) -> None:
        classes, rest = flows_of(model, _MOST_PANELS)
        self.ring, self.flows = Ring(model), classes + rest
        wordy = any(len(label) > _LONGEST_NUMBER for flow in self.flows for label in flow.arrivals.values())
        self.extent = self.ring.radius + (_WIDE_MARGIN if wordy and self.ring.detailed else _MARGIN)
        self.lettering = max(1.0, self.extent / 5)  # a large ring is shrunk to fit, but its key and notes are not
        self.title = _TITLE * self.lettering * bool(model.classes)
        rows = math.ceil(len(self.flows) / 3)
        self.columns = math.ceil(len(self.flows) / rows)
        self.width = 2 * self.extent * self.columns
        self.panels = (2 * self.extent + self.title) * rows
        notes = notes_on(model, detailed=self.ring.detailed)
        if len(self.flows) > 1:
            notes.append("At each queue, the customers of an earlier panel have priority.")
        if hidden := len(model.classes) - len(classes):
            notes.append(f"Not shown: the last {hidden:,} of {len(model.classes):,} classes.")
        letters = int(_LETTERS * self.width / self.lettering)
        self.notes = [line for note in notes for line in textwrap.wrap(note, letters, subsequent_indent="    ")]
        below = _LINE * self.lettering * (len(self.notes) + 1) if self.notes else 0
        self.height = self.panels + below + _KEY * self.extent

    def inches(self) -> tuple[float, float]:
        unit = min(_INCHES, _PANEL_INCHES / (2 * self.extent), _FIGURE_INCHES / self.width)
        return unit * self.width, unit * self.height

    def draw(self, ax: Axes) -> Axes:
        box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
        room = min(box.width / self.width, box.height * (1 + _KEY / 2) / self.height) / ax.figure.dpi
        scale = room / (0.77 * _INCHES)  # 1 in a figure of its own, of which axes have 0.77 before they are laid out
        left, top = -self.extent, self.extent + self.title
        ax.set(xlim=(left, left + self.width), ylim=(top - self.height, top), aspect="equal")
        ax.set_axis_off()
        for k, flow in enumerate(self.flows):
            row, column = divmod(k, self.columns)
            pen = Pen(ax, scale, complex(2 * self.extent * column, -(2 * self.extent + self.title) * row))
            self.ring.draw(pen, flow)
            if flow.title:
                pen.text(1j * (top - self.title / 2), fitted(flow.title, 44), 11 * self.lettering, fontweight="bold")
        for k, line in enumerate(self.notes):
            at = complex(left + 0.2, top - self.panels - _LINE * self.lettering * (k + 0.5))
            Pen(ax, scale).text(at, line, 8.5 * self.lettering, ha="left", color="0.2")
        entries = self._key(scale)
        columns, size = math.ceil(len(entries) / 2), 8.5 * scale * self.lettering
        ax.legend(entries.values(), list(entries), loc="lower center", ncols=columns, frameon=False, fontsize=size)
        return ax

    def _key(self, scale: float) -> dict[str, Line2D]:
        ring, flows, entries = self.ring, self.flows, {}
        if ring.is_round:
            entries["server, clockwise"] = Line2D([], [], color=RING, linewidth=4 * scale)
        elif ring.detailed:
            entries["places in the cycle"] = Line2D([], [], color=RING, linestyle="", marker="s")
        if not self.title or any(flow.arrivals for flow in flows):
            entries["arrival rate" if ring.detailed else "arrivals"] = Line2D([], [], color=ARRIVAL)
        if any(len(flow.sources) for flow in flows):
            entries[self._about_routes()] = Line2D([], [], color=ROUTE)
        if any(flow.exits for flow in flows):
            by_chance = ring.detailed and any(flow.exits and flow.steps is None for flow in flows)
            entries["probability of leaving" if by_chance else "exits"] = Line2D([], [], color=EXIT)
        if not ring.detailed:
            used = {"gated", "exhaustive", *(station.discipline for station in ring.stations)}
            for name in filter(used.__contains__, FILLS):
                disc = Line2D([], [], linestyle="", marker="o", color=ROUTE, markerfacecolor=FILLS[name])
                entries[name.replace("_", " ")] = disc
        return entries

    def _about_routes(self) -> str:
        most = max(int((flow.sources != flow.targets).sum()) for flow in self.flows)
        if most > MOST_ROUTES:
            return f"the {MOST_ROUTES} likeliest of {most:,} routes"
        if most > MOST_LABELLED or not self.ring.detailed:
            return "route, wider if likelier"
        kinds = {"move along a route" if x.steps else "routing probability" for x in self.flows if len(x.sources)}
        return ", or ".join(sorted(kinds, reverse=True))
