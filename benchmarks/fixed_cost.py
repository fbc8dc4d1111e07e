"""What a fixed cost for each trade adds to the time of a rebalancing, and what it saves.

The cases are those of `benchmarks.books`, each with a fixed cost of 0.5, 2 and 8 basis points of
the portfolio a trade, spread over 13 weeks. Where the objective is a risk, `cost_aversion` is 0.1,
with the fixed cost and without. Times are processor seconds of the whole `fit`, the least of three.
`saved` is how much lower the objective is than at the weights that ignore the fixed cost, and
`excess` how much higher than with `effort=10`, both as shares of it.
"""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.books import CASES, Rebalancing
from benchmarks.harness import benchmark
from skdash.exceptions import DataWarning

FIXED_COSTS, LARGE = (5e-5, 2e-4, 8e-4), 1318


def with_fixed_cost(case: Rebalancing, fixed_cost: float) -> Rebalancing:
    terms = case.terms | {"fixed_cost": fixed_cost, "holding_periods": 13}
    if terms["objective"] in ("min_variance", "min_tracking_error"):
        terms["cost_aversion"] = 0.1
    return replace(case, terms=terms)


def fit(case: Rebalancing, repeats: int, **settings):
    """The fitted estimator, and the least time."""
    times, data = [], case.data
    for _ in range(repeats):
        model, start = case.estimator(**settings), time.process_time()
        model.fit(*data)
        times.append(time.process_time() - start)
    return model, min(times)


def measure(base: Rebalancing, repeats: int) -> list[dict]:
    free, free_seconds = fit(with_fixed_cost(base, 0.0), repeats)
    rows = []
    for fixed_cost in FIXED_COSTS:
        case = with_fixed_cost(base, fixed_cost)
        model, seconds = fit(case, repeats)
        case.check(model.weights_)
        value = case.objective(model.weights_)
        best = case.objective(fit(case, 1, effort=10, random_state=1)[0].weights_)
        rows.append(
            {
                "case": case.name,
                "assets": len(model.weights_),
                "fixed_cost": fixed_cost,
                "trades": len(model.trades_),
                "trades_without": len(free.trades_),
                "saved": (case.objective(free.weights_) - value) / abs(value),
                "excess": round((value - best) / abs(best), 9) + 0.0,
                "gap": model.solution_.gap,
                "seconds": seconds,
                "over_without": seconds / free_seconds,
            }
        )
    return rows


def main(argv=None) -> None:
    with benchmark("fixed_cost", __doc__, argv, warm=False) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # Bad prices, and an idle `cost_aversion`.
        cases = CASES[:1] if run.quick else CASES
        rows = [row for case in run.progress(cases, "solving") for row in measure(case, 3)]
        table = run.save(pd.DataFrame(rows))
        run.show(table, "The cases")
        timed = table if run.quick else table[table["assets"] == LARGE]
        most = np.max(timed["over_without"])
        run.target("at most twice as long on 1,318 assets", f"{most:.2f} at most", most <= 2)


if __name__ == "__main__":
    main()
