"""`analyze`: the exact results, a traffic limit or the approximation."""

from typing import cast

from fastpoll._cli.commands import journeys
from fastpoll._cli.commands.methods import method_named
from fastpoll._cli.commands.pictures import Pictures
from fastpoll._cli.commands.selection import Selection
from fastpoll._cli.output.summaries import Summary, show
from fastpoll._cli.output.tables import Format
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Law
from fastpoll._laws.summary import Levels
from fastpoll._network import Network


def analyze(
    net: Network,
    method_name: str,
    selection: Selection,
    levels: Levels,
    accuracy: Accuracy,
    form: Format,
    pictures: Pictures,
) -> None:
    pictures.check()
    method, rows = method_named(method_name)(net, levels, accuracy), selection.journeys
    laws = [method.journey(row) for row in rows]  # before the work, as this may refuse
    summaries = [Summary("queues", method.title("Waiting times"), selection.labels(), method.waits(selection))]
    if rows:
        summaries.append(
            Summary(journeys.KEY, method.title(journeys.TITLE), journeys.labels(rows), method.columns(laws))
        )
        pictures.draw_journeys(summaries[-1], lambda k: cast(Law, laws[k]), method.axis("time"))
    else:
        waits = selection.rows
        pictures.draw_waits(summaries[-1], waits, lambda k: method.wait(waits[k]), method.axis("wait"))
    pictures.draw_network(net)
    show(net, summaries, form, method.figures())
