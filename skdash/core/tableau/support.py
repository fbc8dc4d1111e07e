"""The optimum on a given set of candidates."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.pivots import BASIC, GRADIENT, HIGH, LOW, VALUE
from skdash.core.kernels.tableau import PULL, SLOTS
from skdash.core.problem import Problem
from skdash.core.runtime.clock import Clock
from skdash.core.search.tabu import Walker
from skdash.core.tableau.workspace import Workspace

# A scaled value this close to 0 or to a bound is there but for rounding.
_ROUNDING = 1e-12


def solve_on(problem: Problem, index: Indices) -> Floats | None:
    """The best x that holds exactly these candidates, whatever k is; None if none is feasible."""
    index = np.unique(np.asarray(index, dtype=np.intp))
    workspace = Workspace.of(problem, index, dense=True)
    workspace = workspace.with_sizes(0, len(index))
    walker = Walker(workspace, Clock(), len(index))
    if walker.settle(index) is None:
        return None
    held, values = workspace.held(_refined(walker))
    x = np.zeros(problem.size)
    x[held] = values
    return x


def _refined(walker: Walker) -> Floats:
    """The tableau's answer after a step of iterative refinement, with its bounds met exactly."""
    model, tableau = walker.workspace.model, walker.tableau
    n, slacks = tableau.counts[SLOTS], len(model.border)
    held, state = tableau.held[:n], tableau.state[:, :n]
    basic, is_slack = state[BASIC] > 0, np.arange(n) < slacks
    block = np.ix_(held, held)
    follows = model.gram[block] @ np.where(is_slack, state[GRADIENT], state[VALUE])
    residual = np.where(is_slack, state[VALUE] + follows, model.columns[PULL, held] - follows)
    step = tableau.entries[:n, held] @ (residual * (basic != is_slack))
    values = state[VALUE] - basic * step
    values[np.abs(values) < _ROUNDING] = 0.0
    values = np.where(values < state[LOW] + _ROUNDING, state[LOW], values)
    values = np.where(values > state[HIGH] - _ROUNDING, state[HIGH], values)
    x = np.zeros(model.gram.shape[1])
    x[held] = values + 0.0  # A bound of −0.0 gives 0.0.
    return x
