"""The CDF of a law, with its jumps."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from fastpoll._errors import warn_inaccurate
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats, Law
from fastpoll._plots.figures import new_axes, tidy
from fastpoll._plots.lettering import without_math, write

_POINTS = 240
_MOST_DOTS = 40
_IN_THE_BODY, _IN_THE_TAIL = Accuracy(1e-3), Accuracy(1e-5)  # a tenth of the least tail in each
_ROUGHLY = 0.02  # the share by which the end of an axis may be off
_VISIBLE = 5e-3  # of probability
_JUST_LEFT = 1 - 1e-9
_DECIMALS = 9  # of a probability. Further ones are the noise of inversion
_DOT = 0.025  # the room that a dot needs, as a share of the axes
_CLOCK_ROUNDING = 1e-6  # relative, in a simulated time
_FEWEST_BEYOND = 10  # simulated times, for a tail that is worth drawing


class Trace(NamedTuple):
    """Points of a survival function and their errors. The time of a jump comes twice: before it, then after."""

    t: Floats
    sf: Floats
    errors: Floats

    def jumps(self) -> NDArray[np.intp]:
        """The points at the ends of the jumps that are large enough to see."""
        return 1 + np.flatnonzero((np.diff(self.t) == 0) & (np.diff(self.sf) < -_VISIBLE))


def reach(law: Law, tail: float) -> float:
    """The time beyond which only about a given probability is left, with a margin."""
    return 1.05 * float(law._quantile(np.array([tail]), True, Accuracy(rtol=_ROUGHLY)).values[0])


def trace(law: Law, end: float, body: float | None = None) -> Trace:
    """Follow a law from 0 to `end`: at most times up to `body`, and beyond it closely enough for a log scale."""
    body = body or end
    grid = np.append(np.linspace(0, body, _POINTS), np.linspace(body, end, _POINTS // 4))
    if law._discrete:
        grid = jumps = np.unique(np.floor(grid))
        grid = np.append(grid, end)
    else:
        jumps = np.unique(law._jumps(body))
        grid = grid[~np.isin(np.round(grid / end, 8), np.round(jumps / end, 8))]  # rounding could put these either side
    jumps = jumps[(jumps > 0) & (jumps <= end)]
    at = np.unique(np.concatenate([[0.0], grid, jumps]))
    times = np.concatenate([jumps * _JUST_LEFT, at])
    cdf, errors = np.empty((2, len(times)))
    for part, accuracy in [(times <= body, _IN_THE_BODY), (times > body, _IN_THE_TAIL)]:
        cdf[part], errors[part] = law._curve("cdf", times[part], "auto", accuracy)[:2]  # far quicker than an exact tail
    if errors.max() > _VISIBLE:
        warn_inaccurate(f"The picture of the {law._title} may be off by {errors.max():.1g} in probability.")
    t = np.concatenate([[0.0], jumps, at])
    order = np.argsort(t, kind="stable")
    return Trace(
        t[order], np.append(1.0, np.clip(1 - cdf, 0, 1).round(_DECIMALS))[order], np.append(0.0, errors)[order]
    )


def trace_of_sample(times: Floats) -> Trace:
    """The share of some times that exceed t, with its steps where many are equal, and as far as ten of them do."""
    ordered, count = np.sort(times), len(times)
    beyond = np.concatenate([np.linspace(count - 1, 0, _POINTS), np.geomspace(count, 1, _POINTS) - 1])
    t = np.unique(ordered[count - 1 - beyond.round().astype(int)])
    # The clock's rounding spreads times that are equal in the model.
    t = t[np.append(np.diff(t) > _CLOCK_ROUNDING * t[1:], True)]
    below = np.column_stack(
        [
            np.searchsorted(ordered, t * (1 - _CLOCK_ROUNDING)),
            np.searchsorted(ordered, t * (1 + _CLOCK_ROUNDING), "right"),
        ]
    )
    sf = 1 - np.append(0, below) / count
    return Trace(np.append(0.0, t.repeat(2)), sf, np.where(sf * count < _FEWEST_BEYOND, np.inf, 0.0))


def mark_jumps(ax: Axes, line: Line2D, curve: Trace, width: float) -> None:
    """Put a dot at the top of each visible jump of a CDF, which is where its value lies, on an axis up to `width`.

    Jumps so close together that their dots would merge get none.
    """
    tops = curve.jumps()
    apart = np.hypot(np.diff(curve.t[tops]) / width, np.diff(curve.sf[tops])) > _DOT
    tops = tops[np.append(True, apart) & np.append(apart, True)] if len(tops) else tops
    if 0 < len(tops) <= _MOST_DOTS:
        ax.plot(curve.t[tops], 1 - curve.sf[tops], "o", markersize=3.5, color=line.get_color(), label="_nolegend_")


def plot_cdf(law: Law, ax: Axes | None = None, **style: Any) -> Axes:
    """Draw a law's CDF on the given axes or on new ones. Several laws can share axes, and `legend()` names them."""
    discrete, end = law._discrete, reach(law, 0.002) or 1.0
    curve = trace(law, math.floor(end) + 1.0 if discrete else end)
    ax = new_axes() if ax is None else ax
    shared = bool(ax.lines)
    (line,) = ax.plot(curve.t, 1 - curve.sf, **{"label": without_math(law._title), **style})
    mark_jumps(ax, line, curve, curve.t[-1])
    ax.set(ylim=(-0.02, 1.02), ylabel="cumulative probability")
    if discrete:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    write(ax.xaxis.label, law._unit if shared else law._title)
    tidy(ax)
    return ax
