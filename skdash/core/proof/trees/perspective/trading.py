"""What the perspective tree does differently for a problem with trading terms."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.sides import Book
from skdash.core.problem.pieces import Side
from skdash.core.proof.trees.perspective._relaxation import Relaxation
from skdash.core.proof.trees.perspective._trading import Shift, TradingRelaxation, separable_terms
from skdash.core.proof.trees.perspective.kinks import Kinks
from skdash.core.proof.trees.perspective.pool import Terms, stationary
from skdash.core.proof.trees.perspective.tree import DROPPED, HELD, BestFirst
from skdash.core.proof.trees.sides import Sides, offer_sides

# The work that the tree of sides gets to close a leaf, and that of the Python around it.
_LEAF_WORK, _LAYOUT_WORK = 2e7, 4e6


@dataclass(frozen=True, eq=False)
class TradingTerms(Terms):
    """`Terms` with `kinks`. `lower` and `upper` span each entry's sides."""

    kinks: Kinks = field(kw_only=True)

    @property
    def limit_count(self) -> int:
        """See `Terms`."""
        return len(self.kinks.most) - 1

    @property
    def product_work(self) -> float:
        """See `Terms`."""
        return super().product_work + 100.0 * self.problem.size

    def multipliers_at(self, x: Floats, held: Indices, product: Floats) -> Floats:
        """See `Terms`. An entry at a kink says nothing of them, and the penalties' sum to 1."""
        kinks, values = self.kinks.take(held), x[held]
        excess, gradients = kinks.at(values)
        inside = (self.lower[held] < values) & (values < self.upper[held])
        inside &= (values != kinks.previous) & (values != kinks.low[:, Side.LONG])
        inside &= values != kinks.high[:, Side.SHORT]
        first, rows = len(excess) - kinks.penalties, len(self.border)
        shares = np.full(kinks.penalties, 1 / max(kinks.penalties, 1))
        neg_gradient = (self.linear - product - self.diagonal * x)[held]
        neg_gradient -= gradients[0] + shares @ gradients[1 + first :]
        gradients = np.vstack([self.border[:, held], gradients[1 : 1 + first]])
        binds = np.append(self.binding_rows(x), np.abs(excess[:first]) < 1e-8)
        multipliers = stationary(gradients[:, inside], binds, neg_gradient[inside])
        return np.concatenate([multipliers[:rows], multipliers[rows:].clip(min=0.0), shares])

    def price(
        self, index: Indices, x: Floats, product: Floats, multipliers: Floats
    ) -> tuple[float, Floats, Floats]:
        """See `Terms`. No side is ruled out."""
        of_rows, of_limits = np.split(multipliers, [len(self.border)])
        base, slope = self.tangent(index, x, product, of_rows)
        undecided = np.zeros(len(slope), np.int8)
        gain, h = separable_terms(self.kinks, self.diagonal, slope, of_limits, undecided)
        return base + gain, slope, h

    def relaxation(self, index: Indices, arguments: tuple[Any, ...]) -> Relaxation:
        """See `Terms`."""
        return TradingRelaxation(self.kinks.take(index), *arguments)


class TradingTree(BestFirst):
    """A node may also rule out sides of the candidates that it holds. `Sides` closes the leaves."""

    _terms: TradingTerms

    def _terms_of(self, index: Indices, diagonal: Floats) -> TradingTerms:
        kinks, plain = Kinks.of(self._problem), Terms.of(self._problem, index, diagonal)
        can_hold = kinks.allowed[:, None] >> np.arange(1, len(Side)) & 1 > 0
        span = {
            "lower": np.where(can_hold, kinks.low[:, 1:], np.inf).min(axis=1),
            "upper": np.where(can_hold, kinks.high[:, 1:], -np.inf).max(axis=1),
        }
        return TradingTerms(**vars(plain) | span, kinks=kinks)

    def _price(self, kernel: Relaxation) -> tuple[float, Floats, Floats]:
        base, slope, h = super()._price(kernel)
        terms, decisions = self._terms, kernel.decisions[kernel.size - 1]
        narrowed = decisions > DROPPED
        if len(index := self._pool.index[narrowed]):
            of_limits = kernel.multipliers[len(terms.border) :]
            kinks, diagonal = terms.kinks.take(index), terms.diagonal[index]
            h[index] = separable_terms(
                kinks, diagonal, slope[index], of_limits, decisions[narrowed]
            )[1]
        return base, slope, h

    def _expand_full(self, kernel: Relaxation) -> None:
        self._dive(kernel)

    def _offer(self, kernel: Relaxation, chosen: Indices) -> None:
        sides = np.zeros(self._problem.size, np.intp)
        sides[self._pool.index[chosen]] = kernel.sides[chosen]
        trading = self._problem.trading
        assert trading is not None
        moved = np.where(sides == Side.OUT, trading.previous != 0, sides != Side.KEPT)
        trades = trading.other_trades + np.count_nonzero(moved)
        if trading.max_trades is None or trades <= trading.max_trades:
            offer_sides(self._incumbent, sides)

    def _finish(self, kernel: Relaxation) -> None:
        """Close the top node by its sides, or else branch on."""
        problem, top = self._problem, kernel.size - 1
        order = np.argsort(self._pool.index)
        decisions = kernel.decisions[top, order]
        is_held = decisions & HELD > 0
        is_left = is_held if is_held.sum() >= problem.k else decisions != DROPPED
        self.work += _LAYOUT_WORK
        if not is_left.any():
            offer_sides(self._incumbent, np.zeros(problem.size, np.intp))
            kernel.size = top
            return
        book = Book.of(problem, self._pool.index[order[is_left]])
        within = ~(decisions[is_left].astype(np.intp) >> Shift.RULED_OUT | is_held[is_left])
        if not book.pieces.counts_trades:  # It has no `KEPT`, which is within the other sides.
            within[(within & self._terms.kinks.allowed[book.index]) >> Side.KEPT > 0] |= (
                1 << Side.LONG | 1 << Side.SHORT
            )
        tree = Sides.of(book, self._incumbent, within)
        tree.advance(np.inf if kernel.is_decided else _LEAF_WORK)
        self.work += tree.work
        if tree.is_open and not kernel.is_decided:
            kernel.branch(self._cutoff)
            return
        scaled = (tree.bound - problem.constant) / problem.scaling.value
        self._unsolved = min(self._unsolved, max(scaled, kernel.bounds[top]))
        kernel.size = top
