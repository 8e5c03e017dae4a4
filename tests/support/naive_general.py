"""Every feature of the model, as a slow and obvious oracle on networks in dict form.

An array z has a row for each place (see `naive_layout`), which says what each customer there contributes to a
transform, and a column for each point at which the transform is wanted.

Every result is a sum of terms (weight, step, z), each standing for weight times the steady-state PGF as that step of
the cycle begins. That PGF is a plain infinite product. Arguments are numbers or arrays. Results are good to 1e-9.
"""

import numpy as np

from support import naive
from support.naive_layout import Layout

# An analytic function equals its mean on a circle, which gives a quotient its value at 0/0. The radius balances the
# rounding (1e-16 over the radius) against the error of taking six points (the radius to the sixth).
CIRCLE = 1e-3 * np.exp(2j * np.pi * (np.arange(6) + 0.3) / 6)
SETTLED = 1e-14  # a change in z that is rounding, added up over one cycle
LONGEST_PERIOD = 200  # in cycles, of the permanent customers' positions
MOST_ROUNDS = 100_000


def lst(law, s):
    """E exp(-sX), for a time or a count."""
    if not isinstance(law, dict):
        return np.exp(-s * law)
    if law["type"] in ("geometric", "poisson"):
        return pgf(law, np.exp(-s))
    if law["type"] == "uniform":
        x = s * (law["high"] - law["low"]) / 2
        x = np.where(abs(x) < 1e-9, 1e-9, x)  # there sinh(x) / x is 1 in doubles, and a smaller divisor may overflow
        return np.exp(-s * naive.mean(law)) * np.sinh(x) / x
    return naive.lst(law, s, np)


def pgf(law, z):
    """E z^X, for a count."""
    if not isinstance(law, dict):
        return z ** int(law)
    match law["type"]:
        case "deterministic":
            return z ** int(law["value"])
        case "geometric":
            return z / (z + law["mean"] * (1 - z))
        case "poisson":
            return np.exp(-law["mean"] * (1 - z))
    weights = law.get("probabilities", [1] * len(law["values"]))
    return naive.average([z ** int(value) for value in law["values"]], weights)


def mean(law):
    if not isinstance(law, dict):
        return law
    return law["mean"] if law["type"] in ("geometric", "poisson") else naive.mean(law)


def members_of_batch(law, ahead, behind):
    """E of the sum over the members of a batch of ahead^(those before him) behind^(those after him)."""
    near = behind + CIRCLE[:, None] / max(1, mean(law))
    return ((pgf(law, ahead) - pgf(law, near)) / (ahead - near)).mean(axis=0)


def with_row(z, row, value):
    z = z.copy()
    z[row] = value
    return z


class NaiveGeneral(Layout):
    """A network in dict form, with its rates as they stand (no `load` key). Queues are given by name or position."""

    def __init__(self, spec):
        super().__init__(spec)
        takes_time = any(mean(step.law) for step in self.steps if step.kind == "switchover")
        has_work = self.permanent or any(mean(step.law) for step in self.steps if step.kind == "overhead")
        # Such a server is the limit of one whose switch-overs all take a unit of time with a tiny probability.
        self.idles = not takes_time and not has_work

    # The laws of motion, backwards in time

    def _rate(self, stream, step):
        return stream.rates.get((step.kind, step.queue), stream.usual_rate)

    def _loss(self, stream, step, z):
        kept = 1
        for row, count in stream.batch.items():
            kept = kept * pgf(count, z[row])
        return self._rate(stream, step) * (1 - kept)

    def _sigma(self, step, z):
        """The arrivals in a time t contribute exp(-t sigma)."""
        losses = [self._loss(stream, step, z) for stream in self.streams]
        return sum((-np.log(1 - loss) for loss in losses) if self.slotted else losses, np.zeros_like(z[0]))

    def _routed(self, row, z):
        return 1 - sum(p * (1 - z[self.row[key, 0]]) for key, p in self.line_of[row].onward.items())

    def _one_service(self, step, row, z, omega):
        return lst(self.line_of[row].service, omega + self._sigma(step, z)) * self._routed(row, z)

    def _emptied(self, step, rows, z, omega):
        """z before the server empties these places, and any who join them meanwhile."""
        z = z.copy()
        joined = any(self.row[key, 0] in rows for key in self.lines)
        for _ in range(MOST_ROUNDS):
            before, s = z.copy(), omega + self._sigma(step, z)
            for row in rows:
                z[row] = lst(self.line_of[row].service, s) * self._routed(row, z)
            if not joined or abs(z - before).max() < SETTLED / 10:
                return z
        raise ArithmeticError("a busy period does not settle")

    def _back(self, steps, z, omega=0):
        """From after these steps to before them: z, and the factor of the switch-overs and the overhead customers."""
        factor = np.ones_like(z[0])
        for step in reversed(steps):
            if step.kind == "gate":
                z = z[self.after_gate[step.queue]]
            elif step.kind == "overhead":
                factor = factor * pgf(step.law, z[step.places[0]])
            elif step.kind == "visit":
                z = self._emptied(step, step.places, z, omega)
            else:
                factor = factor * lst(step.law, omega + self._sigma(step, z))
        return z, factor

    def _first_order(self, steps, z):
        """`_back` for a server who idles: in place of the factor, its derivative by the tiny probability."""
        change = np.zeros_like(z[0])
        for step in reversed(steps):
            if step.kind == "switchover":
                sigma = self._sigma(step, z)
                change = change - (1 - np.exp(-sigma) if self.slotted else sigma)
            z, _ = self._back([step], z)
        return z, change

    def _steady_state(self, points):
        """The PGF at each (step, z), as that step begins. For a server who idles, its first-order term."""
        back, join = (self._first_order, np.add) if self.idles else (self._back, np.multiply)
        starts = [back(self.steps[:s], z) for s, z in points]
        z, total = np.hstack([z for z, _ in starts]), np.hstack([factor for _, factor in starts])
        history = []
        for _ in range(MOST_ROUNDS):
            value = total * np.prod([z[row] ** n for row, n in self.permanent.items()], axis=0)
            history = [(z, value), *history[: LONGEST_PERIOD if self.permanent else 0]]
            z, factor = back(self.steps, z)
            total = join(total, factor)
            for period, (earlier, _) in enumerate(history, 1):
                if abs(z[:, 0] - earlier[:, 0]).max() < SETTLED and abs(z - earlier).max() < SETTLED:
                    values = np.mean([value for _, value in history[:period]], axis=0)
                    return np.split(values, np.cumsum([z.shape[1] for _, z in points])[:-1])
        raise ArithmeticError("the infinite product does not settle")

    # Sums over the moments and the services of one cycle. A term is (weight, step, z); a step of None stands for a
    # PGF of 1, which is that of the empty network that an idle server sees.

    def _total(self, terms, size):
        """The sum of the terms at `size` points. A wider term holds a circle around each point."""
        known = [(weight, 1) for weight, s, _ in terms if s is None]
        sought = [(weight, s, z) for weight, s, z in terms if s is not None and weight.any()]
        values = self._steady_state([(s, z) for _, s, z in sought]) if sought else []
        pairs = [*known, *zip([weight for weight, _, _ in sought], values, strict=True)]
        return sum(((weight * value).reshape(-1, size).mean(axis=0) for weight, value in pairs), np.zeros(size))

    def _moments(self, law, past, rest):
        """E of the sum over the moments of a time, or its slots, of exp(-past * elapsed - rest * remaining)."""
        if not mean(law):
            return np.zeros_like(past)
        near = rest + CIRCLE[:, None] / mean(law)
        gap = np.exp(-past) - np.exp(-near) if self.slotted else near - past
        return ((lst(law, past) - lst(law, near)) / gap).mean(axis=0)

    def _during_switchover(self, s, weight, z, past, rest):
        if self.idles:
            return [(weight, None, z)]
        return [(weight * self._moments(self.steps[s].law, past, rest), s, z)]

    def _at_service_starts(self, s, weights, z):
        """The sum over the services of a visit of their place's weight times the PGF of all other customers.

        Each service turns a factor z of its place into that of `_one_service`, and these changes add up to the change
        over the visit. With the first k places at the values that their services leave as they are, only the others
        count. That gives one equation for each k.
        """
        step, points = self.steps[s], z.shape[1]
        if not np.any(weights):
            return [(np.zeros(points), None, z)]
        z, n = np.tile(z, len(CIRCLE)), len(step.places)
        for k, row in enumerate(step.places):
            z[row] += np.repeat(CIRCLE, points) * np.exp(2.4j * k)  # directions that no routing makes cancel
        stages = [self._emptied(step, step.places[:k], z, 0) for k in range(n + 1)]
        changes = np.zeros((z.shape[1], n, n), complex)
        for k, y in enumerate(stages[:n]):
            for j, row in enumerate(step.places[k:], k):
                changes[:, j, k] = y[row] - self._one_service(step, row, y, 0)
        shares = np.linalg.solve(changes, np.tile(weights, len(CIRCLE)).T[..., None])[..., 0].T
        return [(share, s, y) for share, y in zip([*shares, -shares.sum(axis=0)], stages, strict=True)]

    def _until_served(self, s, row, omega):
        """For one who stands in `row` as step s begins: z, the value of each one ahead of him, a factor, and the
        step that serves him."""
        passed = []
        while row not in (step := self.steps[(s + len(passed)) % len(self.steps)]).places or step.kind != "visit":
            passed.append(step)
            row = self.after_gate[step.queue][row] if step.kind == "gate" else row
        z = np.ones((len(self.row), len(omega)), complex)
        z = self._emptied(step, step.places[: step.places.index(row)], z, omega)
        ahead = self._one_service(step, row, z, omega)
        z, factor = self._back(passed, z, omega)
        return z, ahead, factor, (s + len(passed)) % len(self.steps)

    def _joining(self, step, row, before, after):
        """The rate at which customers come to `row` from outside, weighted by those who come at the same instant."""
        total = np.zeros_like(after[0])
        for k, stream in enumerate(self.streams):
            if row not in stream.batch:
                continue
            rate = self._rate(stream, step) * members_of_batch(stream.batch[row], before[row], after[row])
            for other, count in stream.batch.items():
                rate = rate * (1 if other == row else pgf(count, after[other]))
            for j, rival in enumerate(self.streams):
                if self.slotted and j != k:
                    rate = rate * (1 - self._loss(rival, step, before if j < k else after))
            total = total + rate
        return total

    def _waits(self, key, omega, counts):
        """The terms of the sum of exp(-omega * wait) over those who join a line in one cycle.

        `counts(origin, joins, served)` picks them by where they come from, and by the steps in which they join and are
        served.
        """
        row, terms = self.row[key, 0], []
        for s, step in enumerate(self.steps):
            if step.kind == "gate" or (step.kind == "overhead" and step.places != (row,)):
                continue
            after, ahead, factor, end = self._until_served(s if step.kind == "visit" else s + 1, row, omega)
            before = with_row(after, row, ahead)
            external, internal = counts("external", s, end), counts("internal", s, end)
            if step.kind == "overhead":
                terms.append((external * factor * members_of_batch(step.law, ahead, after[row]), s, before))
                continue
            rate = external * self._joining(step, row, before, after)
            past, rest = self._sigma(step, before), omega + self._sigma(step, after)
            if step.kind == "switchover":
                terms += self._during_switchover(s, factor * rate, before, past, rest)
                continue
            weights = []
            for served in step.places:
                line = self.line_of[served]
                outside = rate * self._moments(line.service, past, rest) * self._routed(served, after)
                weights.append(factor * (outside + internal * line.onward.get(key, 0) * lst(line.service, past)))
            terms += self._at_service_starts(s, np.array(weights), before)
        return terms

    # Results

    def _name(self, q):
        return q if isinstance(q, str) else self.names[q]

    def _chosen(self, line, q, customer_class):
        return self._name(q) in ("*", line.queue) and customer_class in (None, line.customer_class)

    def _counting(self, q, customer_class, x):
        return np.array([x if self._chosen(line, q, customer_class) else np.ones_like(x) for line in self.line_of])

    def _normalised(self, terms_at, argument, neutral):
        values = self._total(terms_at(np.append(argument, neutral).astype(complex)), np.size(argument) + 1)
        return (values[:-1] / values[-1]).reshape(np.shape(argument))[()]

    def _visits(self, q, visit):
        """For each visit that is meant: the steps at which it begins and ends, and at which the next one begins."""
        spans = self.spans[self._name(q)]
        following = [*(begins for begins, _ in spans[1:]), spans[0][0] + len(self.steps)]
        triples = [(*span, then) for span, then in zip(spans, following, strict=True)]
        return triples if visit is None else [triples[visit]]

    def _duration(self, stretches, omega):
        def terms(omega):
            ones = np.ones((len(self.row), len(omega)), complex)
            starts = [(first, *self._back((2 * self.steps)[first:last], ones, omega)) for first, last in stretches]
            return [(factor, None if self.idles else first, z) for first, z, factor in starts]

        return self._normalised(terms, omega, 0)

    def _services(self, q, visit):
        """The steps that serve q: in all its visits, or in one."""
        return [ends - 1 for _, ends, _ in self._visits(q, visit)]

    def _sum_of_waits(self, q, omega, customer_class=None, customers="all", visit=None, served=False, **condition):
        """The terms of `waiting_time`, before they are divided by their number."""
        ((name, other),) = condition.items() or [(None, None)]

        def counts(origin, joins, end):
            if name is None:
                return customers in ("all", origin) and (visit is None or end in self._services(q, visit))
            wanted = "internal" if name == "routed_from" else "external"
            return origin == wanted and joins - (name == "during_switchover") in self._services(other, visit)

        return [
            (weight * (lst(line.service, np.resize(omega, np.size(weight))) if served else 1), s, z)
            for key, line in self.lines.items()
            if self._chosen(line, q, customer_class)
            for weight, s, z in self._waits(key, omega, counts)
        ]

    def waiting_time(self, q, omega, customer_class=None, **options):
        """The LST of a wait at q, which may be "*". The options are those of the product, and `served` for a sojourn.

        Overhead customers are external ones who come in no period.
        """
        return self._normalised(lambda omega: self._sum_of_waits(q, omega, customer_class, **options), omega, 0)

    def waits_in_a_cycle(self, q, omega, customer_class=None, **options):
        """The mean number of the waits that `waiting_time` is about, and their LST times that number."""
        points = np.append(omega, 0).astype(complex)
        sums = self._total(self._sum_of_waits(q, points, customer_class, **options), len(points))
        return sums[-1].real, sums[:-1]

    def cycle_time(self, q, omega, visit=None):
        """The LST of the time from the start of a visit to q to the start of the next. `visit` counts from 0."""
        return self._duration([(begins, then) for begins, _, then in self._visits(q, visit)], omega)

    def visit_time(self, q, omega, visit=None):
        return self._duration([(begins, ends) for begins, ends, _ in self._visits(q, visit)], omega)

    def intervisit_time(self, q, omega, visit=None):
        """The LST of the time from the end of a visit to q to the start of the next."""
        return self._duration([(ends, then) for _, ends, then in self._visits(q, visit)], omega)

    def _at_epoch(self, s, at, z):
        """The terms of the sum of the PGFs over the epochs of one kind in a step."""
        step, one = self.steps[s], np.ones_like(z[0])
        past = self._sigma(step, z)
        if step.kind == "switchover":
            return self._during_switchover(s, one, z, past, 0 * one)
        if at in ("visit_start", "visit_end"):  # a visit starts before its overhead customers join
            begins = next(begins for begins, ends in self.spans[step.queue] if ends == s + 1)
            return [(one, None if self.idles else begins if at == "visit_start" else s + 1, z)]
        weights = {
            "service_start": lambda row: z[row],
            "service_end": lambda row: lst(self.line_of[row].service, past),
            "during_visit": lambda row: z[row] * self._moments(self.line_of[row].service, past, 0 * one),
        }
        return self._at_service_starts(s, np.array([weights[at](row) for row in step.places]), z)

    def _at_epochs(self, z, at, q, visit, gate=None):
        if at == "any":
            periods = [s for s, step in enumerate(self.steps) if step.kind in ("visit", "switchover")]
            return [term for s in periods for term in self._at_epoch(s, "during_visit", z)]
        terms = []
        for s in [s for name in (self.names if q == "*" else [q]) for s in self._services(name, visit)]:
            step, y = self.steps[s], z
            is_gated = step.places[0] not in [self.row[key, 0] for key in self.lines]
            if gate is not None and is_gated and at not in ("visit_start", "during_switchover"):
                here = [row for row, line in enumerate(self.line_of) if line.queue == step.queue]
                y = with_row(z, [row for row in here if row not in step.places], gate)
            terms += self._at_epoch(s + (at == "during_switchover"), at, y)
        return terms

    def queue_length(self, q, x, customer_class=None, at="any", visit=None):
        """The PGF of the number at q, which may be "*", at a random moment or an epoch. One in service counts."""
        return self._normalised(lambda x: self._at_epochs(self._counting(q, customer_class, x), at, q, visit), x, 1)

    def joint_pgf(self, z, at="any", queue=None, gate=None, visit=None):
        """At one point. `gate` is for those at `queue` whom a gated visit leaves there."""
        points = np.array([[z[self.names.index(line.queue)], 1] for line in self.line_of], complex)
        value, count = self._total(self._at_epochs(points, at, queue, visit, gate and [gate, 1]), 2)
        return value / count

    def queue_length_at_visit_start(self, q, x, at=None, visit=None, customer_class=None, overhead=True):
        """The PGF of the number at q as a visit to `at` (by default q) begins: with its overhead customers, or not."""

        def terms(x):
            z, visits = self._counting(q, customer_class, x), self._visits(q if at is None else at, visit)
            starts = [ends - 1 if overhead else begins for begins, ends, _ in visits]
            return [(np.ones_like(x), None if self.idles else s, z) for s in starts]

        return self._normalised(terms, x, 1)
