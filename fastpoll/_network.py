"""The network, and the results that it offers. The kernels load on the first call that needs them."""

import tomllib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from numpy.typing import ArrayLike

from fastpoll._caching import cached_property
from fastpoll._engine.system import System
from fastpoll._extras import uninterrupted
from fastpoll._laws.accuracy import Accuracy
from fastpoll._laws.base import Floats, Law
from fastpoll._laws.summary import PERCENTILES, Levels, columns_of, levels_of
from fastpoll._model.bundled import example_text
from fastpoll._model.paths.effects import warn_of_effects, warn_of_separate_effects
from fastpoll._simulation.options import Sampling

if TYPE_CHECKING:
    import pandas as pd

    from fastpoll._decisions.tables.best import BestTable
    from fastpoll._engine.results.laws import Results
    from fastpoll._engine.results.queue_length import QueueLength
    from fastpoll._engine.results.transient import Transient
    from fastpoll._evaluator.evaluator import Evaluator
    from fastpoll._limits.approximation import Approximation
    from fastpoll._limits.heavy_traffic import HeavyTraffic
    from fastpoll._limits.light_traffic import LightTraffic

Epoch = Literal[
    "any", "visit_start", "visit_end", "service_start", "service_end", "during_visit", "during_switchover"
]  # fmt: skip


class Network(System):
    """Queues that one server visits in a cycle, and the routes that customers take between them.

    Networks are immutable, and compare by value. In every method, a queue is given by its name or its index from 0.

    Args:
        queues: The queues, in the order of the server's visits.
        routing: The probability that a customer goes on from one queue to another: a dict of dicts by name or index,
            a list of rows, or an N x N array, dense or sparse. What a row leaves of 1 is the probability of leaving.
    """

    @cached_property
    def _results(self) -> "Results":
        with uninterrupted():
            from fastpoll._engine.results.laws import Results

        return Results(self)

    def waiting_time(
        self,
        q: str | int,
        customers: Literal["all", "internal", "external"] = "all",
        *,
        routed_from: str | int | None = None,
        during_visit: str | int | None = None,
        during_switchover: str | int | None = None,
        customer_class: str | int | None = None,
        visit: int | None = None,
    ) -> Law:
        """The law of the time from joining a queue to the start of service. Each return is a new wait.

        Args:
            q: The queue, or `"*"` for any wait anywhere. If no one enters it, the wait is what a customer from outside
                would have.
            customers: `"all"`, `"internal"` for those who were routed there, or `"external"` for those from outside.
            routed_from: Only a customer who comes from a service at this queue.
            during_visit: Only a customer from outside who arrives while the server is at this queue.
            during_switchover: Only a customer from outside who arrives during the switch-over after this queue.
            customer_class: Only the customers of this class.
            visit: Only those served in this visit to the queue, counted from 0 in the table. With one of the three
                conditions above, it picks the visit to that condition's queue instead.
        """
        given = {"routed_from": routed_from, "during_visit": during_visit, "during_switchover": during_switchover}
        conditions = {name: j for name, j in given.items() if j is not None}
        return self._results.wait(q, customers, conditions, customer_class, visit)

    def sojourn_time(self, q: str | int, *, customer_class: str | int | None = None, visit: int | None = None) -> Law:
        """The law of one wait plus one service. The arguments are those of `waiting_time`."""
        return self._results.wait(q, "all", {}, customer_class, visit, served=True)

    def cycle_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The law of the time from the start of a visit to a queue to the start of the next visit there.

        Args:
            q: The queue.
            visit: Which of its visits in the table, from 0. By default, any of them.
        """
        return self._results.stretch("cycle_time", q, visit)

    def visit_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The law of the time that the server spends at a queue in one visit. See `cycle_time` for `visit`."""
        return self._results.stretch("visit_time", q, visit)

    def intervisit_time(self, q: str | int, *, visit: int | None = None) -> Law:
        """The law of the time from the end of a visit to a queue to the start of the next. See `cycle_time`."""
        return self._results.stretch("intervisit_time", q, visit)

    def queue_length(
        self, q: str | int, at: Epoch = "any", *, customer_class: str | int | None = None, visit: int | None = None
    ) -> "QueueLength":
        """The law of the number of customers at a queue, the one in service included.

        Args:
            q: The queue, or `"*"` for the whole network.
            at: `"any"` moment, or an epoch of the server's visits to that queue: see `joint_pgf`.
            customer_class: Count only the customers of this class.
            visit: The visit that the epoch belongs to, counted from 0 among the queue's. By default, any of them.
        """
        return self._results.queue_length(q, at, customer_class, visit)

    def joint_pgf(
        self,
        z: ArrayLike,
        at: Epoch = "any",
        queue: str | int | None = None,
        gate: ArrayLike | None = None,
        *,
        visit: int | None = None,
    ) -> Any:
        """The joint probability generating function of all queue lengths.

        Args:
            z: Points of shape `(..., N)`, in the unit disc or as far outside it as the PGF converges. A
                DataFrame or a Series is read by its labels, which name the queues.
            at: `"any"`, `"visit_start"`, `"visit_end"`, `"service_start"`, `"service_end"` (without the customer just
                served), `"during_visit"` or `"during_switchover"`.
            queue: The queue that the epoch belongs to. `"any"` has none.
            gate: z_G, for the customers behind the gate during a gated visit. By default they count as `z[..., queue]`.
            visit: Which of the visits to `queue`, from 0. By default, any of them.
        """
        return self._results.joint_pgf(z, at, queue, gate, visit)

    def queue_length_covariance(self, queue: str | int, *, visit: int | None = None) -> Floats:
        """The N x N covariances of the queue lengths at the start of any visit to `queue`, or of one `visit`."""
        return self._results.covariance(queue, visit)

    def mean_waiting_times(self, *, customer_class: str | int | None = None) -> Floats:
        """The mean wait at every queue. For one class, it is NaN at the queues that the class never comes to."""
        return self._results.mean_waits(customer_class)

    def mean_time_in_system(self, *, customer_class: str | int | None = None) -> float:
        """The mean time from entering the network to leaving it, of all who leave or of one class."""
        return self._results.mean_time_in_system(customer_class)

    def time_in_system(
        self, q: str | int = "*", customer_class: str | int | None = None, path: Sequence[str | int] | None = None
    ) -> Law:
        """The law of the time from entering the network to leaving it.

        It is exact for fixed routes and for one path. Under random routing, rare paths are merged, and by default a
        probability is then right to 1e-5 or comes with a warning.

        Args:
            q: Only the customers who enter at this queue. If none do, the time is what one who did would have.
            customer_class: Only the customers of this class.
            path: Only those who pass exactly these queues, in this order, and then leave.
        """
        return self._results.time_in_system(q, customer_class, path)

    def order_time(self, k: str | int = 0) -> Law:
        """The law of the time until all customers of a non-empty order are served. Each must leave after one service.

        Args:
            k: The stream of orders, by its name or its index in `arrivals`.
        """
        return self._results.order_time(k)

    def transient(self, start: Mapping[str | int, int] | None = None) -> "Transient":
        """The laws of the first cycles after a given start. The network may be overloaded.

        Args:
            start: How many customers have just arrived at each queue when the first cycle begins. By default, none.
        """
        with uninterrupted():
            from fastpoll._engine.results.transient import Transient

        return Transient(self, start)

    def summary(
        self,
        *,
        customer_class: str | int | None = None,
        percentiles: ArrayLike = PERCENTILES,
        tol: float | None = None,
        rtol: float | None = None,
    ) -> "pd.DataFrame":
        """A row for each queue: its load and throughput, the wait's mean, std and percentiles, and its mean length.

        Args:
            customer_class: Report on this class only, at the queues that it comes to.
            percentiles: In percent, or as probabilities if all are below 1. Both 95 and 0.95 give the column `p95`.
            tol: The tolerance of the percentiles, as for `ppf`.
            rtol: The error that is enough in percentiles and moments, as a share of each.
        """
        with uninterrupted():
            import pandas as pd

        queues = self._results.queues_of(customer_class)
        columns = self._summary_columns(queues, customer_class, levels_of(percentiles), Accuracy.checked(tol, rtol))
        return pd.DataFrame(columns, index=pd.Index([self.names[q] for q in queues], name="queue"))

    def _summary_columns(
        self, queues: Sequence[int], customer_class: str | int | None, levels: Levels, accuracy: Accuracy
    ) -> dict[str, Floats]:
        """A queue of -1 stands for all of them together."""

        laws = [self.waiting_time("*" if q < 0 else q, customer_class=customer_class) for q in queues]
        waits = columns_of(laws, levels, accuracy)
        throughputs, loads = self._results.flows(customer_class)[:, queues]
        return {
            "load": loads,
            "throughput": throughputs,
            **waits,
            "queue_length": throughputs * waits["mean"] + loads,
        }

    def heavy_traffic(self) -> "HeavyTraffic":
        """The limit laws of (1 − ρ)X as the arrival rates grow until the load ρ is 1."""
        with uninterrupted():
            from fastpoll._limits.heavy_traffic import HeavyTraffic

        return HeavyTraffic(self)

    def light_traffic(self) -> "LightTraffic":
        """The limit laws of X as the arrival rates fall to 0."""
        with uninterrupted():
            from fastpoll._limits.light_traffic import LightTraffic

        return LightTraffic(self)

    def approximation(self) -> "Approximation":
        """Closed-form waits at the network's load: the heavy-traffic laws, scaled to a mean between the two limits."""
        with uninterrupted():
            from fastpoll._limits.approximation import Approximation

        return Approximation(self)

    def evaluator(
        self,
        paths: Sequence[str],
        metrics: Sequence[str] = ("mean",),
        *,
        queues: Sequence[str | int] | None = None,
        customer_class: str | int | None = None,
        tol: float | None = None,
        rtol: float | None = None,
        method: Literal["exact", "simulate"] = "exact",
        seed: int = 0,
        customers: int | None = None,
        invalid: Literal["raise", "inf"] = "raise",
    ) -> "Evaluator":
        """A fast, picklable function from parameter values to metrics, with a `jacobian` and a `gradient`.

        Args:
            paths: The parameters, such as `"cut.service.mean"`.
            metrics: Methods of a law as text, such as `"ppf(0.99)"` or `"cycle_time.std"`.
            queues: The queues to report on; all by default. `"*"` stands for all customers, wherever they are.
            customer_class: Report on this class only. The default queues are then those that it comes to.
            tol: The tolerance of inverted values, as for `cdf`.
            rtol: The error that is enough in quantiles and moments, as a share of each. The values are then smooth in
                the parameters, and the derivatives are theirs: jumps of a law are smoothed over that share of the time.
            method: `"simulate"` takes any network. Each scenario then runs until the half-width of each 95% interval
                is `rtol` of its value, by default 0.02, or `tol` for a probability, by default 0.001.
                Such an evaluator has no derivatives.
            seed: Of a simulation. All scenarios share its random numbers.
            customers: The most services that a simulated scenario may take. The default is 10**8.
            invalid: What a point that is no valid network does: `"raise"` a `ModelError`, or give `"inf"`. That suits
                optimizers that try points outside their constraints, such as COBYLA and trust-constr. Derivatives are
                then 0 wherever the value is `inf`, in overload too.
        """
        with uninterrupted():
            from fastpoll._evaluator.evaluator import Evaluator
            from fastpoll._scenarios.plan import Plan

        accuracy, sampling = Accuracy.checked(tol, rtol), Sampling.for_method(method, seed, customers)
        plan = Plan(self, paths, metrics, queues, accuracy, customer_class, for_optimizer=True, sampling=sampling)
        warn_of_effects(self, plan.paths)
        return Evaluator(plan, invalid)

    def sensitivity(
        self,
        metric: str = "mean",
        paths: Sequence[str] | None = None,
        *,
        queues: Sequence[str | int] | None = None,
        customer_class: str | int | None = None,
        rtol: float | None = None,
    ) -> "pd.DataFrame":
        """Elasticities: the percentage by which a metric changes, at each queue, for each percent of each parameter.

        Args:
            metric: A method of a law as text.
            paths: The parameters. By default, every arrival rate, mean time and routing probability that is not 0.
            queues: The queues to report on, as for `evaluator`.
            customer_class: Report on this class only.
            rtol: As for `evaluator`. The elasticities are then those of its smooth values, and never trends.
        """
        with uninterrupted():
            from fastpoll._evaluator.sensitivity import elasticities

        table = elasticities(self, metric, paths, queues, customer_class, Accuracy.checked(None, rtol))
        warn_of_separate_effects(self, table.index.tolist())
        return table

    def solve(
        self,
        path: str,
        metric: str,
        target: float,
        queues: Sequence[str | int] | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        *,
        customer_class: str | int | None = None,
        tol: float | None = None,
        rtol: float | None = None,
        method: Literal["exact", "simulate"] = "exact",
        seed: int = 0,
        customers: int | None = None,
    ) -> float:
        """The value of a parameter at which the largest of a metric, over some queues, reaches a target.

        The metric may rise or fall. If it jumps over the target, the answer is the last value that keeps the target: at
        which the metric is no more than that, or for a `cdf` or a `decay_rate` no less.

        Args:
            path: The parameter, such as `"load"`, `"cut.service.mean"` or `"cut.limit"`.
            metric: A method of a law as text, such as `"time_in_system.ppf(0.95)"`.
            target: What it is to reach.
            queues: As for `evaluator`, like the arguments from `customer_class` on.
            bounds: The lowest and the highest value to consider. By default, any at which the network is stable.

        Returns:
            The value. With `method="simulate"`, this float also has an `interval`: the two values between which the
                target lies within the metric's 95% interval.

        Raises:
            ModelError: The target is out of reach. The message gives the best that can be had.
        """
        with uninterrupted():
            from fastpoll._decisions.targets import TargetSearch

        accuracy, sampling = Accuracy.checked(tol, rtol), Sampling.for_method(method, seed, customers)
        return TargetSearch(self, path, metric, target, queues, bounds, customer_class, accuracy, sampling).run()

    def best_table(
        self,
        metric: str = "mean",
        queues: Sequence[str | int] | None = ("*",),
        weights: ArrayLike | Mapping[str, float] = 1,
        most_visits: int | None = None,
        seed: int = 0,
        *,
        customer_class: str | int | None = None,
        tol: float | None = None,
        rtol: float | None = None,
        method: Literal["exact", "simulate"] = "exact",
        customers: int | None = None,
    ) -> "BestTable":
        """The polling table that gives the least sum of `weights * metric`. No queue follows itself in it.

        Where the tables are few, all are tried. Otherwise it is the best that a search finds. Ctrl-C ends the search,
        and gives the best so far with a warning.

        Args:
            metric: A method of a law as text.
            queues: The queues to sum over, where `"*"` is all customers together and None is each queue. The
                arguments from `customer_class` on are those of `evaluator`.
            weights: One number, or one for each of `queues`. A dict by name says which queues count.
            most_visits: The length of the longest table. By default, it is twice the number of queues.
            seed: Of the search, and of a simulation.
        """
        with uninterrupted():
            from fastpoll._decisions.tables.best import TableChoice

        accuracy, sampling = Accuracy.checked(tol, rtol), Sampling.for_method(method, seed, customers)
        return TableChoice(self, metric, queues, weights, most_visits, seed, customer_class, accuracy, sampling).run()

    def plot(self, ax: Any = None) -> Any:
        """Draw a diagram of the network on Matplotlib axes, and return the axes. Needs the `plot` extra."""
        with uninterrupted():
            from fastpoll._plots.network import plot_network

        return plot_network(self, ax)


def example(name: str) -> Network:
    """A bundled network, such as `"rework"`. `fastpoll example` lists them."""
    return Network.from_dict(tomllib.loads(example_text(name)))
