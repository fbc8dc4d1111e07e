"""A problem on some of its candidates, scaled and laid out for the kernels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.tableau import DIAGONAL, Model
from skdash.core.problem import Problem
from skdash.core.problem.quadratic import Dense, LowRank

# Up to this many candidates Σ is copied in full. Past it, a low-rank Σ keeps a cache of rows of
# the same size at most.
DENSE_WIDTH = 1500
_SOFT_PENALTY = 1e3


@dataclass(frozen=True, eq=False)
class Workspace:
    """A `Model` and the way back from it: column ``slacks + c`` is candidate ``index[c]``."""

    problem: Problem
    index: Indices
    model: Model

    @classmethod
    def of(cls, problem: Problem, index: Indices, *, dense: bool = False) -> Workspace:
        """Lay out these candidates. With `dense`, all of their Σ is formed, however many."""
        sigma = problem.sigma
        if isinstance(sigma, Dense) and np.array_equal(index, np.arange(problem.size)):
            return cls.with_rows(problem, index, sigma.matrix)
        if (
            dense
            or not isinstance(sigma, LowRank)
            or sigma.is_sparse
            or len(index) <= max(DENSE_WIDTH, min(8 * sigma.rank, 5000))
        ):
            return cls.with_rows(problem, index, sigma.block(index))
        slacks, width = len(problem.rows), len(problem.rows) + len(index)
        factor = np.zeros((sigma.rank, width))
        unit = problem.scaling.columns[index] / np.sqrt(problem.scaling.value)
        np.multiply(sigma.columns(index).factor, unit, out=factor[:, slacks:])
        cached = max(min(DENSE_WIDTH**2 // width, width // 2), 1)
        gram, owner = np.empty((cached, width)), np.full(cached, -1, dtype=np.intp)
        return cls(problem, index, _model(problem, index, gram, owner, factor))

    @classmethod
    def with_rows(cls, problem: Problem, index: Indices, rows: Floats) -> Workspace:
        """Lay out these candidates from Σ[index[:len(rows)], index]. Only those can be held."""
        slacks, width = len(problem.rows), len(problem.rows) + len(index)
        unit = problem.scaling.columns[index] / np.sqrt(problem.scaling.value)
        gram = np.zeros((slacks + len(rows), width))
        body = gram[slacks : slacks + len(rows), slacks:]
        np.multiply(rows, unit, out=body)
        body *= unit[: len(rows), None]
        model = _model(problem, index, gram, np.arange(len(gram)), np.empty((0, width)))
        gram[:slacks] = model.border
        gram[slacks : slacks + len(rows), :slacks] = model.border.T[slacks : slacks + len(rows)]
        return cls(problem, index, model)

    def for_one_thread(self) -> Workspace:
        """The same, with a row cache of its own if it has one."""
        model = self.model
        if len(model.gram) < model.gram.shape[1]:
            model = model._replace(
                gram=np.empty_like(model.gram), owner=np.full_like(model.owner, -1)
            )
        return Workspace(self.problem, self.index, model)

    def with_sizes(self, min_k: int, k: int) -> Workspace:
        """The same, with other limits on the number held."""
        return Workspace(self.problem, self.index, self.model._replace(k=k, min_k=min_k))

    def with_soft_rows(self) -> Workspace:
        """The same, where any set can be held: a missed row costs a steep penalty."""
        columns = self.model.columns.copy()
        columns[DIAGONAL, : len(self.model.border)] = -1 / _SOFT_PENALTY
        return Workspace(
            self.problem, self.index, self.model._replace(columns=columns, slope=np.inf)
        )

    def columns_of(self, candidates: Indices) -> Indices:
        """The model's columns for these candidates."""
        order = np.argsort(self.index, kind="stable")
        return order[np.searchsorted(self.index, candidates, sorter=order)] + len(self.model.border)

    def held(self, scaled: Floats) -> tuple[Indices, Floats]:
        """The sorted candidates that are held, and their values, from a value for each column."""
        scaled = scaled[len(self.model.border) :]
        places = np.flatnonzero((scaled != 0) | self.problem.include[self.index])
        places = places[np.argsort(self.index[places])]
        held = self.index[places]
        return held, scaled[places] * self.problem.scaling.columns[held]

    def scaled_objective(self, objective: float) -> float:
        """The model's objective for one of the problem's."""
        return (objective - self.problem.constant) / self.problem.scaling.value

    def objective(self, scaled: float) -> float:
        """The problem's objective for one of the model's."""
        return float(scaled * self.problem.scaling.value + self.problem.constant)


def most_held(problem: Problem) -> int:
    """The most candidates that an answer needs to hold.

    With no bounds in the way, that is the rank of Σ plus the number of rows and of those included,
    and one more to show a ray.
    """
    sigma, most = problem.sigma, min(problem.k, problem.size)
    if isinstance(sigma, LowRank) and sigma.rank < most and not sigma.specific.any():
        ends = np.abs([problem.lower, problem.upper])
        if ((ends == 0) | (ends == np.inf)).all():
            most = min(most, sigma.rank + len(problem.rows) + int(problem.include.sum()) + 1)
    return most


def _model(problem: Problem, index: Indices, gram: Floats, owner: Indices, factor: Floats) -> Model:
    scaling, rows, slacks = problem.scaling, problem.rows, len(problem.rows)
    unit = scaling.columns[index]
    border = np.zeros((slacks, slacks + len(index)))
    border[:, slacks:] = -rows.matrix[:, index] * unit / scaling.rows[:, None]
    columns = np.zeros((6, slacks + len(index)))
    columns[2:4, :slacks] = rows.lower / scaling.rows, rows.upper / scaling.rows
    columns[:, slacks:] = (
        problem.sigma.diagonal[index] * unit**2 / scaling.value,
        problem.mu[index] * unit / (2 * scaling.value),
        problem.lower[index] / unit,
        problem.upper[index] / unit,
        problem.include[index],
        problem.sigma.specific[index] * unit**2 / scaling.value,
    )
    # A flat direction is a ray to −inf only if its slope is more than rounding can explain.
    slope = 1e-7 if problem.floor == -np.inf else np.inf
    k = min(problem.k, len(index), most_held(problem))
    return Model(gram, owner, factor, border, columns, int(k), int(problem.min_k), slope)
