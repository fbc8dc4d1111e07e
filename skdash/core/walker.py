"""Runs the compiled walk in slices, so that the clock and Ctrl-C are heard."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.clock import Clock
from skdash.core.kernels import walk as kernels
from skdash.core.kernels.moves import new_moves
from skdash.core.kernels.pivots import UNBOUNDED, UNFINISHED, WORK
from skdash.core.kernels.tableau import new_tableau
from skdash.core.workspace import Workspace
from skdash.exceptions import UnboundedError

# Work is counted in arithmetic operations, about 5e9 to the second. This much is one slice.
SLICE = 1e8
SETTLE, DESCEND = -1, 0
TUNE = {}


def unbounded() -> UnboundedError:
    """The error for a subset on which the objective has no minimum."""
    return UnboundedError(
        "The objective has no minimum: some allowed mix of candidates has no variance but lowers "
        "the linear term, and no bound stops it. Bound the entries, or exclude one of each set of "
        "perfectly correlated candidates."
    )


class Found(NamedTuple):
    """A feasible answer: the candidates held, their values, and the objective."""

    held: Indices
    values: Floats
    objective: float
    seconds: float

    def vector(self, p: int) -> Floats:
        """The answer as an x of length p."""
        x = np.zeros(p)
        x[self.held] = self.values
        return x


class Walker:
    """One thread's tableau on a workspace."""

    def __init__(self, workspace: Workspace, clock: Clock, most_held: int | None = None) -> None:
        self.workspace, self.clock = workspace, clock
        model = workspace.model
        self.tableau, self.scratch = new_tableau(
            model, model.k + 2 if most_held is None else most_held
        )
        self.moves = new_moves(self.tableau)

    @property
    def work(self) -> float:
        """The work done so far."""
        return float(self.scratch.meter[WORK])

    def walk(
        self, start: Indices, patience: int, work: float = np.inf, *, seed: int = 0, stalls: int = 0
    ) -> Found | None:
        """The best answer of a walk from these candidates; None if they cannot all be held.

        `patience` is `SETTLE` for the start's own optimum, `DESCEND` for the first local optimum,
        or the steps without a gain that come before a kick. The start is always settled, whatever
        `work` and the clock say.
        """
        workspace, model = self.workspace, self.workspace.model
        problem = workspace.problem
        width = len(workspace.index)
        plan = kernels.Plan(
            tenure=max(min(TUNE.get("tenure", 10), (width - model.k) // 3), 1),
            hold=max(int(model.k * TUNE.get("hold", 0.25)), 1),
            patience=patience,
            kick=max(min(model.k, TUNE.get("kick", 10)), 1),
            tries=TUNE.get("tries", 6),
            stalls=stalls,
            buy_ins=bool(problem.has_buy_in[workspace.index].any()),
            floor=workspace.scaled_objective(problem.floor) + 1e-13,
        )
        walk = kernels.new_walk(self.tableau, workspace.columns_of(start), seed)
        end, best, seconds = self.work + work, np.inf, 0.0
        while True:
            until = self.work + SLICE if self.work >= end else min(self.work + SLICE, end)
            status = kernels.advance(
                model, self.tableau, self.moves, walk, plan, self.scratch, until
            )
            if walk.values[kernels.BEST] < best:
                best, seconds = walk.values[kernels.BEST], self.clock.elapsed()
            if status == UNBOUNDED and (len(start) <= model.k or best < np.inf):
                raise unbounded()
            if status != UNFINISHED or (
                best < np.inf and (self.work >= end or self.clock.expired())
            ):
                break
        self.steps = walk.counts[kernels.STEP]
        if best == np.inf:
            return None
        x = workspace.answer(walk.best)
        held = np.flatnonzero((x != 0) | problem.include)
        return Found(held, x[held], workspace.objective(best), seconds)
