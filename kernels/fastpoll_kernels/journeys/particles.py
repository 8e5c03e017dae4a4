"""The paths of a tagged customer as particles, and how the unlikely ones are merged.

Going back from his exit, a particle has the key (exit, his line, his next line, …). Particles stand in the order of
their keys, each with the length of the key that it has in common with the one before. Those that are too light are
merged with their nearest of kin, until the group is heavy enough.

A merged particle has the mean state of its members, weighted by their probabilities. That is right to first order, and
leaves the transform that of a true law. A series is weighted by the members' own transforms, which is closer still.
"""

from typing import NamedTuple

from fastpoll_kernels.compiling.compiler import inline, routine, variant
from fastpoll_kernels.compiling.lanes.algebra import Series
from fastpoll_kernels.compiling.lanes.binding import Cells, Number, cells, having, like
from fastpoll_kernels.compiling.records import Floats, Ints, Record, Scalar, Scalars, offset

# The cells after a particle's row: his transform so far, the value of one who is ahead of him, that of one who is
# served in a gated step that he is crossing, and Σ.
TOTAL, AHEAD, FRONT, SIGMA, EXTRA_CELLS = 0, 1, 2, 3, 4
MIXED = 1 << 60  # the exit of a particle whose members had several
WHOLE_KEY = 1 << 60


class Particles(Record):
    capacity: int
    memory: Floats
    stride: int  # doubles for each particle
    row: int  # the cells of its row

    chance: Scalars  # of its path from here on
    line: Ints
    exit: Ints
    common: Ints
    left: Ints  # how many queues of a given path lie before this one
    born: Ints  # its generation
    joins: Ints  # the first age and the last at which he may have been routed to his line
    dies: Ints

    used: int  # slots that were ever taken
    free: Ints
    free_count: int
    alive: Ints
    alive_count: int
    fresh: Ints  # what `finish` leaves
    fresh_count: int
    lot: Ints  # a copy of that
    spare: Ints

    # The light groups that are still open, and the length of the key that each has in common.
    groups: Ints
    depths: Ints
    open_count: int
    shortest: int  # the least length in common since the last fresh particle

    merged: float  # the probability that was merged or dropped
    overflowed: int


class Rule(NamedTuple):
    """How one lot of particles is merged."""

    threshold: float  # a group with a lower probability is merged with its kin
    least: float  # and if all together are below this, they are dropped
    importance: float  # the probability for each unit of `chance`
    rooms: int
    numbers: bool  # or else particles are only counted


@inline
def row_of(particles: Particles, slot: int, kind: Number) -> Cells:
    return cells(offset(particles.memory, slot * particles.stride), kind)


@routine
def reset(particles: Particles) -> None:
    particles.used = particles.free_count = particles.alive_count = particles.fresh_count = particles.open_count = 0
    particles.merged, particles.overflowed, particles.shortest = 0.0, 0, 0


@routine
def take(particles: Particles) -> int:
    """A free slot. If there is none, the last one is used again, and the sweep is void."""
    if particles.free_count:
        particles.free_count -= 1
        return particles.free[particles.free_count]
    particles.overflowed |= particles.used + 1 == particles.capacity
    particles.used += 1 - particles.overflowed
    return particles.used - 1


@routine
def release(particles: Particles, slot: int) -> None:
    if not particles.overflowed:
        particles.free[particles.free_count] = slot
        particles.free_count += 1


@inline
def _weight(share: Scalar, chance: Scalar, total: Number, joint: Number) -> Number:
    return like(share, total)


@variant(_weight, having(Series))
def _weight_of_series(share: Scalar, chance: Scalar, total: Number, joint: Number) -> Number:
    return total / joint if chance.real > 0 else like(share, total)


@routine
def absorb(particles: Particles, group: int, slot: int, rule: Rule, kind: Number) -> None:
    particles.merged += rule.importance * min(particles.chance[group].real, particles.chance[slot].real)
    particles.chance[group] += particles.chance[slot]
    if rule.numbers:
        whole, member, n = row_of(particles, group, kind), row_of(particles, slot, kind), particles.row
        whole[n + TOTAL] += member[n + TOTAL]
        chance = particles.chance[group]
        weight = _weight(particles.chance[slot] / chance, chance, member[n + TOTAL], whole[n + TOTAL])
        for cell in range(rule.rooms):
            whole[cell] += (member[cell] - whole[cell]) * weight
        whole[n + AHEAD] += (member[n + AHEAD] - whole[n + AHEAD]) * weight
    release(particles, slot)


@routine
def _open(particles: Particles, slot: int, depth: int) -> None:
    particles.groups[particles.open_count], particles.depths[particles.open_count] = slot, depth
    particles.open_count += 1


@routine
def _close(particles: Particles, common: int, rule: Rule, kind: Number) -> None:
    """End the groups whose members have more in common than this."""
    while particles.open_count and particles.depths[particles.open_count - 1] > common:
        particles.open_count -= 1
        top = particles.open_count
        slot, depth = particles.groups[top], particles.depths[top]
        probability = rule.importance * particles.chance[slot].real
        if probability >= (rule.threshold if depth else rule.least):
            particles.common[slot], particles.shortest = min(particles.shortest, depth), depth
            particles.exit[slot] = particles.exit[slot] if depth else MIXED
            particles.fresh[particles.fresh_count] = slot
            particles.fresh_count += 1
        elif depth == 0:
            particles.merged += probability
            release(particles, slot)
        elif top and particles.depths[top - 1] >= common:
            absorb(particles, particles.groups[top - 1], slot, rule, kind)
        else:
            _open(particles, slot, max(common, 0))
    particles.shortest = min(particles.shortest, max(common, 0))


@routine
def offer(particles: Particles, slot: int, common: int, rule: Rule, kind: Number) -> None:
    """Add a particle to the lot, with the length of the key that it has in common with the last one."""
    if not particles.overflowed:
        _close(particles, common, rule, kind)
        _open(particles, slot, WHOLE_KEY)


@routine
def finish(particles: Particles, rule: Rule, kind: Number) -> int:
    """End the lot. Returns the number of its particles, which `fresh` then lists."""
    _close(particles, -1, rule, kind)
    count, particles.fresh_count = particles.fresh_count, 0
    return count


@routine
def enliven(particles: Particles, count: int) -> None:
    """Put the particles in `lot`, which all have one new line, among the living: each after the others of its exit."""
    old = new = 0
    if particles.overflowed:
        return
    for place in range(particles.alive_count + count):
        later = old == particles.alive_count
        if new < count and (later or particles.exit[particles.lot[new]] < particles.exit[particles.alive[old]]):
            slot, new = particles.lot[new], new + 1
            particles.common[slot] += 1
        else:
            slot, old = particles.alive[old], old + 1
        same_exit = place > 0 and particles.exit[particles.spare[place - 1]] == particles.exit[slot]
        particles.spare[place], particles.common[slot] = slot, max(particles.common[slot], 1) * same_exit
    particles.alive, particles.spare, particles.alive_count = particles.spare, particles.alive, old + new


@routine
def bury(particles: Particles, age: int) -> None:
    """Remove the particles that can have no children after an age."""
    kept, common = 0, WHOLE_KEY
    for place in range(particles.alive_count):
        slot = particles.alive[place]
        common = min(common, particles.common[slot])
        if particles.dies[slot] <= age:
            release(particles, slot)
        else:
            particles.alive[kept], particles.common[slot] = slot, common
            kept, common = kept + 1, WHOLE_KEY
    particles.alive_count = kept
