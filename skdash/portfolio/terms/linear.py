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
# The same with a group's or a factor's label, over the assets and then the outsiders.
LabelledRow = tuple[Hashable, Floats, float, float]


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
        for group, row, low, high in group_rows(groups, limits, self.argument, context.universe):
            yield self.prefix + listing([group]), row, low, high


class ExposureLimits(RowTerm):
    """The exposure to each factor that has a limit. Each allowed asset needs a number for it."""

    argument, prefix = "exposure_limits", "the exposure to "

    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        exposures, limits = context.mandate.exposures, context.mandate.exposure_limits
        if limits is None or not len(checked_limits(limits, self.argument)):
            return
        needed = np.append(allowed, np.zeros(len(context.universe.outsiders), dtype=bool))
        rows = exposure_rows(exposures, limits, self.argument, context.universe, needed)
        for factor, row, low, high in rows:
            yield self.prefix + listing([factor]), row, low, high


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


def group_rows(
    groups: Any, limits: Any, argument: str, universe: Universe
) -> Iterator[LabelledRow]:
    """Check `groups`, and give the 0/1 row of each label that has a limit."""
    groups = universe.by_ticker(groups) if is_table(groups) else groups
    members = group_members(groups, universe)
    if limits is not None and len(checked_limits(limits, argument)) and not members:
        raise ValueError(f"{argument} needs groups, which gives each ticker's label.")
    for group, low, high in _ranges(limits, argument, members, "label in groups"):
        _require_one_kind(groups, group, argument)
        yield group, members[group], low, high


def has_label(groups: Any, universe: Universe) -> Mask:
    """Which of the assets, and then of the outsiders, are in any group."""
    groups = universe.by_ticker(groups) if is_table(groups) else groups
    return np.asarray(np.any(list(group_members(groups, universe).values()), axis=0))


def exposure_rows(
    exposures: Any, limits: Any, argument: str, universe: Universe, needed: Mask
) -> Iterator[LabelledRow]:
    """The row of each factor that has a limit, with 0 where a number is not `needed`."""
    table, places = exposure_table(exposures, universe, argument)
    for factor, low, high in _ranges(limits, argument, table, "column of exposures"):
        row = np.full(len(needed), np.nan)
        numbers = pd.to_numeric(table[factor], errors="coerce").to_numpy(float, na_value=np.nan)
        row[places[places >= 0]] = numbers[places >= 0]
        if (absent := needed & ~np.isfinite(row)).any():
            names = pd.Index([*universe.assets, *universe.outsiders])[absent]
            remedy = ", or exclude those assets" * (argument == ExposureLimits.argument)
            raise ValueError(
                f"exposures has no number for {listing(names)} under {listing([factor])}. Fill "
                f"that in{remedy}."
            )
        yield factor, np.where(needed, row, 0.0), low, high


def _places(keys: Iterable[Hashable], universe: Universe, argument: str) -> Indices:
    """As `Universe.places`, with the outsiders after the assets."""
    keys = list(keys)
    places = universe.places(keys, argument)
    outsiders = {name: i for i, name in enumerate(universe.outsiders, len(universe))}
    for i in np.flatnonzero(places < 0):
        places[i] = outsiders.get(keys[i], -1)
    return places


def exposure_table(
    exposures: Any, universe: Universe, argument: str
) -> tuple[pd.DataFrame, Indices]:
    """The table, and the asset of each of its rows; −1 for one that is passed over."""
    if exposures is None:
        raise ValueError(
            f"{argument} needs exposures, a table with a row for each ticker and a column for "
            "each factor."
        )
    table = universe.by_ticker(exposures)
    if table.columns.isin(universe.assets).all() and not table.index.isin(universe.assets).any():
        raise ValueError("exposures needs a row for each ticker, not a column. Pass exposures.T.")
    if isinstance(table.index, pd.RangeIndex) and len(table) == len(universe):
        return table, np.arange(len(universe))
    return table, _places(table.index, universe, "exposures")


def checked_limits(limits: Any, argument: str) -> Mapping[Hashable, Any] | pd.Series:
    """A dict or Series of limits."""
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


def _require_one_kind(groups: Any, group: Hashable, argument: str) -> None:
    if isinstance(groups, pd.DataFrame):
        kinds = groups.columns[groups.isin([group]).any()]
        if len(kinds) > 1:
            raise ValueError(
                f"{argument} names {listing([group])}, which is a label in several columns of "
                f"groups: {listing(kinds)}. Give each column labels of its own."
            )


def group_members(groups: Any, universe: Universe) -> dict[Hashable, Floats]:
    """Each label's 0/1 row. A ticker may have one label, a list of them, or none."""
    p = len(universe)
    if groups is None:
        return {}
    if isinstance(groups, pd.DataFrame):
        groups = pd.Series(groups.to_numpy(dtype=object).tolist(), groups.index)
    if isinstance(groups, Mapping | pd.Series):
        index, labels = _places(groups.keys(), universe, "groups"), [e for _, e in groups.items()]
    elif not isinstance(groups, str) and hasattr(groups, "__len__") and len(groups) == p:
        index, labels = np.arange(p), list(groups)
    else:
        raise ValueError(f"groups must be a dict of ticker: label, or a list of {p} labels.")
    members: dict[Hashable, Floats] = {}
    for asset, entry in zip(index, labels, strict=True):
        for group in entry if isinstance(entry, list | set) else [entry]:
            if not pd.isna(group):
                if group not in members:
                    members[group] = np.zeros(p + len(universe.outsiders))
                if asset >= 0:
                    members[group][asset] = 1.0
    return members
