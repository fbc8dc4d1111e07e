"""The native proof for a `GroupProblem`: the tree, the bounds that suit it, and its goal."""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.groups import GroupProblem
from skdash.core.problem.squares import EPSILON
from skdash.core.proof.groups._tree import Bounds, GroupTree, RefitBounds, SchurBounds
from skdash.core.proof.interface import Limits, Proof
from skdash.core.runtime.clock import Clock
from skdash.core.tableau._refits import Model
from skdash.core.tableau.pool import Pool

# The work of `Limits.brief`, some 30 ms, and the most columns for which it is tried.
_BRIEF_WORK, _BRIEF_COLUMNS = 4e8, 400
# The most entries in the tree's tables (2 GB), and the most variables in a fit that bounds a node.
_ENTRIES, _RELAXED = 2**28, 600


def prove(problem: GroupProblem, incumbent: Floats | None, limits: Limits, clock: Clock) -> Proof:
    """See `Backend`."""
    if not problem.is_feasible:
        return Proof(None, np.inf)
    goal, groups = Goal(problem, incumbent, limits, clock), problem.candidates
    if not problem.has_choice:
        goal.offer(groups)
        return Proof(goal.x, goal.bound())
    if not problem.min_k and incumbent is None:
        goal.offer(problem.forced)
    depth = min(problem.k, len(groups))
    if clock.expired() or not _is_affordable(problem, depth, limits):
        return Proof(goal.x, problem.floor)
    relaxed = np.searchsorted(np.sort(problem.groups.sizes[groups]).cumsum(), _RELAXED, "right")
    pool = Pool.of(problem, groups, max(depth, int(relaxed)), lean=True)
    model = pool.model(problem, clock)
    model.work_limit = _BRIEF_WORK if limits.brief else np.inf
    is_bounded = np.isfinite(pool.lower).any() or np.isfinite(pool.upper).any()
    GroupTree(
        _bounds(problem, pool, model, depth),
        depth,
        problem.min_k,
        goal.cutoffs,
        goal.open_bounds,
        lambda held: goal.offer(groups[held]),
        goal.report,
        least_rank=int(not is_bounded),
        monotone=problem.is_monotone,
    ).run()
    clock.bound = -np.inf  # Each of the best few has a proof of its own.
    return Proof(goal.x, goal.bound())


def _is_affordable(problem: GroupProblem, depth: int, limits: Limits) -> bool:
    """Whether the tree has room, and a brief one a chance."""
    size, loss = int(problem.groups.sizes[problem.candidates].sum()), problem.data.loss
    brief, entries = limits.brief, min(_ENTRIES, limits.memory / 8)
    few = depth - len(problem.forced) <= (2 if loss is None else 1)
    if loss is not None:
        work = loss.rows * size * loss.width**2 * (200 if few else size)
        return loss.rows * size <= entries and not (brief and work > _BRIEF_WORK)
    if brief and size > (4 * _BRIEF_COLUMNS if few else _BRIEF_COLUMNS):
        return False
    return bool((depth + 4) * size * (size + problem.mu.shape[1]) <= entries)


def _bounds(problem: GroupProblem, pool: Pool, model: Model, depth: int) -> Bounds:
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
    """The best answer, and for each rank the objective that a subset has to be under to beat it."""

    def __init__(
        self, problem: GroupProblem, x: Floats | None, limits: Limits, clock: Clock
    ) -> None:
        self._problem, self._limits, self._clock = problem, limits, clock
        self.x, self.value = x, np.inf if x is None else problem.objective(x)
        self.stage = "native"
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
        if (value := problem.scored(fit.objective, fit.groups)) < self.value:
            self.x, self.value = problem.answer(groups), value
            self._clock.record(value, self.stage)
            self._set_cutoffs()

    def report(self, bound: float) -> None:
        """Let the progress bar show the gap to a bound on the subsets that are left."""
        if self._problem.score is None:
            self._clock.bound = min(bound, self.value)

    def bound(self) -> float:
        """The least that any subset may come to."""
        score, is_open = self._problem.score, self.open_bounds < np.inf
        left = self.open_bounds[is_open]
        if score is not None and len(left):  # A subset below a node may have any higher rank.
            left = np.minimum.accumulate(self.open_bounds)
            left = score(left[left < np.inf], self._counts[left < np.inf])
        return max(min(self._cutoff, self._offered, *left), self._problem.floor)

    def _set_cutoffs(self) -> None:
        problem, tolerance = self._problem, self._limits.gap_tol
        gap = 0.99 * tolerance if tolerance > 1e-6 else min(1e-10, tolerance / 2)
        resolution = 0.0 if self.x is None else problem.gap_units(self.x)[1]
        margin = max(gap * min(abs(self.value), 1e300), resolution / 2)
        self._cutoff = min(self.value - margin, self._limits.cutoff)
        if problem.score is None:
            self.cutoffs[:] = self._cutoff if self.value > resolution else -np.inf
            self._cutoff = self._cutoff if self.value > resolution else 0.0
            return
        levels = problem.score.level(self._cutoff, self._counts)
        levels = np.where(levels > problem.score.floor, levels, -np.inf)
        self.cutoffs[:] = np.maximum.accumulate(levels[::-1])[::-1]
