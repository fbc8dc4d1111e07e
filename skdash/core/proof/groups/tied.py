"""A sum of squares on groups, for Gurobi and SCIP: a plain problem whose binaries are tied."""

from __future__ import annotations

from typing import Any

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Rows
from skdash.core.problem.groups import GroupProblem, TiedProblem
from skdash.core.problem.quadratic import Dense
from skdash.core.proof import get_backend
from skdash.core.proof.interface import Limits
from skdash.core.proof.outside.job import failure
from skdash.core.runtime.clock import Clock
from skdash.core.tableau.pool import Pool
from skdash.core.tableau.support import solve_on

# The most coefficients, over all the responses.
_LARGEST = 3000
# An outside solver is believed while Σ's rounding moves the objective by less than this share.
_TRUSTED = 1e-8


def prove(
    name: str, problem: GroupProblem, x: Floats, limits: Limits, clock: Clock
) -> tuple[Floats, float | None]:
    """The better of x and the solver's answer, and its bound unless Σ has too few digits."""
    groups, m = problem.candidates, problem.mu.shape[1]
    if not len(groups):
        return x, None
    if (size := m * int(problem.groups.sizes[groups].sum())) > _LARGEST:
        if limits.brief:
            return x, problem.floor
        what = f"its model would have {size:,} coefficients, and the limit is {_LARGEST:,}"
        raise failure(name, size, what, 'Exclude groups, let method="two_stage" filter them first')
    pool = Pool.of(problem, groups, problem.k, lean=True)
    gram, owners = problem.sigma.block(pool.columns), problem.groups.of_column[pool.columns]
    plain, owners = _tied(problem, pool, gram), np.tile(owners, m)
    start = solve_on(plain, np.flatnonzero(np.isin(owners, np.flatnonzero(x))))
    found, bound = get_backend(name)(plain, start, limits, clock)
    if found is not None:
        other = problem.answer(
            problem.groups.closure(np.append(owners[found != 0], problem.forced))
        )
        x = (
            other
            if problem.allows(other) and problem.objective(other) < problem.objective(x)
            else x
        )
    live = np.flatnonzero(gram.diagonal())
    least = np.linalg.eigvalsh(gram[np.ix_(live, live)]).min(initial=1.0)
    doubt = problem.data.error * problem.constant * (1 + 1 / least) if least > 0 else np.inf
    return x, bound - doubt if doubt <= _TRUSTED * problem.objective(x) else None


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

    ties = [cut(firsts[:0], firsts, -problem.k), cut(firsts, firsts[:0], problem.min_k)]
    for variable in np.flatnonzero(leaders != np.arange(m * size)):
        ties += [cut(variable, leaders[variable]), cut(leaders[variable], variable)]
    needing = np.repeat(firsts, np.diff(pool.need_starts))
    ties += [cut(firsts[needed], one) for one, needed in zip(needing, pool.needs, strict=True)]
    return TiedProblem(
        sigma=Dense(matrix, np.tile(problem.data.ridge[pool.columns], m)),
        mu=(problem.mu[pool.columns].T * live).ravel(),
        k=m * size,
        lower=np.tile(pool.lower, m),
        upper=np.tile(np.where(live, pool.upper, 1.0), m),
        rows=Rows.of(m * size),
        include=np.tile(pool.included[own] > 0, m),
        exclude=np.zeros(m * size, dtype=bool),
        constant=problem.constant,
        floor=0.0,
        ties=ties,
    )
