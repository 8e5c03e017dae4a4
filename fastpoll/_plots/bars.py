"""The results of a few scenarios that have names, as bars."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure

from fastpoll._laws.base import Floats
from fastpoll._plots.figures import add_legend, new_figure, tidy
from fastpoll._plots.lettering import brief, fitted, write
from fastpoll._plots.sweeps import add_notes, chosen_queues, metric_label, metrics_of

if TYPE_CHECKING:
    import xarray as xr

MOST_BARS = 60  # scenarios
_MOST_QUEUES = 8
_MOST_PANELS = 3  # in a row
_INCHES_A_BAR, _LEAST_GROUP = 0.2, 0.42  # the height of one bar, and of a scenario's bars with their gap


def bar_figure(
    results: Sequence["xr.Dataset"], names: Sequence[str], queues: Sequence[int], customer_class: str | None
) -> Figure:
    """A panel for each metric. Of two `results`, the first is the unchanged model, with which all bars are compared."""
    metrics, (shown, labels, notes) = metrics_of(results[-1]), chosen_queues(results[-1], queues, _MOST_QUEUES)
    columns = min(len(metrics), _MOST_PANELS)
    rows = -(-len(metrics) // columns)
    height = len(names) * max(_INCHES_A_BAR * (len(shown) + 1), _LEAST_GROUP) + 0.9
    figure = new_figure(4.2 * columns + 3.2, height * rows + 0.3)

    def cells(name: str) -> Floats:
        values = np.vstack([result[name].transpose(..., "queue").values[:, shown] for result in results])
        return np.where(np.isfinite(values), values, np.nan)

    for panel, metric in enumerate(metrics):
        ax, values = figure.add_subplot(rows, columns, panel + 1), cells(metric)
        errors = cells(f"{metric}_error") if f"{metric}_error" in results[-1] else None
        thickness, handles = 0.8 / len(shown), []
        for k, lengths in enumerate(values.T):
            places = np.arange(len(names)) - 0.4 + (k + 0.5) * thickness
            spread = None if errors is None else np.nan_to_num(errors[:, k])
            handles.append(ax.barh(places, np.nan_to_num(lengths), thickness, xerr=spread, color=f"C{k}", ecolor="0.3"))
            ax.bar_label(handles[-1], _captions(lengths, compares=len(results) > 1), padding=3, fontsize="small")
        ax.set_yticks(range(len(names)), [""] * len(names))
        if panel % columns == 0:
            ticks = zip(ax.get_yticklabels(), names, strict=True)
            ax.set_yticklabels([write(artist, fitted(name, 28, lines=2)).get_text() for artist, name in ticks])
        ax.set(ylim=(len(names) - 0.5, -0.5), xlim=(0, 1.35 * ax.get_xlim()[1]))
        write(ax.xaxis.label, metric_label(metric))
        tidy(ax)
        ax.grid(False, axis="y")
    add_legend(figure, handles, labels)
    add_notes(figure, notes, customer_class)
    return figure


def _captions(values: Floats, *, compares: bool) -> list[str]:
    def caption(k: int, value: float) -> str:
        change = f" ({value / values[0] - 1:+z.0%})" if compares and k and values[0] > 0 else ""
        return "no result" if np.isnan(value) else brief(value, 3) + change

    return [caption(k, value) for k, value in enumerate(values.tolist())]
