"""Warnings for paths that are valid, but do not do what they seem to: they change nothing, or more than they name."""

from collections.abc import Container, Iterable, Mapping, Sequence

from fastpoll._caching import cached_property
from fastpoll._errors import warn_inaccurate
from fastpoll._model.model import Model
from fastpoll._model.parts.sources import POSITIONS, Source
from fastpoll._model.parts.visits import Visit
from fastpoll._model.paths.parameters import locate
from fastpoll._model.paths.targets import LISTED, OF_PAIR, OF_VISIT, Target

_OWN = {"switchover": "switch-over", "discipline": "discipline"}  # what a visit may override, and its name in a text
_RATES = ("arrival_rate", "interarrival", *POSITIONS)
_MOST_NAMED = 3  # paths in one warning

TargetsByPath = Mapping[str, Sequence[Target]]


def warn_of_effects(model: Model, varied: Iterable[str], optional: Container[str] = ()) -> None:
    """For paths that are varied together. Some scenarios leave out those that are `optional`."""
    paths = {path: locate(model, path) for path in varied}
    sets_table = any(targets[0].field == "visits" for targets in paths.values())
    _warn_of_reasons(_overwritten(paths, optional))
    # The tables of a sweep override nothing. Without overrides a network may be invalid, so it is not built.
    warn_of_changes(model, paths, model, () if sets_table else model._own_visits or ())


def warn_of_separate_effects(model: Model, varied: Iterable[str]) -> None:
    """For paths of which each is varied alone."""
    paths = {path: locate(model, path) for path in varied}
    _warn_of_reasons(_Usage(model, model._own_visits or (), ()).reasons(paths))


def warn_of_changes(model: Model, paths: TargetsByPath, changed: Model, visits: Sequence[Visit]) -> None:
    """For paths that turn `model` into `changed`, with this table. An empty one overrides nothing."""
    varied = [target for targets in paths.values() for target in targets]
    if any(target.field == "visits" for target in varied):
        _warn_of_lost_overrides(model, visits)
    # A network that is not changed yet is about to be swept, and then any queue may come to follow any other.
    is_open = changed is model and any(target.field == "visits" for target in varied)
    usage = _Usage(changed, visits, varied, any_sequence=is_open)
    _warn_of_reasons(usage.reasons(paths))


def _warn_of_reasons(reasons: dict[str, str]) -> None:
    for reason in dict.fromkeys(reasons.values()):
        paths = [path for path in reasons if reasons[path] == reason]
        more = f" and {len(paths) - _MOST_NAMED:,} more" if len(paths) > _MOST_NAMED else ""
        subject = "this path has" if len(paths) == 1 else "these paths have"
        warn_inaccurate(f"{', '.join(paths[:_MOST_NAMED])}{more}: {subject} no effect, because {reason}")


def _warn_of_lost_overrides(model: Model, visits: Sequence[Visit]) -> None:
    """A new table that has overrides of its own was written by someone who knows of them."""
    if not model._own_visits or visits is model._own_visits:
        return
    for key, name in _OWN.items():
        otherwise = (
            model._switchover_between(*leg) if key == "switchover" else model.queues[leg[0]].discipline
            for leg in model._legs
        )
        lost = sum(getattr(visit, key) not in (None, x) for visit, x in zip(model._own_visits, otherwise, strict=True))
        if lost and all(getattr(visit, key) is None for visit in visits):
            usual = f"its queue's {name}" + ", or that of switchovers" * (key == "switchover" and bool(model._matrix))
            warn_inaccurate(
                f"visits: the network's table gives {lost:,} of its visits a {name} of their own, and a table of names "
                f"drops these. Every visit then has {usual}. To keep them, set each table with its "
                f'overrides, as in [{{"queue": ..., "{key}": ...}}, ...], outside a sweep.'
            )


def _overwritten(paths: TargetsByPath, optional: Container[str]) -> dict[str, str]:
    """The paths whose parameters are all set again by later ones."""
    found: dict[str, str] = {}
    later: set[Target] = set()
    for path in reversed(list(paths)):
        if later.issuperset(paths[path]):
            found[path] = "later paths set the same parameters again. Put the general path before the particular one."
        later.update(() if path in optional else paths[path])
    return found


class _Usage:
    """Which parameters of a network nothing reads, whatever values the `varied` ones take."""

    def __init__(
        self, model: Model, table: Sequence[Visit], varied: Sequence[Target], *, any_sequence: bool = False
    ) -> None:
        self._model, self._table, self._varied = model, table, varied
        self._any_sequence = any_sequence or model.skip_empty

    def reasons(self, paths: TargetsByPath) -> dict[str, str]:
        """Why each path has no effect, and what to do, for those of which no parameter is read."""
        return {path: self._reason(targets[0]) for path, targets in paths.items() if all(map(self._reason, targets))}

    def _reason(self, target: Target) -> str:
        model, key, q = self._model, target.key, target.queue
        if key in _OWN and self._table and all(getattr(visit, key) is not None for visit in self._visits[q]):
            return (
                f"every visit there has a {_OWN[key]} of its own, which overrides the queue's. Change those "
                "in the table of visits, or remove them."
            )
        if key == "switchover" and self._has_only_pairs(q):
            return (
                "switchovers has a time for each queue that comes next, which overrides the queue's own. Change those, "
                "as in 'switchovers.*.*.mean'."
            )
        if key == OF_PAIR and target.other not in self._next_queues(q):
            return (
                "the server never goes straight from the one queue to the other, or only after a visit with a "
                "switch-over of its own. Change the table of visits, or name another pair."
            )
        if key == "service" and model.classes and q in self._served_by_class_times and q not in self._reached:
            return (
                "all who are served there belong to classes with a service time of their own, which overrides the "
                "queue's. Change that of the classes, or remove it."
            )
        if key == "routing" and model.classes and q not in self._reached:
            return "only customers of no class follow that routing, and none come there. Change the route of a class."
        # A network that no one comes to is still being built.
        if key == "batch" and not self._has_arrivals(q) and (self._reached or model.classes):
            return "no batch arrives there from outside. Give the queue an arrival rate."
        if target.field == "interarrival.scv" and not self._has_rate(q):
            return "no one arrives there from outside. Give the queue an arrival rate."
        if key == "rate_during_switchover" and target.other not in self._timed_switchovers:
            return "that switch-over takes no time. Give it some, or name another."
        if (key == "arrival_rate" or key in LISTED) and self._has_rates_everywhere(
            getattr(model, key if key in LISTED else "queues")[q]
        ):
            return (
                "rate_during_visit and rate_during_switchover override that rate wherever the server is. Change those, "
                "or remove some."
            )
        return ""

    @cached_property
    def _varied_keys(self) -> set[tuple[str, int]]:
        return {(target.key, target.queue) for target in self._varied}

    @cached_property
    def _visits(self) -> list[list[Visit]]:
        """By queue."""
        found: list[list[Visit]] = [[] for _ in self._model.queues]
        for visit in self._table or map(Visit, self._model.names):
            found[self._model._index(visit.queue)].append(visit)
        return found

    @cached_property
    def _successors(self) -> dict[int, set[int]]:
        """By queue, those that come after its visits that have no switch-over of their own."""
        own = {target.other for target in self._varied if target.key == OF_VISIT and target.parameter}
        own.update(k for k, visit in enumerate(self._table) if visit.switchover is not None)
        found: dict[int, set[int]] = {}
        for k, (source, target) in enumerate(self._model._legs):
            if k not in own:
                found.setdefault(source, set()).add(target)
        return found

    def _next_queues(self, q: int) -> set[int]:
        found = self._successors.get(q, set())
        return found | (set(range(len(self._model))) - {q}) if found and self._any_sequence else found

    def _has_only_pairs(self, q: int) -> bool:
        following = self._next_queues(q) if self._pairs else ()
        return bool(following) and all((q, other) in self._pairs for other in following)

    @cached_property
    def _pairs(self) -> set[tuple[int, int]]:
        return {*self._model._matrix, *((t.queue, t.other) for t in self._varied if t.key == OF_PAIR and t.parameter)}

    @cached_property
    def _timed_switchovers(self) -> set[int]:
        """The queues after which the server may spend time. If he need not spend any, he idles after all of them."""
        model = self._model
        varied = {q for key, q in self._varied_keys if key in ("switchover", OF_PAIR, OF_VISIT)}
        timed = {
            q
            for q, visits in enumerate(self._visits)
            if any(visit.switchover and visit.switchover.mean for visit in visits)
            or any(model._switchover_between(q, other).mean for other in self._next_queues(q))
        }
        return timed | varied if timed - varied else set(range(len(model)))

    def _has_rates_everywhere(self, source: Source) -> bool:
        names = self._model.names
        return len(source.rate_during_visit) == len(names) and all(
            names[q] in source.rate_during_switchover for q in self._timed_switchovers
        )

    def _has_rate(self, q: int) -> bool:
        fields = {target.field for target in self._varied if target.queue == q}
        return bool(self._model.queues[q].arrival_rate or fields & {"arrival_rate", "interarrival.mean"})

    def _has_arrivals(self, q: int) -> bool:
        rates = self._model.queues[q]._all_rates()
        return any(rate for _, rate in rates) or any((key, q) in self._varied_keys for key in _RATES)

    @cached_property
    def _served_by_class_times(self) -> set[int]:
        """The queues that classes come to, always with a service time of their own."""
        own: dict[str | int, bool] = {}
        for kind in self._model.classes:
            for queue, service in kind.route or [(name, None) for name in kind._moves()]:
                own[queue] = own.get(queue, True) and (service is not None or queue in kind.service)
        return {self._model._index(queue) for queue, always in own.items() if always}

    @cached_property
    def _reached(self) -> set[int]:
        """The queues that customers of no class may come to."""
        model = self._model
        pending = [model._index(name) for order in model.arrivals for name in order.batch]
        for q, queue in enumerate(model.queues):
            if self._has_arrivals(q) or queue.overhead.mean or ("overhead", q) in self._varied_keys:
                pending.append(q)
        new_routes: dict[int, list[int]] = {}
        for target in self._varied:
            if target.key == "routing":
                new_routes.setdefault(target.queue, []).append(target.other)
        reached: set[int] = set()
        while pending:
            if (q := pending.pop()) not in reached:
                reached.add(q)
                pending += model._targets[model._starts[q] : model._starts[q + 1]].tolist() + new_routes.get(q, [])
        return reached
