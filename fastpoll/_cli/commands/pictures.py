"""The pictures of `analyze` and `simulate`."""

from collections.abc import Callable
from typing import NamedTuple

from fastpoll._cli.commands.selection import Row
from fastpoll._cli.output import outputs
from fastpoll._cli.output.summaries import Summary
from fastpoll._extras import uninterrupted
from fastpoll._files.output import require_apart
from fastpoll._laws.base import Floats, Law
from fastpoll._network import Network

Source = Callable[[int], Law | Floats]  # the exact law of a row of a table, or its simulated times


class Pictures(NamedTuple):
    """The files of `--plot` and `--diagram`. Matplotlib is imported only if one is asked for."""

    plot: str | None
    diagram: str | None

    def check(self) -> None:
        outputs.require_picture("--plot", self.plot)
        outputs.require_picture("--diagram", self.diagram)
        require_apart("--diagram", self.diagram, "--plot", self.plot)

    def draw_waits(self, summary: Summary, rows: list[Row], source: Source, time: str = "wait") -> None:
        if self.plot is None:
            return
        with uninterrupted():
            from fastpoll._plots.figures import save
            from fastpoll._plots.lettering import queue_labels
            from fastpoll._plots.times import times_figure

        def labels(shown: list[int]) -> list[str]:
            names = queue_labels(summary.labels["queue"][shown], [rows[k].queue for k in shown])
            if "class" not in summary.labels:
                return names
            classes = ["everyone" if name == "*" else name for name in summary.labels["class"][shown]]
            return [f"{name}: {whose}" for name, whose in zip(names, classes, strict=True)]

        things = "rows" if "class" in summary.labels else "queues"
        save(times_figure(source, labels, summary.results["mean"], summary.title, time, things), self.plot)

    def draw_journeys(self, summary: Summary, source: Source, time: str = "time") -> None:
        if self.plot is None:
            return
        with uninterrupted():
            from fastpoll._plots.figures import save
            from fastpoll._plots.times import times_figure

        def labels(shown: list[int]) -> list[str]:
            rows = zip(summary.labels["name"][shown], summary.labels["kind"][shown], strict=True)
            return [f"order {name}" if kind == "order" else name for name, kind in rows]

        save(times_figure(source, labels, summary.results["mean"], summary.title, time, "rows"), self.plot)

    def draw_network(self, net: Network) -> None:
        if self.diagram is not None:
            with uninterrupted():
                from fastpoll._plots.figures import save
                from fastpoll._plots.network import network_figure

            save(network_figure(net), self.diagram)
