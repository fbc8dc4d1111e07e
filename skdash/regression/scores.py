"""An information criterion, as a function of a fit's RSS and size."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from skdash.core import Floats, Indices
from skdash.regression.extended import noise_of
from skdash.regression.grouped import fit_columns
from skdash.regression.levels import Levels
from skdash.selection.design import Design
from skdash.selection.penalties import Penalty


@dataclass(frozen=True)
class Criterion(Penalty):
    """A `Score` for n rows and p columns. `variance` is the s² of Mallows' Cp.

    With several responses, n counts the rows of each, and `width` is their number.
    """

    variance: float = 1.0
    floor: float = 0.0

    @classmethod
    def of(cls, name: str, design: Design, usable: Indices, n: int, gamma: float) -> Criterion:
        """The criterion for subsets of these columns."""
        width = math.prod(design.target.shape[1:])
        criterion = cls(name, n * width, len(usable), int(design.fit_intercept), gamma, width)
        if name != "cp":
            return criterion
        whole, free = None, np.full(len(usable), np.inf)
        if len(usable) <= 2 * design.rank_limit:
            whole = fit_columns(design, usable, 0.0, -free, free, Levels(design, 0.0))
        if whole is None or len(whole.support) >= design.rank_limit:
            raise ValueError(
                f'criterion="cp" takes the noise from the fit to all {len(usable)} columns, which '
                f'leaves none of the {n} rows to spare. Use "aicc" or "ebic", or fewer columns.'
            )
        freedom = width * (n - len(whole.support) - criterion.intercepts)
        return replace(criterion, variance=(max(whole.loss, whole.resolution) or 1.0) / freedom)

    def floored(self, design: Design) -> Criterion:
        """The same, with every RSS within the rounding of y counted as that."""
        return replace(self, floor=5 * noise_of(design, np.inf, 0.0) ** 2 or 1.0)

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        n, values = self.n, np.maximum(values, self.floor)
        if self.name == "cp":
            return values / self.variance - n + self.charge(counts)
        return n * np.log(2 * np.pi * np.maximum(values, 1e-300) / n) + n + self.charge(counts)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        n, rest = self.n, min(score, 1e300) - self.charge(counts)
        if self.name == "cp":
            return (rest + n) * self.variance
        with np.errstate(over="ignore"):
            return n / (2 * np.pi) * np.exp(rest / n - 1)
