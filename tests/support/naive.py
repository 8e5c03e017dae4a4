"""The formulas of Boon, van der Mei and Winands, one by one, as a slow and obvious oracle.

A method computes in the arithmetic of its argument: Python's floats, or mpmath's at the working precision. Everything
is in z coordinates, so floats lose digits near ω = 0 and in heavy traffic; pass mpmath numbers there.

A vector z has N + 1 entries, of which the last is z_G. Queues are numbered from 0.
"""

import cmath
import math
import sys

import mpmath

GATE = -1


def solve(matrix, right):
    """Gauss-Jordan elimination, in any kind of number."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    for k in range(len(rows)):
        pivot = rows[k]  # the matrices here are diagonally dominant
        rows = [
            row if row is pivot else [a - row[k] / pivot[k] * b for a, b in zip(row, pivot, strict=True)]
            for row in rows
        ]
    return [row[-1] / row[k] for k, row in enumerate(rows)]


def converted(value, real):
    """The same nested data, with every number made a `real`."""
    if isinstance(value, dict):
        return {key: converted(item, real) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [converted(item, real) for item in value]
    return value if isinstance(value, str) else real(value)


def average(values, weights):
    return sum(w * x for w, x in zip(weights, values, strict=True)) / sum(weights)


def mean(law):
    match law["type"]:
        case "deterministic":
            return law["value"]
        case "exponential" | "erlang" | "gamma":
            return law["mean"] if "mean" in law else 1 / law["rate"]
        case "hyperexponential":
            return average(law["means"], law["probabilities"])
        case "uniform":
            return (law["low"] + law["high"]) / 2
        case "discrete":
            return average(law["values"], law.get("probabilities", [1] * len(law["values"])))
        case "phase_type":
            times = solve([[-rate for rate in row] for row in law["generator"]], [1] * len(law["initial"]))
            return sum(p * time for p, time in zip(law["initial"], times, strict=True))
    raise ValueError(f"unknown distribution {law}")


def lst(law, s, functions=cmath):
    """E exp(-sX). `functions` is cmath or mpmath."""
    match law["type"]:
        case "deterministic":
            return functions.exp(-s * law["value"])
        case "exponential":
            return 1 / (1 + s * mean(law))
        case "erlang":
            return (1 / (1 + s * law["mean"] / law["phases"])) ** int(law["phases"])
        case "gamma":
            return functions.exp(-functions.log(1 + s * law["mean"] * law["scv"]) / law["scv"])
        case "hyperexponential":
            return average([1 / (1 + s * m) for m in law["means"]], law["probabilities"])
        case "uniform":
            x = s * (law["high"] - law["low"]) / 2
            if abs(x) > 1:
                return (functions.exp(-s * law["low"]) - functions.exp(-s * law["high"])) / (2 * x)
            return functions.exp(-s * mean(law)) * (functions.sinh(x) / x if x else 1)
        case "discrete":
            weights = law.get("probabilities", [1] * len(law["values"]))
            return average([functions.exp(-s * value) for value in law["values"]], weights)
        case "phase_type":
            shifted = [[s * (i == j) - rate for j, rate in enumerate(row)] for i, row in enumerate(law["generator"])]
            tails = solve(shifted, [1] * len(shifted))
            return 1 - s * sum(p * tail for p, tail in zip(law["initial"], tails, strict=True))
    raise ValueError(f"unknown distribution {law}")


def with_entry(z, position, value):
    z = list(z)
    z[position] = value
    return z


class Naive:
    """A network in dict form, with the routing as a list of rows and a dict for every time.

    With no switch-over time at all, the limit r → 0 is taken with a tiny r, which costs half of the digits.
    """

    def __init__(self, spec):
        self.spec = spec
        self.n = len(spec["queues"])
        self.exhaustive = [queue["discipline"] == "exhaustive" for queue in spec["queues"]]
        self.eps = None
        self._adopt(0.0)
        self.throughputs = self.gamma
        self.mean_cycle = sum(mean(queue["switchover"]) for queue in spec["queues"]) / (1 - self.rho)

    def _adopt(self, *numbers):
        """Derive the parameters in the arithmetic of `numbers`."""
        precise = any(isinstance(x, mpmath.mpf | mpmath.mpc) for x in numbers)
        real, functions, eps = (mpmath.mpf, mpmath, +mpmath.eps) if precise else (float, cmath, sys.float_info.epsilon)
        if eps == self.eps and functions is self.functions:
            return
        self.functions, self.eps, self.products = functions, eps, {}
        spec, n = converted(self.spec, real), self.n
        self.services = [queue["service"] for queue in spec["queues"]]
        self.switchovers = [queue["switchover"] for queue in spec["queues"]]
        if not any(mean(law) for law in self.switchovers):
            self.switchovers[-1] = {"type": "deterministic", "value": eps**0.5}
        self.b = [mean(law) for law in self.services]
        self.r = [mean(law) for law in self.switchovers]
        self.p = spec.get("routing", [[real(0)] * n] * n)
        self.lam = [queue["arrival_rate"] for queue in spec["queues"]]
        self.gamma = solve([[(i == j) - self.p[j][i] for j in range(n)] for i in range(n)], self.lam)
        self.rho = sum(gamma * b for gamma, b in zip(self.gamma, self.b, strict=True))
        if "load" in spec:
            self.lam = [lam * spec["load"] / self.rho for lam in self.lam]
            self.gamma = [gamma * spec["load"] / self.rho for gamma in self.gamma]
            self.rho = spec["load"]
        if self.rho >= 1:
            raise ValueError(f"the load is {self.rho}")
        self.EC = sum(self.r) / (1 - self.rho)

    def _settled(self, z, seen):
        """Whether an iteration has been at z before, up to rounding."""
        key = tuple((int(x.real / self.eps), int(x.imag / self.eps)) for x in z)
        repeated = key in seen
        seen.add(key)
        return repeated

    # The notation

    def B(self, i, s):
        return lst(self.services[i], s, self.functions)

    def R(self, i, s):
        return lst(self.switchovers[i], s, self.functions)

    def past_and_residual(self, law, past, residual):
        """B^PR and R^PR."""
        if past == residual == 0:
            return 1
        return (lst(law, past, self.functions) - lst(law, residual, self.functions)) / ((residual - past) * mean(law))

    def Sigma(self, z):
        return sum(self.lam[j] * (1 - z[j]) for j in range(self.n))

    def _joining(self, i, z):
        """z as a customer sees it who joins a queue during V_i."""
        return z if self.exhaustive[i] else with_entry(z, i, z[GATE])

    def Sigma_i(self, i, z):
        return self.Sigma(self._joining(i, z))

    def P(self, i, z):
        z = self._joining(i, z)
        return 1 - sum(self.p[i][j] * (1 - z[j]) for j in range(self.n))

    def BP(self, e, z, omega):
        """The joint transform of the number served in a busy period of an exhaustive queue, and of its length."""
        x, seen = 0, set()
        while not self._settled([x], seen):
            service = self.B(e, omega + self.lam[e] * (1 - x))
            x = z * (1 - self.p[e][e]) * service / (1 - self.p[e][e] * service)
        return x

    # The joint queue lengths

    def _before_visit(self, i, z):
        """The law of motion of V_i: LC^(V_i)(z) is LB^(V_i) at this argument."""
        if not self.exhaustive[i]:
            return with_entry(z, i, self.B(i, self.Sigma_i(i, z)) * self.P(i, z))
        others = with_entry(z, i, 1)
        return with_entry(z, i, self.BP(i, 1 - (1 - self.P(i, others)) / (1 - self.p[i][i]), self.Sigma(others)))

    def LB_V(self, i, z):
        """The infinite product: the laws of motion, applied backwards until z stays at 1."""
        key = (i, *z[: self.n])
        if key not in self.products:
            product, seen = 1, set()
            while not self._settled(z, seen):
                for k in range(1, self.n + 1):
                    j = (i - k) % self.n
                    product *= self.R(j, self.Sigma(z))
                    z = self._before_visit(j, with_entry(z, GATE, z[j]))
            self.products[key] = product
        return self.products[key]

    def LC_V(self, i, z):
        return self.LB_V(i, self._before_visit(i, z))

    def LB_R(self, i, z):
        return self.LC_V(i, with_entry(z, GATE, z[i]))

    def eisenberg(self, i, z):
        """LB^(B_i)(z) / z_i. Where Eisenberg's relation gives nearly 0/0, the mean of four points around z_i."""

        def gap(z):
            return z[i] - self.B(i, self.Sigma_i(i, z)) * self.P(i, z)

        def quotient(z):
            return (self.LB_V(i, z) - self.LC_V(i, z)) / (self.gamma[i] * self.EC * gap(z))

        h = self.eps**0.25
        if abs(gap(z)) > h / 100:
            return quotient(z)
        return sum(quotient(with_entry(z, i, z[i] + h * turn)) for turn in (1, 1j, -1, -1j)) / 4

    def LB_B(self, i, z):
        return z[i] * self.eisenberg(i, z)

    def LC_B(self, i, z):
        return self.eisenberg(i, z) * self.B(i, self.Sigma_i(i, z))

    def L_V(self, i, z):
        return self.LB_B(i, z) * self.past_and_residual(self.services[i], self.Sigma_i(i, z), 0)

    def L_R(self, i, z):
        return self.LB_R(i, z) * self.past_and_residual(self.switchovers[i], self.Sigma(z), 0)

    def joint_pgf(self, z, at, queue=None, gate=None):
        self._adopt(*z, gate)
        if at == "any":
            return self._over_periods(lambda j: self.L_V(j, [*z, z[j]]), lambda j: self.L_R(j, [*z, 1]))
        pgf = {
            "visit_start": self.LB_V,
            "visit_end": self.LC_V,
            "service_start": self.LB_B,
            "service_end": self.LC_B,
            "during_visit": self.L_V,
            "during_switchover": self.L_R,
        }[at]
        return pgf(queue, [*z, z[queue] if gate is None else gate])

    def _over_periods(self, in_visit, in_switchover):
        """The time average over the 2N periods of a cycle."""
        loads = [gamma * b for gamma, b in zip(self.gamma, self.b, strict=True)]
        visits = sum(load * in_visit(j) for j, load in enumerate(loads) if load)
        return visits + sum(r / self.EC * in_switchover(j) for j, r in enumerate(self.r) if r)

    # Cycles

    def starred(self, i, omega):
        """The lists of B*_{k,i}, P*_{k,i} and R*_{k,i} for k = 0 … N − 1."""
        Bs, Ps, Rs = [], [], []
        for k in range(self.n):
            q = (i - k) % self.n
            s = omega + sum(self.lam[(i - j) % self.n] * (1 - Bs[j]) for j in range(k))
            routed = sum(self.p[q][(i - j) % self.n] * (1 - Bs[j]) for j in range(k))
            Ps.append(1 - routed / (1 - self.p[q][q]) if self.exhaustive[q] else 1 - routed)
            Bs.append(self.BP(q, Ps[k], s) if self.exhaustive[q] else self.B(q, s) * Ps[k])
            Rs.append(self.R(q, s))
        return Bs, Ps, Rs

    def _vector(self, i, Bs):
        """The element-wise product of the vectors B_{k,i}, for as many k as there are values."""
        z = [1] * (self.n + 1)
        for k, value in enumerate(Bs):
            z[(i - k) % self.n] = value
        return z

    def cycle_time(self, i, omega):
        self._adopt(omega)
        Bs, _, Rs = self.starred(i - 1, omega)
        return self.LB_V(i, self._vector(i - 1, Bs)) * math.prod(Rs)

    def visit_time(self, i, omega):
        self._adopt(omega)
        Bs, _, _ = self.starred(i, omega)
        return self.LB_V(i, self._vector(i, Bs[:1]))

    def intervisit_time(self, i, omega):
        self._adopt(omega)
        Bs, _, Rs = self.starred(i - 1, omega)
        return self.LB_R(i, self._vector(i - 1, Bs[:-1])) * math.prod(Rs)

    # Waits

    def _BG(self, k, i, Bs, omega):
        """The vector B^G_{k,i}, from the list of B*_{·,i−1}."""
        return with_entry(self._vector(i - 1, Bs[:k]), GATE if k == self.n else i, self.B(i, omega))

    def _steps(self, i, j):
        """The k of V_j = V_{i−k}. One's own visit is k = N if it is gated, and k = 0 if it is exhaustive."""
        return (i - j) % self.n or (0 if self.exhaustive[i] else self.n)

    def _arrivals(self, i, Bs):
        return sum(self.lam[(i - 1 - k) % self.n] * (1 - value) for k, value in enumerate(Bs))

    def routed_from(self, i, j, omega):
        """WC_i^(B_j)."""
        self._adopt(omega)
        k = self._steps(i, j)
        Bs, _, Rs = self.starred(i - 1, omega)
        return self.LC_B(j, self._BG(k, i, Bs, omega)) * math.prod(Rs[:k])

    def during_switchover(self, i, j, omega):
        """W_i^(R_j)."""
        self._adopt(omega)
        k = (i - j) % self.n or self.n
        Bs, _, Rs = self.starred(i - 1, omega)
        ahead, own = self._arrivals(i, Bs[: k - 1]), self.lam[i] * (1 - self.B(i, omega))
        split = self.past_and_residual(self.switchovers[j], ahead + own, omega + ahead)
        return split * self.LB_R(j, self._BG(k - 1, i, Bs, omega)) * math.prod(Rs[: k - 1])

    def during_visit(self, i, j, omega):
        """W_i^(V_j)."""
        self._adopt(omega)
        k = self._steps(i, j)
        Bs, Ps, Rs = self.starred(i - 1, omega)
        if self.exhaustive[j]:
            ahead, routed = self._arrivals(i, Bs[:k]), self.P(j, self._vector(i - 1, Bs[:k]))
        else:
            ahead, routed = self._arrivals(i, Bs[: k - 1]), Ps[k - 1]
        own = self.lam[i] * (1 - self.B(i, omega))
        split = self.past_and_residual(self.services[j], ahead + own, omega + ahead)
        return split * self.eisenberg(j, self._BG(k, i, Bs, omega)) * math.prod(Rs[:k]) * routed

    def waiting_time(self, i, omega, customers="all"):
        """W_i, W_i^I or W_i^E. At a queue that no one enters, W_i is W_i^E."""
        self._adopt(omega)
        flows = {j: self.gamma[j] * self.p[j][i] for j in range(self.n) if self.gamma[j] * self.p[j][i]}
        if customers == "internal":
            return average([self.routed_from(i, j, omega) for j in flows], flows.values())
        if customers == "external" or not flows:
            return self._over_periods(
                lambda j: self.during_visit(i, j, omega), lambda j: self.during_switchover(i, j, omega)
            )
        both = [self.waiting_time(i, omega, "internal"), self.waiting_time(i, omega, "external")]
        return average(both, [sum(flows.values()), self.lam[i]])
