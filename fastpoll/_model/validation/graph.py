"""The states that can be reached, and those that can never be left, for routing and phase-type distributions.

`scipy.sparse.csgraph` is not used, because importing it takes longer than importing fastpoll, and one search with it
takes most of the time that building a small network does.
"""

from collections.abc import Iterable, Mapping, Sequence


def reachable(successors: Sequence[Iterable[int]], starts: Iterable[int]) -> set[int]:
    """The nodes to which a path leads from one of the `starts`, with those themselves."""
    pending = list(starts)
    found = set(pending)
    while pending:
        for node in successors[pending.pop()]:
            if node not in found:
                found.add(node)
                pending.append(node)
    return found


def trapped(successors: Sequence[Iterable[int]], exits: Sequence[int]) -> list[int]:
    """The nodes from which no path leads to one of the `exits`."""
    if len(exits) == len(successors):
        return []
    predecessors: list[list[int]] = [[] for _ in successors]
    for node, targets in enumerate(successors):
        for target in targets:
            predecessors[target].append(node)
    free = reachable(predecessors, exits)
    return [node for node in range(len(successors)) if node not in free]


def trapped_among(successors: Mapping[str, Iterable[str]], exits: Iterable[str]) -> list[str]:
    """The same for nodes that have names. Every node is a key of `successors`."""
    names = list(successors)
    number = {name: k for k, name in enumerate(names)}
    numbered = [[number[target] for target in targets] for targets in successors.values()]
    return [names[k] for k in trapped(numbered, [number[name] for name in exits])]
