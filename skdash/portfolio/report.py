"""`summary` and `explain` of a fitted portfolio."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core.arrays import Floats, Indices
from skdash.core.filter.relaxation import TERMS
from skdash.core.search.sensitivity import swap_costs
from skdash.core.solution import Solution
from skdash.labels import listing
from skdash.portfolio.record import Record
from skdash.portfolio.tangency import SharpeProblem

_OBJECTIVES = {
    "utility": "risk_aversion * variance - expected return",
    "min_variance": "variance",
    "max_sharpe": "minus the Sharpe ratio",
    "tracking": "variance of the portfolio's return minus the index's",
}
_HOLDINGS_SHOWN = 30


class Fit(NamedTuple):
    """What the reports need of a fitted portfolio."""

    assets: pd.Index
    dropped_assets: pd.Index
    holdings: pd.Series
    solution: Solution
    expected_return: float
    volatility: float
    record: Record


def summary(fit: Fit, title: str, notes: list[tuple[str, str]]) -> str:
    """The text of `summary`."""
    record, solution, holdings = fit.record, fit.solution, fit.holdings
    head = f"{title}: holds {len(holdings)} of {len(fit.assets)} assets"
    k = record.requested_k
    head += f", fewer than the limit k={k}" if len(holdings) < k else f" (k={k})"
    bound = f"lower bound {solution.lower_bound:.6g}"
    if solution.lower_bound == -np.inf:
        bound = "no lower bound is known"
    lines = [
        ("objective", f"{solution.objective:.6g} ({_OBJECTIVES[record.objective]})"),
        ("status", solution.status),
        ("gap", f"{solution.gap:.3g} ({bound})"),
        ("expected return", f"{fit.expected_return:.6g} a period"),
        ("volatility", f"{fit.volatility:.6g} a period"),
        *notes,
    ]
    if len(fit.dropped_assets):
        lines.append(("dropped for gaps", listing(fit.dropped_assets)))
    weights = fit.solution.x[record.usable]
    for row, low, high, name in zip(*record.rows, strict=True):
        if name.startswith("group"):
            ends = [("at least", low), ("at most", high)]
            limits = ", ".join(f"{word} {end:g}" for word, end in ends if np.isfinite(end))
            lines.append((name, f"{row @ weights:.4g} ({limits})"))

    width = max(len(name) for name, _ in lines)
    text = [head, *(f"  {name:<{width}}  {value}" for name, value in lines), "holdings"]
    shown = holdings[holdings.index.isin(holdings.abs().nlargest(_HOLDINGS_SHOWN).index)]
    text += [f"  {name!s:<{width}}  {weight:8.2%}" for name, weight in shown.items()]
    if len(shown) < len(holdings):
        text.append(f"  and {len(holdings) - len(shown)} smaller ones: see holdings_")
    return "\n".join(text)


def explanation(fit: Fit) -> pd.DataFrame:
    """The table of `explain`."""
    record = fit.record
    usable = record.usable
    assets, x = fit.assets[usable], fit.solution.x[usable]
    cost, partner = _swaps(record, x)
    blank = np.full((len(TERMS), len(x)), np.nan)
    status = np.select(
        [record.exclude, record.include, x != 0], ["excluded", "included", "held"], "not held"
    )
    table = pd.DataFrame(
        {
            "weight": x,
            "status": status,
            "attention": 1.0 - record.exclude if record.attention is None else record.attention,
            "kept": False,
            **dict(zip(TERMS, blank if record.terms is None else record.terms, strict=True)),
            "swap_cost": cost,
            "swap_with": pd.Series(
                [assets[j] if j >= 0 else None for j in partner], assets, object
            ),
        },
        index=assets,
    ).reindex(fit.assets)
    table["kept"] = np.isin(np.arange(len(table)), fit.solution.kept)
    return table.fillna({"weight": 0.0, "status": "dropped", "swap_cost": np.inf})


def _swaps(record: Record, x: Floats) -> tuple[Floats, Indices]:
    problem = record.problem()
    if record.objective != "max_sharpe":
        return swap_costs(problem, x)

    # The partner is the best for utility at the answer's own risk aversion; the cost is the fall
    # in the best ratio that the new set of assets can reach.
    target = SharpeProblem(problem, record.mean, record.risk_free_rate)
    answer = target.point(x)
    cost, partner = swap_costs(target.utility(answer.tolerance), x)
    held = (x != 0) | problem.include
    for asset in np.flatnonzero(np.isfinite(cost)):
        swapped = held.copy()
        swapped[[asset] if partner[asset] < 0 else [asset, partner[asset]]] ^= True
        point = target.best_on(np.flatnonzero(swapped), answer.tolerance)
        cost[asset] = np.inf if point is None else answer.ratio - point.ratio
    return cost, partner
