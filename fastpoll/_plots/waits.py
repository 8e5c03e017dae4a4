"""The waits of a network: their CDFs, and their tails on a log scale."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from matplotlib.figure import Figure

from fastpoll._laws.base import Floats, Law
from fastpoll._plots.figures import MOST_LINES, add_legend, line_style, new_figure, representatives, tidy
from fastpoll._plots.laws import mark_jumps, reach, trace
from fastpoll._plots.lettering import brief, queue_labels

_BODY, _TAIL = 0.01, 1e-4  # the probabilities that lie beyond the two panels
_FEW_JUMPS = 3


class HasWaits(Protocol):
    """What the picture needs of a network."""

    @property
    def names(self) -> tuple[str, ...]: ...

    @property
    def load(self) -> float: ...

    def waiting_time(self, q: int) -> Law: ...


def waits_figure(net: HasWaits, queues: Sequence[int], means: Floats) -> Figure:
    """The waits at some queues, whose mean waits decide which are shown if there are too many."""
    shown = [queues[k] for k in representatives(means, MOST_LINES)]
    laws = [net.waiting_time(i) for i in shown]
    reaches = [(reach(law, _BODY), reach(law, _TAIL)) for law in laws]
    end = max(far for _, far in reaches) or 1.0
    body = max(near for near, _ in reaches) or end

    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    lines = []
    for k, (law, (near, _)) in enumerate(zip(laws, reaches, strict=True)):
        curve = trace(law, end, near)
        style = line_style(k)
        if len(curve.jumps()) > _FEW_JUMPS:
            style.update(linestyle="-", linewidth=1.2)  # dashes would hide the steps
        lines += left.plot(curve.t, 1 - curve.sf, **style)
        mark_jumps(left, lines[-1], curve)
        known = curve.errors <= np.maximum(curve.sf, _TAIL) / 5
        right.plot(curve.t, np.where(known, np.maximum(curve.sf, _TAIL / 10), np.nan), **style)
    left.set(xlim=(-0.02 * body, body), ylim=(-0.02, 1.02), xlabel="time t", ylabel="P(wait ≤ t)")
    right.set(xlim=(-0.02 * end, end), yscale="log", ylim=(_TAIL, 1.2), xlabel="time t", ylabel="P(wait > t)")
    for ax in (left, right):
        ax.locator_params("x", nbins=6)
        tidy(ax)
    add_legend(figure, lines, queue_labels([net.names[i] for i in shown], shown))
    title = f"Waiting times at load {brief(net.load)}"
    if len(shown) < len(queues):
        title += f": {len(shown)} of {len(queues):,} queues, from the shortest mean wait to the longest"
    figure.suptitle(title)
    return figure
