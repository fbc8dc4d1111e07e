"""Runs the compiled descent and tabu search in slices, and polls the budget in between."""

from typing import Any, NamedTuple

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._pivots import Status
from skdash.core.kernels.support import unbounded
from skdash.core.kernels.workspace import SLICE, Workspace
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns._tabu import Search

# The QP on this many candidates is solved in a small part of a second.
QUICK = 500
# The share of the tabu searches that may break the rules on the choice on their way.
_OSCILLATING = 0.7


class Found(NamedTuple):
    """A feasible answer: the candidates held, their values, and the objective."""

    held: Indices
    values: Floats
    objective: float
    seconds: float


class Plan(NamedTuple):
    """How to walk. The defaults are a descent.

    Attributes
    ----------
    tenure, hold : int
        Roughly how many steps a candidate that left stays out, and one that entered stays in.
    patience : int
        Steps without a gain before a kick. 0 stops at the first local optimum.
    kick : int
        The most swaps in a kick.
    tries : int
        The most moves that one step solves exactly.
    oscillates : bool
        Whether it may pass through subsets that break the rules on the choice.
    """

    tenure: int = 1
    hold: int = 1
    patience: int = 0
    kick: int = 1
    tries: int = 8
    oscillates: bool = False


def step_work(workspace: Workspace, held: int) -> float:
    """About the work of one step of a tabu search."""
    slots, width = held + workspace.slacks, workspace.width
    exact_tries = 600 * slots if workspace.slacks else 0
    return (3.5 * slots + 8 + len(workspace.factor) / 4) * width + 4000 + exact_tries


class Walker:
    """One thread's search on a workspace.

    Each kind of walk takes the candidates to start from, and returns None if they cannot all be
    held. A start of up to `QUICK` candidates is solved even after the time limit, and so is any
    start of a walker that `insists`.
    """

    def __init__(self, workspace: Workspace, budget: Budget, *, insists: bool = False) -> None:
        self.workspace, self.budget, self.insists = workspace, budget, insists
        self.kernel = Search(workspace, workspace.k + 2)
        problem = workspace.problem
        self._facts: dict[str, Any] = {
            "buy_ins": bool(problem.has_buy_in[workspace.index].any()),
            "floor": workspace.scaled_objective(problem.floor) + 1e-13,
        }
        self._end: Found | None = None

    def descend(self, start: Indices | Found) -> Found | None:
        """The first local optimum. A start may have up to two candidates too many."""
        return self._run(start, Plan(), np.inf, 0)

    def descend_to(self, start: Indices, k: int) -> Found | None:
        """`descend`, for a k up to the workspace's. From the last end it keeps the tableau."""
        if len(start) > self.workspace.k:  # Σ's rank allows no more than this.
            is_optional = ~self.workspace.problem.include[start]
            start = start[np.argsort(is_optional, kind="stable")[: self.workspace.k]]
        if self._end is None or not np.array_equal(start, self._end.held):
            self._begin(start, Plan(), 0)
        self.kernel.resize(min(k, self.workspace.k))
        self._end = self._walk(len(start), np.inf)
        return self._end

    def tabu_search(
        self, start: Indices | Found, work: float, rng: np.random.Generator
    ) -> Found | None:
        """The best answer of a tabu search with random settings.

        It goes past this much work only while it keeps gaining, so that no descent is cut short.
        """
        size = len(start.held if isinstance(start, Found) else start)
        outside = len(self.workspace.index) - size
        # A long tenure gets a small subset out of a cluster of similar candidates, but disrupts a
        # large subset.
        longest = min(max(240 // max(size, 1), 12), 24)
        plan = Plan(
            tenure=max(min(int(rng.integers(4, longest)), outside // 3), 1),
            hold=min(1 + size // 4, int(rng.integers(3, 6))),
            patience=min(50 + 6 * size, 5 + size * outside // 4),
            kick=max(min(size, 10), 1),
            tries=((4, 12) if self._facts["buy_ins"] else (2, 4))[rng.integers(2)],
            oscillates=bool(self.workspace.problem.selection.rules) and rng.random() < _OSCILLATING,
        )
        return self._run(start, plan, work, int(rng.integers(2**31)))

    def ranking(self, found: Found, count: int) -> Indices | None:
        """An answer's candidates, and then those whose best swap costs least, up to `count`."""
        if (found_here := self.descend(found)) is None:
            return None
        prices = self.kernel.prices()
        prices[self.workspace.columns_of(found_here.held)] = -np.inf
        prices = prices[self.workspace.slacks :]
        first = np.argpartition(prices, min(count, len(prices)) - 1)[:count]
        return self.workspace.index[first[np.argsort(prices[first], kind="stable")]]

    def best_pair(self, found: Found) -> Indices:
        """The two candidates that would lower the objective most if added together; or none."""
        workspace = self.workspace
        held, cutoff = workspace.columns_of(found.held), workspace.scaled_objective(found.objective)
        columns = self.kernel.best_pair(held, cutoff, self.budget.expired)
        return workspace.index[columns - workspace.slacks]

    def _run(self, start: Indices | Found, plan: Plan, work: float, seed: int) -> Found | None:
        size = len(start.held if isinstance(start, Found) else start)
        if size > QUICK and not self.insists and self.budget.expired():
            return None
        self._begin(start, plan, seed)
        return self._walk(size, work)

    def _begin(self, start: Indices | Found, plan: Plan, seed: int) -> None:
        workspace, guess, self._end = self.workspace, None, None
        if isinstance(start, Found):
            guess = workspace.scaled(start.held, start.values)
            start = start.held
        self.kernel.begin(workspace.columns_of(start), guess, plan._asdict() | self._facts, seed)

    def _walk(self, size: int, work: float) -> Found | None:
        """Go on from a start of this size."""
        workspace, kernel = self.workspace, self.kernel
        may_give_up = size > QUICK and not self.insists
        end, best, seconds = kernel.work + work, np.inf, 0.0
        while True:
            left = end - kernel.work
            if left <= 0:
                left = 2 * step_work(workspace, size) if best < np.inf else SLICE
            status = kernel.advance(min(SLICE, left))
            if has_gained := kernel.best < best:
                best, seconds = kernel.best, self.budget.elapsed()
            if status == Status.UNBOUNDED and kernel.is_allowed:
                raise unbounded()
            if status != Status.UNFINISHED:
                break
            if best < np.inf and kernel.work >= end and not has_gained:
                break
            if (best < np.inf or may_give_up) and self.budget.expired():
                break
        if best == np.inf:
            return None
        return Found(*workspace.held(kernel.best_x), workspace.objective(best), seconds)
