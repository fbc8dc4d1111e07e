"""Whether any choice of candidates meets the constraints, and if none does, why."""

from skdash.core.arrays import Indices
from skdash.core.feasibility.clash import describe_clash
from skdash.core.feasibility.counts import check_counts
from skdash.core.feasibility.finder import find_support
from skdash.core.feasibility.highs import UndecidedError
from skdash.core.feasibility.sides import find_sides
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.exceptions import BackendError, InfeasibleError

__all__ = ["check_counts", "first_feasible"]

# An answer after the time limit is of more use than none, if it is this little later.
_GRACE_SECONDS = 10.0


def first_feasible(problem: QuadraticProblem, budget: Budget) -> Indices:
    """The sorted candidates to hold in some feasible point, the included ones among them.

    With trading terms it returns each candidate's `Side` instead.

    Raises
    ------
    InfeasibleError
        If there is no such point. The message names a minimal set of constraints that clash.
    BackendError
        If the time limit has passed, and the question is still open after ten seconds of work.
    """
    check_counts(problem)
    find = find_support if problem.trading is None else find_sides
    try:
        support = find(problem, budget.grace(max(budget.remaining(), _GRACE_SECONDS)))
    except UndecidedError as error:
        raise BackendError(
            f"No choice of at most {problem.k} of the {problem.size} candidates was found that "
            f"meets the constraints, nor a proof that there is none: {error}. Raise time_limit "
            "or k, relax the constraints, or give a feasible x0."
        ) from None
    if support is None:
        raise InfeasibleError(describe_clash(problem, budget.grace(_GRACE_SECONDS)))
    return support
