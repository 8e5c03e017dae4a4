import math
import pickle
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

from fastpoll._sweep.blocks import chunk_shape, count, tiles
from fastpoll._sweep.design import Column, Design
from fastpoll._sweep.pacing import Batches, largest_block, store_chunk

PLAN = SimpleNamespace(paths=("a", "b"), variables=("mean",), queues=("x", "y", "z"))
SMALL = [(1,), (97,), (1, 50, 1), (7, 11), (2, 3, 4, 5), (2,) * 8]
LARGE = [(10**7,), (3163, 3163), (2, 5 * 10**6), (5 * 10**6, 2), (10,) * 7, (2,) * 23, (3, 104_858, 31)]


def grid(shape):
    return Design(tuple(Column(f"p{k}", np.broadcast_to(0.0, n), {}) for k, n in enumerate(shape)), crossed=True)


@pytest.mark.parametrize("shape", SMALL)
def test_batches_cover_every_scenario_once_at_any_pace(shape):
    numbers, rng, seen = np.arange(math.prod(shape)).reshape(shape), np.random.default_rng(1), []
    batches = Batches(PLAN, grid(shape), 1.0, 2)
    for block in batches:
        seen += numbers[block].ravel().tolist()
        batches.record(count(block), rng.choice([0, 1e-3, 0.3, 100]))
    assert seen == list(range(numbers.size))


@pytest.mark.parametrize(("seconds_each", "largest"), [(2**-30, largest_block(PLAN)), (2**-10, 1024), (30, 1)])
def test_batches_follow_the_pace(seconds_each, largest):
    batches, sizes = Batches(PLAN, grid((10**7,)), 1.0, 2), []
    for _, block in zip(range(20), batches, strict=False):
        sizes.append(count(block))
        batches.record(count(block), count(block) * seconds_each)
    assert sizes[0] == 1
    assert sizes[-1] == max(sizes) == largest


@pytest.mark.parametrize("shape", SMALL)
@pytest.mark.parametrize("most", [0, 1, 5, 24, 1000])
def test_chunks_tile_the_array(shape, most):
    covered = np.zeros(shape, int)
    for block in tiles(shape, chunk_shape(shape, most)):
        covered[block] += 1
        assert count(block) <= max(most, 1)
    assert (covered == 1).all()


@pytest.mark.parametrize("shape", LARGE)
def test_chunks_are_neither_huge_nor_tiny(shape):
    assert largest_block(PLAN) / 4 <= math.prod(store_chunk(PLAN, grid(shape), 1e-6, 2)) <= largest_block(PLAN)


def test_slow_scenarios_get_small_chunks_but_not_millions():
    assert store_chunk(PLAN, grid((100, 100)), 5.0, 2) == (1, 1)
    assert store_chunk(PLAN, grid((100, 100)), 0.1, 2) == (1, 10)
    assert store_chunk(PLAN, grid((10**4, 10**4)), 5.0, 2) == (1, 1000)


def test_rows_of_a_block_are_its_combinations():
    axes = [np.arange(3.0), 10 + np.arange(4.0), 20 + np.arange(2.0)]
    design = Design(tuple(Column(str(k), axis, {}) for k, axis in enumerate(axes)), crossed=True)
    rows = design[slice(1, 3), slice(2, 4), slice(0, 2)].rows()
    assert list(map(tuple, rows)) == list(product([1, 2], [12, 13], [20, 21]))
    assert set(map(tuple, design.sample(500).rows())) == set(product(*axes))


@pytest.mark.parametrize("crossed", [True, False])
def test_a_part_travels_without_the_whole(crossed):
    design = Design((Column("load", np.linspace(0, 1, 10**6), {}),), crossed)
    assert len(pickle.dumps(design[(slice(500, 510),)])) < 1000
