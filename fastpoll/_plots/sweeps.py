"""The results of a sweep: lines over one parameter, and heat maps over two."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, MaxNLocator
from numpy.typing import NDArray

from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats
from fastpoll._plots.figures import MOST_LINES, add_legend, line_style, new_figure, representatives, tidy
from fastpoll._plots.lettering import brief, fitted, queue_labels, write

if TYPE_CHECKING:
    import xarray as xr

Values = Mapping[str, NDArray[Any]]

_MOST_MAPS = 4  # in a row
_MOST_QUEUES_MAPPED = 8
_FEW_VALUES = 8  # each gets a cell of equal size, and its own tick
_MOST_MARKERS = 30
_WIDE = 30  # a ratio of values that calls for a log scale
_MISSING = "0.85"
_MOST_TICKS = 24  # that are named one by one, such as polling tables
_LONGEST_TICK = 40  # letters
_LETTERS_ON_LINES, _LETTERS_ON_MAPS = 44, 30  # that fit along the x axis of one panel
_INCHES_A_LETTER = 0.075


def plotted_paths(values: Values) -> list[str]:
    """The one or two parameters that take several values."""
    paths = [path for path, column in values.items() if (column != column[0]).any()] or list(values)[:1]
    if len(paths) > 2:
        raise ModelError(
            f"--plot: a picture shows one or two parameters, but {len(paths)} vary ({', '.join(paths)}). "
            "Give the others one value each, or name some dozens of points in a column scenario, to get bars."
        )
    return paths


def sweep_figure(
    result: "xr.Dataset", values: Values, queues: Sequence[int], customer_class: str | None = None
) -> Figure:
    """A picture of a sweep over a grid or points with these `values`, at the queues with these indices."""
    paths = plotted_paths(values)
    result = result.transpose(..., "queue")
    shown, labels, about_queues = chosen_queues(result, queues, MOST_LINES if len(paths) == 1 else _MOST_QUEUES_MAPPED)
    shape = [len(values[path]) for path in paths[: 1 if "point" in result.dims else 2]]
    data = {name: result[name].isel(queue=shown).values.reshape(*shape, len(shown)) for name in metrics_of(result)}
    data = {name: np.where(np.isfinite(cells), cells, np.nan) for name, cells in data.items()}

    notes = [f"{path} = {_tick(column[0])}" for path, column in values.items() if path not in paths] + about_queues
    if len(paths) == 1:
        figure = _lines(data, paths[0], values[paths[0]], labels)
    else:
        figure = _maps(data, {path: values[path] for path in paths}, labels)
        if any(np.isnan(cells).any() for cells in data.values()):
            notes.append("grey: no result")
    add_notes(figure, notes, customer_class)
    return figure


def metrics_of(result: "xr.Dataset") -> list[str]:
    return [str(name) for name in result.data_vars if name != "status" and not str(name).endswith("_error")]


def chosen_queues(result: "xr.Dataset", queues: Sequence[int], most: int) -> tuple[list[int], list[str], list[str]]:
    """The places of those to show, their labels, and a note if they are not all."""
    first = result[metrics_of(result)[0]].transpose(..., "queue")
    shown = representatives(first.mean(first.dims[:-1]).values if len(queues) > most else np.zeros(len(queues)), most)
    labels = queue_labels(result["queue"].values[shown].tolist(), [queues[k] for k in shown])
    note = f"{len(shown)} of {len(queues):,} queues, from the lowest {first.name} to the highest"
    return shown, labels, [note] * (len(shown) < len(queues))


def add_notes(figure: Figure, notes: list[str], customer_class: str | None) -> None:
    if notes := [f"class {customer_class}"] * (customer_class is not None) + notes:
        write(figure.suptitle("", fontsize="medium"), fitted("; ".join(notes), int(11 * figure.get_figwidth()), 2))


def _tick(value: Any) -> str:
    return value if isinstance(value, str) else brief(value)


def metric_label(metric: str) -> str:
    return metric if metric == "load" or "." in metric.partition("(")[0] else f"{metric} of the wait"


def _is_wide(numbers: Floats) -> bool:
    """Whether numbers are all positive, and spread over orders of magnitude."""
    known = numbers[~np.isnan(numbers)]
    return bool(len(known) and known.min() > 0 and known.max() > _WIDE * known.min())


def _positions(axis: Axis, path: str, values: NDArray[Any], *, by_rank: bool = False) -> Floats:
    """Label an axis, and place a parameter's values on it."""
    write(axis.label, fitted(path, 32, lines=2))
    if values.dtype.kind == "f" and not by_rank:
        return values
    distinct, ranks = np.unique(values, return_inverse=True)
    ticks = range(0, len(distinct), math.ceil(len(distinct) / _MOST_TICKS))
    axis.set_ticks(ticks, [""] * len(ticks))
    texts = [fitted(_tick(value), _LONGEST_TICK) for value in distinct[ticks].tolist()]
    axis.set_ticklabels(
        [write(artist, text).get_text() for artist, text in zip(axis.get_ticklabels(), texts, strict=True)]
    )
    return ranks.astype(float)


def _space_ticks(ax: Axes, letters: int) -> None:
    """Keep the labels of the x axis apart, where about so many letters fit along it."""
    if ax.get_xscale() == "log":
        return

    def crowded() -> bool:
        low, high = ax.get_xlim()
        widths = [len(tick.get_text()) + 2 for tick in ax.get_xticklabels() if low <= tick.get_position()[0] <= high]
        return len(widths) * max(widths, default=0) > letters

    if isinstance(ax.xaxis.get_major_locator(), FixedLocator):
        if crowded():
            ax.tick_params("x", labelrotation=90)
        return
    for bins in range(8, 1, -1):
        ax.xaxis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10]))
        if not crowded():
            return


def _room_for(values: NDArray[Any]) -> float:
    """The inches that the labels of a parameter need, beyond those that a number or a discipline would."""
    letters = max(map(len, values.tolist())) if values.dtype.kind in "UO" else 0
    return _INCHES_A_LETTER * max(min(letters, _LONGEST_TICK) - len("exhaustive"), 0)


def _lines(data: Mapping[str, Floats], path: str, values: NDArray[Any], labels: list[str]) -> Figure:
    columns = 2 if len(data) == 4 else min(len(data), 3)
    rows = math.ceil(len(data) / columns)
    figure = new_figure(4.4 * columns + 1.8, (3.7 + _room_for(values)) * rows)
    order = np.argsort(values, kind="stable")
    for panel, (metric, cells) in enumerate(data.items(), 1):
        ax = figure.add_subplot(rows, columns, panel)
        x = _positions(ax.xaxis, path, values)[order]
        marker = "o" if len(x) <= _MOST_MARKERS else ""
        for k, y in enumerate(cells[order].T):
            ax.plot(x, y, marker=marker, markersize=4, **line_style(k))
        ax.update_datalim(np.column_stack([x[[0, -1]], [1, 1]]), updatey=False)  # also where there is no result
        if values.dtype.kind == "f" and _is_wide(x) and np.median(x) < x[-1] / 5:
            ax.set_xscale("log")
        if _is_wide(cells):
            ax.set_yscale("log")
        if np.isnan(cells).all():
            ax.text(0.5, 0.5, "no results", ha="center", transform=ax.transAxes)
        write(ax.yaxis.label, metric_label(metric))
        _space_ticks(ax, _LETTERS_ON_LINES)
        tidy(ax)
    add_legend(figure, list(ax.lines), labels)
    return figure


def _maps(data: Mapping[str, Floats], values: Values, labels: list[str]) -> Figure:
    """A map for each metric and queue. The maps of one metric share their colours."""
    rows = math.ceil(len(labels) / _MOST_MAPS)
    columns = math.ceil(len(labels) / rows)
    below, beside = map(_room_for, values.values())
    figure = new_figure(max(2.9 * columns + 1.6, 5.5) + beside, (3.0 + below) * rows * len(data) + 0.4)
    panels = figure.subplots(rows * len(data), columns, squeeze=False).reshape(len(data), -1)
    colours = colormaps["viridis"].with_extremes(bad=_MISSING)
    for (metric, cells), axes in zip(data.items(), panels, strict=True):
        low, high = (0.0, 1.0) if np.isnan(cells).all() else (np.nanmin(cells), np.nanmax(cells))
        norm = (LogNorm if _is_wide(cells) else Normalize)(low, high)
        for k, (ax, label) in enumerate(zip(axes, labels, strict=False)):
            draw = _heat_map if cells.ndim == 3 else _scatter
            drawn = draw(ax, values, cells[..., k], cmap=colours, norm=norm, rasterized=True)
            write(ax.set_title("", fontsize="medium"), fitted(label, 28, lines=2))
            _space_ticks(ax, _LETTERS_ON_MAPS)
            if k % columns:
                ax.set_ylabel("")
                ax.tick_params(labelleft=False)
        for ax in axes[len(labels) :]:
            ax.set_axis_off()
        write(figure.colorbar(drawn, ax=list(axes), pad=0.02).ax.yaxis.label, metric_label(metric))
    return figure


def _heat_map(ax: Axes, values: Values, cells: Floats, **style: Any) -> Any:
    x, y = (
        _positions(axis, path, column, by_rank=len(column) <= _FEW_VALUES)
        for axis, (path, column) in zip((ax.xaxis, ax.yaxis), values.items(), strict=True)
    )
    across, up = np.argsort(x), np.argsort(y)
    return ax.pcolormesh(x[across], y[up], cells[np.ix_(across, up)].T, shading="nearest", **style)


def _scatter(ax: Axes, values: Values, cells: Floats, **style: Any) -> Any:
    x, y = (_positions(axis, *item) for axis, item in zip((ax.xaxis, ax.yaxis), values.items(), strict=True))
    size = np.clip(12_000 / len(x), 2, 60)
    return ax.scatter(x, y, size, cells, linewidths=0, plotnonfinite=True, **style)
