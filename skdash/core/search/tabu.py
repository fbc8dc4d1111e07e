"""Runs the compiled walk in slices, so that the clock and Ctrl-C are heard."""

from typing import NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels import walk as kernels
from skdash.core.kernels.moves import new_moves
from skdash.core.kernels.pivots import UNBOUNDED, UNFINISHED, WORK
from skdash.core.kernels.tableau import new_tableau
from skdash.core.runtime.clock import Clock
from skdash.core.tableau.workspace import Workspace
from skdash.exceptions import UnboundedError

# Work is counted in arithmetic operations, about 3e9 to the second. This much is one slice.
SLICE = 1e8
_SETTLE, _DESCEND, _PATIENCE = -1, 0, 50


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


class Walker:
    """One thread's tableau on a workspace.

    Each kind of walk takes the candidates to start from, and returns None if they cannot all be
    held. The start is always solved, whatever the clock says.
    """

    def __init__(self, workspace: Workspace, clock: Clock, most_held: int | None = None) -> None:
        self.workspace, self.clock = workspace, clock
        model = workspace.model
        most_held = model.k + 2 if most_held is None else most_held
        self.tableau, self.scratch = new_tableau(model, most_held)
        self.moves = new_moves(self.tableau)
        problem = workspace.problem
        self._plan = kernels.Plan(
            tenure=1,
            hold=1,
            patience=_DESCEND,
            kick=1,
            tries=8,
            buy_ins=bool(problem.has_buy_in[workspace.index].any()),
            floor=workspace.scaled_objective(problem.floor) + 1e-13,
        )

    @property
    def work(self) -> float:
        """The work done so far."""
        return float(self.scratch.meter[WORK])

    def settle(self, start: Indices) -> Found | None:
        """The optimum on the start itself."""
        return self._run(start, self._plan._replace(patience=_SETTLE), np.inf, 0)

    def descend(self, start: Indices) -> Found | None:
        """The first local optimum. A start may have up to two candidates too many."""
        return self._run(start, self._plan, np.inf, 0)

    def roam(self, start: Indices, work: float, rng: np.random.Generator) -> Found | None:
        """The best answer of a tabu walk with random settings, within this much work."""
        size, outside = len(start), len(self.workspace.index) - len(start)
        plan = self._plan._replace(
            tenure=max(min(int(rng.integers(6, 20)), outside // 3), 1),
            hold=max(size // 4, 1),
            patience=min(_PATIENCE, 5 + size * outside // 4),
            kick=max(min(size, 10), 1),
            tries=int(rng.choice([4, 12] if self._plan.buy_ins else [2, 4])),
        )
        return self._run(start, plan, work, int(rng.integers(2**31)))

    def _run(self, start: Indices, plan: kernels.Plan, work: float, seed: int) -> Found | None:
        workspace, model = self.workspace, self.workspace.model
        walk = kernels.new_walk(self.tableau, workspace.columns_of(start), seed)
        end, best, seconds = self.work + work, np.inf, 0.0
        while True:
            until = self.work + (SLICE if self.work >= end else min(SLICE, end - self.work))
            status = kernels.advance(
                model, self.tableau, self.moves, walk, plan, self.scratch, until
            )
            if walk.values[kernels.BEST] < best:
                best, seconds = walk.values[kernels.BEST], self.clock.elapsed()
            if status == UNBOUNDED and walk.counts[kernels.START_SIZE] <= model.k:
                raise unbounded()
            if status != UNFINISHED or (
                best < np.inf and (self.work >= end or self.clock.expired())
            ):
                break
        if best == np.inf:
            return None
        return Found(*workspace.held(walk.best), workspace.objective(best), seconds)
