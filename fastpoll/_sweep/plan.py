"""What a sweep or an evaluator computes, checked once and packed for the kernels."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine import jobs, packing
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._laws.base import Floats, checked_tolerance
from fastpoll._model import limits
from fastpoll._model.paths import Target, resolve
from fastpoll._model.words import show, suggest
from fastpoll._sweep.metrics import parse
from fastpoll_kernels import occupancy, sweeps, transforms
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.inversion import entry
from fastpoll_kernels.scenarios import Change, Scenario
from fastpoll_kernels.status import Status
from fastpoll_kernels.sweeps import Statistic, Sweep

Statuses = NDArray[np.int8]

_DISCIPLINES = ("gated", "exhaustive")
_NEVER = np.zeros(1, np.int64)


def _listed(name: str, given: Any) -> tuple[Any, ...]:
    if isinstance(given, str | int | np.integer):
        return (given,)
    if not np.iterable(given):
        raise ModelError(f"{name} = {show(given)}: give a list.")
    return tuple(given)


def _distinct(name: str, items: Sequence[Any], keys: Sequence[Any]) -> None:
    seen: dict[Any, Any] = {}
    for item, key in zip(items, keys, strict=True):
        if key in seen:
            raise ModelError(f"{name}: {show(item)} repeats {show(seen[key])}. Give each once.")
        seen[key] = item


class Plan:
    """Picklable, and safe to share between threads."""

    def __init__(
        self, model: System, paths: Sequence[str], metrics: Sequence[str], queues: Any = None, tol: float | None = None
    ) -> None:
        self.model, self.paths, self.metrics = model, _listed("paths", paths), _listed("metrics", metrics)
        self.targets = [resolve(model, path) for path in self.paths]
        self.parsed = [parse(metric) for metric in self.metrics]
        self._indices = range(len(model)) if queues is None else [model._index(q) for q in _listed("queues", queues)]
        self.queues = tuple(model.names[i] for i in self._indices)
        self._tol, self._tolerance = tol, checked_tolerance(tol)
        for name, items in ("metrics", self.metrics), ("queues", self.queues):
            if not items:
                raise ModelError(f"{name}: the list is empty. Give at least one.")
        _distinct("metrics", self.metrics, self.metrics)
        _distinct("queues", self.queues, self.queues)
        _distinct("paths", self.paths, [tuple(targets) for targets in self.targets])
        self._spare: dict[bool, list[tuple[Sweep, ...]]] = {False: [], True: []}

    def __reduce__(self) -> tuple[Any, ...]:
        queues = None if isinstance(self._indices, range) else self._indices
        return type(self), (self.model, self.paths, self.metrics, queues, self._tol)

    def encode(self, path: str, values: Any) -> Floats:
        """A path's values as the kernels take them."""
        if self.targets[self.paths.index(path)][0].field == "discipline":
            words, places = np.unique(np.asarray(values, str), return_inverse=True)
            for word in words:
                if word.strip().lower() not in _DISCIPLINES:
                    raise ModelError(f"{path}: {show(str(word))} is not a discipline. {suggest(word, _DISCIPLINES)}")
            return np.array([_DISCIPLINES.index(word.strip().lower()) for word in words], float)[places]
        try:
            if (array := np.asarray(values)).dtype.kind in "iufO":
                return array.astype(float, copy=False)
        except (TypeError, ValueError):
            pass
        raise ModelError(f"{path}: {show(values)} is not a list of real numbers.")

    def decode(self, row: Floats) -> dict[str, Any]:
        """A row of values as `replace` takes them."""
        return {
            path: _DISCIPLINES[int(x)] if targets[0].field == "discipline" and x in (0, 1) else float(x)
            for path, targets, x in zip(self.paths, self.targets, row, strict=True)
        }

    def run(self, x: Floats, cancel: NDArray[np.int64] | None = None) -> tuple[Floats, Statuses]:
        """Values and statuses by scenario, metric and queue, on this thread. Setting `cancel[0]` ends it early."""
        values, statuses = self._outputs(len(x))
        with self._records(False) as (sweep,):
            if sweep.cancel is not (flag := _NEVER if cancel is None else cancel):
                sweep.cancel = flag
                if sweep.answer:
                    sweep.request.job.cancel = flag
            self._with_room(sweeps.run, [sweep], x, values, statuses)
        return values, statuses

    def differentiate(self, x: Floats) -> tuple[Floats, Statuses]:
        """Derivatives by scenario, metric, queue and parameter, and the statuses."""
        values, statuses = self._outputs(len(x))
        jacobian = np.full((*values.shape, len(self.paths)), np.nan)
        with self._records(True) as pair:
            self._with_room(sweeps.differentiate, pair, x, values, statuses, jacobian)
        return jacobian, statuses

    def _outputs(self, count: int) -> tuple[Floats, Statuses]:
        shape = (count, len(self.metrics), len(self.queues))
        return np.empty(shape), np.zeros(shape, np.int8)

    def _with_room(self, kernel: Any, records: Sequence[Sweep], x: Floats, *outputs: Any) -> None:
        x = np.require(x, np.float64, ["C", "W"])
        if kernel(*records, x, *outputs) == Status.NEEDS_ROOM:
            for sweep in records:
                packing.give_room(sweep.scenario.net, len(self.model) * (len(self.model) + 1))
            kernel(*records, x, *outputs)

    @contextmanager
    def _records(self, derivatives: bool) -> Iterator[tuple[Sweep, ...]]:
        try:
            records = self._spare[derivatives].pop()
        except IndexError:
            sweep = self._sweep("float64", derivatives, None)
            records = (sweep, self._sweep("complex128", derivatives, sweep)) if derivatives else (sweep,)
        yield records
        self._spare[derivatives].append(records)

    def _scenario(self, scalar: str) -> Scenario:
        model, n = self.model, len(self.model)
        changes = [(column, target) for column, targets in enumerate(self.targets) for target in targets]
        base = packing.pack(model, scalar, [(t.queue, t.other) for _, t in changes if t.field == "routing"])
        net = base.copy(**{name: getattr(base, name).copy() for name in packing.PARAMETERS})

        def place(target: Target) -> int:
            if target.field == "routing":
                first, last = base.starts[target.queue : target.queue + 2]
                return first + np.searchsorted(base.targets[first:last], target.other)
            return target.queue + n * target.field.startswith("switchover")

        times = [getattr(queue, name) for name in ("service", "switchover") for queue in model.queues]
        names = [target.field.rpartition(".")[2].replace("value", "mean") for _, target in changes]
        return Scenario(
            scalar,
            base=base,
            net=net,
            base_ends=np.array([getattr(time, end, time.mean) for time in times for end in ("low", "high")], float),
            ends=np.empty(4 * n, scalar),
            count=len(changes),
            changes=np.array([Change[name.upper()] for name in names], np.int64),
            places=np.array([place(target) for _, target in changes], np.int64),
            columns=np.array([column for column, _ in changes], np.int64),
            smallest=limits.SMALLEST,
            largest=limits.LARGEST,
            smallest_scv=limits.SMALLEST_SCV,
            largest_scv=limits.LARGEST_SCV,
            most_phases=limits.ERLANG_PHASES,
            expanded_family=np.full(2 * n, -1, np.int64),
            expanded_scv=np.zeros(2 * n, scalar),
        )

    def _sweep(self, scalar: str, derivatives: bool, original: Sweep | None) -> Sweep:
        scenario, metrics = self._scenario(scalar), self.parsed
        net, cells = scenario.net, len(metrics) * len(self.queues)
        # All means at once cost about as much as a twentieth of them one by one.
        little = net.size <= min(20 * len(self.queues), limits.QUEUES_AT_ONCE) and not (
            derivatives and self._may_open_a_queue()
        )
        tasks = [Statistic.LITTLE if little and m.follows_from_mean_wait else m.task for m in metrics]
        sweep = Sweep(
            scalar,
            scenario=scenario,
            query=packing.new_query(net),
            alarm=self._tolerance.alarm,
            cancel=_NEVER,
            metrics=len(metrics),
            order=np.array(sorted(range(len(metrics)), key=metrics.__getitem__), np.int64),
            tasks=np.array(tasks, np.int64),
            kinds=np.array([m.kind for m in metrics], np.int64),
            served=np.array([m.served for m in metrics], np.int64),
            arguments=np.array([m.argument for m in metrics]),
            highest=np.array([max(o.highest_moment for o in metrics if o[:2] == m[:2]) for m in metrics], np.int64),
            queue_count=len(self.queues),
            queues=np.array(self._indices, np.int64),
        )
        sweep.times, sweep.slopes, sweep.tilts, sweep.levels = np.empty((4, cells))
        if Statistic.LITTLE in tasks:
            packing.give_matrices(net)
            sweep.mean_waits = address_of(occupancy.mean_waits, net)
        if set(tasks) != {Statistic.LITTLE}:
            packing.give_scratch(net)
            sweep.close_tail = address_of(transforms.close_tail, net)
        if any(Statistic.LITTLE < task < 0 for task in tasks):
            sweep.moments = address_of(transforms.moments, sweep.query)
        if max(tasks) >= 0:
            request = jobs.new_request()
            jobs.attach(request, (original or sweep).scenario.net, sweep.query, self._tolerance)
            sweep.request, sweep.answer = request, address_of(entry.answer, request)
        return sweep

    def _may_open_a_queue(self) -> bool:
        """Little's law is 0/0 where a parameter at 0 is all that keeps customers out of a queue."""
        fields = {targets[0].field for targets in self.targets}
        return "arrival_rate" in fields or ("routing" in fields and not self.model._rates.all())
