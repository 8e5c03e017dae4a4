"""`Network.best_table`: what is asked, how much work it gets, and the answer."""

import math
import random
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastpoll._caching import cached_property
from fastpoll._decisions.tables import search
from fastpoll._decisions.tables.moves import Moves
from fastpoll._decisions.tables.objective import Objective, Score, scores_of
from fastpoll._decisions.tables.space import Space, Table
from fastpoll._decisions.tables.starts import mean_setups, starting_tables
from fastpoll._engine.results.laws import LAWS
from fastpoll._engine.system import System
from fastpoll._errors import ConvergenceError, ModelError, UnstableError, warn_inaccurate
from fastpoll._extras import uninterrupted
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats, numbers
from fastpoll._model.paths.effects import warn_of_effects
from fastpoll._model.simulated import simulated_keys
from fastpoll._model.validation import limits
from fastpoll._model.validation.names import is_every
from fastpoll._model.validation.values import whole
from fastpoll._model.validation.words import show
from fastpoll._progress import Progress
from fastpoll._scenarios.metrics import LOSS
from fastpoll._scenarios.plan import Plan
from fastpoll._simulation.options import Sampling
from fastpoll_kernels.status import Status
from fastpoll_kernels.tasks import Task
from fastpoll_kernels.transforms.query import Kind

if TYPE_CHECKING:
    import pandas as pd

_MOST_QUEUES = 2_000  # the starting tables need N x N arrays, and one table's means then take seconds
_SCREEN_RTOL, _SCREEN_CUSTOMERS = 0.05, 2**15  # of the short runs that screen tables which have no exact means
_TIE = 1e-12  # values that differ by less than this share differ by rounding


class Budget(NamedTuple):
    """In numbers of tables, and not in seconds, so that a seed gives the same answer on every machine."""

    few: int  # so many are all tried
    steps: int  # of the search by means, or by short runs
    finalists: int  # that get the metric itself, unless that is the mean


@dataclass(frozen=True, eq=False)
class BestTable:
    """The answer of `Network.best_table`.

    Attributes:
        visits: The best table that was found, as text.
        value: The sum of `weights * metric` that it gives.
        network: The network with that table.
        proven: Whether every table was tried.
        interval: The 95% interval of a simulated `value`, and otherwise None.
    """

    visits: str
    value: float
    network: Any = field(repr=False)
    proven: bool
    interval: tuple[float, float] | None
    _rows: list[tuple[str, Score]] = field(repr=False)
    _today: Score = field(repr=False)
    _is_interrupted: bool = field(repr=False)

    @cached_property
    def tried(self) -> "pd.DataFrame":
        """The tables whose metric was computed, best first: `visits`, `value`, and if it is simulated its `error`."""
        with uninterrupted():
            import pandas as pd

        rows = [(text, score.value, score.error) for text, score in self._rows]
        frame = pd.DataFrame(rows, columns=["visits", "value", "error"])
        return frame if self.interval else frame.drop(columns="error")


class TableChoice:
    """One call of `best_table`."""

    def __init__(
        self,
        net: System,
        metric: str,
        queues: Any,
        weights: Any,
        most_visits: int | None,
        seed: int,
        customer_class: str | int | None,
        accuracy: Accuracy,
        sampling: Sampling | None,
    ) -> None:
        limits.require_at_most(len(net), _MOST_QUEUES, "best_table", "queues", "Compare some tables in a sweep.")
        is_labelled = hasattr(weights, "items")
        if is_labelled and isinstance(queues, tuple) and queues == ("*",):
            queues = [queue for queue, _ in weights.items()]
        self._net, self._rng = net, random.Random(Sampling.checked(seed, None).seed)
        self._plan = plan = Plan(net, ["visits"], [metric], queues, accuracy, customer_class, sampling=sampling)
        self._weights = _checked_weights(plan, _by_name(plan, dict(weights.items())) if is_labelled else weights)
        most = 2 * len(net) if most_visits is None else whole(most_visits, "most_visits", len(net), limits.VISITS)
        self.space, self.budget = Space(net, most), _budget(plan)

    def run(self) -> BestTable:
        net, plan, space, budget = self._net, self._plan, self.space, self.budget
        net._saturation.sure._require_stable()
        warn_of_effects(net, ["visits"])
        own = self._own_table()
        unlisted = None if own else scores_of(plan.over([]).run(np.empty((1, 0))), self._weights)[0]
        tables = space.all_tables(budget.few)
        is_interrupted = False
        # On the progress bar, the finalists of a search count as much as its steps.
        worth = budget.steps // budget.finalists if budget.finalists and not tables else 1
        with Progress(len(tables) if tables else budget.steps + worth * budget.finalists, None, "") as progress:
            dear = Objective(plan, self._weights, progress, worth)
            screen = Objective(*self._screen(), progress, worth=int(not tables)) if budget.finalists else dear
            try:
                dear([own or space.queues])
                if tables is None:
                    self._search(dear, screen)
                elif screen is dear or screen.plan.sampling:
                    dear(tables)
                else:  # the likely ones first, in case of a Ctrl-C
                    screen(tables)
                    dear(screen.ranking())
            except KeyboardInterrupt:
                if not dear.scores:
                    raise
                is_interrupted = True
                dear(screen.ranking()[:1])
        today = unlisted or dear.scores[str(own)]
        return self._answer(dear, today, is_complete=tables is not None, is_interrupted=is_interrupted)

    def _own_table(self) -> Table | None:
        """The network's own, if that is one of those to choose from."""
        net = self._net
        is_plain = not any(visit._overrides for visit in net.visits) and all(a != b for a, b in net._legs)
        return self.space.table(net._table.tolist()) if is_plain else None

    def _search(self, dear: Objective, screen: Objective) -> None:
        net, space, (_, steps, finalists), rng = self._net, self.space, self.budget, self._rng
        costs, flows = np.zeros(len(net)), net.throughputs
        for queue, weight in zip(self._plan.queue_indices, abs(self._weights), strict=True):
            if queue == "*":
                costs += weight * flows / (flows.sum() or 1)
            else:
                costs[int(queue)] += weight
        moves = Moves(space, mean_setups(net) if net._matrix else None, rng)
        search.explore(screen, moves, starting_tables(net, space, costs), steps, rng)
        if finalists:
            search.refine(dear, screen, moves, finalists, steps // 20)

    def _screen(self) -> tuple[Plan, Floats]:
        """The exact mean of the same law, or else a short run of the metric itself; and its weights."""
        net, plan, metric = self._net, self._plan, self._plan.parsed[0]
        whose = plan.queue_indices
        if plan.sampling and _has_no_exact_means(plan):
            short = plan.sampling._replace(customers=min(plan.sampling.customers, _SCREEN_CUSTOMERS))
            rough = Plan(
                net, ["visits"], plan.metrics, whose, Accuracy(None, _SCREEN_RTOL), plan.customer_class, sampling=short
            )
            return rough, self._weights
        law = next(name for name, kind in LAWS.items() if kind == metric[:2])
        means = Plan(net, ["visits"], [f"{law}.mean"], whose, customer_class=plan.customer_class)
        sign = -1 if metric.task in (Task.CDF, Task.DECAY_RATE) or (metric.is_mass and not metric.argument) else 1
        return means, sign * self._weights

    def _answer(self, dear: Objective, today: Score, *, is_complete: bool, is_interrupted: bool) -> BestTable:
        ranking, method = dear.ranking(), self._plan.method
        least = dear.scores[ranking[0]].value
        ties = [x for x in ranking if math.isclose(dear.scores[x].value, least, rel_tol=_TIE)]
        own = self._own_table()
        first = min(ties, key=lambda table: (table != own, len(table)))  # a change must gain something
        rows = [(dear.text(x), dear.scores[x]) for x in (first, *(x for x in ranking if x != first))]
        visits, best = rows[0]
        if best.value == math.inf:
            raise _no_answer(self._plan, [score for _, score in rows])
        if failed := [score for _, score in rows if score.status == Status.NOT_CONVERGED]:
            reason = method.explain(failed[0].cause, failed=True)
            warn_inaccurate(f"{len(failed):,} of {len(rows):,} tables have no value, and one may be better. {reason}")
        if best.status == Status.INACCURATE:
            warn_inaccurate(f"The best table's value may miss its tolerance. {method.explain(best.cause, False)}")
        if is_interrupted:
            warn_inaccurate(
                "The search was interrupted, so this is the best table so far. Let it end for a better one."
            )
        interval = (best.value - best.error, best.value + best.error) if self._plan.sampling else None
        network, proven = self._net._replaced({"visits": visits}), is_complete and not (failed or is_interrupted)
        return BestTable(visits, best.value, network, proven, interval, rows, today, is_interrupted)


def _by_name(plan: Plan, weights: Mapping[Any, Any]) -> list[Any]:
    directory = plan.model._directory
    named = {"*" if is_every(q) else directory.names[directory.index(q, "weights")]: x for q, x in weights.items()}
    if len(named) < len(weights) or set(named) != set(plan.queues):
        raise ModelError(
            f"weights: these are for {show(list(weights))}, but the queues are {show(list(plan.queues))}. "
            "Give one weight for each, or leave out queues."
        )
    return [named[queue] for queue in plan.queues]


def _checked_weights(plan: Plan, given: Any) -> Floats:
    weights, count = numbers("weights", given), len(plan.queues)
    if weights.ndim > 1 or weights.size not in (1, count):
        raise ModelError(
            f"weights: there are {weights.size} for the queues {show(list(plan.queues))}. Give one number, or one for "
            "each of queues, or a dict by name. With queues=None, every queue has its own."
        )
    if not (np.isfinite(weights).all() and weights.any()):
        raise ModelError(f"weights: {show(given)} cannot tell tables apart. Give finite numbers that are not all 0.")
    return np.broadcast_to(weights, count).astype(float)


def _has_no_exact_means(plan: Plan) -> bool:
    return any(simulated_keys(plan.model)) or plan.parsed[0].task == LOSS


def _has_quick_means(net: System) -> bool:
    """With permanent customers, each table needs a network of its own."""
    return not net._machine.permanent


def _budget(plan: Plan) -> Budget:
    """Each takes seconds for eight queues. A table of a larger network costs more, so fewer get the dear metric."""
    net, metric = plan.model, plan.parsed[0]
    rooms = len(net._machine.rates)
    steps = min(320 * max(len(net), 8) ** 2, max(80_000_000 // rooms**2, 500))
    dearer = max(rooms / 8, 1) ** 2
    if not _has_quick_means(net):
        steps = min(steps, 3_000)
    if plan.sampling is not None:
        return Budget(40, 1_000 if _has_no_exact_means(plan) else steps, 16)
    if metric.task == Task.LOAD or (metric.task == Task.MOMENT and metric.argument <= 1):
        return Budget(25_000 if _has_quick_means(net) else 2_000, steps, 0)
    few, finalists = (
        (6_000, 2_000) if metric.kind != Kind.JOURNEY else (1_500, 600) if plan.accuracy.rtol else (300, 200)
    )
    return Budget(few, steps, max(int(finalists / dearer), 24))


def _no_answer(plan: Plan, scores: list[Score]) -> Exception:
    for score in scores:
        if score.status == Status.NOT_CONVERGED:
            return ConvergenceError(f"No table has a value. {plan.method.explain(score.cause, failed=True)}")
    if any(score.status == Status.OVERLOADED for score in scores):
        return UnstableError(
            "The queues grow without bound under every table that was tried. Raise the limits or most_visits, or "
            "lower the load."
        )
    return ModelError(
        "No table of names gives a valid network in which the metric is finite. Check that customers arrive, "
        "and give the switch-overs to the queues or in switchovers, and not only to single visits."
    )
