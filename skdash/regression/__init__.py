"""Best-subset regression: X and y become a `QuadraticProblem`, and its answer becomes `coef_`."""

from skdash.regression.criteria import DashSubsetRegressorIC
from skdash.regression.cross_validation import DashSubsetRegressorCV
from skdash.regression.path import SubsetPath, subset_path
from skdash.regression.regressor import DashSubsetRegressor

__all__ = [
    "DashSubsetRegressor",
    "DashSubsetRegressorCV",
    "DashSubsetRegressorIC",
    "SubsetPath",
    "subset_path",
]
