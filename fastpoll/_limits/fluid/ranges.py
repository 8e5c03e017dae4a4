"""Sums over many ranges of an array, by a binary tree.

Differences of a running total would lose the small sums, and would not show which entries a sum depends on. The tree's
root is node 1, node k has the children 2k and 2k + 1, and the array's entries are the first leaves.
"""

from collections.abc import Iterator

import numpy as np

from fastpoll._engine.translation.lines import Integers
from fastpoll._laws.base import Floats


def first_leaf(size: int) -> int:
    """Also the number of leaves."""
    return 1 << (size - 1).bit_length()


def tree(values: Floats) -> Floats:
    """The sum under each node."""
    level = first_leaf(len(values))
    nodes = np.zeros(2 * level)
    nodes[level : level + len(values)] = values
    while level > 1:
        nodes[level // 2 : level] = nodes[level : 2 * level : 2] + nodes[level + 1 : 2 * level : 2]
        level //= 2
    return nodes


def cover(size: int, starts: Integers, ends: Integers) -> Iterator[tuple[Integers, Integers]]:
    """The nodes that make up the ranges. Each batch has the indices of some ranges, and one node for each."""
    ranges, low, high = np.arange(len(starts)), starts + first_leaf(size), ends + first_leaf(size)
    while (left := low < high).any():
        ranges, low, high = ranges[left], low[left], high[left]
        for bound, node in ((low, low), (high, high - 1)):
            odd = bound & 1 == 1
            yield ranges[odd], node[odd]
        low, high = (low + 1) >> 1, high >> 1


def sums(values: Floats, starts: Integers, ends: Integers) -> Floats:
    """The sum of `values[start:end]` for each range."""
    nodes, totals = tree(values), np.zeros(len(starts))
    for ranges, parts in cover(len(values), starts, ends):
        totals[ranges] += nodes[parts]
    return totals


def overlaps(size: int, starts: Integers, ends: Integers, values: Floats) -> Floats:
    """For each of `size` entries, the sum of the values of the ranges that hold it."""
    leaves = first_leaf(size)
    nodes, level = np.zeros(2 * leaves), 1
    for ranges, parts in cover(size, starts, ends):
        nodes += totals(parts, values[ranges], len(nodes))
    while level < leaves:
        nodes[2 * level : 4 * level] += nodes[level : 2 * level].repeat(2)
        level *= 2
    return nodes[leaves : leaves + size]


def members(starts: Integers | int, counts: Integers) -> tuple[Integers, Integers]:
    """For all ranges of these starts and sizes in turn: the range of each member, and the member."""
    ranges = np.repeat(np.arange(len(counts)), counts)
    return ranges, np.arange(len(ranges)) + (starts + counts - counts.cumsum())[ranges]


def totals(groups: Integers, values: Floats, count: int) -> Floats:
    """The sum of the values in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)
