"""Limits on short sales."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from skdash.core import Floats, Limit, QuadraticProblem
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.terms.term import Context, Term, checked_limit
from skdash.portfolio.terms.usage import Usage, of_limits


class _ShortSaleLimit(Term):
    """A limit on a quantity that only short sales can raise."""

    @abstractmethod
    def limit(self, most: float, p: int) -> Limit:
        """As the solver takes it, over p assets."""

    @abstractmethod
    def when_long_only(self, mandate: Mandate) -> Any:
        """The quantity's value with no short sale, if that is a number."""

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        most = checked_limit(getattr(context.mandate, self.argument), self.argument)
        if most is None:
            return problem
        return context.with_limit(problem, self.limit(most, problem.size))

    def why_idle(self, mandate: Mandate) -> str:
        least, most = self.when_long_only(mandate), getattr(mandate, self.argument)
        if not (isinstance(least, Real) and isinstance(most, Real)):
            return ""
        if not float(least) < float(most) < np.inf or _allows_shorts(mandate.min_weights):
            return ""
        return (
            "min_weights lets no weight be negative. To allow short sales, make min_weights "
            "negative, such as -0.1."
        )

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterable[Usage]:
        return of_limits(problem, x, self.argument)


class MaxLeverage(_ShortSaleLimit):
    """A limit on sum(|w|)."""

    argument = "max_leverage"

    def limit(self, most: float, p: int) -> Limit:
        return Limit.of(self.argument, most, p, gross=1.0, quantity="a leverage")

    def when_long_only(self, mandate: Mandate) -> Any:
        return mandate.budget


class MaxShort(_ShortSaleLimit):
    """A limit on the total of the short positions, sum(|w| − w) / 2."""

    argument = "max_short"

    def limit(self, most: float, p: int) -> Limit:
        return Limit.of(self.argument, most, p, gross=0.5, linear=-0.5, quantity="short positions")

    def when_long_only(self, mandate: Mandate) -> Any:
        return 0.0


def _allows_shorts(min_weights: Any) -> bool:
    bounds = list(min_weights.values()) if isinstance(min_weights, Mapping) else min_weights
    try:
        return not (np.asarray(bounds, dtype=float) >= 0).all()  # None is no bound, and reads NaN.
    except (TypeError, ValueError):  # The fit reports this.
        return True
