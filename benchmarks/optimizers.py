"""The evaluations that SciPy's optimizers need on seeded production lines: python -m benchmarks.optimizers [LINES]"""

import sys
import warnings

import numpy as np

import fastpoll as fp

MOST_EVALUATIONS = 60


def main():
    from tests.support.budgets import OBJECTIVES, share_budget
    from tests.support.production_lines import two_decimal_line

    warnings.simplefilter("ignore", fp.AccuracyWarning)  # of points beside a step, which an optimizer only passes
    lines = [two_decimal_line(seed) for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 20)]
    print(f"{'':20} median  most  converged within {MOST_EVALUATIONS}")
    for objective in OBJECTIVES:
        for method in "SLSQP", "L-BFGS-B":
            results = [share_budget(net, objective, method) for net in lines]
            counts = [result.nfev for result in results]
            quick = sum(result.success and result.nfev <= MOST_EVALUATIONS for result in results)
            print(f"{objective:10} {method:9} {np.median(counts):6g} {max(counts):5}  {quick} of {len(lines)}")


if __name__ == "__main__":
    main()
