"""The search of many sizes at once: descents on one pool, each from a neighbouring size's answer.

As in L0Learn (Hazimeh and Mazumder, 2020), the walker sees only a pool that is screened by the
gradient, and all the candidates are priced just to confirm. Sizes pass their answers both up and
down, as in floating search (Pudil, Novovičová and Kittler, 1994).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem, QuadraticProblem
from skdash.core.problem.groups import GroupProblem
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns.path import ColumnPath
from skdash.core.search.moves.groups.path import GroupPath
from skdash.core.search.path_moves import Descent, PathMoves, Starts

# An answer is confirmed if its most promising candidates, this share of a pool, are in the pool.
_CONFIRMING = 0.05
# The sizes up to this get a first descent even when there is no time left.
ALWAYS_SOLVED = 10
# What a descent costs before its first step.
_OVERHEAD = 3e4


class PathSearch:
    """The best local optimum so far at each of the rising sizes `ks`, which end at the problem's k.

    A `hasty` one trusts a loss's quadratic model to say which moves are worth a refit.

    Attributes
    ----------
    best : list of Descent or None
        None for a size that the time has not reached.
    """

    def __init__(self, problem: Problem, ks: Sequence[int], budget: Budget, *, hasty: bool) -> None:
        assert isinstance(problem, QuadraticProblem | GroupProblem)
        self.moves: PathMoves[Any] = (
            ColumnPath(problem, budget)
            if isinstance(problem, QuadraticProblem)
            else GroupPath(problem, budget, hasty=hasty)
        )
        self._ks, self._budget, self._selection = ks, budget, problem.selection
        self._candidates = problem.selection.candidates
        self._is_candidate = np.bincount(self._candidates, minlength=problem.size) > 0
        self.best: list[Descent | None] = [None] * len(ks)
        # How many descents have ended at each size's best value, and how many have in all.
        self._votes, self._descents = np.zeros((2, len(ks)), dtype=int)
        self._tried: set[tuple[int, bytes]] = set()
        # The sizes whose answers have changed since they were priced, and those that the pool has
        # gained promising candidates for.
        self._unpriced: set[int] = set()
        self._unconfirmed: set[int] = set()
        # The most promising candidates in the latest pricing of each size.
        self._rankings: dict[int, Indices] = {}
        self._priced_at = budget.work

    def begin(self, given: Starts) -> None:
        """Descend at every size, from these starts too."""
        starts, pool = given
        if not self._is_partial:
            pool = self._candidates
        elif pool is None:
            pool = self._rankings[-1] = self._ranked(self.moves.promise([None]))[0]
        cheap = self._candidates[:0]
        if self._selection.rules:
            cheap = self._selection.best_for_cost(self.moves.promise([None])[0])
        self._open(pool, cheap, *starts)
        for at, start in enumerate(starts):
            self._descend(at, self._completed(start))
            below = self.best[at - 1] if at and given.pool is not None else None
            if below is not None and np.array_equal(below.held, starts[at - 1]):
                self._tried.add((at, below.held.tobytes()))
        for at, k in enumerate(self._ks if len(cheap) else ()):
            self._descend(at, np.sort(self._completed(cheap[: k - len(self._selection.forced)])))
        self.settle()

    def settle(self) -> None:
        """Pass answers up and down, and take candidates into the pool, until no size gains."""
        has_gained = True
        while has_gained:
            self._rise()
            has_gained = self._readmit() or self._fall()

    def offer(self, at: int, held: Indices) -> bool:
        """Descend from candidates that need not be in the pool. Returns whether that size gains."""
        if not np.isin(held, self.moves.pool).all():
            self._open(self.moves.pool, held)
        return self._descend(at, held)

    def try_random_start(self, at: int, rng: np.random.Generator) -> None:
        """Descend from random candidates of the pool."""
        forced, pool = self._selection.forced, self.moves.pool
        others = rng.permutation(np.setdiff1d(pool, forced, True) if len(forced) else pool)
        self._descend(at, np.concatenate([forced, others[: self._ks[at] - len(forced)]]))

    def is_disputed(self, at: int, quorum: float) -> bool:
        """Whether a start has ended above a size's best value, and fewer than `quorum` at it."""
        return bool(self._votes[at] < min(self._descents[at], quorum))

    def promising(self) -> Indices:
        """All the candidates, by the most that each would gain at any size, over the mean gain."""
        promise = self.moves.promise([None, *filter(None, self.best)])[:, self._candidates]
        typical = np.maximum(promise.mean(axis=1, keepdims=True), 1e-300)
        return self._candidates[np.argsort(-(promise / typical).max(axis=0), kind="stable")]

    @property
    def held(self) -> Indices:
        """The candidates that any size holds."""
        answers = [one.held for one in self.best if one is not None]
        return np.unique(np.concatenate([self._selection.forced, *answers]))

    @property
    def _is_partial(self) -> bool:
        """A pool that would leave few out has them all."""
        return len(self._candidates) > 1.5 * self.moves.width

    def _completed(self, start: Indices) -> Indices:
        """A start's candidates, with the forced ones: a fit leaves out one whose value is 0."""
        forced, start = self._selection.forced, start[self._is_candidate[start]]
        return np.union1d(start, forced) if len(forced) else start

    def _open(self, *parts: Indices) -> None:
        """Give the walker a pool of these candidates, and of all that are held."""
        is_in = np.zeros_like(self._is_candidate)
        is_in[np.concatenate([self.held, *parts])] = True
        self.moves.open(np.flatnonzero(is_in & self._is_candidate))

    def _rise(self) -> None:
        """Start each size from the one below, and from its own answer if the pool has grown."""
        start = self._selection.forced
        for at in range(len(self._ks)):
            self._descend(at, start)
            if at in self._unconfirmed and (own := self.best[at]) is not None:
                self._descend(at, own.held, again=True)
            if (found := self.best[at]) is not None:
                start = found.held
            # Descents on an outdated pool are wasted, so pricing gets as much work as they do.
            if self._budget.work > self._priced_at + self.moves.pricing_work:
                self._readmit(range(at + 1))

    def _fall(self) -> bool:
        """Start each size from the one above, unless that only adds to it. True if any gains."""
        has_gained = False
        for at in reversed(range(len(self._ks) - 1)):
            own, above = self.best[at], self.best[at + 1]
            if own is not None and above is not None and not set(own.held) <= set(above.held):
                has_gained |= self._descend(at, above.held)
        return has_gained

    def _descend(self, at: int, start: Indices, *, again: bool = False) -> bool:
        """One descent, unless it has been made before. Returns whether the size gains."""
        key, known, k = (at, start.tobytes()), self.best[at], self._ks[at]
        if key in self._tried and not again:
            return False
        if not (known is None and (at == 0 or k <= ALWAYS_SOLVED)) and self._budget.expired():
            return False
        self._tried.add(key)
        self._budget.work += _OVERHEAD
        if again:
            self._unconfirmed.discard(at)
        if (found := self.moves.descend(start, k)) is None:
            return False
        noise = self.moves.noise(found.objective)
        self._descents[at] += not again
        if known is not None and found.objective >= known.objective - noise:
            if found.objective <= known.objective + noise:
                self._votes[at] += not again
                self._unconfirmed.discard(at)
            return False
        if not again:  # A larger pool that improves an answer casts no doubt on its start.
            self._votes[at] = 1
        self.best[at] = found
        self._unconfirmed.discard(at)
        self._unpriced.add(at)
        return True

    def _readmit(self, among: Iterable[int] | None = None) -> bool:
        """Price all candidates at the answers that have changed. True if any is not confirmed."""
        places = sorted(self._unpriced if among is None else self._unpriced.intersection(among))
        self._priced_at = self._budget.work
        if not self._is_partial or self._budget.expired():
            return False
        if places:
            self._unpriced.difference_update(places)
            rankings = self._ranked(self.moves.promise([self.best[at] for at in places]))
            self._rankings.update(zip(places, rankings, strict=True))
            is_outside = np.ones(self._selection.size, dtype=bool)
            is_outside[self.moves.pool] = False
            is_missing = is_outside[rankings[:, : self._confirming]].any(axis=1)
            self._unconfirmed.update(np.compress(is_missing, places).tolist())
            if is_missing.any():
                self._renew_pool()
        return bool(self._unconfirmed)

    @property
    def _confirming(self) -> int:
        return math.ceil(_CONFIRMING * self.moves.width)

    def _ranked(self, promise: Floats) -> Indices:
        """For each row, a pool's worth of candidates, the most promising first."""
        width = self.moves.width
        if len(self._candidates) < promise.shape[1]:
            promise = promise[:, self._candidates]
        top = np.argpartition(promise, -width, axis=1)[:, -width:]
        order = np.argsort(-np.take_along_axis(promise, top, axis=1), axis=1, kind="stable")
        return self._candidates[np.take_along_axis(top, order, axis=1)]

    def _renew_pool(self) -> None:
        """A pool of all that is held, and of the candidates with the best rank at any size."""
        rank = np.full(self._selection.size, np.inf)
        for ranking in self._rankings.values():
            rank[ranking] = np.minimum(rank[ranking], np.arange(len(ranking)))
        ranked = np.flatnonzero(rank < np.inf)
        count = max(self.moves.width, np.count_nonzero(rank[ranked] < self._confirming))
        self._open(ranked[np.argsort(rank[ranked], kind="stable")[:count]])
