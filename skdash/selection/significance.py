"""What a loss says of some columns that are added to a fit, and the algebra that losses share."""

from typing import NamedTuple

import numpy as np

from skdash.core import Floats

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
