"""`analyze`: the exact results."""

import numpy as np

from fastpoll._cli.commands import journeys
from fastpoll._cli.commands.pictures import Pictures
from fastpoll._cli.commands.selection import Selection
from fastpoll._cli.input.inputs import name_or_all
from fastpoll._cli.output.summaries import Summary, circumstances, show
from fastpoll._cli.output.tables import Columns, Format
from fastpoll._errors import ModelError
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Law
from fastpoll._laws.summary import Levels, columns_of
from fastpoll._network import Network


def analyze(
    net: Network, selection: Selection, levels: Levels, accuracy: Accuracy, form: Format, pictures: Pictures
) -> None:
    def wait(k: int) -> Law:
        queue, customer_class = map(name_or_all, selection.rows[k])
        return net.waiting_time(queue, customer_class=customer_class)

    pictures.check()
    laws = [_law_of(net, row) for row in selection.journeys]  # before the work, as this may refuse
    results = selection.gather(lambda queues, c: net._summary_columns(queues, c, levels, accuracy))
    summaries = [Summary("queues", f"Waiting times {circumstances(net)}", selection.labels(), results)]
    if rows := selection.journeys:
        exact = {k: law for k, law in enumerate(laws) if law is not None}
        title = f"{journeys.TITLE} {circumstances(net)}"
        summaries.append(
            Summary(journeys.KEY, title, journeys.labels(rows), _figures(exact, len(rows), levels, accuracy))
        )
        pictures.draw_journeys(summaries[-1], exact.__getitem__)
    else:
        pictures.draw_waits(summaries[-1], selection.rows, wait)
    pictures.draw_network(net)
    show(net, summaries, form)


def _law_of(net: Network, row: journeys.Journey) -> Law | None:
    """None for an order that has no exact law."""
    if row.kind != "order":
        return net.time_in_system(customer_class=None if row.kind == "everyone" else row.position)
    try:
        return net.order_time(row.position)
    except ModelError:
        return None


def _figures(exact: dict[int, Law], count: int, levels: Levels, accuracy: Accuracy) -> Columns:
    """The columns of `count` rows, of which only some have a law."""
    columns: Columns = {}
    for name, values in columns_of(list(exact.values()), levels, accuracy).items():
        columns[name] = np.full(count, np.nan)
        columns[name][list(exact)] = values
    notes = ["" if k in exact else "no exact method: use fastpoll simulate" for k in range(count)]
    return columns | {"note": np.array(notes)}
