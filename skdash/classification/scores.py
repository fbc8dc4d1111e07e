"""What weighting the classes does to an information criterion."""

import numpy as np

from skdash.core import Floats, Indices


def design_effect(labels: Indices, frequencies: Floats, weights: Floats) -> float:
    """The factor by which weighting the classes inflates what a noise column takes off a deviance.

    `weights` are the rows' `frequencies` times the weight c of their class. This is the first-order
    correction of Rao and Scott (1984), as in the AIC of Lumley and Scott (2015): tr(H⁻¹J) for each
    coefficient, with H the Hessian and J the variance of the score. At the intercept alone, where
    the K classes have weighted shares π, it is Σ c·(1 − π) / (K − 1).
    """
    totals, counts = np.bincount(labels, weights), np.bincount(labels, frequencies)
    totals, counts = totals[totals > 0], counts[totals > 0]
    others = (1 - np.eye(len(totals))) @ totals
    return float(np.average(totals / counts, weights=others))
