"""The gamma law of the backlog in heavy traffic, and which results of the fluid cycle it turns into limits."""

import numpy as np

from fastpoll._engine.system import System
from fastpoll._engine.translation.lines import Integers
from fastpoll._errors import ModelError, NoLimitError
from fastpoll._laws.base import Floats
from fastpoll._limits.fluid.cycle import MeanCycle
from fastpoll._limits.fluid.graphs import Mask
from fastpoll._limits.fluid.work import Workload
from fastpoll._model.simulated import simulated_keys


class Backlog:
    """As a rule, a result is the backlog's gamma variable times its value in the fluid cycle. There are two exceptions.

    If all work is at one exhaustive queue, that is an M/G/1 queue with vacations, feedback and priorities. Its lowest
    line holds the backlog, and whatever grows with a visit has no limit. And if several backlogs take turns in one
    line, their sum has the usual law, but each cycle sees only one of them.

    Attributes:
        alpha: α, the shape of the gamma law.
    """

    def __init__(self, model: System, work: Workload, cycle: MeanCycle) -> None:
        self._model, self._machine, self._work, self._cycle = model, model._machine, work, cycle
        if not work.variance:
            cause = "slotted: at load 1 a batch would come in every slot, and"
            if any(simulated_keys(model)):
                cause = "interarrival: with constant gaps, constant services and fixed routes,"
            raise ModelError(
                f"{cause} nothing would be left to chance, so the gamma laws of heavy traffic do not apply. "
                f"{self._instead} at a load near 1, or give some time a small spread."
            )
        self._lowest = int(np.flatnonzero(cycle.critical)[-1])  # the critical line of the lowest priority
        if cycle.families > 1 and np.count_nonzero(cycle.critical | (work.flows * work.services > 0)) > 1:
            raise self.refusal("")
        self.alpha, self._scale = 0.0, 0.0
        if cycle.families:
            delta = cycle.backlog()
            self.alpha, self._scale = 2 * cycle.immigration() * delta / work.variance, work.variance / (2 * delta)

    def of_cycle(self, what: str, visits: int = 1) -> tuple[float, float]:
        """The shape and the scale of the length of the machine's cycle, for the stretches between so many visits."""
        families = self._cycle.families
        if not families or (
            families > 1 and max(visits, int(np.count_nonzero(self._cycle.phases.line == self._lowest))) > 1
        ):
            raise self.refusal(what)
        return self.alpha / families, self._scale * families

    def waits(self, biased: bool) -> tuple[Floats, Mask]:
        """What multiplies the gamma variable in each window's waits, and the windows whose waits have no limit."""
        cycle, work, lines = self._cycle, self._work, self._machine.lines
        waiting, behind_all = cycle.waits.sum(axis=0) > 0, (cycle.windows.line == self._lowest) & biased
        if cycle.families:
            return cycle.waits * self._scale, waiting & ~behind_all & (cycle.families > 1)
        busy = (work.flows * work.services)[lines.at(lines.queue[self._lowest])].sum()
        return np.tile(behind_all * self._mean_in_lowest * busy / work.flows[self._lowest], (2, 1)), waiting

    def counts(self, lines: Mask, what: str, counted: Integers) -> Floats:
        """What multiplies the gamma variable in the number in some lines, at the start and at the end of each phase.

        Args:
            lines: Those whose customers count.
            what: The result's name, for a refusal.
            counted: The ends at which it is ever observed, as flat indices.
        """
        cycle, lowest = self._cycle, np.arange(len(lines)) == self._lowest
        if cycle.families != 1 and cycle.present(lines & ~(lowest & bool(cycle.families))).ravel()[counted].any():
            raise self.refusal(what)
        if cycle.families:
            return cycle.present(lines) * self._scale
        return cycle.endless(self._lowest) * lines[self._lowest] * np.full((2, 1), self._mean_in_lowest)

    @property
    def _mean_in_lowest(self) -> float:
        """The limit of 1 − ρ times the mean number in an M/G/1 queue."""
        return float(self._work.variance / 2 / self._work.remaining[self._lowest])

    @property
    def _instead(self) -> str:
        return "Use simulate" if any(simulated_keys(self._model)) else "Use the exact results"

    def refusal(self, what: str) -> NoLimitError:
        families, machine = self._cycle.families, self._machine
        if not families:
            name = self._model.names[machine.lines.queue[self._lowest]]
            return NoLimitError(
                f"All work{' that sustains the load' * bool(machine.exceptions)} is at the exhaustive queue {name!r}, "
                f"whose busy periods outgrow 1/(1 − ρ), so {what} has no heavy-traffic limit. "
                f"{self._instead} at a load near 1."
            )
        if machine.is_plain:
            cause = "customers pass through queues with no service time in such a way that work returns only every"
            cause += f" {families} cycles"
            remedy = ", or give those queues a service time above 0"
        else:
            cause = f"gates or routes split the work into {families} backlogs that take turns and never mix"
            remedy = ""
        return NoLimitError(
            f"No heavy-traffic limit is available{f' for {what}' * bool(what)}: {cause}, so successive cycles differ "
            f"in length. {self._instead} at a load near 1{remedy}."
        )
