"""A subset that meets the rules on the choice, whatever its objective is."""

import numpy as np
from scipy.optimize import OptimizeResult

from skdash.core.arrays import Indices
from skdash.core.feasibility.highs import LARGEST_LINK, UndecidedError, checked_proposal, minimise
from skdash.core.problem import Selection
from skdash.core.problem.program import Cut, Program
from skdash.core.runtime.budget import Budget
from skdash.exceptions import BackendError, InfeasibleError

# The seconds that HiGHS gets even if the time limit has passed: there is no answer without it.
_LEAST_SECONDS = 2.0


def allowed_subset(selection: Selection, budget: Budget) -> Indices:
    """By HiGHS, on the binaries alone. Raises `InfeasibleError` only if there is none."""
    names = " and ".join(dict.fromkeys(rule.name for rule in selection.rules))
    program = Program(selection, np.arange(selection.size), LARGEST_LINK)
    budget = budget if budget.remaining() > _LEAST_SECONDS else Budget(_LEAST_SECONDS)

    def propose() -> OptimizeResult:
        return minimise(program, np.zeros(program.size), budget, presolve=False)

    def check(result: OptimizeResult) -> Indices | Cut:
        held = result.x[program.held] > 0.5
        return np.flatnonzero(held) if selection.allows(held) else Cut.barring(held)

    try:
        found = checked_proposal(program, propose, check, None, is_guess=False)
    except UndecidedError as error:
        raise BackendError(
            f"No subset that meets {names} was found, though there may be one: {error}. "
            "Raise time_limit, or loosen the rule."
        ) from None
    if found is None:
        raise InfeasibleError(
            f"No subset of at most {selection.k} meets {names}; loosen that, or change k."
        )
    return found
