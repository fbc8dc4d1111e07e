"""Where the search begins."""

from collections.abc import Iterator

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.kernels.workspace import most_held
from skdash.core.problem import QuadraticProblem


def largest(problem: QuadraticProblem, merit: Floats, size: int) -> Indices:
    """The included candidates, and those of most merit up to `size` in all. Ties go by index."""
    merit = np.where(problem.include, np.inf, np.where(problem.exclude, -np.inf, merit))
    size = min(max(size, int(problem.include.sum())), int((~problem.exclude).sum()))
    order = np.argsort(-merit, kind="stable")
    return first_allowed(problem, order[~problem.exclude[order]], size)


def first_allowed(problem: QuadraticProblem, order: Indices, size: int) -> Indices:
    """The first `size` in this order, sorted, passing over those that the rules leave no slot for.

    The included come first in the order. It may give fewer, and may still break a rule.
    """
    if not problem.selection.rules:
        return np.sort(order[:size])
    rules, always = Rules(problem.selection, order), int(problem.include[order].sum())
    return np.sort(order[rules.greedy(np.arange(len(order), dtype=np.intp), always, size)])


def from_vector(problem: QuadraticProblem, x: Floats, attention: Floats) -> Indices:
    """The candidates to hold for a warm start: its k largest entries, in standard deviations."""
    merit = np.where(x != 0, 2 + np.abs(x) / problem.scaling.columns, attention)
    wanted = np.count_nonzero(((x != 0) & ~problem.exclude) | problem.include)
    selection = problem.selection
    if selection.rules and wanted <= most_held(problem) and selection.allows(x != 0):
        return np.flatnonzero((x != 0) | problem.include)  # A greedy choice could miss these.
    return largest(problem, merit, max(min(int(wanted), most_held(problem)), selection.fewest))


def from_attention(problem: QuadraticProblem, attention: Floats) -> Iterator[Indices]:
    """The filter's favourites: k of them, then ever fewer, as k buy-ins may be infeasible."""
    size, fewest = most_held(problem), problem.selection.fewest
    while size > fewest:
        yield largest(problem, attention.round(9), size)
        size = size * 2 // 3
    yield largest(problem, attention.round(9), fewest)


def from_costs(problem: QuadraticProblem) -> list[Indices]:
    """One start by `Selection.best_for_cost`, or none. With rows, a lone gain says too little."""
    selection = problem.selection
    if not selection.rules or len(problem.rows):
        return []
    cheap = selection.best_for_cost(problem.mu**2 / np.maximum(problem.sigma.diagonal, 1e-300))
    if not len(cheap):
        return []
    size = max(most_held(problem), len(selection.forced))
    return [first_allowed(problem, np.append(selection.forced, cheap), size)]
