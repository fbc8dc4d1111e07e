"""SCIP alone on the cases of `benchmarks.rebalancing`, for 60 s of processor time each.

    python -m benchmarks.rebalancing_scip [CASE ...]

The model is the usual one, written here: a binary for being long, for being short and for being
traded. The variance is a sum of separate squares, and the settings are those that suit SCIP best in
skdash's own back end. Its best point is solved again exactly on the same sides, which can only help
it. Each run takes a minute, so the results are kept in a file.
"""

import sys

import numpy as np
import pandas as pd
import pyscipopt as scip

from benchmarks.books import CASES, Rebalancing
from benchmarks.harness import RESULTS
from skdash.core.kernels.ceilings import best_on_sides
from skdash.core.problem.pieces import Side
from skdash.core.proof.outside.scip import _SETTINGS

SECONDS = 60.0
PATH = RESULTS / "rebalancing_scip.csv"
# Returns in percent suit SCIP's tolerances.
UNIT = 0.01


def model_of(case: Rebalancing) -> tuple[scip.Model, list]:
    """The model and the weights."""
    (X, y), terms, old, model = case.data, case.terms, case.previous.tolist(), scip.Model()
    low, high, least = (
        terms.get("min_weights", 0.0),
        terms["max_weights"],
        terms.get("min_position", 0.0),
    )
    weights, held, traded, moves, sizes = [], [], [], [], []
    for before in old:
        long, short = model.addVar(ub=high), model.addVar(ub=-low)
        is_long, is_short = model.addVar(vtype="B"), model.addVar(vtype="B", ub=float(low < 0))
        w, move = model.addVar(lb=low, ub=high), model.addVar()
        model.addCons(w == long - short)
        model.addCons(is_long + is_short <= 1)
        for size, on, most in ((long, is_long, high), (short, is_short, -low)):
            model.addCons(size <= most * on)
            model.addCons(size >= least * on)
        model.addCons(move >= w - before)
        model.addCons(move >= before - w)
        if before:  # A cut: what is not held is sold whole.
            model.addCons(move >= abs(before) * (1 - is_long - is_short))
        if "max_trades" in terms:
            traded.append(model.addVar(vtype="B") if before else is_long + is_short)
            model.addCons(move <= max(high - before, before - low) * traded[-1])
        (
            weights.append(w),
            held.append(is_long + is_short),
            moves.append(move),
            sizes.append(long + short),
        )
    model.addCons(scip.quicksum(weights) == 1)
    for name, parts in (
        ("k", held),
        ("max_trades", traded),
        ("max_turnover", moves),
        ("max_leverage", sizes),
    ):
        if name in terms:
            model.addCons(scip.quicksum(parts) <= terms[name])

    def dot(row: np.ndarray) -> scip.Expr:
        return scip.quicksum(a * w for a, w in zip(row.tolist(), weights, strict=True))

    table = np.column_stack([X, np.zeros(len(X)) if y is None else y]) / UNIT
    squares = []
    for row in np.linalg.qr((table - table.mean(axis=0)) / np.sqrt(len(X) - 1), "r"):
        level, square = model.addVar(lb=None), model.addVar()
        model.addCons(dot(row[:-1]) - level == row[-1])
        model.addCons(level * level <= square)
        model.markDoNotMultaggrVar(level)
        squares.append(square)
    risk = scip.quicksum(squares)
    if "max_volatility" in terms:
        model.addCons(risk <= (terms["max_volatility"] / UNIT) ** 2)
    cost = terms.get("transaction_costs", 0) / terms.get("holding_periods", 1) / UNIT
    net = dot(X.mean(axis=0) / UNIT) - cost * scip.quicksum(moves)
    objectives = {"max_return": -net, "utility": terms.get("risk_aversion", 0) * UNIT * risk - net}
    model.setObjective(100 * objectives.get(terms["objective"], risk))
    return model, weights


def solve(case: Rebalancing, seconds: float = SECONDS) -> dict:
    model, weights = model_of(case)
    model.hideOutput()
    model.setParams(_SETTINGS | {"timing/clocktype": 1, "limits/time": seconds, "limits/gap": 1e-6})
    model.optimize()
    row = {"case": case.name, "seconds": model.getSolvingTime(), "status": model.getStatus()}
    if not model.getNSols():
        return row | {"objective": np.inf}
    rough = np.array([model.getVal(w) for w in weights])
    problem = case.estimator(effort=0, certify=False).fit(*case.data)._record.problem()
    sides = np.select([np.abs(rough) < 1e-6, rough > 0], [Side.OUT, Side.LONG], Side.SHORT)
    if "max_trades" in case.terms:
        sides[(sides != Side.OUT) & (np.abs(rough - case.previous) < 1e-6)] = Side.KEPT
    exact = best_on_sides(problem, sides)
    case.check(exact)
    return row | {"objective": case.objective(exact), "before_polish": case.objective(rough)}


def main(names: list[str]) -> None:
    for case in CASES:
        if case.name in names or not names:
            table = pd.DataFrame([solve(case)])
            print(table.to_string(header=False, index=False), flush=True)
            if PATH.exists():
                table = pd.concat([pd.read_csv(PATH), table]).drop_duplicates("case", keep="last")
            table.to_csv(PATH, index=False, float_format="%.12g")


if __name__ == "__main__":
    main(sys.argv[1:])
