"""Every size in one run."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Literal

from numpy.typing import ArrayLike

from skdash.core import DashSolver, resolve
from skdash.regression.regressor import DashSubsetRegressor
from skdash.selection.model import checked_alpha
from skdash.selection.path import SubsetPath
from skdash.selection.sizes import budget_of_fit, is_all
from skdash.selection.sweeps import PathOptions

# Paths that the first release stored name `SubsetPath` by this module.
__all__ = ["SubsetPath", "subset_path"]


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
    """The best subset of each size, in one run.

    One search serves all the sizes. Each starts from its neighbours' answers, and those whose
    starts disagree get a fraction of the solver's effort. Where the columns are few enough, one
    tree proves all the sizes together.

    Parameters
    ----------
    X : {array-like, sparse matrix, Dask array or DataFrame} of shape (n, p)
    y : array-like of shape (n,) or (n, n_responses)
    ks : iterable of int or "all", optional
        The sizes. By default 1 to 20, or fewer where the data allow fewer. ``"all"`` is from 0
        to the most that they allow.
    alpha, standardize, fit_intercept, positive, bounds, include, exclude
        As in `DashSubsetRegressor`.
    feature_groups, categorical_features, requires
        As there too. The sizes then count groups.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    sample_weight : array-like of shape (n,), optional
    solver : DashSolver, optional
        Its `time_limit` is for each size, or with ``ks="all"`` for the whole path.

    Returns
    -------
    SubsetPath

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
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
