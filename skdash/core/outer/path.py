"""A path of sizes as one search: descents for all, and restarts where the descents disagree."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.groups import GroupProblem
from skdash.core.proof.trees.squares.suspects import suspects
from skdash.core.runtime.budget import Budget
from skdash.core.runtime.incumbent import Incumbent
from skdash.core.runtime.threads import one_blas_thread
from skdash.core.search import PathSearch, search
from skdash.core.search.path_moves import Descent, Starts
from skdash.core.settings import DashSolver, adjusted, seed_of
from skdash.core.stages import Stages

# At effort 1: the random starts of each size, and the most work of them all.
_RANDOM_STARTS, _STARTS_WORK = 4, 1e8
# At effort 1, so many starts that agree settle a size whatever the others have found.
_QUORUM = 5
# The share of an ordinary fit's effort that the restarts of a disputed size get.
_SHARE_OF_COLUMNS, _SHARE_OF_GROUPS = 0.15, 0.05
# Below this effort, a size's restarts would not be worth their setting up.
LEAST_RESTARTS_EFFORT = 0.1
# Up to this many candidates, a size's search is over sooner than workers could be handed it.
QUICK_CANDIDATES = 250
# The most variables of a fit to groups, and the most work for a Hessian of many classes.
_MOST_VARIABLES, _MOST_HESSIAN = 300, 1e8


class Traced(NamedTuple):
    """Each size's best descent, as far as the time has reached; and the last pool."""

    descents: list[Descent]
    pool: Indices


def suits_path(problem: Problem, solver: DashSolver) -> bool:
    """Whether `run_path` takes a problem. If not, each size needs a solve of its own.

    Walks from size to size are too costly where a fit is very large. They cannot see what nearly
    collinear columns do together, which is looked for wherever there is effort or proof.
    """
    selection = problem.selection
    if solver.method != "refined" or selection.free_slots <= 0:
        return False
    if selection.rules and not selection.allows(selection.include):  # A path rises from there.
        return False
    if isinstance(problem, QuadraticProblem):
        if problem.squares is None or not (solver.certify or solver.effort > 0):
            return True
        with one_blas_thread():
            return not suspects(problem, Budget.of(solver))
    assert isinstance(problem, GroupProblem)
    if problem.wide is not None and not problem.exclude[problem.wide.groups].all():
        return False
    loss, sizes = problem.data.loss, np.sort(problem.groups.sizes[problem.candidates])
    variables = sizes[-problem.k - 1 :].sum() * (1 if loss is None else loss.width)
    is_costly = loss is not None and loss.width > 1 and loss.rows * variables**2 > _MOST_HESSIAN
    return bool(variables <= _MOST_VARIABLES and not is_costly)


def run_path(
    problem: Problem,
    ks: Sequence[int],
    solver: DashSolver,
    budget: Budget,
    starts: Starts | None = None,
    hasty: bool = False,
) -> Traced:
    """Search the rising sizes `ks`, the last of which is the problem's k. Nothing is proved.

    The `starts` may be the answers of another penalty. `hasty` is as in `PathSearch`.
    """
    with one_blas_thread():
        path = PathSearch(problem, ks, budget, hasty=hasty)
        path.begin(starts or Starts([]))
        if solver.effort > 0:
            _try_random_starts(path, solver, budget)
        if not budget.expired():
            is_first = starts is None or starts.pool is None
            _restart(path, ks, _to_restart(path, ks, solver, is_first=is_first), solver, budget)
    return Traced(list(filter(None, takewhile(bool, path.best))), path.moves.pool)


def _try_random_starts(path: PathSearch, solver: DashSolver, budget: Budget) -> None:
    """Put each size's answer to the test, as far as the work goes."""
    rng, end = np.random.default_rng(seed_of(solver)), budget.work + solver.effort * _STARTS_WORK
    count = len(path.best)
    for number in range(count * math.ceil(_RANDOM_STARTS * max(solver.effort, 1.0))):
        if budget.work >= end or budget.expired():
            break
        path.try_random_start(number % count, rng)
    path.settle()


def _to_restart(
    path: PathSearch, ks: Sequence[int], solver: DashSolver, *, is_first: bool
) -> dict[int, Stages]:
    """The positions of the sizes that get restarts, and what those do.

    No descent disputes an answer that lacks a pair of columns which are useless alone. So pairs are
    looked for at the last size, and in a first path at the least size that has room for one.
    """
    problem, plan = path.moves.problem, dict[int, Stages]()
    has_effort, quorum = solver.effort >= LEAST_RESTARTS_EFFORT, _QUORUM * max(solver.effort, 1.0)
    is_plain = isinstance(problem, QuadraticProblem)
    # A fresh start on groups is a long descent, and the path has made those.
    stages = Stages(filter=False, starts=is_plain or solver.effort > 1, pairs=False)
    if has_effort:
        plan = {at: stages for at in range(len(ks)) if path.is_disputed(at, quorum)}
    if is_plain and has_effort:
        plan[len(ks) - 1] = Stages(filter=False)
    if is_plain and is_first and solver.effort > 0:
        at = min(bisect_left(ks, len(problem.selection.forced) + 2), len(ks) - 1)
        plan[at] = Stages(filter=False)
    return dict(sorted(plan.items()))


def _restart(
    path: PathSearch,
    ks: Sequence[int],
    plan: dict[int, Stages],
    solver: DashSolver,
    budget: Budget,
) -> None:
    """Give these sizes the restarts of the one search, on candidates that they all share."""
    if not plan:
        return
    part, index = path.moves.for_restarts(path.promising(), path.held)
    share = _SHARE_OF_COLUMNS if isinstance(part, QuadraticProblem) else _SHARE_OF_GROUPS
    seed, kept, attention = seed_of(solver), part.selection.candidates, np.zeros(part.size)
    for done, (at, stages) in enumerate(plan.items()):
        if (known := path.best[at]) is None or budget.expired():
            return
        how = adjusted(solver, effort=share * solver.effort, random_state=seed + at)
        within = budget.share(1 / (len(plan) - done))
        if how.effort <= 1 and len(kept) <= QUICK_CANDIDATES:
            within.n_jobs = 1
        incumbent = Incumbent(part.with_k(ks[at]), within, solver.gap_tol)
        warm = np.isin(index, known.held).astype(float)
        x = search(incumbent, kept, attention, [warm], how, stages)[0]
        held = index[(x != 0) | part.include]
        if not np.array_equal(held, known.held) and path.offer(at, held):
            path.settle()
