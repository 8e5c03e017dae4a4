"""What all pictures share: axes, legends, the choice among many queues, and saving."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from fastpoll._extras import uninterrupted
from fastpoll._files.output import whole_file
from fastpoll._plots.lettering import fitted, write

MOST_LINES = 10  # the colours that Matplotlib tells apart
_DASHES = ("-", (0, (5, 1.5)), (0, (3, 1, 1, 1)), (0, (1.5, 1)))


def new_axes(size: tuple[float, float] | None = None) -> Axes:
    """Axes that pyplot knows, so that a notebook or `show` displays them."""
    with uninterrupted():
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]  # this imports a backend


def new_figure(width: float, height: float) -> Figure:
    """A figure for a file. It needs no display."""
    return Figure(figsize=(width, height), layout="constrained")


def line_style(k: int) -> dict[str, Any]:
    """Lines differ in their dashes too, so that one that lies on another still shows."""
    return {"color": f"C{k}", "linestyle": _DASHES[k % len(_DASHES)], "linewidth": 1.8}


def tidy(ax: Axes) -> None:
    ax.grid(color="0.92")
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str]) -> None:
    """A legend beside the axes. Its labels are set afterwards, as Matplotlib drops one that starts with `_`."""
    legend = figure.legend(handles, ["queue"] * len(labels), loc="outside right center", frameon=False)
    for artist, label in zip(legend.get_texts(), labels, strict=True):
        write(artist, fitted(label, 24, lines=2))


def representatives(sizes: NDArray[np.float64], most: int) -> list[int]:
    """The positions of all sizes, or of `most` that are evenly spread from the smallest to the largest."""
    if len(sizes) <= most:
        return list(range(len(sizes)))
    return sorted(np.argsort(sizes, kind="stable")[np.linspace(0, len(sizes) - 1, most).round().astype(int)].tolist())


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Write a figure, whole or not at all, in the format that the name ends in."""
    with whole_file(path) as temporary:
        figure.savefig(temporary, format=Path(path).suffix[1:].lower(), dpi=130)
