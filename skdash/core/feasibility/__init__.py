"""Whether any choice of candidates meets the constraints, and if none does, why."""

from collections.abc import Callable

from skdash.core.arrays import Indices
from skdash.core.feasibility.clash import describe_clash
from skdash.core.feasibility.counts import check_counts
from skdash.core.feasibility.finder import find_support
from skdash.core.feasibility.patience import Patience, UndecidedError
from skdash.core.feasibility.sides import find_sides
from skdash.core.problem import Problem
from skdash.core.runtime.clock import Clock
from skdash.exceptions import BackendError, InfeasibleError

__all__ = ["check_counts", "first_feasible", "first_feasible_sides"]

# An answer after the time limit is of more use than none, if it is this little later.
_GRACE_SECONDS = 10.0


def first_feasible(problem: Problem, clock: Clock) -> Indices:
    """The sorted candidates to hold in some feasible point, the included ones among them.

    Raises
    ------
    InfeasibleError
        If there is no such point. The message names a minimal set of constraints that clash.
    BackendError
        If the time limit has passed, and the question is still open after ten seconds of work.
    """
    return _found(problem, find_support, clock)


def first_feasible_sides(problem: Problem, clock: Clock) -> Indices:
    """The same for a problem with trading terms: each candidate's side in some feasible point."""
    return _found(problem, find_sides, clock)


def _found(
    problem: Problem, find: Callable[[Problem, Patience], Indices | None], clock: Clock
) -> Indices:
    check_counts(problem)
    patience = Patience(clock, max(clock.remaining(), _GRACE_SECONDS))
    try:
        support = find(problem, patience)
    except UndecidedError as error:
        raise BackendError(
            f"No choice of at most {problem.k} of the {problem.size} candidates was found that "
            f"meets the constraints, nor a proof that there is none: {error}. Raise time_limit "
            "or k, relax the constraints, or give a feasible x0."
        ) from None
    if support is None:
        raise InfeasibleError(describe_clash(problem, Patience(clock, _GRACE_SECONDS)))
    return support
