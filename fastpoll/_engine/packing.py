"""A machine as the kernels' records, and the memory that they work in."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from fastpoll._engine import tables
from fastpoll._engine.translation.machine import Machine
from fastpoll._engine.translation.steps import LAID_OUT
from fastpoll._errors import ModelError
from fastpoll._interrupts import UNWATCHED, Watch
from fastpoll._model.validation import limits
from fastpoll_kernels.compiling.lanes.algebra import TERMS
from fastpoll_kernels.compiling.lanes.llvm import WIDTH
from fastpoll_kernels.compiling.records import Variety, aligned
from fastpoll_kernels.means.lyapunov import MOST_LEVELS
from fastpoll_kernels.means.occupancy import matrix_capacity, state_length
from fastpoll_kernels.network import forward
from fastpoll_kernels.network.coefficients import RATES, Coefficients, Derived
from fastpoll_kernels.network.layout import StepLayout
from fastpoll_kernels.network.mean_cycle import EXTRA_VARIABLES, SECTIONS
from fastpoll_kernels.network.moves import WORDS, Moves
from fastpoll_kernels.network.net import NONE, Net, Permanent, Streams
from fastpoll_kernels.network.solution import Balance, Closure, Scratch, Solution
from fastpoll_kernels.network.times import LONGEST_BLOCK, TAYLOR, Family, Times
from fastpoll_kernels.network.traffic import DENSE_SIZE
from fastpoll_kernels.status import Status
from fastpoll_kernels.transforms.branching.rows import row_length
from fastpoll_kernels.transforms.query import EVERY, Query

USUAL_CYCLES = 20  # in the products of one wait
_PER_STEP, _PER_ROUTE, _PER_VALUE = 40, 120, 5  # the simple transforms that those take
_MOST_BYTES = 4 * 2**30  # of one array that a kernel asks for
_SMALL = 100  # rooms, with which all powers of the cycle's matrix take a few megabytes
_USUAL_MOVES = 16  # of a step, besides its routes
_ONE_BY_ONE = "Ask for the queues that matter one by one, as in waiting_time(q).mean(), or use simulate."
_SECANT = 3  # numbers in one
_nets: WeakKeyDictionary[Machine, Net] = WeakKeyDictionary()


def _integers(values: Any) -> NDArray[np.int64]:
    return np.array(values, np.int64)


def _row_starts(rows: Any, count: int) -> NDArray[np.int64]:
    """For compressed rows, from the sorted row of each entry."""
    return np.searchsorted(_integers(rows), np.arange(count + 1))


def _times(machine: Machine, variety: Variety) -> Times:
    times, scalar = machine.times, variety.scalar
    families = [tables.family(time) for time in times]
    places, pool, end = {}, [np.zeros(1)], 1
    keys = [tables.key(time) if x in tables.TABULATED else None for time, x in zip(times, families, strict=True)]
    for time, key in zip(times, keys, strict=True):
        if key is not None and key not in places:
            pool.append(tables.table(time))
            places[key], end = end, end + len(pool[-1])
    table_at, joined = _integers([places.get(key, 0) for key in keys]), np.concatenate(pool)
    weights = 2 * _integers(joined[table_at]) * (_integers(families) == Family.FITTED)
    return Times(
        variety,
        count=len(times),
        family=_integers(families),
        mean=np.array([time.mean for time in times], scalar),
        scv=np.array(
            [0 if x in tables.WITHOUT_SCV else time.scv for time, x in zip(times, families, strict=True)], scalar
        ),
        rise=np.array([tables.rise(time) for time in times], scalar),
        table_at=table_at,
        tables=joined,
        weights_at=weights.cumsum() - weights,
        weights=np.empty(weights.sum() + 1, scalar),
        taylor=np.empty(len(times) * TAYLOR, scalar),
        taylor_reach=np.empty(len(times) * TAYLOR),
    )


def _streams(machine: Machine, variety: Variety) -> Streams:
    parts = [(k, line, size) for k, stream in enumerate(machine.streams) for line, size in stream.parts.items()]
    stream, line, size = _integers(parts).reshape(-1, 3).T.copy()
    joins, exceptions = np.argsort(line, kind="stable"), machine.exceptions
    is_steady = [not x.exceptions for x in machine.streams]
    return Streams(
        variety,
        count=len(machine.streams),
        slotted=machine.slotted,
        rate=np.array(
            [x.rate for x in machine.streams] + [machine.streams[k].exceptions[at] for at, k in exceptions],
            variety.scalar,
        ),
        parts=len(parts),
        first_part=_row_starts(stream, len(machine.streams)),
        stream=stream,
        line=line,
        size=size,
        first_join=_row_starts(line[joins], len(machine.rates)),
        joins=joins,
        exceptions=len(exceptions),
        first_exception=_row_starts([at for at, _ in exceptions], 2 * machine.queues),
        excepted=_integers([k for _, k in exceptions]),
        varying=is_steady.count(False),
        varying_first=np.argsort(is_steady, kind="stable"),
    )


def _permanent(machine: Machine, variety: Variety) -> Permanent:
    kinds = machine.permanent
    return Permanent(
        variety,
        count=len(kinds),
        population=np.array([kind.population for kind in kinds], float),
        first_room=np.cumsum([0, *(len(kind.rooms) for kind in kinds)]),
        rooms=np.concatenate([_integers([]), *(kind.rooms for kind in kinds)]),
        share=np.concatenate([[], *(kind.shares for kind in kinds)]),
    )


def arrays_of(layout: StepLayout) -> dict[str, NDArray[np.int64]]:
    """Those that a `Net` takes."""
    return {name: getattr(layout, name) for name in LAID_OUT}


def pack(machine: Machine, scalar: str = "float64", carrier: Any = None) -> Net:
    """With `complex128` the parameters can carry derivatives, by the complex step or as a `Variety.carrier` does."""
    lines, steps, variety = machine.lines, machine.steps, Variety(scalar, not machine.is_plain, carrier)
    net = Net(
        variety,
        times=_times(machine, variety),
        switchovers=len(steps.switchovers),
        queues=machine.queues,
        lines=len(lines),
        line_queue=lines.queue,
        line_class=lines.customer_class,
        starts=lines.starts,
        open_ends=lines.starts[1:],
        targets=lines.targets,
        shares=lines.shares.astype(scalar),
        rooms=len(machine.rates),
        room_line=steps.room_line,
        rate=machine.rates.astype(scalar),
        forced=machine.forced,
        steps=len(steps),
        visits=steps.layout.visits,
        rounds=steps.layout.rounds,
        passes=1,
        gates=machine.gates,
        **arrays_of(steps.layout),
    )
    if variety.general:
        net.streams, net.permanent = _streams(machine, variety), _permanent(machine, variety)
        closed = np.isin(lines.customer_class, [kind.customer_class for kind in machine.permanent])
        net.open_ends = np.where(closed, lines.starts[:-1], lines.starts[1:])
        sources = lines.sources
        net.passes = 1 + bool(((lines.targets < sources) & (lines.queue[lines.targets] == lines.queue[sources])).any())
    return net


def shared_net(machine: Machine) -> Net:
    """A machine's one `Net` without derivatives. Only its Taylor tables are ever written to, and always alike."""
    if machine not in _nets:
        _nets[machine] = pack(machine)
    return _nets[machine]


def _own(record: Any, *names: str) -> Any:
    return record.copy(**{name: getattr(record, name).copy() for name in names})


def own_times(net: Net) -> Any:
    """A copy of a net's times that may be changed."""
    return _own(net.times, "family", "mean", "scv", "rise")


def changeable_copy(net: Net) -> Net:
    """A copy with its own arrays for all that a scenario may change."""
    copy = _own(net, "rate", "shares", "action")
    copy.times = own_times(net)
    if net.general:
        copy.streams, copy.permanent = _own(net.streams, "rate"), _own(net.permanent, "population")
    return copy


def _coefficients(net: Net) -> Coefficients:
    streams = net.streams.count + net.streams.exceptions if net.general else 0
    seats = net.permanent.count + net.rounds * len(net.permanent.rooms) if net.general else 0
    kinds = len(Derived) if net.general else Derived.STRETCH + 1
    sizes = {"stream_rates": streams, "means": net.times.count, "variances": net.times.count}
    sizes |= {"shares": len(net.targets), "derived": kinds * net.lines, "seats": seats}
    *starts, end = accumulate(sizes.values(), initial=RATES + net.lines)
    return Coefficients(net._variety, table=np.empty(end, net.rate.dtype), **dict(zip(sizes, starts, strict=True)))


def _give_moves(moves: Moves, capacity: int) -> Moves:
    moves.words, moves.capacity = np.empty(WORDS * capacity, np.int32), capacity
    return moves


def new_solution(net: Net) -> Solution:
    """With room for the first moments."""
    variety, scalar, rooms = net._variety, net._variety.scalar, net.rooms
    moves = _USUAL_MOVES * (net.steps + net.lines) + len(net.targets)
    balance = Balance(
        variety,
        inflow=np.empty(rooms, scalar),
        flow=np.empty(net.lines, scalar),
        entered=np.empty(net.lines, np.int64),
        served=np.empty(net.first_service[-1], scalar),
        lengths=np.empty(net.rounds * rooms, scalar),
        coefficients=(coefficients := _coefficients(net)),
        moves=_give_moves(Moves(variety, table=coefficients.table), moves),
        sections=np.empty(SECTIONS * net.steps + 1, np.int64),
    )
    balance.own_rate, balance.own_share, balance.own_load = np.empty((3, net.steps), scalar)
    return Solution(variety, net=net, balance=balance, scratch=new_scratch(net))


def new_scratch(net: Net) -> Scratch:
    """Its vectors suffice for the closure and for the means, and for elimination in a small network."""
    n, scratch = net.rooms, Scratch(net._variety, cancel=UNWATCHED.cancel, progress=UNWATCHED.progress)
    for_closure = (3 * net.rounds + 5) * n + net.rounds + TERMS + EXTRA_VARIABLES
    _give_vectors(scratch, max(for_closure, (n + EXTRA_VARIABLES) * (min(n, DENSE_SIZE) + forward.VECTORS)))
    return scratch


def _give_vectors(scratch: Scratch, capacity: int) -> None:
    scratch.vectors, scratch.capacity = np.empty(capacity, scratch._variety.scalar), capacity


def _aligned_scalars(net: Net, count: int) -> Any:
    return aligned(count * net.rate.itemsize // 8).view(net.rate.dtype)


def _give_powers(solution: Solution, capacity: int) -> None:
    solution.scratch.powers, solution.scratch.powers_capacity = _aligned_scalars(solution.net, capacity), capacity


def _require_fitting(count: int, size: int, cause: str, remedy: str) -> int:
    """The count, if so many items of a size in bytes are not too many."""
    if count * size > _MOST_BYTES:
        raise ModelError(
            f"{cause} That takes {count * size / 2**30:,.1f} GiB, and the limit is {_MOST_BYTES >> 30} GiB. {remedy}"
        )
    return count


def _grow(solution: Solution) -> bool:
    """Give a solution what a kernel has found too short. Returns whether there was any such thing."""
    net, scratch, moves = solution.net, solution.scratch, solution.balance.moves
    places = f"{net.rooms:,} places to wait (queues, steps of classes' routes, and gates)"
    if moves.count > moves.capacity:
        cause = f"visits: one cycle has {moves.count:,} routes and arrivals to follow."
        remedy = "Use a shorter table, fewer routes, or fewer rates by position."
        _give_moves(moves, _require_fitting(moves.count, 4 * WORDS, cause, remedy)).count = 0
    elif scratch.needed > scratch.capacity:
        cause = f"routing: customers pass through {places} for so many cycles that their flows need a full matrix."
        remedy = "Use fewer and shorter routes of classes, or fewer gates."
        _give_vectors(scratch, _require_fitting(scratch.needed, net.rate.itemsize, cause, remedy))
    elif scratch.powers_needed > scratch.powers_capacity:
        cause = f"All second moments at once: customers pass through {places} for many cycles."
        _give_powers(solution, _require_fitting(scratch.powers_needed, net.rate.itemsize, cause, _ONE_BY_ONE))
    else:
        return False
    return True


def with_memory(run: Callable[[], int], *solutions: Solution) -> int:
    """Call a kernel, again and again while it asks for more memory. What cannot fit is refused."""
    while (status := run()) == Status.NEEDS_MEMORY and sum(map(_grow, solutions)):
        pass
    return status


def give_closure(solution: Solution) -> None:
    """Room for the closure, and for finding it."""
    net, scalar = solution.net, solution._variety.scalar
    solution.closure = Closure(
        solution._variety,
        weight=np.empty(net.rounds * net.rooms, scalar),
        tail=np.empty(net.rounds * TERMS, scalar),
        root=np.empty(net.rounds, scalar),
        reach=np.empty(net.rounds),
    )
    solution.scratch.curves = aligned(net.rounds * net.rooms * TERMS * net.rate.itemsize // 8)
    give_lanes(solution)


def give_lanes(solution: Solution) -> None:
    """The rows of numbers that one thread works in."""
    net, times, scratch = solution.net, solution.net.times, solution.scratch
    number = 2 * WIDTH * (net.rate.itemsize // 8)
    phases = int(times.tables[times.table_at[times.family == Family.PHASE_TYPE]].max(initial=0))
    phases = max(phases, LONGEST_BLOCK * bool((times.family == Family.DISCRETE).any()))
    row, lines = row_length(net), int(np.diff(net.first_service).max())
    sizes = {"star": row, "point": row, "kept": row, "starts": lines}
    sizes |= {"pair": _SECANT * row, "phases": _SECANT * phases, "group": _SECANT * lines}
    memory = aligned(sum(sizes.values()) * number)
    for name, size in sizes.items():
        setattr(scratch, name, memory)
        memory = memory[size * number :]
    scratch.memory = np.empty(2 * net.steps, np.int64)


def give_matrices(solution: Solution, extra: int = 0) -> None:
    """Room for the buffer occupancy equations, and for so many numbers after them."""
    net, scratch = solution.net, solution.scratch
    things = "queues" if net.rooms == net.queues else "places to wait (queues, steps of classes' routes, and gates)"
    limits.require_at_most(net.rooms, limits.QUEUES_AT_ONCE, "All second moments at once", things, _ONE_BY_ONE)
    scratch.matrices, scratch.waits = (
        _aligned_scalars(net, matrix_capacity(net.rooms) + extra),
        np.full(2 * net.rooms, np.nan, net.rate.dtype),
    )
    if net.rooms <= _SMALL:
        _give_powers(solution, MOST_LEVELS * state_length(net.rooms))
    if net.general:  # for one busy period, or for the arrivals in one period
        spare = _USUAL_MOVES * (net.lines + 1) + 3 * len(net.targets) + net.streams.count + net.streams.parts
        scratch.spare_moves = _give_moves(Moves(net._variety, table=solution.balance.moves.table), spare)


def point_cost(net: Net) -> float:
    """About how many simple transforms one point of a waiting time's takes."""
    times = net.times
    counts = times.tables[times.table_at]
    values = counts[times.family == Family.DISCRETE].sum() + (counts[times.family == Family.PHASE_TYPE] ** 2).sum()
    values += counts[times.family == Family.FITTED].sum()
    return _PER_STEP * net.steps * net.gates + (_PER_ROUTE * len(net.targets) + _PER_VALUE * values) * net.rounds


def install(watch: Watch, solution: Solution) -> None:
    if solution.scratch.cancel is not watch.cancel:
        solution.scratch.cancel, solution.scratch.progress = watch.cancel, watch.progress


def new_query(solution: Solution) -> Query:
    moments = np.empty(TERMS, solution._variety.scalar)
    return Query(
        solution._variety,
        solution=solution,
        moments=moments,
        customer_class=EVERY,
        visit=EVERY,
        stream=NONE,
        count_unit=1.0,
    )
