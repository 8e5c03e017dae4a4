"""The law of a queue length."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastpoll._engine.evaluations import USUAL_TARGET
from fastpoll._engine.results.exact_law import ExactLaw
from fastpoll._errors import ModelError
from fastpoll._laws.accuracy import Accuracy, Estimates
from fastpoll._laws.base import Curve, Floats, Method, numbers, shaped
from fastpoll_kernels.tasks import Cause

_FFT_COUNTS = 4096  # below this, one FFT gives every probability at once
_DAMPING = 30.0  # the counts beyond the FFT's length leak in by exp of minus this
_SMALL = 1e-6  # smaller probabilities come from the tail, which is accurate relative to its size
_PGF_ROUNDING = 1e-14  # relative, in one value of the PGF
_AT_ZERO = 1e3  # an ω that stands for z = 0, since exp(−ω) underflows
_ON_THE_CIRCLE = 1e-15  # a log|z| this small is the rounding of a point on the unit circle
OUTSIDE_THE_DISC = 1 + 1e-12  # a |z| that no such rounding explains


class QueueLength(ExactLaw):
    """A law on the integers. It has the methods of any law, with `pmf` in place of `pdf`, and `pgf`."""

    _discrete, _unit = True, "customers"

    def pgf(self, z: ArrayLike) -> Any:
        """The probability generating function E[z^L], for |z| < exp(`decay_rate()`). Real for real `z`."""
        points = numbers("z", z, np.complex128)
        with np.errstate(divide="ignore", invalid="ignore"):
            omega = np.where(points == 0, _AT_ZERO, -np.log(points))
        if (abs(points) > OUTSIDE_THE_DISC).any() and np.nanmin(omega.real) <= -self._least_decay_rate():
            raise ModelError(f"z: the PGF diverges at |z| = {np.nanmax(abs(points)):g}. Stay within the unit disc.")
        values = self.lst(np.where(abs(omega.real) < _ON_THE_CIRCLE, 1j * omega.imag, omega))
        return values if np.iscomplexobj(z) else values.real

    def pmf(self, k: ArrayLike, tol: float | None = None, return_error: bool = False) -> Any:
        """P(L = k). The arguments are those of `cdf`."""
        accuracy, counts = Accuracy.checked(tol), numbers("k", k)
        flat = counts.ravel()
        values, errors = np.where(np.isnan(flat), np.nan, 0.0), np.zeros(flat.shape)
        whole = (flat >= 0) & (flat < math.inf) & (flat == np.floor(flat))
        found = self._masses(flat[whole], accuracy)
        values[whole], errors[whole] = found.values, found.errors
        self._warn("pmf", flat[whole], found, accuracy)
        result = shaped(np.clip(values, 0.0, 1.0), counts.shape)
        return (result, shaped(errors, counts.shape)) if return_error else result

    def _masses(self, counts: Floats, accuracy: Accuracy) -> Estimates:
        values, errors, causes = np.zeros(len(counts)), np.ones(len(counts)), np.zeros(len(counts), np.int8)
        if (few := counts < _FFT_COUNTS).any():
            values[few], errors[few] = (row[counts[few].astype(int)] for row in self._by_fft(int(counts[few].max())))
        rest = ~few | (errors > (accuracy.tol or USUAL_TARGET)) | ((values < _SMALL) & (counts > self.mean()))
        if rest.any():
            both = np.concatenate([np.maximum(counts[rest] - 1, 0), counts[rest]])
            tails, tail_errors, _, why = (row.reshape(2, -1) for row in super()._curve("sf", both, "auto", accuracy))
            values[rest] = np.where(counts[rest] > 0, tails[0], 1.0) - tails[1]
            errors[rest], causes[rest] = tail_errors.sum(axis=0), why.max(axis=0)
        causes[(causes == Cause.NONE) & (errors > (accuracy.tol or self._usual_tol))] = Cause.ROUNDING
        return Estimates(values, errors, errors, causes)

    def _by_fft(self, highest: int) -> tuple[Floats, Floats]:
        """The probabilities up to a count, from the PGF on a circle inside the unit disc."""
        size = 8 << max(highest, 4).bit_length()
        omega: Any = (_DAMPING + 2j * np.pi * np.arange(size // 2 + 1)) / size
        values, growth = self._lst(omega), np.exp(_DAMPING / size * np.arange(highest + 1))
        noise = (_PGF_ROUNDING + self._solver.rounding) * np.sqrt(np.mean(abs(values) ** 2))
        return np.fft.irfft(values)[: highest + 1] * growth, noise * growth + math.exp(-_DAMPING)

    def _curve(self, curve: Curve, t: Floats, method: Method, accuracy: Accuracy) -> Estimates:
        if curve == "pdf":
            raise ModelError("A queue length has no density. Use pmf.")
        return super()._curve(curve, t, method, accuracy)
