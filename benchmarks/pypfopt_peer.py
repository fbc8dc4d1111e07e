"""Runs PyPortfolioOpt's `DiscreteAllocation` on saved cases, in an environment of its own.

    python pypfopt_peer.py CASES.npz RESULT.json

For each case and method the result has the lots, the processor seconds, and whether the integer
program met its time limit. The lots are None where it gave no answer. Nothing here imports skdash.
"""

import json
import sys
import time
import warnings

import cvxpy
import numpy as np
import pandas as pd
from pypfopt import DiscreteAllocation
from pypfopt.exceptions import OptimizationError


class LimitedProblem(cvxpy.Problem):
    """The peer has no time limit. This gives it HiGHS's best answer at one."""

    seconds = np.inf
    stops = 0

    def solve(self, solver=None):
        super().solve(solver="HIGHS", time_limit=self.seconds, threads=1)
        LimitedProblem.stops += super().status == cvxpy.USER_LIMIT

    @property
    def status(self):
        has_answer = all(variable.value is not None for variable in self.variables())
        return cvxpy.OPTIMAL if has_answer else super().status


def allocate(method, weights, lot_prices, worth):
    """`reinvest` puts the proceeds of short sales into the long side, as the weights do."""
    allocation = DiscreteAllocation(dict(enumerate(weights)), pd.Series(lot_prices), worth)
    stops, start = LimitedProblem.stops, time.process_time()
    try:
        found, _ = getattr(allocation, f"{method}_portfolio")(reinvest=True)
        lots = [int(found.get(asset, 0)) for asset in range(len(weights))]
    except OptimizationError:
        lots = None
    seconds = time.process_time() - start
    return {"lots": lots, "seconds": seconds, "stopped": LimitedProblem.stops > stops}


def main(source, target):
    saved = np.load(source)
    LimitedProblem.seconds, cvxpy.Problem = float(saved["seconds"]), LimitedProblem
    warnings.filterwarnings("ignore", "Solution may be inaccurate")  # At the time limit.
    np.seterr(invalid="ignore")  # Its greedy method divides by 0 if it can round nothing down.
    results = [
        {
            method: allocate(method, saved[f"weights_{i}"], saved[f"prices_{i}"], float(worth))
            for method in ("greedy", "lp")
        }
        for i, worth in enumerate(saved["worths"])
    ]
    with open(target, "w") as file:
        json.dump(results, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
