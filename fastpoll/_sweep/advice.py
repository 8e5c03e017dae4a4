"""What `rtol` would do for a long sweep."""

import sys
from typing import TYPE_CHECKING

from fastpoll._sweep.blocks import Block, count
from fastpoll._sweep.design import Design
from fastpoll._sweep.runners.work import compute

if TYPE_CHECKING:
    from fastpoll._scenarios.plan import Plan

_LONG_SECONDS = 60.0
_TIMED_SECONDS = 0.5  # of work, before its pace is trusted
_RTOL = 1e-3
_WORTH_SAYING = 1.5  # times faster


class Advice:
    """Says once, on stderr, how much sooner a sweep at the default accuracy would end with three digits."""

    def __init__(self, plan: "Plan", design: Design, scenarios: int, measures: bool) -> None:
        """It `measures` the gain on some scenarios, unless the kernels run elsewhere."""
        self._design, self._scenarios, self._measures = design, scenarios, measures
        is_default = plan.accuracy.rtol is None and plan.sampling is None
        self._pending = [plan] if is_default and any(m.gains_from_rtol for m in plan.parsed) else []
        self._timed, self._seconds = 0, 0.0

    def record(self, block: Block, seconds: float, threads: int) -> None:
        """Any thread may call this with a block that is done."""
        self._timed, self._seconds = self._timed + count(block), self._seconds + seconds
        expected = self._seconds / self._timed * self._scenarios / threads
        if self._seconds < _TIMED_SECONDS or expected < _LONG_SECONDS:
            return
        try:
            plan = self._pending.pop()  # only one thread can
        except IndexError:
            return
        effect = "which often takes a tenth of the time or less"
        if self._measures:
            gain = (
                seconds / compute(plan.with_accuracy(plan.accuracy._replace(rtol=_RTOL)), self._design[block]).seconds
            )
            if gain < _WORTH_SAYING:
                return
            effect = f"and it would take about {_duration(expected / gain)}"
        if sys.stderr is not None:
            print(
                f"fastpoll: this sweep takes about {_duration(expected)} at the default accuracy. With rtol={_RTOL:g} "
                f"(--rtol {_RTOL:g}) its percentiles and moments get three digits, {effect}.",
                file=sys.stderr,
            )


def _duration(seconds: float) -> str:
    for unit, size in ("hours", 3600), ("minutes", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.2g} seconds" if seconds < 10 else f"{seconds:.0f} seconds"
