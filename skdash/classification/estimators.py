"""Best-subset logistic regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.classification.base import BaseSubsetClassifier
from skdash.classification.likelihood import Likelihood
from skdash.classification.scores import design_effect
from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.design import Design, count_observations
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import BaseSubsets
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion


@dataclass(repr=False, eq=False)
class DashSubsetClassifier(BaseSubsetClassifier, FixedSize):
    """Logistic regression on the best `k` columns. Also a feature selector.

    Minimises ``2 * sum(sample_weight * log_loss) + alpha * ‖β‖²``, the deviance with a ridge, over
    all β with at most `k` non-zero columns. With no limit on `k` that is
    ``LogisticRegression(C=1 / alpha)``. Three or more classes are multinomial, and share a subset.

    Parameters
    ----------
    k : int, default=10
        The most columns to use, or groups where there are any. The intercept is not counted.
    alpha : float, default=0.0
        The ridge penalty, on the coefficients in the units of X. At 0, columns that separate the
        classes get finite but arbitrary coefficients, and a `DataWarning`. Those that nearly
        separate them get the warning too.
    class_weight : dict or "balanced", optional
        As in `LogisticRegression`. It multiplies `sample_weight`.
    standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`. A column's bounds hold for each class.
    feature_groups, categorical_features, requires
        As there too.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        How to search and how much to prove. Only the native back end takes this loss.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
    coef_ : ndarray of shape (1, n_coefs), or (n_classes, n_coefs) for three classes or more
        Exactly 0.0 for the columns that are not chosen.
    intercept_ : ndarray of shape (1,) or (n_classes,)
    support_, solution_, best_subsets_, coef_names_, selected_groups_
        As in `DashSubsetRegressor`, and so are `n_features_in_` and `feature_names_in_`.

    See Also
    --------
    DashSubsetClassifierCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetClassifierIC : Chooses `k` by an information criterion.

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> model = DashSubsetClassifier(k=2).fit(X, y)
    >>> model.selected_groups_, model.solution_.status
    (['worst area', 'worst concave points'], 'optimal')
    """


@dataclass(repr=False, eq=False)
class DashSubsetClassifierCV(BaseSubsetClassifier, CrossValidated):
    """Best-subset logistic regression with `k` and `alpha` chosen by cross-validation.

    Parameters
    ----------
    ks, alphas, rule, n_jobs
        As in `DashSubsetRegressorCV`.
    cv : int, splitter or iterable of (train, test), default=5
        As everywhere in scikit-learn. An integer means `StratifiedKFold` without shuffling.
    scoring : str or callable, optional
        A scikit-learn scorer, higher being better; it is given arrays. By default minus the log
        loss, weighted by `sample_weight`, which scores a fold that lacks a class too.
    standardize, class_weight, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetClassifier`. Each fold balances its own training rows.
    feature_groups, categorical_features, requires
        As there too. The sizes then count groups.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size of each path, and again for the final fit.
        With ``ks="all"`` it is for the whole fit.

    Attributes
    ----------
    k_, alpha_, cv_results_, path_, best_index_, best_score_
        As in `DashSubsetRegressorCV`, with ``mean_train_deviance`` in `cv_results_`.
    classes_, coef_, intercept_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True, as_frame=True)
    >>> DashSubsetClassifierCV(alphas=[0.1], rule="one_se").fit(X, y).selected_groups_
    ['sepal width (cm)', 'petal length (cm)', 'petal width (cm)']
    """

    def _at_one_size(self) -> DashSubsetClassifier:
        return DashSubsetClassifier(
            fit_intercept=self.fit_intercept, class_weight=self.class_weight
        )


@dataclass(repr=False, eq=False)
class DashSubsetClassifierIC(BaseSubsetClassifier, ByCriterion):
    """Best-subset logistic regression with `k` chosen by an information criterion.

    A subset scores its deviance plus the penalty of `DashSubsetRegressorIC`. Its m is the rank of
    its columns, and one more with an intercept, times one less than the number of classes.
    `class_weight` adds no observations: n ignores it, and the deviance is divided by its design
    effect, so that a noise column gains about as much as with no weights.

    Parameters
    ----------
    ks, ebic_gamma
        As in `DashSubsetRegressorIC`.
    criterion : {"bic", "aic", "aicc", "ebic"}, default="bic"
    alpha, standardize, class_weight, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetClassifier`.
    feature_groups, categorical_features, requires
        As there too. The sizes then count groups.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size, and again for the proof of the least score.
        With ``ks="all"`` it is for the whole fit.

    Attributes
    ----------
    k_, path_, criterion_, criterion_bound_, best_models_
        As in `DashSubsetRegressorIC`. The path's `rss` is the deviance.
    classes_, coef_, intercept_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> DashSubsetClassifierIC("all").fit(X, y > 140).selected_groups_
    ['sex', 'bmi', 'bp', 's3', 's5']
    """

    def _observations(self, sample: Sample, design: Design) -> int:
        return count_observations(sample.weights * (self._weights(sample) > 0))

    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> DevianceCriterion:
        assert isinstance(subsets, Likelihood)
        p, width, floor = len(subsets.usable_columns), subsets.unit, subsets.resolution
        effect = design_effect(sample.y.astype(np.intp), sample.weights, self._weights(sample))
        return DevianceCriterion(
            self.criterion, n, p, int(self.fit_intercept), self.ebic_gamma, width, floor, effect
        )
