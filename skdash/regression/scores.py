"""An information criterion, as a function of a fit's RSS and size."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.regression.least_squares import LeastSquares
from skdash.selection.design import Design
from skdash.selection.penalties import penalty


@dataclass(frozen=True)
class Criterion:
    """A `Score` for n rows and p columns. `variance` is the s² of Mallows' Cp."""

    name: str
    n: int
    p: int
    intercepts: int
    ebic_gamma: float
    variance: float = 1.0

    @classmethod
    def of(cls, name: str, design: Design, usable: Indices, n: int, gamma: float) -> Criterion:
        """The criterion for subsets of these columns."""
        criterion = cls(name, n, len(usable), int(design.fit_intercept), gamma)
        if name != "cp":
            return criterion
        whole, free = None, np.full(len(usable), np.inf)
        if len(usable) <= 2 * design.rank_limit:
            whole = LeastSquares(design, usable, 0.0).fit(-free, free)
        if whole is None or len(whole.support) >= design.rank_limit:
            raise ValueError(
                f'criterion="cp" takes the noise from the fit to all {len(usable)} columns, which '
                f'leaves none of the {n} rows to spare. Use "aicc" or "ebic", or fewer columns.'
            )
        spare = n - len(whole.support) - criterion.intercepts
        return replace(criterion, variance=(max(whole.rss, whole.resolution) or 1.0) / spare)

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        n = self.n
        if self.name == "cp":
            return values / self.variance - n + self._penalty(counts)
        return n * np.log(2 * np.pi * np.maximum(values, 1e-300) / n) + n + self._penalty(counts)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        n, rest = self.n, min(score, 1e300) - self._penalty(counts)
        if self.name == "cp":
            return (rest + n) * self.variance
        with np.errstate(over="ignore"):
            return n / (2 * np.pi) * np.exp(rest / n - 1)

    def _penalty(self, counts: Indices) -> Floats:
        return penalty(
            self.name,
            counts,
            n=self.n,
            p=self.p,
            intercepts=self.intercepts,
            ebic_gamma=self.ebic_gamma,
        )
