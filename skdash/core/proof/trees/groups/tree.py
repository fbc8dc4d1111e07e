"""The native proof for a `GroupProblem`: the tree, the bounds that suit it, and its goal."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Indices
from skdash.core.kernels._refits import Refitter
from skdash.core.kernels.pool import Pool
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.squares import EPSILON
from skdash.core.proof.tree import Leftover, Part
from skdash.core.proof.trees.groups._tree import Bounds, GroupTree, RefitBounds, SchurBounds
from skdash.core.runtime.incumbent import Incumbent

# The most variables in a fit that bounds a node.
_RELAXED = 600


class GroupEnumeration:
    """Runs the compiled tree on the incumbent's problem."""

    def __init__(self, incumbent: Incumbent[GroupProblem], brief: bool) -> None:
        self._incumbent, self._goal, self._brief = incumbent, Goal(incumbent), brief
        self.work, self.is_open, self.bound = 0.0, True, incumbent.problem.floor

    def advance(self, work: float) -> None:
        """See `Tree`."""
        problem, goal = self._incumbent.problem, self._goal
        groups, min_k = problem.candidates, problem.selection.min_k
        if not problem.has_choice:
            goal.offer(groups)
            self.is_open, self.bound = False, goal.bound()
            return
        if not min_k and self._incumbent.x is None:
            goal.offer(problem.forced)
        depth, sizes = min(problem.k, len(groups)), problem.groups.sizes[groups]
        relaxed = np.searchsorted(np.sort(sizes).cumsum(), _RELAXED, "right")
        pool = Pool.of(problem, groups, max(depth, int(relaxed)), lean=True)
        model = pool.model(problem, self._incumbent.budget)
        model.work_limit = work if self._brief else np.inf
        is_bounded = np.isfinite(pool.lower).any() or np.isfinite(pool.upper).any()
        GroupTree(
            _bounds(problem, pool, model, depth),
            depth,
            min_k,
            goal.cutoffs,
            goal.open_bounds,
            lambda held: goal.offer(groups[held]),
            lambda bound: None,
            least_rank=int(not is_bounded),
            monotone=problem.is_monotone,
        ).run()
        self.work, self.is_open, self.bound = model.work, False, goal.bound()

    def split(self, count: int) -> list[Part]:
        """See `Tree`."""
        return []

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        raise NotImplementedError


def _bounds(problem: GroupProblem, pool: Pool, model: Refitter, depth: int) -> Bounds:
    if not model.is_exact:
        return RefitBounds(model, depth)
    size = len(pool.columns)
    lowered = 1 - (problem.data.error + 2 * EPSILON * (size + 1))
    entries = np.hstack([problem.sigma.block(pool.columns), problem.mu[pool.columns] / 2])
    entries[np.diag_indices(size)] *= lowered
    collinear = _Collinear(problem, pool.columns)
    return SchurBounds(
        model, np.ascontiguousarray(entries), lowered * problem.constant, depth, collinear
    )


class _Collinear:
    """Whether the last of some variables is spanned by the others. It remembers what spans each."""

    def __init__(self, problem: GroupProblem, columns: Indices) -> None:
        self._data, self._columns = problem.data, columns
        self._known: dict[int, list[set[int]]] = {}

    def __call__(self, variables: Indices) -> bool:
        index = self._columns[variables]
        held, known = set(index.tolist()), self._known.setdefault(int(index[-1]), [])
        if any(spanning <= held for spanning in known):
            return True
        if len(found := self._data.collinear_set(index)):
            known.append(set(found.tolist()))
        return bool(len(found))


class Goal:
    """For each rank, the objective that a subset has to be under to beat the incumbent."""

    def __init__(self, incumbent: Incumbent[GroupProblem]) -> None:
        self._incumbent, self._problem = incumbent, incumbent.problem
        problem = incumbent.problem
        self._offered = np.inf  # The least bound of the subsets that were offered.
        unit = problem.data.unit
        columns = np.sort(problem.groups.sizes[problem.candidates])[::-1][: problem.k].sum()
        self._counts = -(-np.arange(1 if problem.score is None else unit * columns + 1) // unit)
        self.cutoffs, self.open_bounds = np.full((2, len(self._counts)), np.inf)
        self._set_cutoffs()

    def offer(self, groups: Indices) -> None:
        """Fit these groups from the data, and take them if they are better."""
        problem = self._problem
        fit = problem.data.fit(np.sort(groups))
        self._offered = min(self._offered, problem.scored(fit.bound, fit.groups))
        if self._incumbent.offer(problem.answer(groups)):
            self._set_cutoffs()

    def bound(self) -> float:
        """The least that any subset may come to."""
        score, is_open = self._problem.score, self.open_bounds < np.inf
        left = self.open_bounds[is_open]
        if score is not None and len(left):  # A subset below a node may have any higher rank.
            left = np.minimum.accumulate(self.open_bounds)
            left = score(left[left < np.inf], self._counts[left < np.inf])
        return max(min(self._cutoff, self._offered, *left), self._problem.floor)

    def _set_cutoffs(self) -> None:
        problem, best = self._problem, self._incumbent
        gap = best.pruning_gap(min(1e-10, best.gap_tol / 2))
        margin = max(gap * min(abs(best.value), 1e300), best.resolution / 2)
        self._cutoff = min(best.value - margin, best.limit)
        if problem.score is None:
            self.cutoffs[:] = self._cutoff if best.value > best.resolution else -np.inf
            self._cutoff = self._cutoff if best.value > best.resolution else 0.0
            return
        levels = problem.score.level(self._cutoff, self._counts)
        levels = np.where(levels > problem.score.floor, levels, -np.inf)
        self.cutoffs[:] = np.maximum.accumulate(levels[::-1])[::-1]
