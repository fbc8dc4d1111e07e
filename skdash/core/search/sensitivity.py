"""What each candidate's best swap would cost."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.moves import try_moves
from skdash.core.kernels.tableau import SLOTS
from skdash.core.problem import Problem
from skdash.core.runtime.clock import Clock
from skdash.core.search.pricing import settled_chunks


def swap_costs(problem: Problem, x: Floats) -> tuple[Floats, Indices]:
    """For each candidate, the least rise in the objective that a change of its place brings.

    One that is held is swapped out or dropped; any other is swapped in or, if there is room,
    added. The weights are solved for anew each time. Returns the rise (inf where no such move is
    feasible) and the other candidate of the swap (−1 where there is none).
    """
    held = np.flatnonzero((x != 0) | problem.include)
    cost, partner = np.full(problem.size, np.inf), np.full(problem.size, -1)
    for walker in settled_chunks(problem, held, Clock()):
        model, tableau, index = walker.workspace.model, walker.tableau, walker.workspace.index
        n, slacks = tableau.counts[SLOTS], len(model.border)
        # The candidate of each row of moves, and of each column. −1 stands for an add or a drop.
        leaving = np.append(index[tableau.held[slacks:n] - slacks], -1)
        rows = np.append(~problem.include[leaving[:-1]], n - slacks < problem.k)
        slots, leaving = np.arange(slacks, n + 1)[rows], leaving[rows]
        entering = np.append(index, -1)
        last = len(entering) if n - slacks > problem.min_k else len(index)
        if not len(slots) or last == len(held):
            continue
        changes = np.empty((last - len(held), len(slots)))
        for column, row in enumerate(changes, slacks + len(held)):
            try_moves(model, tableau, slots, column, row, walker.scratch)
        changes *= problem.scaling.value
        entering = entering[len(held) : last]
        for these, others, table in ((entering, leaving, changes), (leaving, entering, changes.T)):
            better = (these >= 0) & (table.min(axis=1) < cost[these])
            cost[these[better]] = table.min(axis=1)[better]
            partner[these[better]] = others[table.argmin(axis=1)][better]
    return cost, partner
