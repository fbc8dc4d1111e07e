"""A problem whose candidates are groups of columns, for several responses or for another loss."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.base import Problem
from skdash.core.problem.quadratic import Quadratic
from skdash.core.problem.selection import Selection
from skdash.core.problem.squares import Squares


@dataclass(frozen=True, eq=False)
class Groups:
    """Which group each column is in, counted from 0."""

    of_column: Indices

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def sizes(self) -> Indices:
        """The number of columns in each group."""
        return np.bincount(self.of_column)

    @cached_property
    def _members(self) -> tuple[Indices, Indices]:
        return np.argsort(self.of_column, kind="stable"), self.sizes.cumsum() - self.sizes

    def columns(self, groups: Indices) -> Indices:
        """The columns of these groups, group by group."""
        (members, starts), sizes = self._members, self.sizes[groups]
        shifts = np.repeat(starts[groups] - (sizes.cumsum() - sizes), sizes)
        return members[shifts + np.arange(len(shifts))]

    def total(self, by_column: Floats | Mask) -> Floats:
        """Each group's sum."""
        return np.bincount(self.of_column, by_column).astype(float, copy=False)


class GroupFit(NamedTuple):
    """The optimum on some groups, at the accuracy of the data.

    Attributes
    ----------
    groups : ndarray of int
        Those that it uses, with those that are included or needed.
    objective, bound : float
        Its value, and one that no coefficients on these groups go below.
    resolution : float
        An objective, or a gap, no larger than this counts as 0.
    """

    groups: Indices
    objective: float
    bound: float
    resolution: float


class Data(Protocol):
    """The objective of a `GroupProblem`, on columns of length 1 or 0.

    Attributes
    ----------
    loss : Loss or None
        The compiled loss of the linear predictor. None is a sum of squares, which Σ and μ state.
    intercept : bool
        Whether the loss has an intercept of its own to fit.
    ridge : ndarray of shape (p,)
        The penalty on each column's squared coefficients.
    unit : int
        The rank that one column adds to the Hessian.
    rows : int
        The rank of the columns is at most this.
    error : float
        What rounding may add to x'Σx, over x'x.
    """

    loss: Any
    intercept: bool
    ridge: Floats
    unit: int
    rows: int
    error: float

    @property
    def squares(self) -> Squares | None:
        """The objective by single columns, if it is the sum of squares of one response."""

    def fit(self, groups: Indices) -> GroupFit:
        """The optimum on these sorted groups."""

    def negative_gradient(self, groups: Indices) -> Floats:
        """Minus half the gradient there, with a row for each column."""

    def products(self, neg_gradients: Floats) -> Floats:
        """Each column, as the loss takes it, times each row of these; a row for each column."""

    def underrated(self, groups: Indices) -> Indices:
        """Other groups, whose outliers hide their gain from the quadratic there; best first."""

    def predictor(self, groups: Indices) -> Floats:
        """The linear predictor there, as the loss takes it: a row for each response."""

    def columns(self, index: Indices) -> Floats:
        """These columns as the loss takes them, one a row."""

    def independent(self, index: Indices) -> Indices:
        """As many of these columns as are not collinear, in the same order."""

    def collinear_set(self, index: Indices) -> Indices:
        """The last column and those of the others that span it; none if they do not."""


class Score(Protocol):
    """Compares fits of different sizes. It rises with the objective, from `floor` on."""

    @property
    def floor(self) -> float:
        """The objective that all exact fits count as."""

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """The scores of these objectives, on columns of these ranks."""

    def level(self, score: float, counts: Indices) -> Floats:
        """The objectives that have this score."""


class WideGroups(Protocol):
    """A few `groups` with so many columns that it pays to decide on them first."""

    groups: Indices

    def absorbed(self, problem: GroupProblem) -> GroupProblem | None:
        """A problem that forces or excludes each of them, restated without their columns.

        It has the same groups, answers and objective. None if it cannot be restated accurately.
        """


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupProblem(Problem):
    """The best k groups of columns. An answer is 1 for each group held, at their best coefficients.

    Attributes
    ----------
    selection, floor
        See `Problem`. The candidates are the groups.
    groups : Groups
    data : Data
        The objective.
    sigma, mu, constant
        The objective's quadratic model in the coefficients, with a column of μ for each response.
        It is exact for a sum of squares. For another loss it is Newton's, at the intercept.
    lower, upper : ndarray of shape (columns,)
        Bounds on the coefficients of a group that is held.
    score : Score or None
        If there is one, it is what is minimised.
    wide : WideGroups or None
    needs_min_k_in_use : bool
        Whether to refuse an answer that falls short of `min_k` once its idle groups are dropped.
    """

    selection: Selection
    groups: Groups
    data: Data
    sigma: Quadratic
    mu: Floats
    constant: float
    lower: Floats
    upper: Floats
    floor: float = 0.0
    score: Score | None = None
    wide: WideGroups | None = None
    needs_min_k_in_use: bool = False

    @cached_property
    def has_buy_in(self) -> Mask:
        """Which groups have a column that cannot be held at 0."""
        return self.groups.total((self.lower > 0) | (self.upper < 0)) > 0

    @property
    def forced(self) -> Indices:
        """See `Selection`."""
        return self.selection.forced

    @property
    def candidates(self) -> Indices:
        """See `Selection`."""
        return self.selection.candidates

    @property
    def is_monotone(self) -> bool:
        """Whether holding a further group is never worse. The rules may still forbid it."""
        return self.score is None and not self.has_buy_in[self.candidates].any()

    @property
    def has_choice(self) -> bool:
        """False if it is best to hold every candidate.

        Without a ridge, more columns than rows fit exactly, and then fewer are wanted.
        """
        if self.selection.rules and not self.allows_groups(self.candidates):
            return True
        if len(self.candidates) == len(self.forced):
            return False
        is_wide = self.groups.sizes[self.candidates].sum() > self.data.rows
        all_fit = len(self.candidates) <= self.k and self.is_monotone
        return not all_fit or bool(is_wide and not self.data.ridge.any())

    def answer(self, groups: Indices) -> Floats:
        """The x of the optimum on these groups, without the idle ones unless a rule needs them."""
        selection, held = self.selection, self._mask(self.data.fit(np.sort(groups)).groups)
        if selection.rules and not (
            selection.meets_rules(held) and selection.meets_rules(selection.completed(held))
        ):
            held[groups] = True
        return held.astype(float)

    def _mask(self, groups: Indices) -> Mask:
        held = np.zeros(self.size, dtype=bool)
        held[groups] = True
        return held

    def rank(self, groups: Indices) -> int:
        """The rank of these groups' columns."""
        return len(self.data.independent(self.groups.columns(groups)))

    def scored(self, value: float, groups: Indices) -> float:
        """What is minimised, for a fit to these groups that has this value."""
        if self.score is None:
            return value
        return float(self.score(np.array([value]), np.array([self.rank(groups)]))[0])

    def objective(self, x: Floats) -> float:
        """The value of the optimum on the groups of x, or its score."""
        fit = self.data.fit(np.flatnonzero(x))
        if self.falls_short(fit.groups):
            return np.inf
        return self.scored(fit.objective, fit.groups)

    def falls_short(self, used: Indices) -> bool:
        """Whether `needs_min_k_in_use` refuses a fit that uses just these groups."""
        return self.needs_min_k_in_use and not self.allows_groups(used)

    def gap_units(self, x: Floats) -> tuple[float, float]:
        """See `Problem`."""
        return 0.0, 0.0 if self.score else self.data.fit(np.flatnonzero(x)).resolution

    def allows(self, x: Floats) -> bool:
        """Whether the groups of x, with those that are included or needed, may be held."""
        return self.selection.allows(x != 0)

    def allows_groups(self, groups: Indices) -> bool:
        """`allows`, for a list of groups."""
        return self.selection.allows(self._mask(groups))

    def lone_gains(self, neg_gradient: Floats) -> Floats:
        """What each group's columns would gain one at a time, given minus half the gradient."""
        if np.isfinite(self.lower).any() or np.isfinite(self.upper).any():
            may_move = np.where(neg_gradient > 0, self.upper[:, None] > 0, self.lower[:, None] < 0)
            neg_gradient = neg_gradient * may_move
        squares = np.einsum("ij,ij->i", neg_gradient, neg_gradient)
        return self.groups.total(squares / np.maximum(self.sigma.diagonal, 1e-300))

    def shortlist(self, first: Indices, promise: Floats, columns: float) -> Indices:
        """`first`, and the most promising candidates up to so many columns, with their needs."""
        candidates, sizes = self.candidates, self.groups.sizes
        if sizes[candidates].sum() <= columns:
            return candidates
        most = min(max(int(columns), 2 * self.k), len(candidates)) - 1
        ranked = candidates[promise[candidates] >= -np.partition(-promise[candidates], most)[most]]
        ranked = ranked[np.argsort(-promise[ranked], kind="stable")]
        count = max(np.searchsorted(sizes[ranked].cumsum(), columns), 2 * self.k)
        listed = np.concatenate([first, self.forced, ranked[:count]])
        return self.selection.requirements.closure(listed)
