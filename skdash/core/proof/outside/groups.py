"""A sum of squares on groups, for Gurobi and SCIP: a plain problem whose binaries are tied."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.kernels.pool import Pool
from skdash.core.kernels.support import solve_on
from skdash.core.problem import Rows, Selection
from skdash.core.problem.groups import GroupProblem, TiedProblem
from skdash.core.problem.quadratic import Dense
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
    pool = Pool.of(problem, groups, problem.k, lean=True)
    gram, owners = problem.sigma.block(pool.columns), problem.groups.of_column[pool.columns]
    plain, owners = incumbent.of_part(_tied(problem, pool, gram)), np.tile(owners, m)
    if incumbent.x is not None:
        plain.offer(solve_on(plain.problem, np.flatnonzero(incumbent.x[owners])))
    bound = backend(plain, brief)
    if plain.x is not None:
        held = np.append(owners[plain.x != 0], problem.forced)
        if problem.allows(x := problem.answer(problem.selection.requirements.closure(held))):
            incumbent.offer(x, name)
    live = np.flatnonzero(gram.diagonal())
    least = np.linalg.eigvalsh(gram[np.ix_(live, live)]).min(initial=1.0)
    error = problem.data.error * problem.constant * (1 + 1 / least) if least > 0 else np.inf
    if error > OUTSIDE_SHARE * incumbent.value:
        return False
    incumbent.raise_bound(bound - error)
    return True


def _tied(problem: GroupProblem, pool: Pool, gram: Floats) -> TiedProblem:
    """Each response has its own copy of the columns. A group goes by its first variable."""
    m, size = problem.mu.shape[1], len(pool.columns)
    # A column that is fixed at 0 still has to carry its group's binary, so it moves to no effect.
    live = (pool.lower != 0) | (pool.upper != 0)
    matrix = np.kron(np.eye(m), gram * np.outer(live, live) + np.diag(~live))
    firsts = pool.starts[:-1]
    own = np.repeat(np.arange(len(firsts)), np.diff(pool.starts))
    leaders = np.tile(firsts[own], m)

    def cut(plus: Any, minus: Any, need: float = 0.0) -> tuple[Floats, float]:
        weights = np.zeros(m * size)
        weights[plus], weights[minus] = 1.0, -1.0
        return weights, need

    ties = [cut(firsts[:0], firsts, -problem.k), cut(firsts, firsts[:0], problem.selection.min_k)]
    for variable in np.flatnonzero(leaders != np.arange(m * size)):
        ties += [cut(variable, leaders[variable]), cut(leaders[variable], variable)]
    needing = np.repeat(firsts, np.diff(pool.need_starts))
    ties += [cut(firsts[needed], one) for one, needed in zip(needing, pool.needs, strict=True)]
    return TiedProblem(
        sigma=Dense(matrix, np.tile(problem.data.ridge[pool.columns], m)),
        mu=(problem.mu[pool.columns].T * live).ravel(),
        selection=Selection.at_most(m * size, m * size).holding(np.tile(pool.included[own] > 0, m)),
        lower=np.tile(pool.lower, m),
        upper=np.tile(np.where(live, pool.upper, 1.0), m),
        rows=Rows.of(m * size),
        constant=problem.constant,
        floor=0.0,
        ties=ties,
    )
