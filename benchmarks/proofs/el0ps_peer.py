"""Runs El0ps on saved logistic problems, in an environment of its own.

    python el0ps_peer.py PROBLEMS.npz RESULTS.json

El0ps has no k and no intercept. It minimises half of the deviance, the ridge term and a price for
each column, and its gap is relative to all three. Each result has the seconds, that gap, and the
size and the objective (without the price) of its answer. It has compiled first, and each case runs
once for a moment before it is timed. Nothing here imports skdash.
"""

import json
import sys
import time

import numpy as np
from el0ps.compilation import compiled_clone
from el0ps.datafit import Logistic
from el0ps.penalty import L2norm
from el0ps.solver import BnbSolver


class Solver(BnbSolver):
    """Keeps the bound, which El0ps's result leaves out."""

    def package_results(self, problem, results):
        self.bound = results.bound
        return super().package_results(problem, results)


def solve(X, y, alpha, price, gap, limit):
    signs, X = 2.0 * y - 1, np.asfortranarray(X)
    problem = compiled_clone(Logistic(signs)), compiled_clone(L2norm(alpha / 2)), X, price / 2
    Solver(node_limit=5).solve(*problem)
    solver, start = Solver(relative_gap=gap, time_limit=limit), time.perf_counter()
    found = solver.solve(*problem)
    seconds, coef = time.perf_counter() - start, found.x
    return {
        "seconds": seconds,
        "gap": max(1 - solver.bound / found.objective_value, 0.0),
        "size": int(np.count_nonzero(coef)),
        "objective": 2 * np.logaddexp(0, -signs * (X @ coef)).sum() + alpha * coef @ coef,
    }


def main(source, target):
    saved, results = np.load(source), []
    for case in json.loads(saved["cases"].item()):
        data = case.pop("data")
        results.append(solve(saved[f"{data}_X"], saved[f"{data}_y"], **case))
    with open(target, "w") as file:
        json.dump(results, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
