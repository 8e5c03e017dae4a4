"""The search among tables that are too many to try."""

import random
from collections.abc import Sequence
from itertools import cycle, islice

from fastpoll._decisions.tables.moves import Moves
from fastpoll._decisions.tables.objective import Objective
from fastpoll._decisions.tables.space import Table

_CHAINS = 32  # that are annealed side by side, so that each call of the kernels has many tables
_SWEEPS = 100  # the fewest steps of a chain. With a small budget, the chains are fewer
# A step that is worse by so many times one visit's share of the value is taken one time in e, at first and at last.
_HOTTEST, _COLDEST = 0.7, 0.04
_FEW_QUEUES = 10  # with more, the steps do not suffice to cool down from there, so it begins cooler in proportion
_THOROUGH = 100  # steps for each pair of visits. With fewer it does so too, or it would only lose its starts
_SELECTIONS = 4  # how often the worst quarter of the chains is replaced by the best. With more, all end alike
_ROUNDS = 8  # in which the dear metric goes to the neighbours of its own best table
_BATCH = 64  # neighbours, of which a descent takes the best


def explore(objective: Objective, moves: Moves, starts: Sequence[Table], steps: int, rng: random.Random) -> None:
    """Anneal, and spend the last fifth of the steps on descents from the best tables. The objective keeps them all."""
    ends = _anneal(objective, moves, starts, steps * 4 // 5, rng)
    left = steps // 5
    for table in dict.fromkeys([objective.ranking()[0], *ends]):
        left -= _descend(objective, moves, table, left)


def _anneal(objective: Objective, moves: Moves, starts: Sequence[Table], steps: int, rng: random.Random) -> list[Table]:
    """Simulated annealing of a population. Returns where its chains end, the best first."""
    objective(starts)
    count = min(max(steps // _SWEEPS, 4), _CHAINS)
    chains = list(islice(cycle(objective.ranking(starts)), count))
    values, sweeps, visits = objective(chains), max(steps // count, 1), len(chains[0])
    hottest = max(_HOTTEST * min(steps / (_THOROUGH * visits**2), _FEW_QUEUES / len(set(chains[0])), 1), _COLDEST)
    for sweep in range(1, sweeps + 1):
        temperature = hottest * (_COLDEST / hottest) ** (sweep / sweeps) / visits
        proposals = [moves.random(table) for table in chains]
        for k, value in enumerate(objective(proposals)):
            if value <= values[k] or value - values[k] < temperature * abs(values[k]) * rng.expovariate(1):
                chains[k], values[k] = proposals[k], value
        if sweep % max(sweeps // _SELECTIONS, 1) == 0:
            chains = objective.ranking(chains)
            chains[-(count // 4) :] = chains[: count // 4]
            values = objective(chains)
    return objective.ranking(chains)


def _descend(objective: Objective, moves: Moves, table: Table, steps: int) -> int:
    """Go on to better neighbours until there is none, or the steps are spent. Returns how many were."""
    pending, spent = moves.neighbours(table), 0
    while spent < steps and (batch := list(islice(pending, min(_BATCH, steps - spent)))):
        objective(batch)
        spent += len(batch)
        if (best := objective.ranking([table, *batch])[0]) != table:
            table, pending = best, moves.neighbours(best)
    return spent


def refine(dear: Objective, screen: Objective, moves: Moves, tables: int, looks: int) -> None:
    """Spend the dear metric on so many more tables: half on the best of the screen, and half near its own best.

    There the screen `looks` at so many neighbours of the leading table, and passes on those that it likes most.
    """
    dear(screen.ranking()[: (tables + 1) // 2])
    searched, rounds = set(), min(_ROUNDS, tables // 4)
    for _ in range(rounds):
        if (leader := next((x for x in dear.ranking() if x not in searched), None)) is None:
            return
        searched.add(leader)
        near = [x for x in islice(moves.neighbours(leader), looks) if x not in dear.scores]
        screen(near)
        dear(screen.ranking(near)[: tables // 2 // rounds])
