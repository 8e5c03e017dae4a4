"""`simulate --rtol`: the tables of `simulate`, from runs that go on until they are precise, and keep no samples."""

import secrets
from collections.abc import Sequence

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._cli.commands import journeys
from fastpoll._cli.commands.pictures import Pictures
from fastpoll._cli.commands.selection import Selection
from fastpoll._cli.input.inputs import name_or_all
from fastpoll._cli.output.summaries import Summary, circumstances, show
from fastpoll._cli.output.tables import Columns, Format
from fastpoll._engine.results.selection import EVERY
from fastpoll._errors import warn_inaccurate
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats
from fastpoll._laws.summary import Levels
from fastpoll._network import Network
from fastpoll._simulation.options import Sampling
from fastpoll._simulation.precision import REMEDIES, Findings, run_to_precision
from fastpoll._simulation.questions import Whose
from fastpoll._simulation.result import Simulation
from fastpoll._simulation.run import simulate as run_simulation
from fastpoll._simulation.setup.lines import SimulatedLines
from fastpoll._simulation.setup.refusals import require_runnable
from fastpoll._simulation.statistics.probes import Measurement, Quantity, Statistic
from fastpoll_kernels.simulation.state import Sample

Row = tuple[Sample, tuple[int, ...]]  # a kind of sample, and whose


def simulate(
    net: Network,
    selection: Selection,
    levels: Levels,
    accuracy: Accuracy,
    customers: int | None,
    seed: int | None,
    form: Format,
    pictures: Pictures,
) -> None:
    pictures.check()
    runs = _Runs(net, levels, Sampling.checked(secrets.randbits(63) if seed is None else seed, customers), accuracy)
    source = f"{circumstances(net)}, simulated to within {100 * runs.precision.rtol:g}%"
    summaries = [Summary("queues", f"Waiting times {source}", selection.labels(), selection.gather(runs.waits))]
    if rows := selection.journeys:
        results = runs.times_in_system(rows)
        summaries.append(Summary(journeys.KEY, f"{journeys.TITLE} {source}", journeys.labels(rows), results))
        pictures.draw_journeys(summaries[-1], lambda k: runs.sample_of_times(rows[k]))
    else:
        pictures.draw_waits(summaries[-1], selection.rows, lambda k: runs.sample_of_waits(*selection.rows[k]))
    pictures.draw_network(net)
    show(net, summaries, form)


class _Runs:
    """Each table, and each class's part of one, has a run of its own with the same random numbers."""

    def __init__(self, net: Network, levels: Levels, sampling: Sampling, accuracy: Accuracy) -> None:
        self._net, self._lines, self._seed = net, SimulatedLines(net), sampling.seed
        self.precision = sampling.to(accuracy.tol, accuracy.rtol)
        self._statistics = {"mean": (Statistic.MOMENT, 1.0), "std": (Statistic.STD, 1.0)}
        self._statistics |= {name: (Statistic.QUANTILE, level) for name, level in levels.items()}
        require_runnable(net, self._lines, sampling.customers, is_a_cap=True)

    def waits(self, queues: list[int], customer_class: int | None) -> Columns:
        whose = Whose(self._net, self._lines, customer_class)
        places = [None if queue == EVERY else queue for queue in queues]
        rows = [(Sample.WAIT, whose.owners(Sample.WAIT, place)) for place in places]
        losses = [whose.loss(place) for place in places] * any(queue.capacity for queue in self._net.queues)
        values, limits, findings = self._measure(rows, losses, "no one enters this queue")
        loads = np.array([findings.loads[whose.lines(place)].sum() for place in places])
        throughputs = limits["customers"] / findings.duration
        columns = {"load": loads, "throughput": throughputs, **values}
        columns["queue_length"] = np.nan_to_num(throughputs * values["mean"]) + loads
        if losses:
            columns["loss"] = np.nan_to_num([estimate.value for estimate in findings.estimates[-len(losses) :]])
        return columns | limits

    def times_in_system(self, rows: Sequence[journeys.JourneyRow]) -> Columns:
        def owners(kind: str, position: int) -> Row:
            if kind == "order":
                return Sample.ORDER, (position,) * self._net.arrivals[position]._brings_anyone
            whose = Whose(self._net, self._lines, None if kind == "everyone" else position)
            return Sample.JOURNEY, whose.owners(Sample.JOURNEY, None)

        values, limits, _ = self._measure([owners(*row[1:]) for row in rows], [], "none of these enters and leaves")
        return values | limits

    def sample_of_waits(self, queue: int, customer_class: int) -> Floats:
        return self._recorded.waiting_times(name_or_all(queue), name_or_all(customer_class))

    def sample_of_times(self, row: journeys.JourneyRow) -> Floats:
        if row.kind == "order":
            return self._recorded.order_times(row.position)
        return self._recorded.times_in_system(customer_class=None if row.kind == "everyone" else row.position)

    @cached_property
    def _recorded(self) -> Simulation:
        """A picture needs samples, so it shows a run of the usual length."""
        return run_simulation(self._net, seed=self._seed)

    def _measure(self, rows: Sequence[Row], further: list[Quantity], absence: str) -> tuple[Columns, Columns, Findings]:
        """The columns of the estimates, and those that follow them. The further questions' answers come last."""
        questions = [Quantity(*row, *statistic) for statistic in self._statistics.values() for row in rows] + further
        findings = run_to_precision(self._net, self._lines, questions, self.precision)
        for shortfall in sorted(set(filter(None, findings.shortfalls))):
            warn_inaccurate(REMEDIES[shortfall])
        table = np.array(findings.estimates[: len(questions) - len(further)]).reshape(
            -1, len(rows), len(Measurement._fields)
        )
        found = {name: Measurement._make(column.T) for name, column in zip(self._statistics, table, strict=True)}
        limits = {
            f"{name}_{side}": np.where(x.weight, getattr(x, side), np.nan)
            for name, x in found.items()
            for side in ("low", "high")
        }
        limits["customers"] = np.array(found["mean"].weight, np.int64)
        limits["note"] = np.array(["" if owners else absence for _, owners in rows])
        return {name: np.array(x.value) for name, x in found.items()}, limits, findings
