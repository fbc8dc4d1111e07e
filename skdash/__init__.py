"""The best k out of p: best-subset regression and classification, and sparse portfolios.

The names in ``__all__`` and the modules ``datasets``, ``exceptions``, ``interop`` and ``plotting``
are the public interface. Everything else may change between releases.
"""

from skdash import datasets, exceptions, interop, plotting
from skdash.classification import (
    DashSubsetClassifier,
    DashSubsetClassifierCV,
    DashSubsetClassifierIC,
)
from skdash.core.filter import frank_wolfe_filter
from skdash.core.filter.relaxation import relaxation
from skdash.core.problem.quadratic import FactorCovariance
from skdash.core.settings import DashSolver
from skdash.core.solution import Solution
from skdash.core.solve import solve
from skdash.portfolio import (
    DashIndexTracker,
    DashPortfolio,
    DashPortfolioCV,
    efficient_frontier,
    read_returns,
    walk_forward,
)
from skdash.regression import (
    DashSubsetRegressor,
    DashSubsetRegressorCV,
    DashSubsetRegressorIC,
    subset_path,
)

__version__ = "0.1.0"

__all__ = [
    "DashIndexTracker",
    "DashPortfolio",
    "DashPortfolioCV",
    "DashSolver",
    "DashSubsetClassifier",
    "DashSubsetClassifierCV",
    "DashSubsetClassifierIC",
    "DashSubsetRegressor",
    "DashSubsetRegressorCV",
    "DashSubsetRegressorIC",
    "FactorCovariance",
    "Solution",
    "datasets",
    "efficient_frontier",
    "exceptions",
    "frank_wolfe_filter",
    "interop",
    "plotting",
    "read_returns",
    "relaxation",
    "solve",
    "subset_path",
    "walk_forward",
]
