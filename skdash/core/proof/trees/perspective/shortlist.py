"""A better bound for a tree that will not close, from the few candidates that matter most.

The root's prices say what it costs to hold each candidate. A subset either stays within those that
are cheapest, or pays for one of the others. A tree on that shortlist has quick nodes and a diagonal
that can be tuned, and its bound holds for all the candidates up to that price.
"""

from __future__ import annotations

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.tree import Leftover
from skdash.core.proof.trees.perspective.tree import BestFirst, Prices
from skdash.core.runtime.incumbent import Incumbent

# Each shortlist aims to leave this share of the gap before it. It is never longer than this.
_LEFT, _LONGEST = 0.47, 400


class ShortlistTree:
    """Trees on ever longer shortlists, until one would be too long."""

    def __init__(
        self,
        prices: Prices,
        index: Indices,
        diagonal: Floats,
        best: Incumbent[QuadraticProblem],
        kind: type[BestFirst] = BestFirst,
    ) -> None:
        self._kind = kind
        self._prices, self._index, self._diagonal, self._incumbent = prices, index, diagonal, best
        self._reached = self._ceiling = prices.bound
        self._done = 0.0
        self._tree: BestFirst | None = None
        self._lengthen()

    @property
    def work(self) -> float:
        """The work done so far."""
        return self._done + (self._tree.work if self._tree else 0.0)

    @property
    def is_open(self) -> bool:
        """Whether more work can raise the bound."""
        return self._tree is not None

    @property
    def bound(self) -> float:
        """A bound for all the candidates."""
        own = min(self._tree.bound, self._ceiling) if self._tree else -np.inf
        return max(self._reached, own)

    def advance(self, work: float) -> None:
        """See `Tree`."""
        if self._tree is not None and (not self._tree.is_open or self.bound >= self._ceiling):
            self._lengthen()
        if self._tree is not None:
            self._tree.advance(work)

    def split(self, count: int) -> list[BestFirst]:
        """See `Tree`."""
        return self._tree.split(count) if self._tree and self.bound < self._ceiling else []

    def join(self, left: Leftover) -> None:
        """See `Tree`."""
        assert self._tree is not None
        self._tree.join(left)

    def _lengthen(self) -> None:
        prices, cutoff = self._prices, self._incumbent.cutoff
        self._reached, self._done, self._tree = self.bound, self.work, None
        if not -np.inf < self._ceiling < cutoff < np.inf:
            return
        costs = prices.bound + prices.margins
        cheap = costs <= max(cutoff - _LEFT * (cutoff - self._ceiling), self._ceiling)
        listed, self._ceiling = np.sort(prices.candidates[cheap]), costs[~cheap].min(initial=np.inf)
        if 0 < len(listed) <= min(_LONGEST, len(prices.candidates) / 2):
            diagonal = self._diagonal[np.searchsorted(self._index, listed)]
            self._tree = self._kind(listed, diagonal, self._incumbent, pooled=False)
