"""What the search asks of a ratio, and the best ratio on a given set of candidates."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.kernels.ceilings import best_on_sides
from skdash.core.kernels.sides import sides_of, solve_on_sides
from skdash.core.kernels.support import solve_on
from skdash.core.problem import Problem, QuadraticProblem, Selection
from skdash.core.problem.risk import RiskLimits

# The search for a bracket moves τ by this factor, at most this many times.
_STRIDE, _STRIDES = 4.0, 24


class Point(NamedTuple):
    """An answer with its excess and variance, each 0.0 where it is only rounding.

    It is not `attained` if it stands for the limit of ever larger answers.
    """

    x: Floats
    excess: float
    variance: float
    attained: bool

    @property
    def ratio(self) -> float:
        """The ratio; -inf unless the excess is positive."""
        if self.excess <= 0:
            return -np.inf
        return self.excess / self.variance**0.5 if self.variance else np.inf

    @property
    def tolerance(self) -> float:
        """The τ at which utility's line touches the ratio's level curve here."""
        return 2 * self.variance / self.excess


@dataclass(frozen=True, eq=False)
class RatioProblem(Problem):
    """Maximise (gain(x) − hurdle) / √(x'Σx), for a gain that is concave on given sides.

    The objective is minus that, and the numerator is called the excess. `problem` minimises x'Σx
    under the constraints.
    """

    problem: QuadraticProblem
    hurdle: float

    floor = -np.inf

    @property
    def selection(self) -> Selection:  # type: ignore[override]
        """See `Problem`."""
        return self.problem.selection

    def with_selection(self, selection: Selection) -> Self:
        """See `Problem`."""
        return replace(self, problem=self.problem.with_selection(selection))

    def with_ceilings(self, risk: RiskLimits | None) -> Self:
        """The same ratio under other ceilings, or none."""
        return replace(self, problem=replace(self.problem, risk=risk))

    @property
    def has_buy_in(self) -> Mask:
        """See `Problem`."""
        return self.problem.has_buy_in

    def objective(self, x: Floats) -> float:
        """Minus the ratio; inf unless the excess is positive."""
        return -self.point(x).ratio

    def allows(self, x: Floats) -> bool:
        """See `Problem`."""
        return self.problem.allows(x)

    def gap_units(self, x: Floats) -> tuple[float, float]:
        """A gap is relative to the ratio alone, however small that is."""
        return 0.0, 0.0

    @property
    def is_plain(self) -> bool:
        """Whether there are no trading terms and no ceiling."""
        return self.problem.trading is None and self.problem.risk is None

    @property
    @abstractmethod
    def is_scale_free(self) -> bool:
        """Whether nothing fixes an answer's size, and all its multiples have the same ratio."""

    @property
    @abstractmethod
    def can_shrink(self) -> bool:
        """Whether a smaller multiple of an allowed answer is allowed too, and as good."""

    @property
    @abstractmethod
    def unit(self) -> float:
        """A typical value of sum(|x|)."""

    @property
    @abstractmethod
    def typical_tolerance(self) -> float:
        """A τ at which variance and excess are of a size."""

    @abstractmethod
    def point(self, x: Floats) -> Point:
        """Measure an answer."""

    @abstractmethod
    def restrict(self, index: Indices) -> Self:
        """The problem on these candidates alone."""

    @abstractmethod
    def utility(self, tolerance: float) -> QuadraticProblem:
        """Minimise variance − τ · excess."""

    @abstractmethod
    def highest_gain(self) -> QuadraticProblem:
        """Minimise minus the gain."""

    @abstractmethod
    def cone(self) -> QuadraticProblem | None:
        """A relaxation over multiples of answers, whose least value is −(best ratio)² / 4."""

    @abstractmethod
    def cone_is_exact(self) -> bool:
        """Whether `cone` is known to lose nothing."""

    @abstractmethod
    def multiple_of(self, y: Floats) -> Floats | None:
        """The allowed answer in the direction of y, if there is an evident one."""

    def best_like(self, x: Floats, tolerance: float) -> Point | None:
        """The best ratio with the non-zeros of x, on its sides, from a guess at its τ; or None."""
        held = (x != 0) | self.problem.include
        if not self.selection.allows(held):
            return None
        # In a plain problem, one that is held may go to either side. Otherwise the sides
        # are those of the gain, which knows whether it matters that an entry is not traded.
        sides = held.astype(np.intp) if self.is_plain else sides_of(self.highest_gain(), x)
        return self.best_on(sides, tolerance)

    def best_on(self, sides: Indices, tolerance: float) -> Point | None:
        """The best ratio on these sides, from a guess at its τ; None if they are infeasible.

        With (e, v) the utility optimum at τ, the ratio rises with τ while 2v − τe is positive
        and falls after. That function is piecewise linear, so its root is found in a few steps.
        """
        held, problem = np.flatnonzero(sides), self.problem
        risk = problem.risk and problem.risk.restrict(held)
        part = self.with_ceilings(None).restrict(held)
        found = part._best_with_all(sides[held], tolerance) if len(held) else None
        if found is not None and risk is not None and not risk.allows(found.x):
            # The ratio falls on the way from its peak to less risk, so the ceiling binds.
            top = best_on_sides(part.with_ceilings(risk).highest_gain(), sides[held])
            found = None if top is None else part.point(top)
        if found is None:
            return None
        x = np.zeros(self.problem.size)
        x[held] = found.x
        return found._replace(x=x)

    def _best_with_all(self, sides: Indices, start: float) -> Point | None:
        points: list[Point] = []

        @cache
        def slope(tolerance: float) -> float:
            utility = self.utility(tolerance)
            if self.is_plain:
                x = solve_on(utility, np.arange(utility.size))
            else:
                x = solve_on_sides(utility, sides)
            if x is None:
                return 0.0
            point = self.point(x)
            points.append(point)
            rise = 2 * point.variance - tolerance * point.excess
            if point.ratio == np.inf or abs(rise) < 1e-11 * point.variance:
                return 0.0
            return rise or tolerance

        near, direction = start, np.sign(slope(start))
        for _ in range(_STRIDES if direction else 0):
            far = near * _STRIDE**direction
            if slope(far) * direction <= 0:
                brentq(slope, near, far, xtol=1e-13 * near, maxiter=40, disp=False)
                break
            last = points[-1]
            hopeless = last.excess <= 0 and np.allclose(last.x, points[-2].x, rtol=1e-9, atol=0)
            if hopeless or not last.attained:
                break
            near = far
        return max(reversed(points), key=lambda point: point.ratio, default=None)
