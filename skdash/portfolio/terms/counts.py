"""Limits on how many of some assets are held: those of a group, or of a list of rivals."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skdash.core import Floats, Indices, QuadraticProblem, Rule, counted
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.terms.linear import group_rows
from skdash.portfolio.terms.term import Context, Term
from skdash.portfolio.terms.usage import Form, Usage


class Count(NamedTuple):
    """Between `low` and `high` of the `members`, positions in the universe, are held."""

    label: str
    members: Indices
    low: float
    high: float


class CountTerm(Term):
    """A term that is one `Rule`, with a row for each `Count`. An included asset counts as held."""

    @abstractmethod
    def counts(self, context: Context) -> Iterator[Count]:
        """Check the arguments, and give the limits."""

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if not (counts := list(self.counts(context))):
            return problem
        labels, members, low, high = zip(*counts, strict=True)
        starts = np.cumsum([0, *map(len, members)])
        shape = len(counts), len(context.universe)
        matrix = sparse.csr_array((np.ones(starts[-1]), np.concatenate(members), starts), shape)
        matrix = matrix[:, context.moments.usable]
        rule = Rule(self.argument, matrix, np.array(low), np.array(high), labels)
        _check(rule, problem, context)
        selection = problem.selection
        return problem.with_selection(replace(selection, rules=(*selection.rules, rule)))

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        for rule in problem.selection.rules:
            if rule.name == self.argument:
                held = rule.matrix @ ((x != 0) | problem.include)
                for label, *numbers in zip(rule.labels, held, rule.lower, rule.upper, strict=True):
                    value, low, high = map(float, numbers)
                    yield Usage.of(Form.COUNT, label, value, low, high, 0.0)


class GroupCounts(CountTerm):
    """The number held of each label of `groups` that has a limit."""

    argument = "group_counts"

    def counts(self, context: Context) -> Iterator[Count]:
        mandate, universe = context.mandate, context.universe
        if mandate.group_counts is None:
            return
        rows = group_rows(mandate.groups, mandate.group_counts, self.argument, universe)
        for group, row, low, high in rows:
            label = f"group_counts[{listing([group])}]"
            if any(np.isfinite(end) and (end < 0 or end != round(end)) for end in (low, high)):
                raise ValueError(
                    f"{label} counts assets, so it takes whole numbers of at least 0, not "
                    f"{mandate.group_counts[group]!r}. For limits on the weight, use group_limits."
                )
            yield Count(label, np.flatnonzero(row[: len(universe)]), low or -np.inf, high)


class Conflicts(CountTerm):
    """Lists of assets, of each of which at most one is held."""

    argument = "conflicts"

    def counts(self, context: Context) -> Iterator[Count]:
        universe, lists = context.universe, _checked_lists(context.mandate.conflicts)
        keys = list(dict.fromkeys(key for rivals in lists for key in rivals))
        place = dict(zip(keys, universe.places(keys, self.argument).tolist(), strict=True))
        for rivals in dict.fromkeys(map(tuple, lists)):
            members = np.array([place[key] for key in rivals if place[key] >= 0], dtype=np.intp)
            if len(members) > 1:
                label = f"conflicts [{listing(universe.assets[members], 4)}]"
                yield Count(label, members, -np.inf, 1.0)

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        """Only the lists of which an asset is held, as there may be very many."""
        return [usage for usage in super().usages(problem, x) if usage.value]


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(
        value, str | bytes | Mapping | pd.DataFrame | Iterator
    )


def _checked_lists(conflicts: Any) -> list[list[Hashable]]:
    if conflicts is None:
        return []
    if not _is_list(conflicts) or not all(map(_is_list, conflicts)):
        raise ValueError(
            "conflicts must be a list of lists of tickers, such as [['GOOG', 'GOOGL']], not "
            f"{conflicts!r}."
        )
    lists = [list(rivals) for rivals in conflicts]
    for rivals in lists:
        if not all(isinstance(key, Hashable) for key in rivals):
            raise ValueError(f"Each list in conflicts takes tickers or positions, not {rivals!r}.")
        if len(set(rivals)) < len(rivals):
            raise ValueError(f"A list in conflicts names an asset twice: {listing(rivals)}.")
    return lists


def _check(rule: Rule, problem: QuadraticProblem, context: Context) -> None:
    """Refuse a row that cannot be met by itself, or that an asset could meet at a weight of 0."""
    included, allowed = rule.matrix @ problem.include, rule.matrix @ ~problem.exclude
    at_zero = rule.matrix @ context.may_hold_at_zero(problem)
    for row, label in enumerate(rule.labels):
        low, high = rule.lower[row], rule.upper[row]
        if low > 0 and at_zero[row]:
            raise ValueError(
                f"{label} asks for at least {low:g}, which needs bounds that exclude 0, or an "
                "asset could count with a weight of 0. Set a positive min_weights or min_position, "
                "such as 0.01."
            )
        if included[row] > high:
            raise InfeasibleError(
                f"{label} allows at most {high:g}, but include names "
                f"{counted(int(included[row]), 'asset')} there. Relax one or the other."
            )
        if low > min(allowed[row], context.k):
            limit = f"only {allowed[row]:g} of its assets can be held"
            raise InfeasibleError(
                f"{label} asks for at least {low:g}, but "
                f"{f'k={context.k}' if low > context.k else limit}. Lower that count."
            )
