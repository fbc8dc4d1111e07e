"""A problem on some of its candidates, scaled and laid out for the kernels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import Dense, LowRank

# Kernels count their work in arithmetic operations, and return to Python after this much, so that
# the time limit and Ctrl-C are checked.
SLICE = 1e8
# Up to this many candidates Σ is copied in full. Past it, a low-rank Σ keeps a cache of rows of
# the same size at most.
DENSE_WIDTH = 1500


@dataclass(frozen=True, eq=False)
class Workspace:
    """Minimise x'Σx − 2 · linear'x, in the units of `Scaling`.

    The rows' slacks have the first columns, and column ``slacks + c`` is candidate ``index[c]``.

    Attributes
    ----------
    gram, owner
        Row j of [[0, −A], [−A', Σ]] is ``gram[j % len(gram)]`` if `owner` has j there.
    border, factor, specific
        −A, and Σ as factor' · factor + diag(specific). They make the rows that `gram` lacks.
    diagonal, linear, lower, upper, included
        One entry a column. A slack's diagonal entry is 0. Where it is −1/M instead, the row is
        soft: it may be missed by e at a cost of M·e².
    slope
        A flat direction is a ray to −inf only if it is steeper than this.
    """

    problem: QuadraticProblem
    index: Indices
    gram: Floats
    owner: Indices
    border: Floats
    factor: Floats
    specific: Floats
    diagonal: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    included: Floats
    k: int
    min_k: int
    slope: float

    @classmethod
    def of(cls, problem: QuadraticProblem, index: Indices, *, dense: bool = False) -> Workspace:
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
        return cls.by_factor(problem, index)

    @classmethod
    def by_factor(cls, problem: QuadraticProblem, index: Indices) -> Workspace:
        """Lay out these candidates of a dense factor. Each row of Σ is made when it is needed."""
        sigma = problem.sigma
        assert isinstance(sigma, LowRank)
        slacks, width = len(problem.rows), len(problem.rows) + len(index)
        factor = np.zeros((max(sigma.rank, 1), width))
        unit = problem.scaling.columns[index] / np.sqrt(problem.scaling.value)
        is_whole = np.array_equal(index, np.arange(problem.size))
        np.multiply(
            (sigma if is_whole else sigma.columns(index)).factor,
            unit,
            out=factor[: sigma.rank, slacks:],
        )
        cached = max(min(DENSE_WIDTH**2 // width, width // 2), 1)
        gram, owner = np.empty((cached, width)), np.full(cached, -1, dtype=np.intp)
        return cls._around(problem, index, gram, owner, factor)

    @classmethod
    def with_rows(cls, problem: QuadraticProblem, index: Indices, rows: Floats) -> Workspace:
        """Lay out these candidates from Σ[index[:len(rows)], index]. Only those can be held."""
        slacks, width = len(problem.rows), len(problem.rows) + len(index)
        unit = problem.scaling.columns[index] / np.sqrt(problem.scaling.value)
        gram = np.empty((slacks + len(rows), width))
        body = gram[slacks:, slacks:]
        np.multiply(rows, unit, out=body)
        body *= unit[: len(rows), None]
        workspace = cls._around(problem, index, gram, np.arange(len(gram)), np.empty((0, width)))
        gram[:slacks] = workspace.border
        gram[slacks:, :slacks] = workspace.border.T[slacks : len(gram)]
        return workspace

    @classmethod
    def _around(
        cls, problem: QuadraticProblem, index: Indices, gram: Floats, owner: Indices, factor: Floats
    ) -> Workspace:
        scaling, rows, slacks = problem.scaling, problem.rows, len(problem.rows)
        unit = scaling.columns[index]
        border = np.zeros((slacks, slacks + len(index)))
        columns = np.zeros((6, slacks + len(index)))
        if slacks:
            border[:, slacks:] = -rows.matrix[:, index] * unit / scaling.rows[:, None]
            columns[3:5, :slacks] = rows.lower / scaling.rows, rows.upper / scaling.rows
        square = unit * unit / scaling.value
        columns[:, slacks:] = (
            problem.sigma.specific[index] * square,
            problem.sigma.diagonal[index] * square,
            problem.mu[index] * unit / (2 * scaling.value),
            problem.lower[index] / unit,
            problem.upper[index] / unit,
            problem.include[index],
        )
        specific, diagonal, linear, lower, upper, included = columns
        return cls(
            problem, index, gram, owner, border, factor, specific, diagonal, linear, lower, upper,
            included, int(min(len(index), most_held(problem))), int(problem.selection.min_k),
            1e-7 if problem.floor == -np.inf else np.inf,
        )  # fmt: skip

    @property
    def slacks(self) -> int:
        """The number of rows."""
        return len(self.border)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.linear)

    def rules(self) -> Rules:
        """The rules on the choice, on these columns, for one kernel."""
        return Rules(self.problem.selection, self.index, self.slacks)

    def for_one_thread(self) -> Workspace:
        """The same, with a row cache of its own if it has one."""
        if not len(self.factor):
            return self
        return replace(self, gram=np.empty(self.gram.shape), owner=np.full_like(self.owner, -1))

    def narrowed(self, index: Indices) -> Workspace:
        """The same on some of its candidates, with all of their Σ."""
        columns = np.concatenate([np.arange(self.slacks), self.columns_of(index)])
        names = ("specific", "diagonal", "linear", "lower", "upper", "included")
        parts = {name: getattr(self, name)[columns] for name in names}
        border, k = self.border.take(columns, axis=1), min(self.k, len(index))
        if len(self.factor):
            factor = self.factor.take(columns, axis=1)
            gram = factor.T @ factor
            gram.ravel()[:: len(gram) + 1] += parts["specific"]
            gram[: self.slacks], gram[:, : self.slacks] = border, border.T
        else:
            gram = self.gram.take(columns, axis=0).take(columns, axis=1)
        owner = np.arange(len(gram), dtype=np.intp)
        parts |= {"gram": gram, "owner": owner, "factor": np.empty((0, len(gram)))}
        return replace(self, index=index, border=border, k=k, **parts)

    def with_soft_rows(self, penalty: float, narrow: float = 0.0) -> Workspace:
        """The same, where any set can be held: a row that is missed by e costs penalty · e².

        A row whose two limits are less than `narrow` apart is aimed at their middle.
        """
        diagonal, lower, upper = self.diagonal.copy(), self.lower.copy(), self.upper.copy()
        diagonal[: self.slacks] = -1 / penalty
        rows = np.flatnonzero((upper - lower)[: self.slacks] < narrow)
        lower[rows] = upper[rows] = (lower[rows] + upper[rows]) / 2
        return replace(self, diagonal=diagonal, lower=lower, upper=upper, slope=np.inf)

    def columns_of(self, candidates: Indices) -> Indices:
        """The columns of these candidates."""
        return self._order[self.index.searchsorted(candidates, sorter=self._order)] + self.slacks

    @cached_property
    def _order(self) -> Indices:
        return self.index.argsort(kind="stable")

    def scaled(self, held: Indices, values: Floats) -> Floats:
        """A value for each column, from those of some candidates."""
        scaled = np.zeros(self.width)
        scaled[self.columns_of(held)] = values / self.problem.scaling.columns[held]
        return scaled

    def held(self, scaled: Floats) -> tuple[Indices, Floats]:
        """The sorted candidates that are held, and their values, from a value for each column."""
        columns = np.logical_or(scaled, self.included).nonzero()[0]
        columns = columns[self.index[columns - self.slacks].argsort()]
        held = self.index[columns - self.slacks]
        return held, scaled[columns] * self.problem.scaling.columns[held]

    def scaled_objective(self, objective: float) -> float:
        """The objective in these units, for one of the problem's."""
        return (objective - self.problem.constant) / self.problem.scaling.value

    def objective(self, scaled: float) -> float:
        """The problem's objective, for one in these units."""
        return float(scaled * self.problem.scaling.value + self.problem.constant)


def most_held(problem: QuadraticProblem) -> int:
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
