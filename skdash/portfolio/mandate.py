"""An estimator's constraints, as the rows and bounds of the one problem."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.core.arrays import Floats
from skdash.core.problem import Problem, Rows
from skdash.core.problem.checks import checked_count
from skdash.exceptions import InfeasibleError
from skdash.labels import Names, listing, positions, suggestion, to_mask, to_vector
from skdash.portfolio.moments import Moments
from skdash.portfolio.tables.messages import warn

BUDGET = "the budget"
Row = tuple[str, Floats, float, float]


@dataclass(repr=False, eq=False, kw_only=True)
class Mandate:
    """The constraints that every portfolio estimator takes. `DashPortfolio` documents them."""

    min_weights: Any = 0.0
    max_weights: Any = 1.0
    budget: float | None = 1.0
    min_return: float | None = None
    min_assets: int = 0
    include: Any = None
    exclude: Any = None
    groups: Any = None
    group_limits: Any = None


def variance_problem(estimator: Mandate, k: int, moments: Moments) -> Problem:
    """Minimise w'Σw over the usable assets, under all of the estimator's constraints."""
    assets, usable = moments.assets, moments.usable
    p, names = len(assets), assets if moments.named else None
    lower = _bound(estimator.min_weights, p, names, "min_weights", 0.0, -np.inf)
    upper = _bound(estimator.max_weights, p, names, "max_weights", 1.0, np.inf)
    include = to_mask(estimator.include, p, names, argument="include")
    exclude = to_mask(estimator.exclude, p, names, argument="exclude")
    dropped = ~np.isin(np.arange(p), usable)
    k = checked_count(k, "k")
    min_k = checked_count(estimator.min_assets, "min_assets")

    allowed = ~exclude & ~dropped
    crossed = allowed & ((lower > upper) | (lower == np.inf) | (upper == -np.inf))
    if crossed.any():
        first = np.flatnonzero(crossed)[0]
        raise ValueError(
            f"min_weights is above max_weights for {listing(assets[crossed])} "
            f"({lower[first]:g} against {upper[first]:g}). To keep an asset out, use exclude."
        )
    if min_k and (allowed & (lower <= 0) & (upper >= 0)).any():
        raise ValueError(
            f"min_assets={min_k} needs bounds that exclude 0, or an asset could count with a "
            "weight of 0. Set a positive min_weights, such as 0.01."
        )
    if (include & exclude).any():
        raise InfeasibleError(f"include and exclude both name {listing(assets[include & exclude])}")
    if (include & dropped).any():
        raise InfeasibleError(
            f'include names {listing(assets[include & dropped])}, which missing="drop_assets" '
            'leaves out for missing returns. Use missing="drop_rows", or do not include them.'
        )
    if include.sum() > k:
        raise InfeasibleError(f"include names {include.sum()} assets, but k={k}. Raise k.")
    if min_k > min(k, allowed.sum()):
        limit = f"k={k}" if min_k > k else f"only {allowed.sum()} assets can be held"
        raise InfeasibleError(f"min_assets={min_k}, but {limit}. Lower min_assets.")

    rows = [(name, a[usable], low, high) for name, a, low, high in _group_rows(estimator, p, names)]
    if estimator.budget is not None:
        budget = checked_number(estimator.budget, "budget")
        rows.insert(0, (BUDGET, np.ones(len(usable)), budget, budget))
    problem = Problem(
        sigma=moments.sigma,
        mu=np.zeros(len(usable)),
        k=min(k, len(usable)),
        lower=np.where(allowed, lower, 0.0)[usable],
        upper=np.where(allowed, upper, 0.0)[usable],
        rows=Rows.of(len(usable), rows),
        include=include[usable],
        exclude=exclude[usable],
        min_k=min_k,
        floor=0.0,
    )
    if estimator.min_return is None:
        return problem
    return with_return_floor(
        problem, moments.mean, checked_number(estimator.min_return, "min_return")
    )


def with_return_floor(problem: Problem, mean: Floats, floor: float) -> Problem:
    """The problem with mean'w ≥ floor as well."""
    old = problem.rows
    rows = list(zip(old.names, old.matrix, old.lower, old.upper, strict=True))
    rows.append(("the expected return (min_return)", mean, floor, np.inf))
    return replace(problem, rows=Rows.of(problem.size, rows))


def warn_if_empty(problem: Problem, weights: Floats) -> None:
    """Warn, with the reason, if nothing is held."""
    if not weights.any():
        warn(f"The portfolio is empty: {_why_empty(problem)}.")


def _why_empty(problem: Problem) -> str:
    allowed = ~problem.exclude
    can_buy, can_sell = (problem.upper[allowed] > 0).any(), (problem.lower[allowed] < 0).any()
    names = problem.rows.names
    if not problem.k:
        return "k=0 allows no asset"
    if not allowed.any():
        return "exclude leaves no asset"
    if not (can_buy or can_sell):
        return "min_weights and max_weights allow no weight but 0"
    if BUDGET in names and not can_sell:
        return "budget=0 needs short sales, which min_weights forbids. Make min_weights negative"
    if BUDGET in names and not can_buy:
        return "budget=0 needs purchases, which max_weights forbids. Make max_weights positive"
    if BUDGET in names and problem.k == 1:
        return "budget=0 needs a long and a short position, but k=1. Raise k"
    limits = " and group_limits" * any(name.startswith("group") for name in names)
    return (
        f"budget={0 if BUDGET in names else None} allows that, and nothing that was found within "
        f"min_weights, max_weights{limits} does better. Set a budget or a min_return"
    )


def checked_number(value: Any, name: str) -> float:
    """A finite real number."""
    if not isinstance(value, Real) or not np.isfinite(float(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def _bound(value: Any, p: int, names: Names, argument: str, default: float, none: float) -> Floats:
    """None means no bound; an asset that a dict leaves out keeps the default one."""
    if isinstance(value, Mapping):
        value = {name: none if bound is None else bound for name, bound in value.items()}
    return to_vector(none if value is None else value, p, names, argument=argument, default=default)


def _group_rows(estimator: Mandate, p: int, names: Names) -> list[Row]:
    members = _members(estimator.groups, p, names)
    limits = estimator.group_limits
    if limits is None:
        return []
    if not isinstance(limits, Mapping | pd.Series):
        raise ValueError(f"group_limits must be a dict of label: (low, high), not {limits!r}.")
    if len(limits) and not members:
        raise ValueError("group_limits needs groups, which gives each ticker's label.")
    rows = []
    for group, limit in limits.items():
        shown = listing([group])
        if group not in members:
            raise ValueError(
                f"group_limits names {shown}, which is no label in groups. "
                f"{suggestion(group, members)}"
            )
        _require_one_kind(estimator.groups, group)
        try:
            low, high = limit
            low = -np.inf if low is None else float(low)
            high = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = np.nan
        if np.isnan(low) or np.isnan(high):
            raise ValueError(
                f"group_limits[{shown}] must be (low, high), with None for an open end, not "
                f"{limit!r}."
            )
        if low > high or low == np.inf or high == -np.inf:
            raise InfeasibleError(
                f"group_limits[{shown}] has a low {low:g} above its high {high:g}"
            )
        if np.isfinite(low) or np.isfinite(high):
            rows.append((f"group {shown}", members[group], low, high))
    return rows


def _require_one_kind(groups: Any, group: Hashable) -> None:
    if isinstance(groups, pd.DataFrame):
        kinds = groups.columns[groups.isin([group]).any()]
        if len(kinds) > 1:
            raise ValueError(
                f"group_limits names {listing([group])}, which is a label in several columns of "
                f"groups: {listing(kinds)}. Give each column labels of its own."
            )


def _labels_by_ticker(table: pd.DataFrame, names: Names) -> pd.Series:
    """Each row's labels as a list. The tickers are the index, or else one of the columns."""
    if names is not None and isinstance(table.index, pd.RangeIndex):
        tickers = [column for column in table if table[column].isin(list(names)).all()]
        table = table.set_index(tickers[0]) if tickers and table.shape[1] > 1 else table
    return pd.Series(table.to_numpy(dtype=object).tolist(), table.index)


def _members(groups: Any, p: int, names: Names) -> dict[Hashable, Floats]:
    """Each label's 0/1 row. A ticker may have one label, a list of them, or none."""
    if groups is None:
        return {}
    if isinstance(groups, pd.DataFrame):
        groups = _labels_by_ticker(groups, names)
    if isinstance(groups, Mapping | pd.Series):
        index = positions(groups.keys(), p, names, argument="groups", distinct=True)
        labels = [entry for _, entry in groups.items()]
    elif not isinstance(groups, str) and hasattr(groups, "__len__") and len(groups) == p:
        index, labels = np.arange(p), list(groups)
    else:
        raise ValueError(f"groups must be a dict of ticker: label, or a list of {p} labels.")
    members: dict[Hashable, Floats] = {}
    for asset, entry in zip(index, labels, strict=True):
        for group in entry if isinstance(entry, list | set) else [entry]:
            if not pd.isna(group):
                if group not in members:
                    members[group] = np.zeros(p)
                members[group][asset] = 1.0
    return members
