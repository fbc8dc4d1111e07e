"""The quadratic problem: minimise x'Σx − μ'x + constant with at most k non-zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.problem.base import Problem
from skdash.core.problem.quadratic import Quadratic
from skdash.core.problem.risk import RiskLimits
from skdash.core.problem.rows import Rows
from skdash.core.problem.selection import Selection
from skdash.core.problem.squares import Fitted, Squares
from skdash.core.problem.trading import Trading


@dataclass(frozen=True, eq=False)
class QuadraticProblem(Problem):
    """A checked problem in the user's units, whose candidates are the entries of x.

    Attributes
    ----------
    sigma, mu, constant
        The objective x'Σx − μ'x + constant.
    selection, floor
        See `Problem`. A least number held is asked only of entries whose bounds exclude 0.
    lower, upper : ndarray of shape (p,)
        Bounds on an entry that is held. Every other entry is 0.
    rows : Rows
        The linear constraints, the budget among them.
    squares : Squares or None
        The data, where the objective is a sum of squares and there are no rows. It goes with
        `sigma`, `mu`, `constant` and the bounds, so set it to None when any of those changes.
    trading : Trading or None
        Costs and limits in |x − previous| and |x|.
    risk : RiskLimits or None
        Quadratic limits. No stage sees them: `levels` turns them into problems that have none.
    """

    sigma: Quadratic
    mu: Floats
    selection: Selection
    lower: Floats
    upper: Floats
    rows: Rows
    constant: float = 0.0
    floor: float = -np.inf
    squares: Squares | None = None
    trading: Trading | None = None
    risk: RiskLimits | None = None

    @property
    def scale(self) -> float:
        """See `Problem`."""
        return self.scaling.value

    @cached_property
    def has_buy_in(self) -> Mask:
        """Which entries cannot be held at 0."""
        return (self.lower > 0) | (self.upper < 0)

    def box(self) -> tuple[Floats, Floats]:
        """The smallest box that holds every allowed x: the bounds, widened to 0 where optional."""
        lower = np.where(self.include, self.lower, np.minimum(self.lower, 0.0))
        upper = np.where(self.include, self.upper, np.maximum(self.upper, 0.0))
        return np.where(self.exclude, 0.0, lower), np.where(self.exclude, 0.0, upper)

    def objective(self, x: Floats) -> float:
        """x'Σx − μ'x + constant. With `squares`, x stands for the optimum that it rounds."""
        if self.squares is not None:
            return self.fitted(x).objective
        kinked = 0.0 if self.trading is None else self.trading.objective(x)
        return self.sigma.form(x) - float(self.mu @ x) + self.constant + kinked

    def fitted(self, x: Floats) -> Fitted:
        """The optimum on the non-zeros of x, from `squares`."""
        assert self.squares is not None
        return self.squares.fit(np.flatnonzero(x))

    def gap_units(self, x: Floats) -> tuple[float, float]:
        """See `Problem`."""
        if self.squares is None:
            return self.scaling.value, 0.0
        return 0.0, self.fitted(x).resolution

    def allows(self, x: Floats) -> bool:
        """Whether x meets every constraint: counts and bounds exactly, rows to rounding."""
        held = (x != 0) | self.include
        return bool(
            self.selection.allows(held)
            and np.all((x[held] >= self.lower[held]) & (x[held] <= self.upper[held]))
            and (not len(self.rows) or self.rows.hold(x))
            and (self.trading is None or self.trading.allows(x, held))
            and (self.risk is None or self.risk.allows(x))
        )

    def restrict(self, index: Indices) -> QuadraticProblem:
        """The problem on these candidates alone. `index` must contain every included one."""
        trading, cost = (None, 0.0) if self.trading is None else self.trading.restrict(index)
        return replace(
            self,
            sigma=self.sigma.restrict(index),
            mu=self.mu[index],
            lower=self.lower[index],
            upper=self.upper[index],
            rows=replace(self.rows, matrix=self.rows.matrix[:, index]),
            selection=self.selection.restrict(index),
            squares=None,
            constant=self.constant + cost,
            trading=trading,
            risk=None if self.risk is None else self.risk.restrict(index),
        )

    def in_units(self, scaling: Scaling) -> QuadraticProblem:
        """A copy with this `scaling` in place of its own."""
        copy = replace(self)
        vars(copy)["scaling"] = scaling
        return copy

    @cached_property
    def scaling(self) -> Scaling:
        """Units in which no tolerance depends on the user's."""
        return Scaling.of(self)


@dataclass(frozen=True, eq=False)
class Scaling:
    """x = columns ∘ x̃, objective = value · f̃ + constant, and row r is divided by rows[r].

    In these units diag(Σ), a typical x̃ and each row's largest coefficient are near 1. Every
    factor is a power of two, so scaling and unscaling round nothing.
    """

    columns: Floats
    rows: Floats
    value: float

    @classmethod
    def of(cls, problem: QuadraticProblem) -> Scaling:
        """Choose the units of a problem."""
        lower, upper = problem.box()
        allowed = lower < upper
        allowed = allowed if allowed.any() else ~allowed
        unit = 1 / np.sqrt(_curvature(problem, allowed))
        rows = problem.rows
        weight = np.abs(rows.matrix * unit)[:, allowed].max(axis=1, initial=0.0)
        weight[weight == 0] = 1.0

        # How far x goes, in units of standard deviation: to its own optimum within the box, or as
        # far as a row or a buy-in forces it.
        by_mu = np.minimum(np.abs(problem.mu) * unit / 2, np.maximum(-lower, upper) / unit)
        by_rows = np.abs(np.clip(0.0, rows.lower, rows.upper)) / weight
        buy_in = np.abs(np.clip(0.0, problem.lower, problem.upper)) / unit
        reach = max(by_mu[allowed].max(), by_rows.max(initial=0.0), buy_in[allowed].min())
        if problem.trading is not None:
            reach = max(reach, (np.abs(problem.trading.previous) / unit).max())
        reach = float(_power_of_two(np.float64(reach or 1.0)))
        return cls(_power_of_two(unit) * reach, _power_of_two(weight) * reach, reach * reach)

    @classmethod
    def for_rows(cls, rows: Rows, columns: Floats, value: float) -> Scaling:
        """Choose the units of the rows, given the others."""
        weight = np.abs(rows.matrix * columns).max(axis=1, initial=0.0)
        return cls(columns, _power_of_two(np.where(weight > 0, weight, 1.0)), value)


def _curvature(problem: QuadraticProblem, allowed: Mask) -> Floats:
    """diag(Σ), with a usable stand-in for candidates that have next to none."""
    diagonal = problem.sigma.diagonal
    positive = diagonal[allowed & (diagonal > 0)]
    typical = float(np.median(positive)) if len(positive) else 1.0
    if len(problem.rows):
        # Rows tie the entries' units together, so one near-riskless entry must not set them.
        return np.where(diagonal > 1e-4 * typical, diagonal, 1e-2 * typical)
    return np.where(diagonal > 0, diagonal, typical)


def _power_of_two(value: Floats | np.float64) -> Floats:
    return np.exp2(np.round(np.log2(value)))
