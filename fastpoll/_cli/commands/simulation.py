"""`simulate`: the results of `analyze`, as measured."""

from collections.abc import Sequence

import numpy as np

from fastpoll._cli.commands import journeys
from fastpoll._cli.commands.pictures import Pictures
from fastpoll._cli.commands.selection import Selection
from fastpoll._cli.input.inputs import name_or_all
from fastpoll._cli.output.summaries import Summary, circumstances, show
from fastpoll._cli.output.tables import Columns, Format
from fastpoll._engine.results.selection import EVERY
from fastpoll._laws.base import Floats
from fastpoll._laws.summary import PERCENTILES, Levels, levels_of
from fastpoll._network import Network
from fastpoll._simulation.result import Simulation, note_on
from fastpoll._simulation.run import simulate as run_simulation
from fastpoll._simulation.statistics.estimates import SampleSeries

_USUAL = levels_of(PERCENTILES)  # those that the simulator's own tables have
_SIDES = ("_low", "_high")


def simulate(
    net: Network,
    selection: Selection,
    levels: Levels,
    customers: int,
    seed: int | None,
    form: Format,
    pictures: Pictures,
) -> None:
    def sample(k: int) -> Floats:
        queue, c = selection.rows[k]
        return run.waiting_times(name_or_all(queue), None if c == EVERY else c)

    pictures.check()
    run = run_simulation(net, customers=customers, seed=seed)
    results = selection.gather(lambda queues, c: _waits(run, queues, c, levels))
    source = f"{circumstances(net)}, from {customers:,} simulated waits"
    summaries = [Summary("queues", f"Waiting times {source}", selection.labels(), results)]
    if rows := selection.journeys:
        series, results = _times_in_system(run, rows, levels)
        summaries.append(Summary(journeys.KEY, f"{journeys.TITLE} {source}", journeys.labels(rows), results))
        pictures.draw_journeys(summaries[-1], lambda k: series[k].values)
    else:
        pictures.draw_waits(summaries[-1], selection.rows, sample)
    pictures.draw_network(net)
    show(net, summaries, form)


def _waits(run: Simulation, queues: list[int], customer_class: int | None, levels: Levels) -> Columns:
    """The columns of `Simulation.summary` at some queues, of which EVERY picks an added last row for all of them."""
    columns = run._columns(customer_class)
    if EVERY in queues or list(levels) != list(_USUAL):
        waits, chosen = run._waits(), run._chosen("*", customer_class)
        series = waits.split(np.where(chosen, run._lines.queues, -1), len(run._net))
        if EVERY in queues:
            series.append(pooled := waits.select(chosen))
            flow = run._net._traffic.served[slice(None) if customer_class is None else customer_class].sum()
            known = pooled.row() | {"note": note_on(pooled, flow)}  # the other columns add up
            columns = {name: np.append(x, known[name] if name in known else x.sum()) for name, x in columns.items()}
        columns = _at_levels(columns, series, levels)
    return {name: column[queues] for name, column in columns.items()}


def _times_in_system(
    run: Simulation, rows: list[journeys.JourneyRow], levels: Levels
) -> tuple[list[SampleSeries], Columns]:
    """The times of some rows of `Simulation.time_in_system_summary`, and those rows."""
    series = []
    for _, kind, position in rows:
        if kind == "order":
            series.append(run._times_of_order(position))
        else:
            whose = None if kind == "everyone" else position
            run.times_in_system(customer_class=whose)  # it refuses those who never leave
            series.append(run._times_of_customers(run._chosen("*", whose)))
    table = run._time_in_system_columns()
    first = {kind: k for k, kind in reversed(list(enumerate(table.pop("kind").tolist())))}
    places = [first[kind] + max(position, 0) for _, kind, position in rows]
    del table["name"]
    return series, _at_levels({name: column[places] for name, column in table.items()}, series, levels)


def _at_levels(columns: Columns, series: Sequence[SampleSeries], levels: Levels) -> Columns:
    """A table of the simulator's, with these percentiles and their limits in the places of its usual ones."""
    found = np.array([one.percentiles(levels.values()) for one in series])
    first, replaced = next(iter(_USUAL)), {name + side for name in _USUAL for side in ("", *_SIDES)}
    changed: Columns = {}
    for name, column in columns.items():
        if name == first:
            changed |= {key: found[:, k, 0] for k, key in enumerate(levels)}
        elif name == first + _SIDES[0]:
            changed |= {key + side: found[:, k, j] for k, key in enumerate(levels) for j, side in enumerate(_SIDES, 1)}
        elif name not in replaced:
            changed[name] = column
    return changed
