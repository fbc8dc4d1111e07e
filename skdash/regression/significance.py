"""The test of added columns under least squares."""

import math

import numpy as np
from scipy import special

from skdash.core import Floats
from skdash.selection.significance import Evidence, new_directions, standardised


def f_test(others: Floats, tested: Floats, y: Floats, weights: Floats) -> Evidence | None:
    """The F test. For several responses it is Wilks's Λ, with Rao's (1951) F approximation.

    That is exact for normal errors, but for three or more responses and as many tested columns.
    """
    n, width = tested.shape
    residuals = new_directions(standardised(y.reshape(n, -1), weights), others)
    responses, freedom = residuals.shape[1], n - others.shape[1] - width
    if not 0 < responses <= freedom:
        return None
    correlations = np.linalg.svd(tested.T @ residuals, compute_uv=False)
    wilks = float(np.prod(np.maximum(1 - correlations**2, np.finfo(float).eps)))
    count, squares = width * responses, width**2 + responses**2
    power = math.sqrt((count**2 - 4) / (squares - 5)) if squares > 5 else 1.0
    denominator = power * (freedom - (responses - width + 1) / 2) - count / 2 + 1
    p_value = special.betainc(denominator / 2, count / 2, wilks ** (1 / power))
    scores = (tested[:, :, None] * residuals[:, None, :]).reshape(n, count)
    return Evidence(float(p_value), residuals * np.sqrt(weights)[:, None], scores)
