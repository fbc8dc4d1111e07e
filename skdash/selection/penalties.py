"""What an information criterion charges for a model's size, and the criterion of a deviance."""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from skdash.core import Floats, Indices


@dataclass(frozen=True)
class Penalty:
    """That of the criterion `name`, for n rows, and p columns with `width` coefficients each."""

    name: str
    n: int
    p: int
    intercepts: int
    ebic_gamma: float
    width: int = 1

    def charge(self, counts: Indices) -> Floats:
        """For models with `counts` of the columns. Mallows' is that of AIC."""
        n, p, m = self.n, self.p, self.width * (counts + self.intercepts).astype(float)
        if self.name == "aicc":
            return 2 * m + np.where(m < n - 1, 2 * m * (m + 1) / np.maximum(n - m - 1, 1), np.inf)
        if self.name == "ebic":
            log_subsets = gammaln(p + 1) - gammaln(counts + 1) - gammaln(p - counts + 1)
            return m * np.log(n) + 2 * self.ebic_gamma * log_subsets
        return m * (np.log(n) if self.name == "bic" else 2.0)


@dataclass(frozen=True)
class DevianceCriterion(Penalty):
    """A `Score`: the deviance over the `design_effect` of the weights, plus the penalty."""

    floor: float = 0.0
    design_effect: float = 1.0

    def __call__(self, values: Floats, counts: Indices) -> Floats:
        """See `Score`."""
        return np.maximum(values, self.floor) / self.design_effect + self.charge(counts)

    def level(self, score: float, counts: Indices) -> Floats:
        """See `Score`."""
        return (min(score, 1e150) - self.charge(counts)) * self.design_effect
