"""What a loss says of some columns that are added to a fit, and the algebra that losses share."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from skdash.core import Floats, Indices

# A column or a class counts in a test only if it sets apart at least this many rows.
FEWEST_ROWS = 5
# A direction of unit length is in a span if less than this is left of it.
_COLLINEAR = 1e-6


class Evidence(NamedTuple):
    """A test of whether some columns improve an unpenalised fit to others.

    Attributes
    ----------
    p_value : float
        It takes the rows as independent, and their weights as precisions.
    residuals : ndarray of shape (n, m)
        Minus the loss's gradient in each row's predictors, at the fit without the tested columns.
    scores : ndarray of shape (n, d)
        Each row's term in the score of the tested coefficients, once the others are fitted.
    """

    p_value: float
    residuals: Floats
    scores: Floats


def new_directions(columns: Floats, basis: Floats) -> Floats:
    """An orthonormal basis of what these columns, of length at most 1, add to another."""
    for _ in range(2):  # The second round takes out the rounding of the first.
        columns = columns - basis @ (basis.T @ columns)
    if columns.shape[1] <= 1:
        length = np.linalg.norm(columns)
        return columns / length if length > _COLLINEAR else columns[:, :0]
    directions, lengths, _ = np.linalg.svd(columns, full_matrices=False)
    return directions[:, lengths > _COLLINEAR]


def standardised(columns: Floats, weights: Floats) -> Floats:
    """The columns centred, times the roots of the weights, at length 1. A constant one is 0."""
    columns = columns - columns[0]
    columns = (columns - weights @ columns / weights.sum()) * np.sqrt(weights)[:, None]
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths > 0, lengths, 1.0)


def sandwich_p_value(scores: Floats, others: Floats, tested: Floats, clusters: Indices) -> float:
    """The generalised score test (Boos, 1992), whose variance is that of the clusters' own scores.

    It holds whatever the weights mean, and however the rows of a cluster depend on each other. Each
    cluster's variance is raised for its leverage, which has shrunk its residuals. The statistic is
    at most the number of clusters, so a few of them are never significant.
    """
    rows = np.arange(len(clusters))
    members = sparse.csr_array((np.ones(len(rows)), (clusters, rows)))
    fitted = sum(((members @ (others * column[:, None])) ** 2).sum(axis=1) for column in tested.T)
    lengths = members @ (tested**2).sum(axis=1)
    leverages = np.minimum(fitted / np.where(lengths > 0, lengths, 1.0), 1 - 1e-6)
    totals = members @ scores
    spread = totals / np.sqrt(1 - leverages)[:, None]
    # With S = spread and s = Σ totals, this is s'(S'S)⁺s.
    solution = np.linalg.lstsq(spread.T, totals.sum(axis=0), rcond=1e-8)[0]
    return float(special.chdtrc(scores.shape[1], solution @ solution))
