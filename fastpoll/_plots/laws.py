"""The CDF of a law, with its jumps."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fastpoll._errors import warn_inaccurate
from fastpoll._laws.base import Floats, Law, Tolerance
from fastpoll._plots.figures import new_axes, tidy
from fastpoll._plots.lettering import without_math, write

_POINTS = 240
_MOST_DOTS = 40
_TOLERANCE = Tolerance(aim=1e-6, alarm=1e-5)
_VISIBLE = 5e-3  # of probability
_JUST_LEFT = 1 - 1e-9


class Trace(NamedTuple):
    """Points of a survival function and their errors. The time of a jump comes twice: before it, then after."""

    t: Floats
    sf: Floats
    errors: Floats

    def jumps(self) -> NDArray[np.intp]:
        """The points at the ends of the jumps that are large enough to see."""
        return 1 + np.flatnonzero((np.diff(self.t) == 0) & (np.diff(self.sf) < -_VISIBLE))


def reach(law: Law, tail: float) -> float:
    """The time beyond which only a given probability is left, with a margin."""
    return 1.05 * float(law._quantile(np.array([tail]), True, Tolerance(tail / 100, tail / 10))[0][0])


def trace(law: Law, end: float, body: float | None = None) -> Trace:
    """Follow a law from 0 to `end`, most closely up to `body`."""
    grid = np.linspace(0, body or end, _POINTS)
    if body and body < end:
        grid = np.append(grid, np.linspace(body, end, _POINTS // 2)[1:])
    if law._discrete:
        grid = jumps = np.unique(np.floor(grid))
        grid = np.append(grid, end)
    else:
        jumps = np.unique(law._jumps(end))
        grid = grid[~np.isin(np.round(grid / end, 8), np.round(jumps / end, 8))]  # rounding could put these either side
    jumps = jumps[(jumps > 0) & (jumps <= end)]
    at = np.unique(np.concatenate([[0.0], grid, jumps]))
    sf, errors = law._curve("sf", np.concatenate([jumps * _JUST_LEFT, at]), "auto", _TOLERANCE)
    if errors.max() > _VISIBLE:
        warn_inaccurate(f"The picture of the {law._title} may be off by {errors.max():.1g} in probability.")
    t = np.concatenate([[0.0], jumps, at])
    order = np.argsort(t, kind="stable")
    return Trace(t[order], np.append(1.0, np.clip(sf, 0, 1))[order], np.append(0.0, errors)[order])


def mark_jumps(ax: Axes, line: Line2D, curve: Trace) -> None:
    """Put a dot at the top of each visible jump of a CDF, which is where its value lies."""
    tops = curve.jumps()
    if 0 < len(tops) <= _MOST_DOTS:
        ax.plot(curve.t[tops], 1 - curve.sf[tops], "o", markersize=3.5, color=line.get_color(), label="_nolegend_")


def plot_cdf(law: Law, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a law's CDF on the given axes or on new ones. Several laws can share axes, and `legend()` names them."""
    discrete, end = law._discrete, reach(law, 0.002) or 1.0
    curve = trace(law, math.floor(end) + 1.0 if discrete else end)
    ax = new_axes() if ax is None else ax
    shared = bool(ax.lines)
    (line,) = ax.plot(curve.t, 1 - curve.sf, **{"label": without_math(law._title), **style})
    mark_jumps(ax, line, curve)
    ax.set(ylim=(-0.02, 1.02), ylabel="cumulative probability")
    if discrete:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    write(ax.xaxis.label, ("customers" if discrete else "time") if shared else law._title)
    tidy(ax)
    return ax
