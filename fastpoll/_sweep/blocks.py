"""Cutting an array of scenarios into blocks. A block is a slice along each dimension."""

import math
from collections.abc import Iterator
from itertools import product

Shape = tuple[int, ...]
Block = tuple[slice, ...]


def extent(block: Block) -> Shape:
    return tuple(part.stop - part.start for part in block)


def count(block: Block) -> int:
    return math.prod(extent(block))


def block_from(shape: Shape, start: int, most: int) -> Block:
    """The largest block of at most `most` consecutive scenarios, in C order, that begins with number `start`."""
    parts = []
    for length in reversed(shape):
        start, first = divmod(start, length)
        taken = min(max(most, 1), length - first)
        parts.append(slice(first, first + taken))
        most = most // length if taken == length else 1
    return tuple(reversed(parts))


def chunk_shape(shape: Shape, most: int) -> Shape:
    """A shape of at most `most` scenarios that tiles the array with little left over."""
    widest = extent(block_from(shape, 0, most))
    return tuple(math.ceil(length / math.ceil(length / width)) for length, width in zip(shape, widest, strict=True))


def tiles(shape: Shape, chunk: Shape) -> Iterator[Block]:
    """The chunks of an array, in C order."""
    for corner in product(*(range(0, length, width) for length, width in zip(shape, chunk, strict=True))):
        yield tuple(slice(k, min(k + width, length)) for k, width, length in zip(corner, chunk, shape, strict=True))
