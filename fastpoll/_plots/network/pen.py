"""The marks that a diagram is made of. Points of the plane are complex numbers."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection, PolyCollection
from matplotlib.patches import Circle

from fastpoll._laws.base import Complexes, Floats
from fastpoll._plots.lettering import write

ROUTE, ARRIVAL, EXIT, RING = "#33415c", "#1b7f4b", "#b5442e", "#d5d8dd"


def _xy(points: Complexes) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


class Pen:
    """Draws around an `origin` on some axes. `scale` multiplies the size of text and the width of lines."""

    def __init__(self, ax: Axes, scale: float, origin: complex = 0) -> None:
        self.ax, self.scale, self.origin = ax, scale, origin

    def text(self, at: complex, text: str, size: float, **style: Any) -> None:
        at += self.origin
        artist = self.ax.text(at.real, at.imag, "", fontsize=size * self.scale, ha="center", va="center", zorder=5)
        artist.set(**style)
        write(artist, text)

    def ring(self, radius: float) -> None:
        centre = self.origin.real, self.origin.imag
        self.ax.add_patch(Circle(centre, radius, fill=False, color=RING, linewidth=5 * self.scale, zorder=1))

    def heads(self, tips: Complexes, directions: Complexes, size: float, colour: str, zorder: int = 2) -> None:
        corners = tips[:, None] + size * (directions / abs(directions))[:, None] * [0, -1 + 0.38j, -1 - 0.38j]
        shapes = list(_xy(corners + self.origin))
        self.ax.add_collection(PolyCollection(shapes, facecolors=colour, linewidths=0, zorder=zorder))

    def arrows(self, curves: list[Complexes], colour: str, head: float, widths: Floats | float = 1.3) -> None:
        """Arrows along finely sampled curves. Each shaft stops inside its head."""
        if not curves:
            return
        shafts = [curve[: 1 + np.flatnonzero(abs(curve - curve[-1]) > 0.7 * head).max(initial=0)] for curve in curves]
        segments = [_xy(shaft + self.origin) for shaft in shafts]
        self.ax.add_collection(LineCollection(segments, colors=colour, linewidths=widths * self.scale, zorder=2))
        tips = np.array([curve[-1] for curve in curves])
        self.heads(tips, tips - [shaft[-1] for shaft in shafts], head, colour)

    def discs(self, centres: Complexes, radius: float, fills: Any, zorder: int, edges: Any = ROUTE) -> None:
        offsets = _xy(centres + self.origin)
        discs = EllipseCollection(
            2 * radius, 2 * radius, 0, units="xy", offsets=offsets, offset_transform=self.ax.transData
        )
        discs.set(facecolor=fills, edgecolor=edges, linewidth=min(1.0, 7 * radius) * self.scale, zorder=zorder)
        self.ax.add_collection(discs, autolim=False)
