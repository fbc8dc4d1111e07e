"""Limits that are quadratic, in the Σ of the objective."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.problem.quadratic import Quadratic
from skdash.core.problem.rows import ROW_TOLERANCE


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The variance x'Σx − mu'x + constant is at most `most`. Pickles name this class."""

    name: str
    most: float
    mu: Floats
    constant: float = 0.0


@dataclass(frozen=True, eq=False)
class RiskLimits:
    """Ceilings on variances. The Σ of the problem's objective is `aversion` times `sigma`."""

    sigma: Quadratic
    aversion: float
    ceilings: tuple[Ceiling, ...]

    def variances(self, x: Floats) -> list[float]:
        """What each ceiling limits."""
        form = self.sigma.form(x)
        return [form - float(ceiling.mu @ x) + ceiling.constant for ceiling in self.ceilings]

    def allows(self, x: Floats) -> bool:
        """Whether x is under every ceiling, but for rounding."""
        rounding = 1e-14 * float(np.sqrt(self.sigma.diagonal) @ np.abs(x)) ** 2
        return all(
            variance <= ceiling.most * (1 + ROW_TOLERANCE) + rounding
            for variance, ceiling in zip(self.variances(x), self.ceilings, strict=True)
        )

    def restrict(self, index: Indices) -> RiskLimits:
        """On these candidates alone."""
        ceilings = tuple(replace(ceiling, mu=ceiling.mu[index]) for ceiling in self.ceilings)
        return RiskLimits(self.sigma.restrict(index), self.aversion, ceilings)
