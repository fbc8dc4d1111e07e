"""`summary` and `explain` of a fitted portfolio."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core import (
    TERMS,
    Floats,
    Indices,
    QuadraticProblem,
    Solution,
    best_on_sides,
    counted,
    swaps_of,
    with_priced_ceilings,
)
from skdash.labels import listing
from skdash.portfolio.basis import FORECAST, MODELLED
from skdash.portfolio.record import Record
from skdash.portfolio.sharpe.tangency import SharpeProblem
from skdash.portfolio.terms.catalogue import charges, own_limits, usages
from skdash.portfolio.terms.linear import ExposureLimits, GroupLimits, MinReturn
from skdash.portfolio.terms.usage import Form, Usage

_OBJECTIVES = {
    "utility": "risk_aversion * variance - expected return",
    "min_variance": "variance",
    "max_sharpe": "minus the Sharpe ratio",
    "max_return": "minus the net return",
    "active_utility": "risk_aversion * tracking variance - expected return",
    "tracking": "variance of the portfolio's return minus the index's",
}
_HOLDINGS_SHOWN = 30


class Fit(NamedTuple):
    """What the reports need of a fitted portfolio."""

    assets: pd.Index
    dropped_assets: pd.Index
    holdings: pd.Series
    trades: pd.Series
    solution: Solution
    expected_return: float
    volatility: float
    record: Record
    tracks: bool


def per_period(
    value: float, periods_per_year: float | None, power: float, form: str = "{:.2%}"
) -> str:
    """A figure in words, and for a year too. It grows with this power of the time."""
    if periods_per_year is None:
        return f"{value:.6g} a period"
    return f"{value:.6g} a period, {form.format(value * periods_per_year**power)} annual"


def risk_mark(record: Record) -> str:
    """What follows a risk that the fit has kept low: its basis, and whether it is too low."""
    if record.risk_basis == MODELLED:
        return f" ({MODELLED}, and tends to be too low)"
    return f" ({record.risk_basis}{', and far too low' * bool(record.caution)})"


def summary(
    fit: Fit, title: str, notes: list[tuple[str, str]], periods_per_year: float | None
) -> str:
    """The text of `summary`."""
    record, solution, holdings = fit.record, fit.solution, fit.holdings
    head = f"{title}: holds {len(holdings)} of {len(fit.assets)} assets"
    k = record.requested_k
    head += f", fewer than the limit k={k}" if len(holdings) < k else f" (k={k})"
    bound = f"lower bound {solution.lower_bound:.6g}"
    if solution.lower_bound == -np.inf:
        bound = "no lower bound is known"
    aim = _OBJECTIVES[record.objective]
    aim = aim.replace("expected", "net") if record.account.has_costs else aim
    if record.cost_aversion and record.account.has_costs:
        aim += ", plus cost_aversion * cost / holding_periods"
    mean_mark = f" ({record.mean_basis})"
    # A tracker keeps its tracking error low, and not its volatility.
    mark = f" ({_volatility_basis(record)})" if fit.tracks else risk_mark(record)
    lines = [
        ("objective", f"{solution.objective:.6g} ({aim})"),
        ("status", solution.status),
        ("gap", f"{solution.gap:.3g} ({bound})"),
        ("expected return", per_period(fit.expected_return, periods_per_year, 1.0) + mean_mark),
        ("volatility", per_period(fit.volatility, periods_per_year, 0.5) + mark),
        *notes,
    ]
    if len(fit.dropped_assets):
        lines.append(("dropped for gaps", listing(fit.dropped_assets)))
    problem, x, account = record.problem(), fit.solution.x[record.usable], record.account
    if account.is_in_use:
        cost = charges(account, solution.x).sum()
        lines.append(
            ("turnover", f"{fit.trades.abs().sum():.2%} in {counted(len(fit.trades), 'trade')}")
        )
        lines.append(("cost", f"{cost:.6g} ({1e4 * cost:.3g} basis points)"))
        if note := _idle_costs(record, problem, x):
            lines.append(("", note))
        net = per_period(record.net_return()(x), periods_per_year, 1.0)
        lines.append(("net return", net + mean_mark))
    if _is_rebalancing(record):
        lines += [(use.name, _usage_text(use, record)) for use in usages(problem, x, record.notes)]
        lines.append(("limits that bind", ", ".join(_binding(fit, problem, x)) or "none"))
    else:
        lines += [(usage.name, usage.text) for usage in GroupLimits().usages(problem, x)]

    width = max(len(name) for name, _ in lines)
    text = [head, *(f"  {name:<{width}}  {value}" for name, value in lines)]
    text += _lines("holdings", holdings, "8.2%", width)
    if account.is_given and len(fit.trades):
        text += _lines("trades", fit.trades, "+8.2%", width)
    return "\n".join(text)


def _volatility_basis(record: Record) -> str:
    """Only a tracking error gets the correction that makes a forecast."""
    return MODELLED if record.risk_basis == FORECAST else record.risk_basis


def _idle_costs(record: Record, problem: QuadraticProblem, x: Floats) -> str:
    """A note for costs that are not in the objective; "" if they are, or if there are none."""
    is_pure_risk = record.objective in ("min_variance", "tracking") and not record.cost_aversion
    if not (is_pure_risk and record.account.has_costs):
        return ""
    if list(MinReturn().usages(problem, x)):
        return "costs steer the choice only through min_return: set cost_aversion to weigh them"
    return "costs are paid, but do not steer the choice: set cost_aversion to weigh them"


def _usage_text(usage: Usage, record: Record) -> str:
    if usage.form != Form.CEILING:
        return usage.text
    basis = _volatility_basis(record) if usage.name == "max_volatility" else record.risk_basis
    return f"{usage.text}, {basis}"


def largest(weights: pd.Series, count: int) -> pd.Series:
    """The `count` largest in size, in their order, with both signs among them.

    Equal sizes take turns by sign. A sign that would be left out gets up to a third of the places,
    unless it is under a twentieth of the whole.
    """
    sizes, is_long = weights.abs().round(9).to_numpy(), weights.to_numpy() > 0
    place = pd.Series(sizes).groupby(is_long).rank(method="first", ascending=False).to_numpy()
    order = np.lexsort((place, -sizes))
    left_out = ~np.isin(is_long, is_long[order[:count]])
    if sizes[left_out].sum() > sizes.sum() / 20:
        order = np.lexsort((place, -sizes, place > count // 3))
    return weights.iloc[np.sort(order[:count])]


def _lines(name: str, weights: pd.Series, form: str, width: int) -> list[str]:
    shown = largest(weights, _HOLDINGS_SHOWN)
    text = [name, *(f"  {asset!s:<{width}}  {weight:{form}}" for asset, weight in shown.items())]
    if len(shown) < len(weights):
        text.append(f"  and {len(weights) - len(shown)} smaller ones: see {name}_")
    return text


def _is_rebalancing(record: Record) -> bool:
    exposed = any(name.startswith(ExposureLimits.prefix) for name in record.rows[3])
    has_terms = record.trading or record.ceilings or record.notes or record.rules
    return bool(record.account.is_in_use or exposed or has_terms)


def _binding(fit: Fit, problem: QuadraticProblem, x: Floats) -> list[str]:
    names = ["k"] * int(len(fit.holdings) == fit.record.requested_k < len(x))
    names += [usage.name for usage in usages(problem, x, fit.record.notes) if usage.binds]
    return names + sorted(set(own_limits(problem, x, fit.record.notes).tolist()) - {""})


def explanation(fit: Fit) -> pd.DataFrame:
    """The table of `explain`."""
    record = fit.record
    usable = record.usable
    assets, x = fit.assets[usable], fit.solution.x[usable]
    problem = record.problem()
    cost, partner = _swaps(record, problem, x)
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
    table = table.fillna({"weight": 0.0, "status": "dropped", "swap_cost": np.inf})
    if _is_rebalancing(record):
        binds = pd.Series(own_limits(problem, x, record.notes), assets).reindex(
            fit.assets, fill_value=""
        )
        table.insert(2, "binds", binds)
        table.attrs["binding"] = _binding(fit, problem, x)
    if (account := record.account).is_in_use:
        trades = account.changes(fit.solution.x)
        columns = {"previous_weight": account.previous, "trade": trades}
        for place, (name, values) in enumerate(
            (columns | {"cost": charges(account, fit.solution.x)}).items(), 1
        ):
            table.insert(place, name, values[: len(table)])
    return table


def _swaps(record: Record, problem: QuadraticProblem, x: Floats) -> tuple[Floats, Indices]:
    """Where the objective is no QP's, the partner is the best for a QP that x solves too.

    That is utility at the answer's own risk aversion, with any ceilings priced in. The cost is
    then the change in the true objective, at the best that the new set of assets can reach.
    """
    target = SharpeProblem(problem, record.risk_free_rate, record.net_return())
    answer, is_ratio = target.point(x), record.objective == "max_sharpe"
    stand_in = target.utility(answer.tolerance) if is_ratio else problem
    if problem.risk is not None:
        stand_in = with_priced_ceilings(stand_in, x)
    cost, partner, sides = swaps_of(stand_in, x)
    if stand_in is problem:
        return cost, partner
    for asset in np.flatnonzero(np.isfinite(cost)).tolist():
        if is_ratio:
            point = target.best_on(sides(asset), answer.tolerance)
            cost[asset] = np.inf if point is None else answer.ratio - point.ratio
        else:
            found = best_on_sides(problem, sides(asset))
            cost[asset] = (
                np.inf if found is None else problem.objective(found) - problem.objective(x)
            )
    return cost, partner
