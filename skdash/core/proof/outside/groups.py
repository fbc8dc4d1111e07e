"""A sum of squares on groups, for Gurobi and SCIP."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from skdash.core.arrays import Floats, Mask
from skdash.core.kernels.pool import Pool
from skdash.core.kernels.support import solve_on
from skdash.core.problem import QuadraticProblem, Rows, Selection
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.program import Program
from skdash.core.problem.quadratic import Dense
from skdash.core.proof.outside.formulation import LARGEST_LINK, Formulation
from skdash.core.proof.outside.job import Backend, failure
from skdash.core.proof.rounding import OUTSIDE_SHARE
from skdash.core.runtime.incumbent import Incumbent

# The most coefficients, over all the responses.
_LARGEST = 3000


def prove_groups(
    name: str, backend: Backend, incumbent: Incumbent[GroupProblem], brief: bool
) -> bool:
    """Run an outside solver. Returns False if Σ has too few digits for its bound to be taken."""
    problem = incumbent.problem
    groups, m = problem.candidates, problem.mu.shape[1]
    if (size := m * int(problem.groups.sizes[groups].sum())) > _LARGEST:
        if brief:
            return True
        what = f"its model would have {size:,} coefficients, and the limit is {_LARGEST:,}"
        raise failure(name, size, what, 'Exclude groups, let method="two_stage" filter them first')
    bound = backend(incumbent, brief)
    gram = problem.sigma.block(Pool.of(problem, groups, problem.k, lean=True).columns)
    live = np.flatnonzero(gram.diagonal())
    least = np.linalg.eigvalsh(gram[np.ix_(live, live)]).min(initial=1.0)
    error = problem.data.error * problem.constant * (1 + 1 / least) if least > 0 else np.inf
    if error > OUTSIDE_SHARE * incumbent.value:
        return False
    incumbent.raise_bound(bound - error)
    return True


class GroupFormulation(Formulation):
    """Each group has one binary, and each response its own variable for each column."""

    def __init__(self, problem: GroupProblem) -> None:
        self._problem, groups, m = problem, problem.candidates, problem.mu.shape[1]
        columns = Pool.of(problem, groups, problem.k, lean=True).columns
        size, ridge = m * len(columns), np.tile(problem.data.ridge[columns], m)
        self._owners = np.tile(problem.groups.of_column[columns], m)
        coefficients = QuadraticProblem(
            sigma=Dense(block_diag(*m * [problem.sigma.block(columns)]), ridge),
            mu=problem.mu[columns].T.ravel(),
            selection=Selection.at_most(size, size),
            lower=np.tile(problem.lower[columns], m),
            upper=np.tile(problem.upper[columns], m),
            rows=Rows.of(size),
            constant=problem.constant,
            floor=0.0,
        )
        program = Program(problem.selection, groups, LARGEST_LINK)
        switches = program.held[np.searchsorted(groups, self._owners)]
        super().__init__(coefficients, np.arange(size), program, switches)
        self.has_buy_in = problem.has_buy_in[groups]

    def point(self, x: Floats) -> Floats | None:
        held, program = self._problem.selection.completed(x != 0), self.program
        if (values := solve_on(self.quadratic, np.flatnonzero(held[self._owners]))) is None:
            return None
        held = held[self._problem.candidates]
        return program.point((program.held, held), (self.variables, values / self.columns))

    def answer(self, chosen: Mask) -> Floats | None:
        x = self._problem.answer(self._problem.candidates[chosen])
        return x if self._problem.allows(x) else None
