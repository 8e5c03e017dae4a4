"""Whether quantiles keep their `rtol` on seeded production lines: python -m benchmarks.tolerances [LINES]

A wait whose times are all constant is checked against one exact FFT over its lattice. The others are checked against
the same law at a far smaller tolerance.
"""

import sys
import warnings

import numpy as np

import fastpoll as fp

RTOLS, FINEST = (1e-2, 1e-3, 1e-4), 1e-5
WAIT_LEVELS, LEAD_LEVELS = (0.5, 0.9, 0.99), (0.5, 0.95)
STEP = 0.01  # of which the constant times are multiples
MOST_FLAGGED = 0.02


def truth(law, levels, on_lattice):
    """The quantiles, and their errors."""
    from tests.support.production_lines import lattice_cdf

    if not on_lattice:
        return law.ppf(levels, rtol=FINEST, return_error=True)
    cdf = lattice_cdf(law, STEP, 1.1 * law.ppf(max(levels), rtol=0.01) + STEP)
    return STEP * np.searchsorted(cdf, levels), np.zeros(len(levels))


def check(net, prefix, queues, levels, expected, rtol):
    """For each value of a sweep and of an evaluator: whether it is flagged, and its error over the tolerance."""
    for level, (values, errors) in zip(levels, expected.transpose(2, 1, 0), strict=True):
        metric, path = f"{prefix}.ppf({level})", "0.switchover.mean"
        point = net.queues[0].switchover.mean
        swept = fp.sweep(net, {path: [point]}, metrics=[metric], queues=queues, rtol=rtol, progress=False)
        flags = swept.status.values[0] != 1
        for queue, found, flagged, value, error in zip(
            queues, swept[metric][0].values, flags, values, errors, strict=True
        ):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                smooth = net.evaluator([path], [metric], queues=[queue], rtol=rtol)([point]).item()
            for how, result, flag in ("sweep", found, flagged), ("evaluator", smooth, bool(caught)):
                yield (prefix, how, rtol), (flag, (abs(result - value) - error) / (rtol * value or 1.0))


def main():
    from tests.support.production_lines import two_decimal_line

    warnings.simplefilter("ignore", fp.AccuracyWarning)
    rows = {}
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 200):
        net = two_decimal_line(seed)
        constant = all(isinstance(queue.service, fp.Deterministic) for queue in net.queues)
        waits = [truth(net.waiting_time(q), WAIT_LEVELS, constant and q > 0) for q in range(len(net))]
        lead_time = [truth(net.time_in_system(), LEAD_LEVELS, False)]
        for rtol in RTOLS:
            for key, row in [
                *check(net, "waiting_time", list(net.names), WAIT_LEVELS, np.array(waits), rtol),
                *check(net, "time_in_system", ["*"], LEAD_LEVELS, np.array(lead_time), rtol),
            ]:
                rows.setdefault(key, []).append(row)
    failed = False
    print(f"{'':34} values  flagged  beyond rtol without a flag  largest such error over rtol")
    for (prefix, how, rtol), found in sorted(rows.items()):
        flags, errors = np.array(found).T
        silent = errors[flags == 0]
        failed |= flags.mean() >= MOST_FLAGGED or (silent > 1).any()
        print(f"{prefix:15} {how:10} {rtol:<7g} {len(flags):6} {flags.mean():8.2%} {(silent > 1).sum():27}", end="")
        print(f"{silent.max():30.2f}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
