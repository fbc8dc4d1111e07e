"""A dozen rebalancings on real markets of 457 to 1,318 stocks, against SCIP and a plain fit.

The cases are in `benchmarks.books`, and SCIP's 60 s runs are read from the file that
`python -m benchmarks.rebalancing_scip` writes. Times are processor seconds of the whole `fit`, the
median of three. The plain fit is the same estimator with no previous weights, costs, or limits on
turnover, trades, leverage and position size. The fresh cases draw 80% of the weeks and buy their
book from those; they are scored against `effort=10`. The last table has the gaps after
5 s of proof on one thread. The plain fit's counts as useful if it is below 50%.
"""

import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.books import CASES, Rebalancing
from benchmarks.harness import RESULTS, benchmark
from benchmarks.verify import SAME
from skdash.exceptions import DataWarning

PROOF_SECONDS, USEFUL_GAP = 5.0, 0.5


def fit(case: Rebalancing, repeats: int = 1, **settings) -> tuple[np.ndarray, float]:
    """The weights, and the median time."""
    times, data = [], case.data
    for _ in range(repeats):
        model, start = case.estimator(**settings), time.process_time()
        model.fit(*data)
        times.append(time.process_time() - start)
    return model.weights_, float(np.median(times))


def measure(case: Rebalancing, repeats: int) -> dict:
    weights, seconds = fit(case, repeats)
    case.check(weights)
    return {
        "case": case.name,
        "assets": len(weights),
        "k": case.terms["k"],
        "objective": case.objective(weights),
        "seconds": seconds,
        "over_plain": seconds / fit(case, repeats, trading=False)[1],
    }


def gaps(case: Rebalancing, seconds: float) -> dict:
    """The gap of a default fit, and those of a proof with the trading terms and without."""
    proof = {"certify": True, "time_limit": seconds}
    kinds = {"default_gap": {}, "gap": proof, "plain_gap": proof | {"trading": False}}
    return {"case": case.name} | {
        name: case.estimator(n_jobs=1, **settings).fit(*case.data).solution_.gap
        for name, settings in kinds.items()
    }


def excess(value, reference):
    return (value - reference) / np.abs(reference)


def main(argv=None) -> None:
    with benchmark("rebalancing", __doc__, argv, warm=False) as run, warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The tables have some bad prices.
        cases = CASES[:2] if run.quick else CASES
        table = pd.DataFrame([measure(case, 3) for case in run.progress(cases, "solving")])
        scip = pd.read_csv(RESULTS / "rebalancing_scip.csv", index_col="case").loc[table["case"]]
        table["scip_status"] = scip["status"].to_numpy()
        table["scip_excess"] = (
            excess(scip["objective"].to_numpy(), table["objective"]).round(9) + 0.0
        )
        table["scip_over_ours"] = scip["seconds"].to_numpy() / table["seconds"]
        run.show(run.save(table), "The cases")

        rows = []
        for case in run.progress([replace(case, seed=1) for case in cases], "fresh"):
            row, best = measure(case, 1), case.objective(fit(case, effort=10, random_state=1)[0])
            rows.append(row | {"excess": round(excess(row["objective"], best), 9) + 0.0})
        fresh = run.save(pd.DataFrame(rows), "fresh")
        run.show(fresh, "Fresh cases")

        seconds = PROOF_SECONDS / (10 if run.quick else 1)
        proofs = pd.DataFrame([gaps(case, seconds) for case in run.progress(cases, "proving")])
        run.show(run.save(proofs, "gaps"), f"Gaps after {seconds:g} s")
        useful = proofs[proofs["plain_gap"] < USEFUL_GAP]
        met = int((useful["gap"] <= 2 * useful["plain_gap"] + SAME).sum())
        run.target("at most twice the plain gap", f"{met} of {len(useful)}", met == len(useful))

        worse, better = (int((sign * table["scip_excess"] > SAME).sum()) for sign in (-1, 1))
        run.target("never worse than SCIP", f"better in {better}, worse in {worse}", not worse)
        least, most = table["scip_over_ours"].min(), max(*table["over_plain"], *fresh["over_plain"])
        run.target("at most 1/100 of SCIP's time", f"1/{least:.0f} at most", least >= 100)
        run.target("at most 3 times the plain fit", f"{most:.2f} at most", most <= 3)


if __name__ == "__main__":
    main()
