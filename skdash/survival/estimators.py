"""Best-subset Cox regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils import check_scalar

from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.design import Design
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import BaseSubsets
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion
from skdash.survival.base import BaseSubsetCox
from skdash.survival.likelihood import PartialLikelihood, SurvivalDesign


@dataclass(repr=False, eq=False)
class DashSubsetCox(BaseSubsetCox, FixedSize):
    """Cox's proportional hazards on the best `k` columns. Also a feature selector.

    Minimises ``-2 * log(partial likelihood) + alpha * ‖β‖²``, with Efron's ties, over all β with at
    most `k` non-zero columns. y is a table with the columns ``time`` and ``event``, or
    scikit-survival's structured array. `sample_weight` is as in R's ``coxph``: tied events share
    their mean weight.

    Parameters
    ----------
    k : int, default=10
        The most columns to use, or groups where there are any.
    alpha : float, default=0.0
        The ridge penalty, on the coefficients in the units of X. At 0, columns that order the
        events perfectly get finite but arbitrary coefficients, and a `DataWarning`.
    standardize, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    feature_groups, categorical_features, requires
        As in `DashSubsetRegressor`.
    feature_costs, max_cost, conflicts
        As in `DashSubsetRegressor`.
    solver : DashSolver, optional
        How to search and how much to prove. Only the native back end takes this loss.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefs,)
        The logarithms of the hazard ratios: exactly 0.0 for the columns that are not chosen.
    intercept_ : float
        Always 0.0, as the baseline hazard takes its place.
    support_, solution_, best_subsets_, coef_names_, selected_groups_
        As in `DashSubsetRegressor`, and so are `n_features_in_` and `feature_names_in_`.

    See Also
    --------
    DashSubsetCoxCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetCoxIC : Chooses `k` by an information criterion.

    References
    ----------
    Cox (1972). Regression models and life-tables. JRSS B 34.

    Efron (1977). The efficiency of Cox's likelihood function for censored data. JASA 72.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> rng = np.random.default_rng(0)
    >>> X = pd.DataFrame(rng.normal(size=(200, 6)), columns=list("abcdef"))
    >>> life = rng.exponential(np.exp(X["e"] - X["b"]))
    >>> y = pd.DataFrame({"time": life.clip(max=2), "event": life < 2})
    >>> model = DashSubsetCox(k=2).fit(X, y)
    >>> model.selected_groups_, model.solution_.status
    (['b', 'e'], 'optimal')
    """


@dataclass(repr=False, eq=False)
class DashSubsetCoxCV(BaseSubsetCox, CrossValidated):
    """Best-subset Cox regression with `k` and `alpha` chosen by cross-validation.

    Parameters
    ----------
    ks, alphas, rule, n_jobs
        As in `DashSubsetRegressorCV`.
    cv : int, splitter or iterable of (train, test), default=5
        An integer deals the rows to so many folds in turn, by event and then by time. A splitter
        gets the events as its y, so `StratifiedKFold` works.
    scoring : callable, optional
        A scorer, higher being better; it is given an array and a structured array. By default it
        is the log partial likelihood that the test rows add to the training rows', over their
        weight, which scores a fold of any size.
    standardize, positive, bounds, include, exclude, n_best
        As in `DashSubsetCox`.
    feature_groups, categorical_features, requires
        As in `DashSubsetCox`. The sizes then count groups.
    feature_costs, max_cost, conflicts
        As in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size of each path, and again for the final fit.
        With ``ks="all"`` it is for the whole fit.

    Attributes
    ----------
    k_, alpha_, cv_results_, path_, best_index_, best_score_
        As in `DashSubsetRegressorCV`, with ``mean_train_deviance`` in `cv_results_`.
    coef_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetCox`.

    References
    ----------
    Verweij and van Houwelingen (1993). Cross-validation in survival analysis. Statistics in
    Medicine 12.
    """

    def _at_one_size(self) -> DashSubsetCox:
        return DashSubsetCox()

    def _splitter(self, sample: Sample) -> tuple[Any, np.ndarray]:
        time, event = sample.y.T
        if not isinstance(self.cv, Integral | None):
            return check_cv(self.cv), event.astype(np.intp)
        count = 5 if self.cv is None else int(self.cv)
        check_scalar(count, "cv", Integral, min_val=2, max_val=len(time))
        places = np.argsort(np.lexsort((time, event, sample.weights > 0)))
        return PredefinedSplit(places % count), event


@dataclass(repr=False, eq=False)
class DashSubsetCoxIC(BaseSubsetCox, ByCriterion):
    """Best-subset Cox regression with `k` chosen by an information criterion.

    A subset scores minus twice its log partial likelihood, plus the penalty of
    `DashSubsetRegressorIC`. Its m is the rank of its columns, and n is the number of events.

    Parameters
    ----------
    ks, ebic_gamma
        As in `DashSubsetRegressorIC`.
    criterion : {"bic", "aic", "aicc", "ebic"}, default="bic"
    alpha, standardize, positive, bounds, include, exclude, n_best
        As in `DashSubsetCox`.
    feature_groups, categorical_features, requires
        As in `DashSubsetCox`. The sizes then count groups.
    feature_costs, max_cost, conflicts
        As in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size, and again for the proof of the least score.
        With ``ks="all"`` it is for the whole fit.

    Attributes
    ----------
    k_, path_, criterion_, criterion_bound_, best_models_
        As in `DashSubsetRegressorIC`. The path's `rss` is minus twice the log partial likelihood.
    coef_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetCox`.

    References
    ----------
    Volinsky and Raftery (2000). Bayesian information criterion for censored survival models.
    Biometrics 56.
    """

    def _observations(self, sample: Sample, design: Design) -> int:
        assert isinstance(design, SurvivalDesign)
        return design.n_events

    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> DevianceCriterion:
        assert isinstance(subsets, PartialLikelihood)
        p, floor = len(subsets.usable_columns), subsets.resolution
        return DevianceCriterion(self.criterion, n, p, 0, self.ebic_gamma, floor=floor)
