"""A regression that holds some large categories, restated on the other columns alone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core import EPSILON, Dense, Floats, GroupFit, GroupProblem, Groups, Indices, Score
from skdash.regression.levels import SPANNED, Elimination, Levels
from skdash.selection.design import Design

# The most categories that are absorbed, and the most columns that may be left.
_MOST_CATEGORIES, _MOST_COLUMNS = 3, 2000
# A restated problem with a larger relative error than this would bound too little.
_LARGEST_ERROR = 1e-4


class Categories:
    """The core's `WideGroups`: large categories that are whole groups, and that no bound limits."""

    def __init__(
        self, design: Design, levels: Levels, groups: Groups, lower: Floats, upper: Floats
    ) -> None:
        self._design, self._levels = design, levels
        found = []
        for span in levels.spans[:_MOST_CATEGORIES]:
            group = groups.of_column[span[0]]
            if groups.sizes[group] == len(span) and levels.is_unconstrained(span, lower, upper):
                found.append(group)
        self.groups = np.array(found, dtype=np.intp)
        if groups.sizes.sum() - groups.sizes[self.groups].sum() > _MOST_COLUMNS:
            self.groups = self.groups[:0]

    def absorbed(self, problem: GroupProblem) -> GroupProblem | None:
        """See `WideGroups`. Each of the categories stays, as one column of zeros."""
        design, levels, groups = self._design, self._levels, problem.groups
        held = groups.columns(np.intersect1d(self.groups, problem.forced))
        elimination = levels.eliminate(held)
        if elimination is None and design.varies[held].any():
            return None
        is_kept = ~np.isin(groups.of_column, self.groups)
        is_live = is_kept & design.varies & ~problem.exclude[groups.of_column]
        is_kept[np.unique(groups.of_column, return_index=True)[1][self.groups]] = True
        if (schur := _Schur.of(problem, levels, elimination, np.flatnonzero(is_live))) is None:
            return None

        # A constant column may still have to pay a penalty for the least coefficient allowed.
        index = np.flatnonzero(is_kept)
        live, length = np.searchsorted(index, schur.columns), np.ones(len(index))
        length[live] = schur.length
        ridge = levels.ridge[index] / length**2
        sigma, mu = np.diag(ridge), np.zeros((len(index), problem.mu.shape[1]))
        sigma[np.ix_(live, live)], mu[live] = schur.sigma, schur.mu
        data = _Remainder(problem, levels, elimination, index, schur, ridge)
        return _Absorbed(
            selection=problem.selection,
            groups=Groups(groups.of_column[index]),
            data=data,
            sigma=Dense(sigma, ridge),
            mu=mu,
            constant=schur.constant,
            lower=problem.lower[index] * length,
            upper=problem.upper[index] * length,
            floor=problem.floor,
            score=problem.score and _Shifted(problem.score, len(data.held)),
            needs_min_k_in_use=problem.needs_min_k_in_use,
            whole=problem,
        )


@dataclass(frozen=True, eq=False)
class _Schur:
    """The objective in the `columns` that the categories do not span, at their best effects.

    Each column is divided by its `length`, so that Σ has a diagonal of 1. `error` is as in `Data`.
    """

    columns: Indices
    length: Floats
    sigma: Floats
    mu: Floats
    constant: float
    error: float

    @classmethod
    def of(
        cls, problem: GroupProblem, levels: Levels, elimination: Elimination | None, index: Indices
    ) -> _Schur | None:
        """None if too few digits are left."""
        sigma, mu, error = problem.sigma.block(index), problem.mu[index], problem.data.error
        if elimination is None:
            return cls(index, np.ones(len(index)), sigma, mu, problem.constant, error)
        held, linear = elimination.columns, problem.mu / 2
        own, cross = problem.sigma.restrict(held), problem.sigma.rows(index)[:, held].T
        # Regress the columns and the responses on the levels. `defect` is what each solve misses.
        right = np.hstack([cross, linear[held]])
        effects = elimination.solve(right)
        defect = right - own.matvec(effects)
        of_x, of_y = slice(len(index)), slice(len(index), None)
        explained = cross.T @ effects + effects[:, of_x].T @ defect
        sigma, mu = sigma - explained[:, of_x], mu - 2 * explained[:, of_y]
        constant = problem.constant - np.vdot(effects[:, of_y], (right + defect)[:, of_y])

        is_left = sigma.diagonal() > SPANNED
        if not constant > 0 or not levels.are_spanned(elimination, index[~is_left]):
            return None
        # Σ's error is relative to all the coefficients, the levels' included. Solves that are not
        # exact overstate the objective by at most ‖defect‖²·‖Σ⁻¹‖.
        error += EPSILON * (len(held) + 2) * (len(index) + 8)
        diagonal, squares = problem.sigma.diagonal, sigma.diagonal()[is_left]
        errors = error * (diagonal[held] @ effects**2)
        errors += elimination.inflation * np.square(defect).sum(axis=0)
        in_x = np.sum((errors[of_x] + error * diagonal[index])[is_left] / squares)
        in_y = (errors[of_y].sum() + error * problem.constant) / constant
        if (error := 4 * float(max(in_x, in_y))) > _LARGEST_ERROR:
            return None
        length = np.sqrt(squares)
        sigma = sigma[np.ix_(is_left, is_left)] / np.outer(length, length)
        mu = mu[is_left] / length[:, None]
        return cls(index[is_left], length, (sigma + sigma.T) / 2, mu, float(constant), error)


class _Remainder:
    """The core's `Data` for the columns `index` of a problem, given the eliminated ones."""

    loss, squares, intercept, unit = None, None, False, 1

    def __init__(
        self,
        whole: GroupProblem,
        levels: Levels,
        elimination: Elimination | None,
        index: Indices,
        schur: _Schur,
        ridge: Floats,
    ) -> None:
        self._data, self._levels, self._index, self._schur = whole.data, levels, index, schur
        self._is_live = np.isin(index, schur.columns)
        self.held = index[:0] if elimination is None else elimination.columns
        self.ridge, self.error = ridge, schur.error
        self.rows = max(whole.data.rows - len(self.held), 0)

    def fit(self, groups: Indices) -> GroupFit:
        """See `Data`."""
        return self._data.fit(groups)

    def negative_gradient(self, groups: Indices) -> Floats:
        """See `Data`."""
        whole, schur = self._data.negative_gradient(groups), self._schur
        part = np.zeros((len(self._index), whole.shape[1]))
        part[self._is_live] = whole[schur.columns] / schur.length[:, None]
        return part

    def underrated(self, groups: Indices) -> Indices:
        """See `Data`."""
        return groups[:0]

    def predictor(self, groups: Indices) -> Floats:
        """See `Data`."""
        return self._data.predictor(groups)

    def columns(self, index: Indices) -> Floats:
        """Only a compiled loss asks for these."""
        raise NotImplementedError("A sum of squares with absorbed categories is stated by Σ and μ.")

    def products(self, neg_gradients: Floats) -> Floats:
        """Only a compiled loss asks for these."""
        return self.columns(self._index) @ neg_gradients.T

    def independent(self, index: Indices) -> Indices:
        """See `Data`."""
        index = index[self._is_live[index]]
        found = self._data.independent(np.append(self.held, self._index[index]))
        return index[np.isin(self._index[index], found)]

    def collinear_set(self, index: Indices) -> Indices:
        """See `Data`."""
        if not self._is_live[index[-1]]:
            return index[-1:]
        found = self._data.collinear_set(np.append(self.held, self._index[index]))
        return index[np.isin(self._index[index], found)]


@dataclass(frozen=True)
class _Shifted:
    """A `Score` that charges for `rank` more coefficients than it is told of."""

    score: Score
    rank: int

    @property
    def floor(self) -> float:
        """See `Score`."""
        return self.score.floor

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        return self.score(values, counts + self.rank)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        return self.score.level(score, counts + self.rank)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Absorbed(GroupProblem):
    """A restated problem, whose answers are scored by the `whole` one."""

    whole: GroupProblem

    def scored(self, value: float, groups: Indices) -> float:
        """See `GroupProblem`."""
        return self.whole.scored(value, groups)
