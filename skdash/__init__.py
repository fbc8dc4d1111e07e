"""The best k out of p: best-subset regression and classification, and sparse portfolios.

The names in ``__all__`` and the modules ``datasets``, ``exceptions``, ``interop`` and ``plotting``
are the public interface. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from skdash import _old_paths, datasets, exceptions
from skdash.core import (
    DashSolver,
    FactorCovariance,
    Solution,
    frank_wolfe_filter,
    relaxation,
    solve,
)

if TYPE_CHECKING:
    from skdash import interop, plotting
    from skdash.classification import (
        DashSubsetClassifier,
        DashSubsetClassifierCV,
        DashSubsetClassifierIC,
    )
    from skdash.counts import DashSubsetPoisson, DashSubsetPoissonCV, DashSubsetPoissonIC
    from skdash.portfolio import (
        DashIndexTracker,
        DashPortfolio,
        DashPortfolioCV,
        PrincipalFactors,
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
    from skdash.stability import DashStabilitySelector
    from skdash.survival import DashSubsetCox, DashSubsetCoxCV, DashSubsetCoxIC

__version__ = "0.1.0"

_old_paths.register()

__all__ = [
    "DashIndexTracker",
    "DashPortfolio",
    "DashPortfolioCV",
    "DashSolver",
    "DashStabilitySelector",
    "DashSubsetClassifier",
    "DashSubsetClassifierCV",
    "DashSubsetClassifierIC",
    "DashSubsetCox",
    "DashSubsetCoxCV",
    "DashSubsetCoxIC",
    "DashSubsetPoisson",
    "DashSubsetPoissonCV",
    "DashSubsetPoissonIC",
    "DashSubsetRegressor",
    "DashSubsetRegressorCV",
    "DashSubsetRegressorIC",
    "FactorCovariance",
    "PrincipalFactors",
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

# These are imported at first use, so that a regression does not wait for portfolios and plots.
_MODULES = (
    "classification",
    "counts",
    "interop",
    "plotting",
    "portfolio",
    "regression",
    "survival",
)
_HOMES = {
    "DashStabilitySelector": "stability",
    "DashSubsetClassifier": "classification",
    "DashSubsetCox": "survival",
    "DashSubsetPoisson": "counts",
    "DashSubsetRegressor": "regression",
    "subset_path": "regression",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"skdash.{name}")
    if name not in __all__:
        raise AttributeError(f"module 'skdash' has no attribute {name!r}")
    home = next((home for start, home in _HOMES.items() if name.startswith(start)), "portfolio")
    globals()[name] = value = getattr(import_module(f"skdash.{home}"), name)
    return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
