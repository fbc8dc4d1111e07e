"""What each candidate's best swap would cost."""

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.search.moves.columns.pricing import settled_chunks
from skdash.core.search.moves.columns.tabu import Found


def swap_costs(problem: QuadraticProblem, x: Floats) -> tuple[Floats, Indices]:
    """For each candidate, the least rise in the objective from moving it in or out.

    One that is held is swapped out or dropped; any other is swapped in or, if a slot is free,
    added. The weights are solved for anew each time. Returns the rise (inf where no such move is
    feasible) and the other candidate of the swap (−1 where there is none).
    """
    held = np.flatnonzero((x != 0) | problem.include)
    cost, partner = np.full(problem.size, np.inf), np.full(problem.size, -1)
    for workspace, kernel in settled_chunks(problem, Found(held, x[held], np.nan, 0.0)):
        index, slacks = workspace.index, workspace.slacks
        # The candidate of each row of moves, and of each column. −1 stands for an add or a drop.
        leaving = np.append(index[kernel.held - slacks], -1)
        entering = np.append(index, -1)[
            len(held) : len(index) + (len(held) > problem.selection.min_k)
        ]
        if not len(entering):
            continue
        columns = slacks + len(held) + np.arange(len(entering))
        changes = problem.scaling.value * np.array([kernel.changes(j) for j in columns])
        changes[entering < 0, -1] = np.inf
        for these, others, table in ((entering, leaving, changes), (leaving, entering, changes.T)):
            better = (these >= 0) & (table.min(axis=1) < cost[these])
            cost[these[better]] = table.min(axis=1)[better]
            partner[these[better]] = others[table.argmin(axis=1)][better]
    return cost, partner
