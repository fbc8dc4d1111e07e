"""The native back end for a problem with trading terms: runs the compiled tree on its sides."""

import numpy as np

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.problem.pieces import Pieces
from skdash.core.proof._sides_tree import SidesTree
from skdash.core.proof.depth_first import WIDEST_TABLEAU
from skdash.core.proof.incumbent import Incumbent
from skdash.core.proof.interface import Limits, Proof
from skdash.core.runtime.clock import Clock
from skdash.core.tableau.sides import Book, solve_on_sides
from skdash.core.tableau.workspace import SLICE

# The work of `Limits.brief`, and the most pieces on which that is of any use.
_BRIEF_WORK, _BRIEF_PIECES = 1e8, 300


def prove(problem: Problem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    widest = _BRIEF_PIECES if limits.brief else WIDEST_TABLEAU
    if len(Pieces(problem).owner) > widest or clock.expired():
        return Proof(incumbent, problem.floor)
    best, book = (
        Incumbent(problem, incumbent, limits, clock),
        Book.of(problem, np.flatnonzero(~problem.exclude)),
    )
    workspace, end = book.workspace, _BRIEF_WORK if limits.brief else np.inf
    tree = SidesTree(book, workspace.scaled_objective(problem.floor))
    while tree.is_open and (tree.has_answer or (tree.work < end and not clock.expired())):
        tree.cutoff = workspace.scaled_objective(best.cutoff)
        tree.explore(0.0 if tree.has_answer else min(tree.work + SLICE, end))
        x = solve_on_sides(problem, book.sides(tree.sides)) if tree.has_answer else None
        if x is not None and problem.allows(x) and problem.objective(x) < best.value:
            best.x, best.value = x, problem.objective(x)
            clock.record(best.value, best.stage)
    return Proof(best.x, min(workspace.objective(tree.bound), best.proved))
