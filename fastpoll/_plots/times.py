"""Several waits or other times side by side: their CDFs, and their tails on a log scale."""

from collections.abc import Callable

import numpy as np
from matplotlib.figure import Figure

from fastpoll._laws.base import Floats, Law
from fastpoll._plots.figures import MOST_LINES, add_legend, line_style, new_figure, representatives, tidy
from fastpoll._plots.laws import Trace, mark_jumps, reach, trace, trace_of_sample
from fastpoll._threads import spread

_BODY, _TAIL = 0.01, 1e-4  # the probabilities that lie beyond the two panels
_BEYOND = 1.1  # how far past its tail's reach a law is followed, so that its line leaves the panel
_FEW_JUMPS = 3
_MOST_DOTS = 20  # of all lines together. More would hide the lines


def times_figure(
    source: Callable[[int], Law | Floats],
    labels: Callable[[list[int]], list[str]],
    means: Floats,
    title: str,
    time: str,
    things: str,
) -> Figure:
    """A line for each of some `things`, such as queues. If there are too many, their `means` decide which are shown.

    Args:
        source: The law of the k-th, or a sample of it.
        labels: The names of those that are shown.
        means: One for each, or NaN if there is nothing to draw.
        title: The picture's title.
        time: What the times are, such as "wait".
        things: What the lines stand for.
    """
    known = np.flatnonzero(~np.isnan(means))
    shown = known[representatives(means[known], MOST_LINES)].tolist()
    sources = [source(k) for k in shown]
    reaches = spread(lambda one: (_reach(one, _BODY), _reach(one, _TAIL)), sources)
    end = max((far for _, far in reaches), default=0.0) or 1.0
    body = max((near for near, _ in reaches), default=0.0) or end

    def follow(k: int) -> Trace:
        one = sources[k]
        if not isinstance(one, Law):
            return trace_of_sample(one)
        near, far = reaches[k]
        return trace(one, _BEYOND * far or end, near)

    figure = new_figure(10, 3.8)
    left, right = figure.subplots(1, 2)
    lines, curves = [], spread(follow, range(len(sources)))
    has_dots = sum(len(curve.jumps()) for curve in curves) <= _MOST_DOTS
    for k, curve in enumerate(curves):
        style = line_style(k)
        if len(curve.jumps()) > _FEW_JUMPS:
            style.update(linestyle="-", linewidth=1.2)  # dashes would hide the steps
        lines += left.plot(np.append(curve.t, max(end, curve.t[-1])), 1 - np.append(curve.sf, curve.sf[-1]), **style)
        if has_dots:
            mark_jumps(left, lines[-1], curve, body)
        is_known = curve.errors <= np.maximum(curve.sf, _TAIL) / 5
        right.plot(curve.t, np.where(is_known, np.maximum(curve.sf, _TAIL / 10), np.nan), **style)
    left.set(xlim=(-0.02 * body, body), ylim=(-0.02, 1.02), xlabel="time t", ylabel=f"P({time} ≤ t)")
    right.set(xlim=(-0.02 * end, end), yscale="log", ylim=(_TAIL, 1.2), xlabel="time t", ylabel=f"P({time} > t)")
    for ax in (left, right):
        ax.locator_params("x", nbins=6)
        tidy(ax)
    add_legend(figure, lines, labels(shown))
    if len(shown) < len(known):
        title += f"\n{len(shown)} of {len(known):,} {things}, from the shortest mean {time} to the longest"
    figure.suptitle(title)
    return figure


def _reach(source: Law | Floats, tail: float) -> float:
    return reach(source, tail) if isinstance(source, Law) else float(np.quantile(source, 1 - tail))
