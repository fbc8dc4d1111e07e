"""A subset that meets the rules on the choice, whatever its objective is."""

import numpy as np
from scipy import optimize

from skdash.core.arrays import Indices
from skdash.core.problem import Selection
from skdash.core.runtime.budget import Budget
from skdash.exceptions import BackendError, InfeasibleError

# The seconds that HiGHS gets even if the time limit has passed: there is no answer without it.
_LEAST_SECONDS = 1.0
_INFEASIBLE = 2


def allowed_subset(selection: Selection, budget: Budget) -> Indices:
    """By HiGHS, on the binaries alone. Raises `InfeasibleError` only if there is none."""
    names = " and ".join(dict.fromkeys(rule.name for rule in selection.rules))
    matrix, limits = selection.inequalities
    rows = [optimize.LinearConstraint(matrix, -np.inf, limits)] if len(limits) else []
    rows += [
        optimize.LinearConstraint(rule.matrix, rule.lower, rule.upper)
        for rule in selection.as_rules()
        if rule not in selection.rules
    ]
    box = optimize.Bounds(selection.include.astype(float), (~selection.exclude).astype(float))
    end = budget.elapsed() + max(budget.remaining(), _LEAST_SECONDS)
    while (seconds := end - budget.elapsed()) > 0:
        found = optimize.milp(
            np.zeros(selection.size),
            constraints=rows,
            integrality=1,
            bounds=box,
            options={"time_limit": seconds, "presolve": False},
        )
        if found.status == _INFEASIBLE:
            raise InfeasibleError(
                f"No subset of at most {selection.k} meets {names}; loosen that, or change k."
            )
        if found.x is None:
            break
        if selection.allows(held := found.x > 0.5):
            return np.flatnonzero(held)
        # It is within HiGHS's tolerance but not ours, so that one subset is cut off.
        rows.append(optimize.LinearConstraint(np.where(held, 1.0, -1.0), -np.inf, held.sum() - 1))
    raise BackendError(
        f"No subset that meets {names} was found, though there may be one. Raise time_limit."
    )
