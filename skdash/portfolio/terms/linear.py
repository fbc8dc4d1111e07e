"""Limits on weighted sums of the weights: the budget, groups, factors and the return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices, Mask, QuadraticProblem, Rows
from skdash.exceptions import InfeasibleError
from skdash.labels import listing, suggestion
from skdash.portfolio.terms.account import RETURN_ROW
from skdash.portfolio.terms.term import Context, Term, checked_number
from skdash.portfolio.terms.usage import Usage, of_limits, of_rows
from skdash.portfolio.universe import Universe
from skdash.tables.frames import is_table

BUDGET = "the budget"

# A name, the coefficients, and the two ends.
Row = tuple[str, Floats, float, float]


class RowTerm(Term):
    """A term that is some rows. Their names begin with `prefix`, by which a report finds them."""

    prefix: ClassVar[str]

    @abstractmethod
    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        """Check the arguments, and give the rows over all of the universe."""

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        usable, old = context.moments.usable, problem.rows
        rows = self.rows(context, context.allowed(problem))
        if not (new := [(name, row[usable], low, high) for name, row, low, high in rows]):
            return problem
        before = zip(old.names, old.matrix, old.lower, old.upper, strict=True)
        return replace(problem, rows=Rows.of(problem.size, [*before, *new]))

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        return of_rows(problem, x, self.prefix)


class WeightBudget(RowTerm):
    """The sum of the weights."""

    argument, prefix = "budget", BUDGET

    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        if context.mandate.budget is not None:
            budget = checked_number(context.mandate.budget, self.argument)
            context.account.warn_of_units(budget)
            yield BUDGET, np.ones(len(allowed)), budget, budget

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        """None, as it always binds."""
        return ()


class GroupLimits(RowTerm):
    """The summed weight of each label of `groups` that has a limit."""

    argument, prefix = "group_limits", "group "

    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        groups, limits = context.mandate.groups, context.mandate.group_limits
        groups = context.universe.by_ticker(groups) if is_table(groups) else groups
        members = _members(groups, context.universe)
        if limits is not None and len(_checked(limits, self.argument)) and not members:
            raise ValueError("group_limits needs groups, which gives each ticker's label.")
        for group, low, high in _ranges(limits, self.argument, members, "label in groups"):
            _require_one_kind(groups, group)
            yield self.prefix + listing([group]), members[group], low, high


class ExposureLimits(RowTerm):
    """The exposure to each factor that has a limit. Each allowed asset needs a number for it."""

    argument, prefix = "exposure_limits", "the exposure to "

    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        universe, limits = context.universe, context.mandate.exposure_limits
        if limits is None or not len(_checked(limits, self.argument)):
            return
        table, assets = _exposures(context.mandate.exposures, universe)
        for factor, low, high in _ranges(limits, self.argument, table, "column of exposures"):
            row, shown = np.full(len(universe), np.nan), listing([factor])
            numbers = pd.to_numeric(table[factor], errors="coerce").to_numpy(float, na_value=np.nan)
            row[assets[assets >= 0]] = numbers[assets >= 0]
            if (absent := allowed & ~np.isfinite(row)).any():
                raise ValueError(
                    f"exposures has no number for {listing(universe.assets[absent])} under "
                    f"{shown}. Fill that in, or exclude those assets."
                )
            yield self.prefix + shown, np.where(allowed, row, 0.0), low, high


class MinReturn(Term):
    """A floor on the net return: a row, or with costs a `Limit`."""

    argument = "min_return"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if (floor := context.mandate.min_return) is None:
            return problem
        return context.net.at_least(problem, checked_number(floor, self.argument))

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        yield from of_rows(problem, x, RETURN_ROW)
        yield from of_limits(problem, x, self.argument)


def _exposures(exposures: Any, universe: Universe) -> tuple[pd.DataFrame, Indices]:
    """The table, and the asset of each of its rows; −1 for one that is passed over."""
    if exposures is None:
        raise ValueError(
            "exposure_limits needs exposures, a table with a row for each ticker and a column for "
            "each factor."
        )
    table = universe.by_ticker(exposures)
    if table.columns.isin(universe.assets).all() and not table.index.isin(universe.assets).any():
        raise ValueError("exposures needs a row for each ticker, not a column. Pass exposures.T.")
    if isinstance(table.index, pd.RangeIndex) and len(table) == len(universe):
        return table, np.arange(len(universe))
    return table, universe.places(table.index, "exposures")


def _checked(limits: Any, argument: str) -> Mapping[Hashable, Any] | pd.Series:
    if not isinstance(limits, Mapping | pd.Series):
        raise ValueError(f"{argument} must be a dict of label: (low, high), not {limits!r}.")
    return limits


def _ranges(
    limits: Any, argument: str, known: Iterable[Hashable], kind: str
) -> Iterator[tuple[Hashable, float, float]]:
    """Each label that is limited, with its two ends."""
    for label, limit in ({} if limits is None else limits).items():
        shown = listing([label])
        if label not in known:
            raise ValueError(
                f"{argument} names {shown}, which is no {kind}. {suggestion(label, known)}"
            )
        try:
            low, high = limit
            low = -np.inf if low is None else float(low)
            high = np.inf if high is None else float(high)
        except (TypeError, ValueError):
            low = high = np.nan
        if np.isnan(low) or np.isnan(high):
            raise ValueError(
                f"{argument}[{shown}] must be (low, high), with None for an open end, not "
                f"{limit!r}."
            )
        if low > high or low == np.inf or high == -np.inf:
            raise InfeasibleError(f"{argument}[{shown}] has a low {low:g} above its high {high:g}")
        if np.isfinite(low) or np.isfinite(high):
            yield label, low, high


def _require_one_kind(groups: Any, group: Hashable) -> None:
    if isinstance(groups, pd.DataFrame):
        kinds = groups.columns[groups.isin([group]).any()]
        if len(kinds) > 1:
            raise ValueError(
                f"group_limits names {listing([group])}, which is a label in several columns of "
                f"groups: {listing(kinds)}. Give each column labels of its own."
            )


def _members(groups: Any, universe: Universe) -> dict[Hashable, Floats]:
    """Each label's 0/1 row. A ticker may have one label, a list of them, or none."""
    p = len(universe)
    if groups is None:
        return {}
    if isinstance(groups, pd.DataFrame):
        groups = pd.Series(groups.to_numpy(dtype=object).tolist(), groups.index)
    if isinstance(groups, Mapping | pd.Series):
        index, labels = universe.places(groups.keys(), "groups"), [e for _, e in groups.items()]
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
                if asset >= 0:
                    members[group][asset] = 1.0
    return members
