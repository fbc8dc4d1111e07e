"""The parts of docstrings that the functions on arrays share. See `skdash._docstrings`."""

SIGMA_AND_MU = """
sigma : array-like of shape (p, p), or FactorCovariance
    The matrix Σ, symmetric and positive semidefinite.
mu : array-like of shape (p,)
    The vector μ. For least squares, Σ = X'X and μ = 2X'y.
"""

EQUALITIES = """
budget : float, default=None
    The sum of the weights. None leaves it free.
A_eq : array-like of shape (n_equalities, p), default=None
    The matrix of further constraints ``A_eq @ weights == b_eq``.
b_eq : array-like of shape (n_equalities,), default=None
    Their right-hand sides.
"""

WIDENED_BOUNDS = """
lower : float or array-like of shape (p,), default=-inf
    Lower bounds on the weights. One above 0 is taken as 0.
upper : float or array-like of shape (p,), default=inf
    Upper bounds on the weights. One below 0 is taken as 0. A candidate with both bounds at 0
    takes no part.
"""

STEP_SIZE = """
step_size : float, default=0.05
    The filter's step, the paper's α, between 0 and 1. A round takes
    ``ceil(log(0.5) / log(1 - α))`` steps, and smaller steps keep more candidates.
"""

GRADIENT = """
gradient : {"closed_form", "box"}, default="closed_form"
    Whether a step of the filter ignores the bounds and solves a linear system, or solves the QP
    with them, which is slow for a dense Σ of thousands.
"""
