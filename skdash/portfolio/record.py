"""The problem that a fit solved, as plain arrays that pickle well. `explain` needs it again."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdash.core.filter import FilterResult
from skdash.core.problem import Problem, Rows
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.portfolio.moments import Moments

_PLAIN_FIELDS = ("mu", "k", "lower", "upper", "include", "exclude", "min_k", "constant", "floor")


def make_record(
    moments: Moments, problem: Problem, filtered: FilterResult | None
) -> dict[str, Any]:
    """Everything is over the usable assets."""
    sigma, rows = problem.sigma, problem.rows
    assert isinstance(sigma, Dense | LowRank)
    return {name: getattr(problem, name) for name in _PLAIN_FIELDS} | {
        "matrix": sigma.matrix if isinstance(sigma, Dense) else None,
        "factor": sigma.factor if isinstance(sigma, LowRank) else None,
        "specific": sigma.specific,
        "rows": (rows.matrix, rows.lower, rows.upper, rows.names),
        "named": moments.named,
        "usable": moments.usable,
        "mean": moments.mean,
        "attention": None if filtered is None else np.array(filtered.attention),
        "terms": None if filtered is None else np.array(filtered.terms),
    }


def recorded_problem(record: dict[str, Any]) -> Problem:
    """The problem again."""
    matrix, specific = record["matrix"], record["specific"]
    sigma = LowRank(record["factor"], specific) if matrix is None else Dense(matrix, specific)
    fields = {name: record[name] for name in _PLAIN_FIELDS}
    return Problem(sigma=sigma, rows=Rows(*record["rows"]), **fields)
