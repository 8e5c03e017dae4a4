"""Rational approximation with common poles, by the orthonormal vector fitting of Deschrijver and Dhaene.

Partial fractions would cancel: for a time of low variability their residues reach 1e6. So the poles are paired into
sections D(s) = s² + bs + c, and a function is a sum over the sections of (αs + β)/D(s), each times the factors
D(−s)/D(s) of the sections before it. Those factors have modulus 1 on the imaginary axis, where they make the terms
orthogonal, so no term is much larger than the sum.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fastpoll._laws.base import Complexes, Floats

_FIRST_FREQUENCIES = np.geomspace(30, 0.3, 6)  # the poles of a time of mean 1 are of about this size
_MOST_SECTIONS = 160  # no time within the limits on scv needs as many
_MOST_ADDED = 4  # a round adds a section for each missing digit, up to so many
_LARGE = 30  # sections. A larger fit grows faster, in proportion
_RANGES = np.logspace(-13, 50, 8)  # of the sizes of poles that are found together. No edge cuts the cluster near 1
_MARGIN = 100  # a pole that moves so far beyond all the others may be dropped
_ROUGH, _STRIDE = 1e-7, 6  # above this error, neighbouring functions are so alike that one in so many places the poles


class TransformSamples(NamedTuple):
    """Functions that vanish at infinity and are real on the real axis. The first and last point stand for 0 and ∞."""

    s: Complexes  # in order of size
    values: Complexes  # a column for each function
    weights: Floats  # of the error at each point


def terms(sections: Floats, s: Complexes) -> Complexes:
    """A row for each point, with s/D and 1/D of each section. `sections` has a row (b, c) for each."""
    (b, c), s = sections.T, s[:, None]
    inverse = 1 / (s * (s + b) + c)
    inverse[:, 1:] *= np.cumprod(1 - 2 * b * s * inverse, axis=1)[:, :-1]
    return np.stack([s * inverse, inverse], axis=2).reshape(len(s), -1)


def _real(rows: Complexes) -> Floats:
    return np.concatenate([rows.real, rows.imag])


def _least_squares(matrix: Floats, targets: Floats) -> Floats:
    """With columns of very different sizes. A second pass takes out the rounding of the first."""
    sizes = np.linalg.norm(matrix, axis=0)
    q, r = np.linalg.qr(matrix / sizes)
    solution = np.linalg.solve(r, q.T @ targets)
    solution += np.linalg.solve(r, q.T @ (targets - matrix / sizes @ solution))
    return (solution.T / sizes).T


def _orthonormal(sections: Floats, s: Complexes) -> Complexes:
    b, c = sections.T
    return terms(sections, s) * np.sqrt(2 * np.column_stack([b, b * c])).ravel()


def _zeros(sections: Floats, shares: Floats) -> Complexes:
    """Of 1 plus a sum of orthonormal terms. Those are the states of a linear system x' = Ax + inflow·u."""
    (b, c), first = sections.T, np.arange(0, sections.size, 2)
    inflow = np.zeros(sections.size)
    inflow[first] = np.sqrt(2 * b)
    system = -np.tril(np.outer(inflow, inflow), -1)
    system[first, first], system[first, first + 1], system[first + 1, first] = -b, -np.sqrt(c), np.sqrt(c)
    system -= np.outer(inflow, shares)
    # An eigenvalue much smaller than the largest is lost in rounding, so each range of sizes has a problem of its own.
    zeros, sizes = [], np.repeat(np.sqrt(c), 2)
    for low, high in pairwise(_RANGES):
        if high * _MARGIN < sizes[-1] or low > sizes[0] * _MARGIN:
            continue
        shift = math.sqrt(low * high)
        scale = np.sqrt(np.outer(sizes + shift, sizes + shift))
        inverse = np.linalg.inv((system - shift * np.eye(len(sizes))) / scale) / scale
        with np.errstate(divide="ignore", invalid="ignore"):
            found = shift + 1 / np.linalg.eigvals(inverse).astype(complex)
        zeros.append(found[(low <= abs(found)) & (abs(found) < high)])
    return np.concatenate(zeros)


def _relocated(sections: Floats, samples: TransformSamples, stride: int) -> Floats:
    """Better poles: the zeros of the σ, with the present poles, for which σ times each function fits best."""
    s, values, weights = samples
    sigma = np.column_stack([_orthonormal(sections, s), np.ones(len(s))])
    basis = np.linalg.qr(_real(sigma[:, :-1] * weights[:, None]))[0]
    products = [_real(sigma * (column * weights)[:, None]) for column in values.T[::stride]]
    misfit = np.linalg.qr(np.vstack([product - basis @ (basis.T @ product) for product in products]), "r")
    system = np.vstack([misfit, sigma.real.mean(axis=0)])  # the mean of σ is held at 1, or σ = 0 would do
    shares = _least_squares(system, 1.0 * (np.arange(len(system)) == len(system) - 1))
    return _paired(_zeros(sections, shares[:-1] / shares[-1]))


def _paired(poles: Complexes) -> Floats:
    """As sections, with any pole in the right half-plane mirrored into the left."""
    upper, real = poles[poles.imag > 0], np.sort(abs(poles[poles.imag == 0]))
    real = np.append(real, 2 * real[len(real) // 2 * 2 :]).reshape(-1, 2)  # an odd one out gets a partner
    b, c = np.append(2 * abs(upper.real), real.sum(axis=1)), np.append(abs(upper) ** 2, real.prod(axis=1))
    return _in_order(np.column_stack([b, c]))


def _in_order(sections: Floats) -> Floats:
    """From the fastest to the slowest."""
    return sections[np.argsort(-sections[:, 1])]


def _with_more(sections: Floats, s: Complexes, excess: Floats) -> Floats:
    """New sections, spread over the points whose errors are too large: `excess` is in digits."""
    count, shares = math.ceil(min(excess.max(), _MOST_ADDED) * max(1, len(sections) / _LARGE)), np.cumsum(excess)
    places = np.searchsorted(shares, shares[-1] * (np.arange(count) + 0.5) / count)
    frequencies = abs(s[np.clip(places, 1, len(s) - 2)]) * np.linspace(1, 1.1, count)  # no two alike
    return _in_order(np.vstack([sections, np.column_stack([frequencies, frequencies**2])]))


def fit(samples: TransformSamples, tolerance: float) -> tuple[Floats, Floats, float]:
    """The sections, the α and β of each function, and the largest weighted error, which should meet the tolerance."""
    sections, errors = np.column_stack([_FIRST_FREQUENCIES, _FIRST_FREQUENCIES**2]), np.ones(1)
    while True:
        sections = _relocated(sections, samples, _STRIDE if errors.max() > _ROUGH else 1)
        basis, targets = (part * samples.weights[:, None] for part in (terms(sections, samples.s), samples.values))
        coefficients = _least_squares(_real(basis), _real(targets))
        errors = abs(basis @ coefficients - targets).max(axis=1)
        if errors.max() <= tolerance or len(sections) >= _MOST_SECTIONS:
            return sections, coefficients, float(errors.max())
        sections = _with_more(sections, samples.s, np.log10(np.maximum(errors / tolerance, 1.0)))
