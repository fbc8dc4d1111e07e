"""What an information criterion charges for a model's size."""

import numpy as np
from scipy.special import gammaln

from skdash.core.arrays import Floats, Indices


def penalty(
    criterion: str, counts: Indices, *, n: int, p: int, intercepts: int, ebic_gamma: float
) -> Floats:
    """For models with `counts` of the p coefficients, fitted to n rows. Mallows' is that of AIC."""
    m = (counts + intercepts).astype(float)
    if criterion == "aicc":
        return 2 * m + np.where(m < n - 1, 2 * m * (m + 1) / np.maximum(n - m - 1, 1), np.inf)
    if criterion == "ebic":
        log_subsets = gammaln(p + 1) - gammaln(counts + 1) - gammaln(p - counts + 1)
        return m * np.log(n) + 2 * ebic_gamma * log_subsets
    return m * (np.log(n) if criterion == "bic" else 2.0)
