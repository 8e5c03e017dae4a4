"""The search for states that can never be left, shared by routing and phase-type distributions."""

from collections.abc import Iterable, Sequence


def trapped(successors: Sequence[Iterable[int]], exits: Sequence[int]) -> list[int]:
    """The nodes from which no path leads to one of the `exits`."""
    if len(exits) == len(successors):
        return []
    predecessors: list[list[int]] = [[] for _ in successors]
    for node, targets in enumerate(successors):
        for target in targets:
            predecessors[target].append(node)
    free, pending = set(exits), list(exits)
    while pending:
        for node in predecessors[pending.pop()]:
            if node not in free:
                free.add(node)
                pending.append(node)
    return [node for node in range(len(successors)) if node not in free]
