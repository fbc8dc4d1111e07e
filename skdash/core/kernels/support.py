"""The optimum on a given set of candidates."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._pivots import Status
from skdash.core.kernels._subset import SubsetKernel
from skdash.core.kernels.workspace import SLICE, Workspace
from skdash.core.problem import QuadraticProblem
from skdash.core.runtime.budget import Budget
from skdash.exceptions import UnboundedError

# A scaled value this close to 0 or to a bound is rounded to it.
_ROUNDING = 1e-12


def unbounded() -> UnboundedError:
    """The error for a subset on which the objective has no minimum."""
    return UnboundedError(
        "The objective has no minimum: some allowed mix of candidates has no variance but lowers "
        "the linear term, and no bound stops it. Bound the entries, or exclude one of each set of "
        "perfectly correlated candidates."
    )


def settle(
    kernel: SubsetKernel,
    columns: Indices,
    guess: Floats | None = None,
    budget: Budget | None = None,
) -> bool:
    """Take a kernel to the optimum on these columns. False if it has found none, or not in time."""
    kernel.load(columns, guess)
    return settle_fully(kernel, budget)


def settle_fully(kernel: SubsetKernel, budget: Budget | None = None) -> bool:
    """The same, on the columns that it has loaded."""
    while (status := kernel.settle(SLICE)) == Status.UNFINISHED:
        if budget is not None and budget.expired():
            break
    if status == Status.UNBOUNDED:
        raise unbounded()
    return bool(status == Status.SOLVED)


def solve_on(
    problem: QuadraticProblem, index: Indices, guess: Floats | None = None
) -> Floats | None:
    """The best x that holds exactly these candidates, whatever k is; None if none is feasible.

    A `guess` at their values, in the order of a sorted `index`, saves most of the pivots.
    """
    index = np.unique(np.asarray(index, dtype=np.intp))
    workspace = Workspace.of(problem, index, dense=True)
    kernel, columns = SubsetKernel(workspace, len(index)), workspace.columns_of(index)
    if not settle(kernel, columns, None if guess is None else workspace.scaled(index, guess)):
        return None
    values, held = kernel.refined_values(), kernel.held
    if values is None:
        return None
    lower, upper = workspace.lower[held], workspace.upper[held]
    values[np.abs(values) < _ROUNDING] = 0.0
    values = np.where(values < lower + _ROUNDING, lower, values)
    values = np.where(values > upper - _ROUNDING, upper, values)
    x, held = np.zeros(problem.size), index[held - workspace.slacks]
    x[held] = values * problem.scaling.columns[held] + 0.0  # A bound of −0.0 gives 0.0.
    return x
