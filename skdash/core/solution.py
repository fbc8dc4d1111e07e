"""What a solve returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices

Status = Literal["optimal", "feasible", "time_limit"]

# The gap is relative to the objective, but to no less than this share of the problem's scale.
GAP_FLOOR = 1e-6


class Improvement(NamedTuple):
    """One entry of `Solution.history`."""

    seconds: float
    objective: float
    stage: str


@dataclass(frozen=True, eq=False)
class Solution:
    """An answer, and what is known of how good it is.

    `solve` returns one, and a fitted estimator has one as `solution_`. There the objective and
    the bound are in the estimator's own terms, constants included.

    Attributes
    ----------
    x : ndarray of shape (p,) or (n_responses, p)
        The answer: weights or coefficients. Entries that are not held are exactly 0.0. Three
        classes or more count as responses.
    support : ndarray of int of shape (n_held,)
        The sorted positions of the candidates that are not 0.
    objective : float
        The answer's value, recomputed from the original data.
    lower_bound : float
        No answer over all candidates is below this; ``-inf`` if no bound is known.
    gap : float
        ``(objective - lower_bound) / max(abs(objective), floor)``, where the floor is tiny
        relative to the problem's scale. A regression has no floor, and a gap of 0 within the
        rounding of y.
    status : {"optimal", "feasible", "time_limit"}
        ``"optimal"`` is proved over all the candidates, to within the solver's `gap_tol`.
        ``"feasible"`` is the best answer found, which is often the best there is.
        ``"time_limit"`` is the same, where the time limit ended the work.
    kept : ndarray of int of shape (n_kept,)
        The candidates that survived the Frank-Wolfe filter. The search can bring back others.
    history : list of tuple
        A named tuple ``(seconds, objective, stage)`` for each improvement.

    See Also
    --------
    solve : Makes one.
    skdash.plotting.plot_history : Draws the history.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import solve
    >>> solution = solve(np.diag([1.0, 2.0, 4.0]), [2.0, 2.0, 8.0], k=2)
    >>> solution.support.tolist(), solution.status, solution.gap <= 1e-6
    ([0, 2], 'optimal', True)
    """

    x: Floats
    support: Indices
    objective: float
    lower_bound: float
    gap: float
    status: Status
    kept: Indices
    history: list[Improvement]

    def __repr__(self) -> str:
        return (
            f"Solution(status={self.status!r}, objective={self.objective:.10g}, "
            f"gap={self.gap:.3g}, support={np.array2string(self.support, threshold=20)})"
        )


def relative_gap(objective: float, bound: float, scale: float, resolution: float) -> float:
    """How far a bound is below an objective, relative to that.

    `scale` is the size of the objective's terms, where their rounding limits what can be known of
    it, and else 0. A difference within `resolution`, the rounding of the data, is none.
    """
    if objective - bound <= resolution:
        return 0.0
    return float(objective - bound) / max(abs(float(objective)), GAP_FLOOR * scale, 1e-300)


def judge(
    x: Floats,
    objective: float,
    lower_bound: float,
    *,
    scale: float,
    gap_tol: float,
    timed_out: bool,
    kept: Indices,
    history: Sequence[Improvement],
    resolution: float = 0.0,
    is_vouched: bool = True,
) -> Solution:
    """Make a `Solution`: the one place where the gap and the status are decided.

    `scale` and `resolution` are as in `relative_gap`. Unless it `is_vouched`, an answer is not
    "optimal" whatever its gap: its value is in doubt, or a ranking that it heads is not proved.
    """
    lower_bound = min(float(lower_bound), float(objective))
    gap = relative_gap(objective, lower_bound, scale, resolution)
    is_optimal = gap <= gap_tol and is_vouched
    status: Status = "optimal" if is_optimal else "time_limit" if timed_out else "feasible"
    support = np.flatnonzero(np.atleast_2d(x).any(axis=0))
    return Solution(x, support, float(objective), lower_bound, gap, status, kept, list(history))
