"""The parts of a `summary` that are the same for every estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skdash.core import Floats, Solution

# The most coefficients that are listed, and the most responses or classes.
_ROWS, _COLUMNS = 40, 6
_MEANINGS = {
    "optimal": "proved best over all subsets, on the training rows",
    "feasible": "the best found, not proved",
    "time_limit": "the best found in the time, not proved",
}


def status_lines(solution: Solution) -> list[str]:
    """The status and the gap."""
    return [
        f"status     {solution.status} ({_MEANINGS[solution.status]})",
        f"gap        {solution.gap:.2%} (lower bound {solution.lower_bound:.8g})",
    ]


def cost_lines(cost: float | None, max_cost: float) -> list[str]:
    """What the chosen columns cost, if they have costs."""
    limit = f" (max_cost = {max_cost:.6g})" if max_cost < np.inf else ""
    return [] if cost is None else [f"cost       {cost:.6g}{limit}"]


def coefficient_table(
    names: np.ndarray, coef: Floats, intercept: Any, headings: Sequence[str], ratio: str = ""
) -> list[str]:
    """A line for each name, and one for the intercept unless that is None.

    `coef` has a row for each heading. `ratio` heads a further column, of exp(coefficient).
    """
    labels, values = list(map(str, names[:_ROWS])), coef[:_COLUMNS, :_ROWS].T
    if intercept is not None:
        labels.append("(intercept)")
        values = np.vstack([values, np.atleast_1d(intercept)[:_COLUMNS]])
    if ratio:
        with np.errstate(over="ignore"):
            values, headings = np.hstack([values, np.exp(values)]), [*headings, ratio]
    width = max(map(len, ["feature", *labels]))
    head = "".join(f"  {heading:>13.13}" for heading in headings[:_COLUMNS])
    if len(headings) > _COLUMNS:
        head += f"  ... and {len(headings) - _COLUMNS} more"
    table = [
        f"{label:<{width}}" + "".join(f"  {value:>13.6g}" for value in row)
        for label, row in zip(labels, values, strict=True)
    ]
    if len(names) > _ROWS:
        table.insert(_ROWS, f"... and {len(names) - _ROWS} more")
    return [f"{'feature':<{width}}{head}", *table]
