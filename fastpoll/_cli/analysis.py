"""`analyze`: the exact results."""

from fastpoll._cli.inputs import name_or_all
from fastpoll._cli.pictures import Pictures
from fastpoll._cli.selection import Selection
from fastpoll._cli.summaries import Summary, circumstances, show
from fastpoll._cli.tables import Format
from fastpoll._laws.base import Law
from fastpoll._laws.summary import Levels
from fastpoll._network import Network


def analyze(
    net: Network, selection: Selection, levels: Levels, tol: float | None, form: Format, pictures: Pictures
) -> None:
    def wait(k: int) -> Law:
        queue, customer_class = map(name_or_all, selection.rows[k])
        return net.waiting_time(queue, customer_class=customer_class)

    pictures.check()
    results = selection.gather(lambda queues, c: net._summary_columns(queues, c, levels, tol))
    waits = Summary("queues", f"Waiting times {circumstances(net)}", selection.labels(), results)
    pictures.draw_waits(waits, selection.rows, wait)
    pictures.draw_network(net)
    show(net, [waits], form)
