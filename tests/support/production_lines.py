"""Made-up production lines, with times to three decimals and samples, and their CDFs by plain Fourier sums."""

from pathlib import Path

import numpy as np

import fastpoll as fp

FILES = {path.stem: path for path in sorted((Path(__file__).parents[1] / "data" / "lines").glob("*.toml"))}
KINDS = ("constant", "constant", "constant", "samples", "uniform", "gamma")
ON_A_LATTICE = ("constant", "constant", "samples")


def _time(rng, kind, mean, decimals):
    if kind == "samples":
        return fp.Discrete(values=np.round(mean * rng.lognormal(0, 0.4, rng.integers(15, 60)), decimals))
    if kind == "uniform":
        return fp.Uniform(low=round(0.7 * mean, decimals), high=round(1.3 * mean, decimals))
    return fp.Gamma(mean=mean, scv=0.6) if kind == "gamma" else round(mean, decimals)


def random_line(seed, kinds=KINDS, decimals=3):
    """Stations in a row, of which some send parts back. Only the first has arrivals."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 9)
    queues = [
        fp.Queue(
            arrival_rate=float(k == 0),
            service=_time(rng, rng.choice(kinds), rng.uniform(0.5, 4), decimals),
            switchover=round(rng.uniform(0.2, 1.5), decimals),
            discipline=rng.choice(["gated", "exhaustive"]),
        )
        for k in range(n)
    ]
    routing = {k: {k + 1: 1.0} for k in range(n - 1)}
    for k in rng.choice(np.arange(1, n - 1), min(2, n - 2), replace=False).tolist():
        back = round(rng.uniform(0.02, 0.15), 2)
        routing[k] = {k + 1: 1 - back, int(rng.integers(k)): back}
    return fp.Network(queues, routing).with_load(rng.uniform(0.5, 0.95))


def lattice_cdf(law, step, end):
    """At every multiple of the step up to an end, by one FFT of the transform."""
    size, damping = 2 * int(0.75 * end / step) + 2, 20.0
    values = law.lst((damping + 2j * np.pi * np.arange(size // 2 + 1)) / (size * step))
    count = int(end / step) + 1
    return np.cumsum(np.fft.irfft(values)[:count] * np.exp(damping * np.arange(count) / size))


def blurred_cdf(law, times, deviation):
    """The CDF of the law plus a small normal variable, which lies between its own values 5 deviations either side."""
    period, damping = 1.3 * max(times), 17.0
    omega = (damping + 2j * np.pi * np.arange(int(period / deviation))) / period
    terms = law.lst(omega) * np.exp(0.5 * (deviation * omega) ** 2) / (omega * period)
    terms[0] /= 2
    return np.array([2 * (terms * np.exp(omega * t)).sum().real for t in times]) - 1 / np.expm1(damping)


def two_decimal_line(seed):
    """A line with rework at a load from 0.2 to 0.95. Two seeds in three give nothing but constant times."""
    net = random_line(seed, ("constant",) if seed % 3 else KINDS, decimals=2)
    return net.with_load(np.random.default_rng(seed).uniform(0.2, 0.95))
