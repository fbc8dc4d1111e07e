"""The classifier: the reference cases, proofs of the least AIC, large tables, and test losses."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import StratifiedKFold

import skdash
from benchmarks import cases
from benchmarks.harness import Run, benchmark, solver, steadily_timed, timed
from benchmarks.structure import QUICK, compare, growth, peak_memory
from benchmarks.verify import SAME


def refitted(X: np.ndarray, y: np.ndarray, alpha: float) -> LogisticRegression:
    """scikit-learn's fit to all of X."""
    C = 1 / alpha if alpha else 1e30
    return LogisticRegression(C=C, solver="newton-cg", tol=1e-10, max_iter=300).fit(X, y)


def objective(X: np.ndarray, y: np.ndarray, columns: np.ndarray, alpha: float) -> float:
    """The deviance plus the ridge term of these columns, refitted by scikit-learn."""
    model = refitted(X[:, columns], y, alpha)
    margins = (2 * y - 1) * model.decision_function(X[:, columns])
    return float(-2 * special.log_expit(margins).sum() + alpha * (model.coef_**2).sum())


def ours(X: Any, y: Any, k: int, alpha: float, **settings: Any) -> skdash.DashSubsetClassifier:
    """A fitted classifier."""
    return skdash.DashSubsetClassifier(k, alpha=alpha, solver=solver(**settings)).fit(X, y)


def abess_columns(X: np.ndarray, y: np.ndarray, k: int) -> np.ndarray:
    """The columns that abess chooses, with its defaults."""
    import abess

    return np.flatnonzero(abess.LogisticRegression(support_size=[k], thread=1).fit(X, y).coef_)


def lasso(X: np.ndarray, y: np.ndarray, k: int) -> LogisticRegression:
    """The ℓ1-penalised fit with the weakest penalty found that leaves at most k columns."""
    low, high, best = 1e-4, 1e2, None
    for _ in range(10):
        C = np.sqrt(low * high)
        model = LogisticRegression(
            C=C, l1_ratio=1, solver="liblinear", intercept_scaling=100, random_state=0
        ).fit(X, y)
        if np.count_nonzero(model.coef_) <= k:
            low, best = C, model
        else:
            high = C
    return best


def reference(run: Run) -> None:
    """The reference cases, by default and with no effort."""
    rows, listed = [], cases.classification_reference()[:: 9 if run.quick else 1]
    for case in run.progress(listed.itertuples(), "cases"):
        X, y = cases.load_classes(case.data)
        row, k, alpha = {"data": case.data, "k": case.k, "alpha": case.alpha}, case.k, case.alpha
        model, row["default s"] = timed(ours, X, y, k, alpha)
        row["default"] = objective(X, y, model.support_, alpha) / case.best
        row["status"] = model.solution_.status
        model, row["effort 0 s"] = steadily_timed(ours, X, y, k, alpha, **QUICK)
        row["effort 0"] = objective(X, y, model.support_, alpha) / case.best
        columns, row["abess s"] = steadily_timed(abess_columns, X, y, k)
        rows.append(row | {"abess": objective(X, y, columns, alpha) / case.best})
    table = run.save(pd.DataFrame(rows))
    run.show(table, "The objective over the best known, and seconds")
    compare(run, table, need=(16, 16), most_seconds=5)
    run.target('saheart, defaults: "optimal"', rows[0]["status"], rows[0]["status"] == "optimal")


def proofs(run: Run) -> None:
    """The least AIC over all sizes."""
    rows = []
    names = ["saheart"] if run.quick else ["parkinsons", "seismic", "wpbc", "spectf", "biodeg"]
    for name in run.progress(names, "proofs"):
        how = solver(certify=True, time_limit=150)
        model = skdash.DashSubsetClassifierIC("all", criterion="aic", solver=how)
        seconds = timed(model.fit, *cases.load_classes(name))[1]
        least, bound = model.criterion_.min(), model.criterion_bound_
        row = {"data": name, "k": model.k_, "AIC": f"{least:.4f}", "proved": least - bound < 1e-4}
        rows.append(row | {"seconds": seconds})
    table = run.save(pd.DataFrame(rows), "proofs")
    run.show(table, "The least AIC over all sizes")
    for part, most in ((table[:3], 25), (table[3:4], 150), (table[4:], 150)):
        if len(part):
            spent, proved = part["seconds"].sum(), part["proved"].all()
            target = f"the least AIC of {', '.join(part['data'])} proved in {most} s"
            run.target(
                target, f"{'' if proved else 'not '}in {spent:.2f} s", proved and spent <= most
            )


def planted(n: int, p: int) -> tuple[np.ndarray, np.ndarray]:
    """Neighbouring columns are correlated. Twenty have a coefficient of ±0.5."""
    rng = np.random.default_rng([n, p])
    X = rng.standard_normal((n, p))
    X[:, 1:] += 0.5 * X[:, :-1]
    odds = X[:, rng.choice(p, 20, replace=False)] @ rng.choice([-0.5, 0.5], 20)
    return X, (rng.logistic(size=n) < odds).astype(int)


def large(run: Run) -> None:
    """A wide table and a tall one, and a tenth of each."""
    many, rows = 2_000 if run.quick else 100_000, []
    for n, p in run.progress(
        [(500, many), (many, 500), (500, many // 10), (many // 10, 500)], "large"
    ):
        X, y = planted(n, p)
        row = {"n": n, "p": p}
        columns, row["abess s"] = timed(abess_columns, X, y, 20)
        theirs = objective(X, y, columns, 0.0)
        for name, settings in (("default", {}), ("effort 0", QUICK)):
            model, row[f"{name} s"] = timed(ours, X, y, 20, 0.0, **settings)
            row[f"{name} deviance / abess"] = objective(X, y, model.support_, 0.0) / theirs
        row["peak MB"] = (X.nbytes + peak_memory(lambda: ours(X, y, 20, 0.0))) / 1e6  # noqa: B023
        rows.append(row | {"peak / X": row["peak MB"] * 1e6 / X.nbytes})
    run.show(run.save(pd.DataFrame(rows), "large"), "k = 20; the peak memory includes X")
    for row in rows[:2]:
        speed, loss = row["default s"] / row["abess s"], row["default deviance / abess"]
        run.target(
            f"{row['n']:,} × {row['p']:,}, defaults: faster than abess, with a deviance no higher, "
            "and peak memory under 2.5 times X",
            f"{speed:.2f} of its time ({row['effort 0 s'] / row['abess s']:.2f} at effort 0), "
            f"{loss:.3f} of its deviance, {row['peak / X']:.2f} times X",
            speed < 1 and loss <= 1 + SAME and row["peak / X"] < 2.5,
        )
    growth(run, "columns", rows[2], rows[0])
    growth(run, "rows", rows[3], rows[1])


def held_out(run: Run) -> None:
    """The log loss on held-out rows. Every subset is fitted with alpha = 1."""
    rows = []
    listed = cases.classification_reference().drop_duplicates("data")[: 1 if run.quick else None]
    for case in run.progress(listed.itertuples(), "held out"):
        X, y = cases.load_classes(case.data)
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
            A, b, sparse = X[train], y[train], lasso(X[train], y[train], case.k)
            chances = {"skdash": ours(A, b, case.k, 1.0, certify=False).predict_proba(X[test])}
            chosen = {"abess": abess_columns(A, b, case.k), "ℓ1, refitted": sparse.coef_[0] != 0}
            for name, columns in chosen.items():
                chances[name] = refitted(A[:, columns], b, 1.0).predict_proba(X[test][:, columns])
            chances["ℓ1"] = sparse.predict_proba(X[test])
            losses = {name: log_loss(y[test], chance) for name, chance in chances.items()}
            rows.append({"data": case.data, "k": case.k} | losses)
    table = pd.DataFrame(rows).groupby(["data", "k"], sort=False).mean()
    run.show(run.save(table.reset_index(), "held_out"), "Mean log loss over five held-out folds")
    wins = table.idxmin(axis=1).value_counts()
    run.note("The lowest: " + "; ".join(f"{name} on {count}" for name, count in wins.items()) + ".")


def main(argv: Sequence[str] | None = None) -> None:
    """Run the benchmark."""
    with benchmark("classification", __doc__, argv) as run, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*separate the classes")
        for part in (reference, proofs, large, held_out):
            part(run)


if __name__ == "__main__":
    main()
