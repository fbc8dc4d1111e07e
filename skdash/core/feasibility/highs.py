"""Calls to HiGHS, which cannot be told to stop once it runs, and the loop that checks it."""

from collections.abc import Callable
from functools import partial
from itertools import count, islice

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.program import Cut, Program
from skdash.core.runtime.background import run_in_background
from skdash.core.runtime.budget import Budget

# The status codes of scipy's `milp` and `linprog`.
SOLVED, _LIMIT_REACHED, _INFEASIBLE_OR_REFUSED = 0, 1, 2
# The `largest_link` of a `Program`, at the integer tolerance of HiGHS.
LARGEST_LINK = 1e3

_FIRST_SLICE_SECONDS = 2.5


class UndecidedError(Exception):
    """The work stopped with the question open."""


def is_infeasible(result: OptimizeResult) -> bool:
    """Whether HiGHS proved that. scipy gives the same status to a model that HiGHS refused."""
    return result.status == _INFEASIBLE_OR_REFUSED and "problem is infeasible" in result.message


def check_time(budget: Budget) -> None:
    """Raise `UndecidedError` if the budget has expired."""
    if budget.expired():
        raise UndecidedError(f"the time ran out after {budget.elapsed():.3g} s")


def run_highs(
    solver: Callable[..., OptimizeResult], budget: Budget, **options: float
) -> OptimizeResult:
    """Call `milp` or `linprog` in growing slices of time, so that a call left behind soon ends.

    No slice is much longer than the time already spent, and none outlasts the budget.
    """
    seconds = _FIRST_SLICE_SECONDS
    while True:
        check_time(budget)
        start, seconds = budget.elapsed(), min(seconds, budget.remaining())
        work = partial(solver, options={"time_limit": seconds, **options})
        result = run_in_background(work, partial(check_time, budget))
        if result.status != _LIMIT_REACHED or budget.elapsed() - start < seconds:
            return result
        seconds *= 2


def minimise(
    program: Program, cost: Floats, budget: Budget, magnified: float = 1.0, **options: float
) -> OptimizeResult:
    """Minimise cost @ v without the program's pairs, with its continuous part `magnified`."""
    matrix, columns = program.matrix, np.where(program.is_binary, 1.0, magnified)
    rows = np.where(abs(matrix) @ ~program.is_binary > 0, magnified, 1.0)
    matrix = sparse.diags_array(rows) @ matrix @ sparse.diags_array(1 / columns)
    solver = partial(
        milp,
        cost / columns,
        constraints=LinearConstraint(matrix, rows * program.low, rows * program.high),
        integrality=1 * program.is_binary,
        bounds=Bounds(columns * program.least, columns * program.most),
    )
    if program.selection.rules:
        # Presolve can lose every feasible subset where others miss a rule by about 1e-7.
        options["presolve"] = False
    result = run_highs(solver, budget, **options)
    if result.x is not None:
        result.x = result.x / columns
    return result


def checked_proposal(
    program: Program,
    propose: Callable[[], OptimizeResult],
    check: Callable[[OptimizeResult], Indices | Cut | None],
    rounds: int | None,
    *,
    is_guess: bool,
) -> Indices | None:
    """Propose, check and cut, as in combinatorial Benders' cuts (Codato and Fischetti, 2006).

    `check` returns the answer, a cut that the proposal fails, or None if it can show that there is
    no answer. None from here is such a proof too, unless the program `is_guess`.
    """
    for _ in islice(count(), rounds):
        result = propose()
        if result.x is None:
            if is_guess or is_infeasible(result):
                return None
            raise UndecidedError(f"HiGHS stopped with {result.message!r}")
        if not isinstance(verdict := check(result), Cut):
            return verdict
        program.add_cut(verdict)
    if is_guess:
        return None
    raise UndecidedError(f"{rounds} proposals of HiGHS met the constraints only to its tolerance")
