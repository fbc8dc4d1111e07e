"""The native back end: compiled branch and bound."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.clock import Clock
from skdash.core.exact.interface import Limits, Proof
from skdash.core.kernels import tree as kernels
from skdash.core.kernels.pairs import new_pairs
from skdash.core.kernels.pivots import WORK, new_scratch
from skdash.core.kernels.tableau import new_tableau
from skdash.core.problem import Problem
from skdash.core.support import solve_on
from skdash.core.walker import SLICE, unbounded
from skdash.core.workspace import Workspace

# The work of `Limits.brief`, about 20 ms; and of its scan of all pairs, a few thousand candidates.
_BRIEF_WORK = 1e8
_BRIEF_PAIRS_WORK = 5e9
_WIDEST_TREE = 4000


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    index = np.flatnonzero(~problem.exclude)
    return _branch(problem, index, incumbent, limits, clock)


def _branch(
    problem: Problem, index: Indices, incumbent: Floats | None, limits: Limits, clock: Clock
) -> Proof:
    root_is_last = problem.k - problem.include.sum() <= 2
    work = np.inf if not limits.brief else _BRIEF_PAIRS_WORK if root_is_last else _BRIEF_WORK
    least_work = len(index) ** 2 * (10 if root_is_last else len(index))
    if least_work > work or (len(index) > _WIDEST_TREE and not root_is_last):
        return Proof(incumbent, problem.floor)
    workspace = Workspace.of(problem, index, dense=not root_is_last)
    model = workspace.model
    width = model.gram.shape[1]
    tree, pairs = kernels.new_tree(model, root_is_last), new_pairs(model)
    leaf, leaf_scratch = new_tableau(model, model.k)
    scratch = new_scratch(width, width)
    gap = 0.99 * limits.gap_tol if limits.gap_tol > 1e-6 else 1e-11
    best = np.inf if incumbent is None else problem.objective(incumbent)
    target = min(best - gap * abs(best) if best < np.inf else best, limits.cutoff)
    state = tree.incumbent
    state[kernels.CUTOFF] = workspace.scaled_objective(target) - 1e-14
    state[kernels.GAP], state[kernels.OFFSET] = gap, -workspace.scaled_objective(0.0)
    tree.values[0, kernels.BOUND] = workspace.scaled_objective(problem.floor)

    done, seen = 0.0, np.inf
    while tree.counts[kernels.DEPTH] >= 0 and done < work and not clock.expired():
        kernels.explore(model, tree, pairs, leaf, leaf_scratch, scratch, min(done + SLICE, work))
        done = scratch.meter[WORK] + leaf_scratch.meter[WORK]
        if state[kernels.BEST] == -np.inf:
            raise unbounded()
        if state[kernels.BEST] < seen:
            seen = state[kernels.BEST]
            x = solve_on(
                problem, np.flatnonzero((workspace.answer(tree.best) != 0) | problem.include)
            )
            if x is not None and problem.allows(x):
                incumbent, best = x, problem.objective(x)
                clock.record(best, "native")
    prove.nodes, prove.work = tree.counts[kernels.NODES], done

    open_bounds = tree.values[: tree.counts[kernels.DEPTH] + 1, kernels.BOUND]
    bound = workspace.objective(open_bounds.min(initial=state[kernels.UNSOLVED]))
    closed = workspace.objective(state[kernels.CUTOFF])
    if gap <= 1e-11 and (abs(best - closed) <= 1e-10 * max(abs(best), problem.scaling.value)):
        closed = best
    return Proof(incumbent, min(bound, closed))
