"""Every size in one run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import ArrayLike

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import DashSolver, resolve
from skdash.regression.regressor import DashSubsetRegressor
from skdash.selection import fragments
from skdash.selection.model import checked_alpha
from skdash.selection.path import SubsetPath
from skdash.selection.sizes import budget_of_fit, is_all
from skdash.selection.sweeps import PathOptions

# Paths that the first release stored name `SubsetPath` by this module.
__all__ = ["SubsetPath", "subset_path"]


@filled_from(fragments, _references)
def subset_path(
    X: Any,
    y: ArrayLike,
    ks: Iterable[int] | Literal["all"] | None = None,
    *,
    alpha: float = 0.0,
    standardize: bool = False,
    fit_intercept: bool = True,
    positive: bool = False,
    bounds: tuple[Any, Any] | None = None,
    include: Any = None,
    exclude: Any = None,
    feature_groups: Any = None,
    categorical_features: Any = None,
    requires: Any = None,
    feature_costs: Any = None,
    max_cost: float | None = None,
    conflicts: Any = None,
    sample_weight: ArrayLike | None = None,
    solver: DashSolver | None = None,
) -> SubsetPath:
    """Find the best subset of each size for a linear regression, in one run.

    One search serves all the sizes. Each starts from its neighbours' answers, and those whose
    starts disagree get a fraction of the solver's effort. Where the columns are few enough, one
    tree proves all the sizes together. The objective is that of `DashSubsetRegressor`.

    Parameters
    ----------
    {TRAINING_X_OR_DASK}
    y : array-like of shape (n_samples,) or (n_samples, n_responses)
        One response, or several that share a subset.
    {KS}
    {ALPHA}
    {STANDARDIZE}
    {FIT_INTERCEPT}
    {CONSTRAINTS}
    {SAMPLE_WEIGHT}
    {SOLVER}
        Its `time_limit` is for each size, or with ``ks="all"`` for the whole path.

    Returns
    -------
    SubsetPath
        The coefficients, the objective and the status at each size.

    See Also
    --------
    DashSubsetRegressor : Fits one size.
    skdash.plotting.plot_path : Draws the coefficients over the sizes.

    References
    ----------
    {BEST_SUBSET_PAPERS}
    - Pudil, Novovičová and Kittler (1994). Floating search methods in feature selection. Pattern
      Recognition Letters 15.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import subset_path
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> subset_path(X, y, [1, 2, 3]).to_frame()["features"].tolist()
    [('bmi',), ('bmi', 's5'), ('bmi', 'bp', 's5')]
    """
    alpha, solver = checked_alpha(alpha), resolve(solver)
    budget = budget_of_fit(ks, solver)
    regressor = DashSubsetRegressor(
        standardize=standardize,
        fit_intercept=fit_intercept,
        positive=positive,
        bounds=bounds,
        include=include,
        exclude=exclude,
        feature_groups=feature_groups,
        categorical_features=categorical_features,
        requires=requires,
        feature_costs=feature_costs,
        max_cost=max_cost,
        conflicts=conflicts,
    )
    sample, model = regressor._prepare(X, y, sample_weight)
    model.require_feasible_table(sample, solver.memory_limit)
    design = regressor._design(sample)
    sizes = model.sizes(ks, sample, None if alpha else design.rank_limit, solver.memory_limit)
    subsets = regressor._subsets(design, model, alpha)
    answers = regressor._trace(subsets, sizes, solver, budget, PathOptions(is_all(ks)))
    return SubsetPath._of(sizes, answers, subsets)
