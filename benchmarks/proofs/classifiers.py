"""Proofs for wide logistic regressions with a ridge, beside El0ps.

The tables are colon and leukemia, standardised, with k of 5 and 10 and gap_tol=1e-4. At alpha = 10
and 100 each fit runs to its proof, and its time includes the search. At alpha = 1 it gets 8 s.

El0ps needs an environment of its own, whose Python is given to --peers:
    python -m venv el0ps && el0ps/bin/pip install el0ps mpich
It prices each column and has no k. Its price is the mean of what skdash's k-th and next column
save, and where no price gives k columns it ends with another size. It has no intercept either, so
the fits that have one are compared with its times without. Its compilation is not counted.
"""

import json
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, timed
from benchmarks.peers import run_script

GAP, LIMIT, WEAK_LIMIT = 1e-4, 30.0, 8.0
TABLES, ALPHAS, SIZES = ("colon", "leukemia"), (100.0, 10.0, 1.0), (5, 10)
KEYS = ["data", "alpha", "k"]

Table = tuple[np.ndarray, np.ndarray]


def fitted(table: Table, k: int, alpha: float, intercept: bool, **settings):
    """The solution and its seconds. The objective is checked from the coefficients."""
    (X, y), how = table, solver(**settings)
    model = skdash.DashSubsetClassifier(k, alpha=alpha, fit_intercept=intercept, solver=how)
    seconds = timed(model.fit, X, y)[1]
    margins, coef = (2 * y - 1) * model.decision_function(X), model.coef_.ravel()
    value = 2 * np.logaddexp(0, -margins).sum() + alpha * coef @ coef
    if np.count_nonzero(coef) > k or abs(value / model.solution_.objective - 1) > 1e-9:
        raise AssertionError(f"The fit with k = {k} and alpha = {alpha:g} misstates its answer.")
    return model.solution_, seconds


def limit_of(alpha: float) -> float:
    return LIMIT if alpha >= 10 else WEAK_LIMIT


def ours(run: Run, tables: dict[str, Table], chosen: list[tuple]) -> pd.DataFrame:
    rows = []
    for (data, alpha, k), intercept in run.progress(product(chosen, (False, True)), "proofs"):
        case = tables[data], k, alpha, intercept
        found, seconds = fitted(*case, certify=True, gap_tol=GAP, time_limit=limit_of(alpha))
        default, default_seconds = fitted(*case)
        rows.append(
            {"data": data, "alpha": alpha, "k": k, "intercept": intercept, "status": found.status}
            | {"objective": found.objective, "bound": found.lower_bound, "seconds": seconds}
            | {"gap_percent": 100 * found.gap, "default_gap_percent": 100 * default.gap}
            | {"default_seconds": default_seconds}
        )
    return pd.DataFrame(rows)


def theirs(python: Path, tables: dict[str, Table], chosen: list[tuple]) -> pd.DataFrame:
    problems = []
    for data, alpha, k in chosen:
        fewer, more = (fitted(tables[data], k + by, alpha, False)[0].objective for by in (-1, 1))
        problems.append(
            {"data": data, "alpha": alpha, "price": (fewer - more) / 2}
            | {"gap": GAP, "limit": limit_of(alpha)}
        )
    arrays = {f"{data}_X": X for data, (X, _) in tables.items()}
    arrays |= {f"{data}_y": y for data, (_, y) in tables.items()}
    arrays["cases"] = json.dumps(problems)
    results = pd.DataFrame(run_script(python, Path(__file__).with_name("el0ps_peer.py"), arrays))
    results["gap_percent"] = 100 * results.pop("gap")
    return pd.DataFrame(chosen, columns=KEYS).join(results.add_prefix("peer_"))


def compare(run: Run, table: pd.DataFrame) -> None:
    plain = table[~table["intercept"]]
    if ((plain["peer_size"] <= plain["k"]) & (plain["peer_objective"] < plain["bound"])).any():
        raise AssertionError("An answer of El0ps is below the lower bound.")
    for intercept, part in table[table["alpha"] >= 10].groupby("intercept"):
        seconds, peer = part["seconds"].sum(), part["peer_seconds"].sum()
        run.target(
            f"alpha ≥ 10, {'with' if intercept else 'no'} intercept: half of El0ps's time",
            f"{seconds:.2f} s beside {peer:.2f} s",
            seconds <= peer / 2,
        )
    weak = plain[plain["alpha"] < 10]
    if len(weak):
        pairs = zip(weak["gap_percent"], weak["peer_gap_percent"], strict=True)
        run.target(
            f"alpha = 1: El0ps's gap or less after {WEAK_LIMIT:g} s",
            ", ".join(f"{gap:.2f}% beside {peer:.2f}%" for gap, peer in pairs),
            (weak["gap_percent"] <= weak["peer_gap_percent"].clip(lower=100 * GAP)).all(),
        )


def main(argv: Sequence[str] | None = None) -> None:
    def options(parser) -> None:
        parser.add_argument("--peers", type=Path, help="the Python that has El0ps")

    module = "benchmarks.proofs.classifiers"
    with benchmark("classifier_proofs", __doc__, argv, options, module=module) as run:
        chosen = [("colon", 10.0, 5)] if run.quick else list(product(TABLES, ALPHAS, SIZES))
        loaded = {data: cases.load_classes(data) for data in {case[0] for case in chosen}}
        tables = {data: (X, (y == y.max()).astype(int)) for data, (X, y) in loaded.items()}
        fitted(tables["colon"], 3, 100.0, True)  # What a process does only at first is not timed.
        table = ours(run, tables, chosen)
        is_proved = table.loc[table["alpha"] >= 10, "status"] == "optimal"
        measured = f"{is_proved.sum()} of {len(is_proved)}"
        run.target("alpha ≥ 10: all proved", measured, is_proved.all())
        if run.args.peers is None:
            run.note("El0ps was not run: see --peers.")
        else:
            table = table.merge(theirs(run.args.peers, tables, chosen), on=KEYS)
            compare(run, table)
        run.show(run.save(table).drop(columns="bound"), "Wide logistic regressions")


if __name__ == "__main__":
    main()
