"""Derivatives through the kernels' own recursions, packed for them."""

from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from fastpoll._derivatives.tapes import MOST_PARAMETERS, new_tape, tapes
from fastpoll._engine import packing
from fastpoll._engine.pool import Pool
from fastpoll._interrupts import UNWATCHED, Watch, call_interruptibly, watch_for
from fastpoll._laws.base import Floats
from fastpoll._scenarios.exact import Exact
from fastpoll._scenarios.method import Outcome, Statuses, put_rows
from fastpoll._scenarios.packed import Packed
from fastpoll_kernels.compiling.compiler import address_of
from fastpoll_kernels.compiling.lanes.binding import TAPED_SCALAR
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Variety
from fastpoll_kernels.derivatives import forward, reverse
from fastpoll_kernels.derivatives.cells import Carrier, Todo
from fastpoll_kernels.evaluation import sweeps
from fastpoll_kernels.evaluation.sweeps import NOTE_LENGTH, Sweep
from fastpoll_kernels.inversion.linearisation import Linearisation
from fastpoll_kernels.inversion.points import Points
from fastpoll_kernels.inversion.smoothing.sums import SmoothSum
from fastpoll_kernels.status import Status

_FEW_PARAMETERS = 4  # with more, reverse mode is the quicker
_ROUGH_NODES = 3072  # for a probability that only gives its derivatives their scale


class _Records(NamedTuple):
    sweep: Sweep
    carrier: Carrier


def _new_records(packed: Packed, carrier: Any) -> _Records:
    sweep, scenario = packed.new_sweep(may_use_little=False), packed._scenario("complex128", carrier)
    notes = np.zeros(sweep.metrics.count * sweep.metrics.queue_count * NOTE_LENGTH)
    sweep.update(linearises=1, notes=notes, fourier=SmoothSum(), linear=Linearisation())
    query, floats = packed.new_query(scenario), sweep.scenario.solution
    scenario.solution.scratch.update(float_net=floats.net, float_balance=floats.balance)
    carrying = Carrier(
        scenario._variety,
        scenario=scenario,
        query=query,
        points=Points(),
        block=np.empty(WIDTH, np.complex128),
        run=address_of(sweeps.run, sweep),
        **packed.link(query, packed._wanted.metrics, describe=False),
    )
    return _Records(sweep, carrying)


def _for_each_scenario(weights: Floats) -> Floats:
    """A scenario needs one cell, to show whether it is valid. Its weight here is not used, as the sum has no other."""
    weights = weights.copy()
    weights[~weights.any(axis=(1, 2)), 0, 0] = 1.0
    return weights


class Recursions:
    """Safe to share between threads."""

    def __init__(self, exact: Exact) -> None:
        self._exact = exact
        self._pools: WeakKeyDictionary[Packed, dict[Any, Pool[_Records]]] = WeakKeyDictionary()

    def __call__(self, x: Floats, needed: bool, weights: Floats | None) -> tuple[Outcome, Floats, Statuses]:
        """The values, which are rough unless they are `needed`; their derivatives; and a `Todo` for each of those.

        With `weights`, by scenario, metric and queue, only the weighted sum of the derivatives has a meaning.
        """
        exact, watch, x = self._exact, watch_for(True), np.array(x, np.float64, order="C")
        shape = (len(x), len(exact.wanted.metrics), len(exact.wanted.queues))
        weights = None if weights is None else _for_each_scenario(exact.weights_of_tails(weights))
        found = Outcome.blank(shape, None if weights is None else weights != 0)
        derivatives = np.full((*shape, x.shape[1]), np.nan)
        todo = np.full(derivatives.shape, Todo.THROUGH_KERNELS, np.int8)
        for packed, rows in exact.groups(x, watch):
            if packed is None:
                found.statuses[rows], todo[rows] = Status.INVALID_PARAMETER, Todo.NOTHING
                continue
            arrays = [array[rows] for array in (*found, derivatives, todo)]
            if _FEW_PARAMETERS < x.shape[1] <= MOST_PARAMETERS:
                self._in_reverse(packed, watch, needed, x[rows], arrays, None if weights is None else weights[rows])
            if x.shape[1] == 0 or arrays[-1].any():
                self._run(packed, None, [forward.differentiate], watch, needed, x[rows], arrays)
            put_rows((*found, derivatives, todo), rows, arrays)
        found = exact.as_asked(found)
        return found, exact.masses_of(derivatives), todo[:, : found.values.shape[1]]

    def _in_reverse(
        self, packed: Packed, watch: Watch, needed: bool, x: Floats, arrays: list[Any], weights: Floats | None
    ) -> None:
        together = 1 if weights is None else weights[0].size
        with tapes.borrow(new_tape) as (tape, _):
            recording = reverse.Recording(
                Variety("complex128", carrier=TAPED_SCALAR),
                tape=tape,
                row=np.zeros(x.shape[1], np.complex128),
                opens=np.zeros(x.shape[1], np.int64),
                together=together,
                weights=np.ones(arrays[0].shape) if weights is None else np.ascontiguousarray(weights),
                seeded=np.empty(together, np.int64),
            )
            self._run(packed, tape, [reverse.differentiate, recording], watch, needed, x, arrays)

    def _run(
        self, packed: Packed, tape: Any, call: list[Any], watch: Watch, needed: bool, x: Floats, arrays: list[Any]
    ) -> None:
        """Records that have been on one tape hold its addresses, and so go on no other."""
        kernel, *more = call
        pool = self._pools.setdefault(packed, {}).setdefault(tape, Pool())
        with (
            pool.borrow(lambda: _new_records(packed, tape and TAPED_SCALAR)) as (sweep, carrier),
            packed.set_to(sweep, x, watch, Outcome(*arrays[:3])),
        ):
            carrier.update(
                rows=len(x), needs_values=needed, jacobian=arrays[3], todo=arrays[4], progress=watch.progress
            )
            if packed._inverts and not needed:
                sweep.evaluation.request.curve_nodes = _ROUGH_NODES
            solutions = sweep.scenario.solution, carrier.scenario.solution
            for solution in solutions:  # the progress is that of the derivatives
                solution.scratch.update(cancel=watch.cancel, progress=UNWATCHED.progress)
            packing.with_memory(lambda: call_interruptibly(watch, kernel, sweep, carrier, *more), *solutions)
