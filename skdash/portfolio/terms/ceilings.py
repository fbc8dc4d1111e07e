"""Limits on risk."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from skdash.core import Ceiling, Floats, QuadraticProblem, RiskLimits
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.term import Context, Term, checked_limit
from skdash.portfolio.terms.usage import Usage, of_ceilings


class _RiskCeiling(Term):
    """A limit on a standard deviation, √(w'Σw − mu'w + constant)."""

    @abstractmethod
    def variance(self, moments: Moments) -> tuple[Floats, float]:
        """mu and the constant."""

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        most = checked_limit(getattr(context.mandate, self.argument, None), self.argument)
        if most is None:
            return problem
        ceiling = Ceiling(self.argument, most * most, *self.variance(context.moments))
        others = () if problem.risk is None else problem.risk.ceilings
        return replace(problem, risk=RiskLimits(problem.sigma, 1.0, (*others, ceiling)))

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        return of_ceilings(problem, x, self.argument)


class MaxVolatility(_RiskCeiling):
    """A limit on the standard deviation of the portfolio's return."""

    argument = "max_volatility"

    def variance(self, moments: Moments) -> tuple[Floats, float]:
        return np.zeros(len(moments.usable)), 0.0


class MaxTrackingError(_RiskCeiling):
    """A limit on the standard deviation of the return less the index's. Only a tracker has it."""

    argument = "max_tracking_error"

    def variance(self, moments: Moments) -> tuple[Floats, float]:
        return moments.tracking_terms()
