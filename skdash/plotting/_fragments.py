"""The parts of docstrings that the plots share. See `skdash._docstrings`."""

AX_AND_RETURNS = """
ax : matplotlib.axes.Axes, default=None
    Where to draw. None makes a new figure.

Returns
-------
matplotlib.axes.Axes
    The axes that were drawn on.
"""

LABEL = """
label : str, default="portfolio"
    The backtest's name in the legend, for several on the same axes.
"""

BACKTEST = """
backtest : Backtest
    From `walk_forward`.
{LABEL}
"""

FITTED_PORTFOLIO = """
portfolio : DashPortfolio, DashPortfolioCV or DashIndexTracker
    A fitted portfolio.
"""

FILTER_STEPS = """
result : FilterResult
    From `frank_wolfe_filter`.
names : sequence of length p, default=None
    The candidates' names. None calls them x0, x1 and so on.
highlight : list of names or positions, default=None
    The candidates to colour and name, such as a solution's support. None is those that were
    kept. Of more than ten, those with the most attention at the end are named.
"""

# The starts of the examples.

EXAMPLE_TABLE = """
>>> from sklearn.datasets import load_diabetes
>>> X, y = load_diabetes(return_X_y=True, as_frame=True)
"""

EXAMPLE_RETURNS = """
>>> import numpy as np
>>> X = np.random.default_rng(0).normal(0.001, 0.01, (120, 8))
"""

EXAMPLE_FILTER = """
>>> from skdash import frank_wolfe_filter
>>> from skdash.datasets import make_factor_problem
>>> result = frank_wolfe_filter(*make_factor_problem(50), k=5, budget=1)
"""
