"""`fastpoll.sweep`."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from fastpoll import _threads
from fastpoll._engine.system import System
from fastpoll._errors import ModelError
from fastpoll._extras import uninterrupted
from fastpoll._laws.accuracy import Accuracy
from fastpoll._model.paths.effects import warn_of_effects
from fastpoll._model.validation.limits import require_at_most
from fastpoll._model.validation.words import show
from fastpoll._simulation.options import Sampling

if TYPE_CHECKING:
    import distributed
    import pandas
    import xarray


def sweep(
    net: System,
    grid: Mapping[str, Any] | None = None,
    points: "Mapping[str, Any] | pandas.DataFrame | None" = None,
    metrics: str | Sequence[str] = ("mean",),
    *,
    queues: Sequence[str | int] | None = None,
    customer_class: str | int | None = None,
    tol: float | None = None,
    rtol: float | None = None,
    method: Literal["exact", "simulate"] = "exact",
    seed: int = 0,
    customers: int | None = None,
    store: str | os.PathLike[str] | None = None,
    client: "distributed.Client | None" = None,
    workers: int | None = None,
    progress: bool | None = None,
) -> "xarray.Dataset":
    """Compute metrics for many variants of a network.

    A scenario that is overloaded or invalid gives NaN and a `status` that says why, and the rest go on.

    Args:
        net: The network. A scenario is what `net.replace` makes of it, given one value for each path.
        grid: A list of values for each parameter path. Every combination is a scenario.
        points: Instead of a grid, lists of equal length by path, or a DataFrame. Every row is a scenario. A
            DataFrame's index, and columns such as `scenario` or `note`, become coordinates of the result.
        metrics: Methods of a law as text, such as `"mean"`, `"ppf(0.99)"` or `"cycle_time.std"`.
            Without a prefix, the law is the waiting time.
        queues: The names or indices of the queues to report. The default is all of them. `"*"` stands for all
            customers, wherever they are.
        customer_class: Report on this class only. The default queues are then those that it comes to.
        tol: The tolerance of probabilities, densities and quantiles.
        rtol: The error that is enough in quantiles and moments, as a share of each. No work goes into further digits.
        method: `"simulate"` takes any network. Each scenario then runs until the half-width of each 95% interval
            is `rtol` of its value, by default 0.02, or `tol` for a probability, by default 0.001.
        seed: Of a simulation. All scenarios share its random numbers.
        customers: The most services that a simulated scenario may take. The default is 10**8.
        store: A folder to write the results to, as Zarr. The same sweep, run again, computes only what is missing.
        client: A `dask.distributed.Client`, to compute on its cluster.
        workers: The number of threads, when there is no client. The default is that of `set_workers`.
        progress: Whether to show a progress bar on stderr. By default, long work shows one in a terminal or notebook.

    Returns:
        A variable for each metric, and `status`. Their dimensions are the grid's paths, or `point`, and then `queue`.
            A simulated metric has a `METRIC_error` too, which is that half-width.
            With a store, they are read from it when they are used.

    Raises:
        ModelError: An argument is invalid, the sweep is too large, `store` holds something else, a worker lacks this
            release of fastpoll, or the cluster is lost.

    Warns:
        AccuracyWarning: Some cells missed their tolerance or did not converge, a path has no effect, or the tables
            of `visits` drop what the network's own table overrides.
    """
    with uninterrupted():
        from fastpoll._progress import Progress
        from fastpoll._scenarios.plan import Plan
        from fastpoll._sweep import capacity, driver
        from fastpoll._sweep.design import DesignArguments
        from fastpoll._sweep.runners.cluster import Cluster
        from fastpoll._sweep.runners.local import Local
        from fastpoll._sweep.store.identity import Identity
        from fastpoll._sweep.store.store import Store

    if not isinstance(net, System):
        raise ModelError(f"net: {show(net)} is not a Network. Make one, with Network.from_file or Network.from_dict.")
    if client is not None and workers is not None:
        raise ModelError(f"workers = {show(workers)}: a cluster has threads of its own. Leave workers out.")
    given = DesignArguments(grid, points)
    plan = Plan(
        net,
        given.paths,
        [metrics] if isinstance(metrics, str) else metrics,
        queues,
        Accuracy.checked(tol, rtol),
        customer_class,
        sampling=Sampling.for_method(method, seed, customers),
        what_ifs=given.what_ifs,
    )
    results = given.size * len(plan.variables) * len(plan.queues)
    require_at_most(results, capacity.RESULTS, "sweep", "results", "Use fewer scenarios, metrics or queues.")
    if store is None:
        capacity.require_memory(given.size, driver.result_bytes(plan, given.size) + 8 * given.value_count)
    design, bar = given.design(plan), Progress(given.size, progress)
    warn_of_effects(net, plan.paths, plan.what_ifs)

    runner: Local | Cluster
    if client is None:
        runner = Local(plan, _threads.workers() if workers is None else _threads.checked_workers(workers), bar)
    else:
        runner = Cluster(plan, client, bar, stored=store is not None)
    if store is None:
        return driver.into_memory(plan, design, runner, bar)
    return driver.into_store(plan, design, runner, bar, Store(store, Identity(net, plan, design), plan, design))
