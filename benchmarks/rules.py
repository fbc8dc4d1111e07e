"""What rules on the choice cost in time, and how the answers compare with SCIP's.

columns   100 columns and k = 10, with costs and 30 conflicts, beside the same fit without them.
          The tables are the first 100 columns of crime, and a draw of correlated columns. Costs
          are whole numbers from 1 to 10, and the limit is 60% of what the fit without rules would
          cost. Five conflicts are between that fit's columns, and the rest between random pairs.
sectors   The 457 stocks of indtrack6 and k = 30, with counts in ten sectors, beside the same fit
          without them. Weights are from 1% to 10%. The file names no sectors, so they are Ward's
          clusters of the standardised returns.

The times are processor seconds. SCIP has 60 of them for a model written here, and its subset
is refitted exactly. Its results are kept in results/rules_scip.csv, and --scip renews them. Each
part is kept in a file too, so that the report is whole when only some --parts are run.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import cut_tree, ward

import skdash
from benchmarks import cases
from benchmarks.harness import RESULTS, Run, benchmark, solver, steadily_timed_by
from benchmarks.verify import SAME
from skdash.core.proof.outside.scip import _SETTINGS

K, WIDTH, CONFLICTS = 10, 100, 30
ASSETS, SECTORS, BUY_IN, CAP, AVERSION = 30, 10, 0.01, 0.1, 20.0
SCIP_SECONDS, SCIP_RESULTS = 60.0, RESULTS / "rules_scip.csv"


def minimise_squares(model, x: list, table: np.ndarray, seconds: float, gains=()) -> None:
    """Have SCIP minimise |table @ (x, −1)|² − gains @ x, as a sum of separate squares."""
    import pyscipopt as scip

    squares = []
    for *row, target in np.linalg.qr(table, "r").tolist():
        residual, square = model.addVar(lb=None), model.addVar()
        model.addCons(scip.quicksum(map(lambda a, v: a * v, row, x)) - residual == target)
        model.addCons(residual * residual <= square)
        model.markDoNotMultaggrVar(residual)
        squares.append(square)
    model.setObjective(scip.quicksum(squares) - scip.quicksum(map(lambda a, v: a * v, gains, x)))
    model.hideOutput()
    model.setParams(_SETTINGS | {"timing/clocktype": 1, "limits/time": seconds})
    model.optimize()


@dataclass
class Regression:
    """A table, and rules that its best subset breaks."""

    name: str
    X: np.ndarray
    y: np.ndarray

    def fit(self, **arguments) -> skdash.DashSubsetRegressor:
        return skdash.DashSubsetRegressor(K, solver=solver(), **arguments).fit(self.X, self.y)

    @cached_property
    def rules(self) -> dict:
        rng, held = np.random.default_rng(1000), self.fit().get_support(indices=True)
        costs = rng.integers(1, 11, WIDTH)
        conflicts = rng.permutation(held).reshape(-1, 2).tolist()
        while len(conflicts) < CONFLICTS:
            conflicts.append(rng.choice(WIDTH, 2, replace=False).tolist())
        limit = int(0.6 * costs[held].sum())
        return {"feature_costs": costs, "max_cost": limit, "conflicts": conflicts}

    def value(self, held: np.ndarray) -> float:
        """The RSS of a mask of columns, which has to meet the rules."""
        assert held.sum() <= K
        assert self.rules["feature_costs"] @ held <= self.rules["max_cost"]
        assert all(held[pair].sum() <= 1 for pair in self.rules["conflicts"])
        columns = np.column_stack([np.ones(len(self.y)), self.X[:, held]])
        return float(np.sum((self.y - columns @ np.linalg.lstsq(columns, self.y, None)[0]) ** 2))

    def by_scip(self, seconds: float) -> tuple[float, str]:
        """SCIP's value and status. A coefficient is within 2, in standard units, or else 0."""
        import pyscipopt as scip

        table = np.column_stack([self.X, self.y])
        table = table - table.mean(axis=0)
        model, costs = scip.Model(), self.rules["feature_costs"].tolist()
        x = [model.addVar(lb=-2, ub=2) for _ in range(WIDTH)]
        z = [model.addVar(vtype="B") for _ in range(WIDTH)]
        for value, is_held in zip(x, z, strict=True):
            model.addCons(value <= 2 * is_held)
            model.addCons(value >= -2 * is_held)
        model.addCons(scip.quicksum(z) <= K)
        model.addCons(scip.quicksum(map(lambda c, v: c * v, costs, z)) <= self.rules["max_cost"])
        for first, second in self.rules["conflicts"]:
            model.addCons(z[first] + z[second] <= 1)
        minimise_squares(model, x, 10 * table / np.linalg.norm(table, axis=0), seconds)
        if not model.getNSols():
            return np.inf, model.getStatus()
        return self.value(np.array([model.getVal(v) > 0.5 for v in z])), model.getStatus()


def regressions() -> Iterator[Regression]:
    rng = np.random.default_rng(1000)
    X = rng.normal(size=(500, WIDTH)) + rng.normal(size=(500, 5)) @ rng.normal(size=(5, WIDTH)) / 2
    y = X[:, :20] @ rng.normal(size=20) + 3 * rng.normal(size=500)
    yield Regression("correlated", X, y)
    X, y = cases.regression_arrays("crime")
    yield Regression("crime", X[:, :WIDTH], y)


@dataclass
class Fund:
    """A long-only portfolio of up to 30 stocks, with between `low` and `high` in each sector."""

    objective: str
    low: int
    high: int
    X: np.ndarray
    index: np.ndarray
    sectors: np.ndarray

    @property
    def name(self) -> str:
        return f"{self.objective}, {self.low} to {self.high} a sector"

    def fit(self, *, has_counts: bool = True, **arguments):
        counts = dict.fromkeys(range(SECTORS), (self.low, self.high)) if has_counts else None
        arguments = {"min_weights": BUY_IN, "max_weights": CAP, "solver": solver()} | arguments
        arguments |= {"groups": self.sectors, "group_counts": counts}
        if self.objective == "tracking":
            return skdash.DashIndexTracker(ASSETS, **arguments).fit(self.X, self.index)
        arguments |= {"objective": self.objective, "risk_aversion": AVERSION}
        return skdash.DashPortfolio(ASSETS, **arguments).fit(self.X)

    def value(self, weights: np.ndarray) -> float:
        """The objective of weights, which have to meet the rules."""
        counts = np.bincount(self.sectors[held := weights != 0], minlength=SECTORS)
        assert held.sum() <= ASSETS and self.low <= counts.min() and counts.max() <= self.high
        assert weights[held].min() >= BUY_IN and weights.max() <= CAP
        assert abs(weights.sum() - 1) < 1e-9
        earned = self.X @ weights - self.index * (self.objective == "tracking")
        variance = float(earned.var(ddof=1))
        return AVERSION * variance - earned.mean() if self.objective == "utility" else variance

    def by_scip(self, seconds: float) -> tuple[float, str]:
        """SCIP's value and status. Returns are in tenths of a percent, for its tolerances."""
        import pyscipopt as scip

        model, (n, p) = scip.Model(), self.X.shape
        x = [model.addVar(ub=CAP) for _ in range(p)]
        z = [model.addVar(vtype="B") for _ in range(p)]
        for weight, is_held in zip(x, z, strict=True):
            model.addCons(weight <= CAP * is_held)
            model.addCons(weight >= BUY_IN * is_held)
        model.addCons(scip.quicksum(x) == 1)
        model.addCons(scip.quicksum(z) <= ASSETS)
        for sector in range(SECTORS):
            count = scip.quicksum(z[i] for i in np.flatnonzero(self.sectors == sector))
            model.addCons(self.low <= (count <= self.high))
        table = np.column_stack([self.X, self.index * (self.objective == "tracking")])
        table = 1e3 * (table - table.mean(axis=0)) / np.sqrt(n - 1)
        gains = 1e6 / AVERSION * self.X.mean(axis=0) * (self.objective == "utility")
        minimise_squares(model, x, table, seconds, gains.tolist())
        if not model.getNSols():
            return np.inf, model.getStatus()
        held = np.array([model.getVal(v) > 0.5 for v in z])
        return self.value(self.fit(include=held, exclude=~held).solution_.x), model.getStatus()


def funds() -> Iterator[Fund]:
    X, index = (part.to_numpy() for part in cases.load_returns("indtrack6"))
    standard = (X - X.mean(axis=0)) / X.std(axis=0)
    sectors = cut_tree(ward(standard.T), SECTORS)[:, 0]
    for objective, low, high in (("tracking", 3, 3), ("min_variance", 2, 4), ("utility", 1, 4)):
        yield Fund(objective, low, high, X, index, sectors)


def scip_result(run: Run, name: str, solve: Callable[[float], tuple[float, str]]) -> dict:
    """SCIP's value and status on a case: as on record, unless there is none or --scip is given."""
    kept = pd.read_csv(SCIP_RESULTS).to_dict("records") if SCIP_RESULTS.exists() else []
    rows = {row.pop("case"): row for row in kept}
    if run.args.scip or name not in rows:
        value, status = solve(1.0 if run.quick else SCIP_SECONDS)
        rows[name] = {"scip_objective": value, "scip_status": status}
        run.save(pd.DataFrame([{"case": case} | row for case, row in rows.items()]), "scip")
    return rows[name]


def columns(run: Run) -> pd.DataFrame:
    rows = []
    for case in run.progress(regressions(), "columns"):
        plain, before = steadily_timed_by(time.process_time, case.fit)
        model, after = steadily_timed_by(time.process_time, case.fit, **case.rules)
        rows.append(
            {
                "case": case.name,
                "plain_objective": plain.solution_.objective,
                "objective": case.value(model.support_),
                "status": model.solution_.status,
                **scip_result(run, case.name, case.by_scip),
                "plain_seconds": before,
                "time_ratio": after / before,
            }
        )
    return pd.DataFrame(rows)


def sectors(run: Run) -> pd.DataFrame:
    rows = []
    for case in run.progress(islice(funds(), 1 if run.quick else None), "sectors"):
        plain, before = steadily_timed_by(time.process_time, case.fit, has_counts=False)
        model, after = steadily_timed_by(time.process_time, case.fit)
        rows.append(
            {
                "case": case.name,
                "plain_objective": plain.solution_.objective,
                "objective": case.value(model.solution_.x),
                "status": model.solution_.status,
                **scip_result(run, case.name, case.by_scip),
                "plain_seconds": before,
                "time_ratio": after / before,
            }
        )
    return pd.DataFrame(rows)


# Each part's title, and its measurement: a table with `objective`, `scip_objective`, `time_ratio`.
PARTS = {
    "columns": ("100 columns, k = 10, with costs and 30 conflicts", columns),
    "sectors": ("457 assets, k = 30, with counts in ten sectors", sectors),
}


def report(run: Run, part: str, table: pd.DataFrame) -> None:
    run.show(table, PARTS[part][0])
    scip = table["scip_objective"]
    is_as_good, ratio = table["objective"] <= scip + SAME * scip.abs(), table["time_ratio"]
    measured = f"{is_as_good.sum()} of {len(table)}"
    run.target(f"{part}: no worse than SCIP after 60 s", measured, is_as_good.all())
    measured = f"{ratio.min():.2f} to {ratio.max():.2f}"
    run.target(f"{part}: at most three times the time without rules", measured, ratio.max() <= 3)


def options(parser) -> None:
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--scip", action="store_true", help="run SCIP again, for 60 s a case")


def main(argv=None) -> None:
    with benchmark("rules", __doc__, argv, options) as run:
        for part, (_, measure) in PARTS.items():
            if part in run.args.parts:
                report(run, part, run.save(measure(run), part))
            elif (path := run.path(part, "csv")).exists():
                report(run, part, pd.read_csv(path))


if __name__ == "__main__":
    main()
