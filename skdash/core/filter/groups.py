"""The filter for groups: one attention a group, whose gradient is summed over its coefficients."""

import math
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import lapack

from skdash.core.arrays import Floats, Indices
from skdash.core.filter._steps import Round, Solver
from skdash.core.filter.conjugate_gradients import OutOfTime, poll
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.budget import Budget
from skdash.core.settings import DashSolver

# The columns that take part: before a search, which takes the others back, and before none.
_WIDTH, _WIDTH_ALONE = 64, 1000


def filter_groups(
    problem: GroupProblem, solver: DashSolver, budget: Budget
) -> tuple[Indices, Floats]:
    """The groups that are kept, with those that they need, and each group's attention.

    The rounds begin from the groups with the steepest gradient at an attention near 0, which takes
    no solve. They use the closed form, whatever the bounds.
    """
    alone, k = solver.method == "two_stage", problem.selection.free_slots
    promise = problem.lone_gains(problem.mu)
    index = problem.shortlist(problem.forced, promise, _WIDTH_ALONE if alone else _WIDTH)
    attention, is_forced = np.zeros((2, problem.size))
    is_forced[problem.forced] = 1.0
    length = math.ceil(math.log(0.5) / math.log1p(-solver.step_size))
    for _ in range(2 if alone else 1):
        free = len(index) - len(problem.forced)
        if not 0 < k < free:
            break
        steps, ridge = Round(is_forced[index] > 0, k, length), _Ridge(problem, index)
        delta = solver.delta if not isinstance(solver.delta, str) else (k / free) ** 2 / 4
        with suppress(OutOfTime):
            steps.run(
                Solver(ridge.lengths, len(index)), delta, solver.step_size, partial(poll, budget)
            )
        if steps.steps < length:
            break
        attention[:] = 0.0
        attention[index], index = steps.attention[length], index[steps.picked]
    return problem.selection.requirements.closure(index), np.maximum(attention, is_forced)


class _Ridge:
    """The relaxation's ridge problem on some groups."""

    def __init__(self, problem: GroupProblem, index: Indices) -> None:
        columns, self._sizes = problem.groups.columns(index), problem.groups.sizes[index]
        self._matrix, self._target = problem.sigma.block(columns), problem.mu[columns]
        self._starts = self._sizes.cumsum() - self._sizes
        if self._target.shape[1] > len(columns):  # Only the products of its rows matter.
            self._target = np.transpose(np.linalg.qr(self._target.T, mode="r"))

    def lengths(self, shift: Floats) -> tuple[Floats]:
        """The length of each group's coefficients, given its ridge."""
        matrix = self._matrix.copy()
        matrix.ravel()[:: len(matrix) + 1] += np.maximum(shift, 1e-9).repeat(self._sizes)
        w = lapack.dposv(matrix.T, self._target, overwrite_a=True)[1]
        return (np.sqrt(np.add.reduceat((w * w).sum(axis=1), self._starts)),)
