"""Where the search begins."""

from collections.abc import Iterator

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.workspace import most_held
from skdash.core.problem import QuadraticProblem


def largest(problem: QuadraticProblem, merit: Floats, size: int) -> Indices:
    """The included candidates, and those of most merit up to `size` in all. Ties go by index."""
    merit = np.where(problem.include, np.inf, np.where(problem.exclude, -np.inf, merit))
    size = min(max(size, int(problem.include.sum())), int((~problem.exclude).sum()))
    return np.sort(np.argsort(-merit, kind="stable")[:size])


def from_vector(problem: QuadraticProblem, x: Floats, attention: Floats) -> Indices:
    """The candidates to hold for a warm start: its k largest entries, in standard deviations."""
    merit = np.where(x != 0, 2 + np.abs(x) / problem.scaling.columns, attention)
    wanted = np.count_nonzero(((x != 0) & ~problem.exclude) | problem.include)
    return largest(
        problem, merit, max(min(int(wanted), most_held(problem)), problem.selection.fewest)
    )


def from_attention(problem: QuadraticProblem, attention: Floats) -> Iterator[Indices]:
    """The filter's favourites: k of them, then ever fewer, as k buy-ins may be infeasible."""
    size, fewest = most_held(problem), problem.selection.fewest
    while size > fewest:
        yield largest(problem, attention.round(9), size)
        size = size * 2 // 3
    yield largest(problem, attention.round(9), fewest)
