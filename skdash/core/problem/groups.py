"""A problem whose candidates are groups of columns, for several responses or for another loss."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.statement import Problem


@dataclass(frozen=True, eq=False)
class Groups:
    """Which group each column is in, counted from 0.

    `needs` gives, for a group that has any, all those that must be held with it: the ones that
    it requires, the ones that those require, and so on.
    """

    of_column: Indices
    needs: Mapping[int, Indices] = field(default_factory=dict)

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

    def closure(self, groups: Indices) -> Indices:
        """These groups and all that they need, sorted."""
        needed = [self.needs[g] for g in groups.tolist() if g in self.needs] if self.needs else []
        return np.unique(np.concatenate([groups, *needed]))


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

    def fit(self, groups: Indices) -> GroupFit:
        """The optimum on these sorted groups."""

    def pull(self, groups: Indices) -> Floats:
        """Minus half the gradient there, with a row for each column."""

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


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupProblem(Problem):
    """The best k groups.

    `k`, `min_k`, `include` and `exclude` are of groups, and so is an answer x: it is 1 for those
    that are held, and stands for the optimum on them. The bounds are of columns. So are Σ and μ,
    which has a column for each response; with a loss they are its Newton model at the intercept.
    With a `score`, that is what is minimised.
    """

    groups: Groups
    data: Data
    score: Score | None = None

    @property
    def size(self) -> int:
        """The number of groups."""
        return len(self.groups)

    @cached_property
    def has_buy_in(self) -> Mask:
        """Which groups have a column that cannot be held at 0."""
        return self.groups.total((self.lower > 0) | (self.upper < 0)) > 0

    @cached_property
    def forced(self) -> Indices:
        """The included groups, and those that they need."""
        return self.groups.closure(np.flatnonzero(self.include))

    @cached_property
    def candidates(self) -> Indices:
        """The groups that can be held: all that they need is allowed, and has room."""
        allowed = ~self.exclude
        optional = np.ones(self.size, dtype=bool)
        optional[self.forced] = False
        places = self.k - len(self.forced)
        for group, needs in self.groups.needs.items():
            fits = optional[group] + np.count_nonzero(optional[needs]) <= places
            allowed[group] &= fits and not self.exclude[needs].any()
        return np.flatnonzero(allowed & (~optional | (places > 0)))

    @property
    def is_feasible(self) -> bool:
        """Whether the included groups can be held, and there are enough others."""
        enough = len(self.forced) <= self.k and self.min_k <= len(self.candidates)
        return enough and not self.exclude[self.forced].any()

    @property
    def is_monotone(self) -> bool:
        """Whether holding a further group is never worse."""
        return self.score is None and not self.has_buy_in[self.candidates].any()

    @property
    def has_choice(self) -> bool:
        """False if it is best to hold every candidate.

        Without a ridge, more columns than rows fit exactly, and then fewer are wanted.
        """
        if len(self.candidates) == len(self.forced):
            return False
        is_wide = self.groups.sizes[self.candidates].sum() > self.data.rows
        has_room = len(self.candidates) <= self.k and self.is_monotone
        return not has_room or bool(is_wide and not self.data.ridge.any())

    def answer(self, groups: Indices) -> Floats:
        """The x of the optimum on these groups."""
        x = np.zeros(self.size)
        x[self.data.fit(np.sort(groups)).groups] = 1.0
        return x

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
        return self.scored(fit.objective, fit.groups)

    def gap_units(self, x: Floats) -> tuple[float, float]:
        """See `Problem`."""
        return 0.0, 0.0 if self.score else self.data.fit(np.flatnonzero(x)).resolution

    def allows(self, x: Floats) -> bool:
        """Whether the groups of x, with those that are included or needed, may be held."""
        held = self.groups.closure(np.flatnonzero((x != 0) | self.include))
        return self.min_k <= len(held) <= self.k and not self.exclude[held].any()

    def promise(self, pull: Floats) -> Floats:
        """What each group's columns would gain one at a time, given their pull."""
        if np.isfinite(self.lower).any() or np.isfinite(self.upper).any():
            pull = pull * np.where(pull > 0, self.upper[:, None] > 0, self.lower[:, None] < 0)
        squares = np.einsum("ij,ij->i", pull, pull)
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
        return self.groups.closure(np.concatenate([first, self.forced, ranked[:count]]))


@dataclass(frozen=True, eq=False, kw_only=True)
class TiedProblem(Problem):
    """For an outside solver: each of `ties` asks weights @ held ≥ need of the binaries."""

    ties: list[tuple[Floats, float]]
