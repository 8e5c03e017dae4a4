"""Taking a design through threads or a cluster, into memory or a store."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from fastpoll._progress import Progress
from fastpoll._sweep import capacity
from fastpoll._sweep.advice import Advice
from fastpoll._sweep.blocks import Block, count
from fastpoll._sweep.dataset import labelled, warn_of_statuses
from fastpoll._sweep.design import Design
from fastpoll._sweep.pacing import Batches, largest_block, store_chunk
from fastpoll._sweep.runners.cluster import Cluster
from fastpoll._sweep.runners.local import Local
from fastpoll._sweep.runners.work import BlockResults
from fastpoll._sweep.store.store import Store

if TYPE_CHECKING:
    import xarray

    from fastpoll._scenarios.plan import Plan

_SAMPLE = 2**14  # the most scenarios that are timed to size a store's chunks


def _run(
    plan: "Plan",
    design: Design,
    runner: Local | Cluster,
    progress: Progress,
    blocks: Iterator[Block],
    left: int,
    keep: Callable[[Block, BlockResults], None],
) -> set[int]:
    """Returns the causes of the values that are inaccurate or did not converge."""
    advice, causes = Advice(plan, design, left, measures=isinstance(runner, Local)), set[int]()

    def take(block: Block, results: BlockResults) -> None:
        keep(block, results)
        causes.update(results.causes)
        progress.advance(count(block))
        advice.record(block, results.seconds, runner.threads)

    runner.run(design, blocks, left, take)
    return causes


def into_memory(plan: "Plan", design: Design, runner: Local | Cluster, progress: Progress) -> "xarray.Dataset":
    shape = (*design.shape, len(plan.queues))
    try:
        values, status = np.empty((len(plan.variables), *shape)), np.zeros(shape, np.int8)
    except MemoryError:
        raise capacity.too_big(design.size, result_bytes(plan, design.size), "more than is free") from None
    batches = Batches(plan, design, runner.batch_seconds, runner.threads)

    def keep(block: Block, results: BlockResults) -> None:
        values[:, *block] = results.values
        status[block] = results.status
        batches.threads = runner.threads  # a cluster may have grown
        batches.record(count(block), results.seconds)

    with progress:
        causes = _run(plan, design, runner, progress, batches, design.size, keep)
    warn_of_statuses(plan, [status], causes)
    return labelled(plan, design, values, status)


def result_bytes(plan: "Plan", scenarios: int) -> int:
    return scenarios * len(plan.queues) * (8 * len(plan.variables) + 1)


def into_store(
    plan: "Plan", design: Design, runner: Local | Cluster, progress: Progress, store: Store
) -> "xarray.Dataset":
    causes: set[int] = set()
    with progress:
        if not store.exists:
            seconds = runner.seconds_each(design.sample(min(_SAMPLE, design.size, largest_block(plan))))
            store.create(store_chunk(plan, design, seconds, runner.threads))
        left, chunks = store.missing(progress)
        if left:
            store.record_release()
            causes = _run(plan, design, runner, progress, chunks, left, store.write)
    warn_of_statuses(plan, store.statuses(), causes)
    return store.dataset(remote=isinstance(runner, Cluster))
