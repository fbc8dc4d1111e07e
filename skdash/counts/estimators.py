"""Best-subset Poisson regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils.metadata_routing import get_routing_for_object

from skdash.counts.base import BaseSubsetPoisson, log_means
from skdash.counts.rates import RateDesign, RateSubsets
from skdash.counts.significance import overdispersion
from skdash.exceptions import DataWarning
from skdash.selection.advice import warn
from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.estimator import FixedSize
from skdash.selection.exposure import Exposed
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion
from skdash.selection.scoring import checked_scorer


@dataclass(repr=False, eq=False)
class DashSubsetPoisson(BaseSubsetPoisson, FixedSize):
    """Poisson regression on the best `k` columns. Also a feature selector.

    Minimises the deviance ``2 * sum(sample_weight * (y * log(y / m) - y + m))`` plus
    ``alpha * ‖β‖²``, where ``m = exposure * exp(Xβ + b)``, over all β with at most `k` non-zero
    columns. With no limit on `k` and no exposure, that is
    ``PoissonRegressor(alpha=alpha / sum(sample_weight))``.

    Parameters
    ----------
    k : int, default=10
        The most columns to use, or groups where there are any. The intercept is not counted.
    alpha : float, default=0.0
        The ridge penalty, on the coefficients in the units of X. At 0, a column that is non-zero
        only where the count is 0 gets a finite but arbitrary coefficient, and a `DataWarning`.
    standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    feature_groups, categorical_features, requires
        As there too.
    feature_costs, max_cost, conflicts
        The rules on which columns are chosen together, as in `DashSubsetRegressor`.
    solver : DashSolver, optional
        How to search and how much to prove. Only the native back end takes this loss.

    Attributes
    ----------
    coef_ : ndarray of shape (n_coefs,)
        The logarithms of the rate ratios. Exactly 0.0 for the columns that are not chosen.
    intercept_ : float
    support_, solution_, best_subsets_, coef_names_, selected_groups_
        As in `DashSubsetRegressor`, and so are `n_features_in_` and `feature_names_in_`.

    See Also
    --------
    DashSubsetPoissonCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetPoissonIC : Chooses `k` by an information criterion.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, years = rng.standard_normal((500, 12)), rng.uniform(0.5, 2, 500)
    >>> claims = rng.poisson(years * np.exp(0.5 * X[:, 3] - 0.5 * X[:, 7]))
    >>> model = DashSubsetPoisson(k=2).fit(X, claims, exposure=years)
    >>> model.selected_groups_, model.solution_.status
    ([3, 7], 'optimal')
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Choose the columns and fit their coefficients.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
            The counts. They are at least 0, and need not be whole.
        sample_weight : array-like of shape (n,), optional
        exposure : float or array-like of shape (n,), optional
            The time or the size over which each row was counted, above 0. Not its logarithm.
        """
        return super().fit(X, Exposed(y, exposure), sample_weight)


@dataclass(repr=False, eq=False)
class DashSubsetPoissonCV(BaseSubsetPoisson, CrossValidated):
    """Best-subset Poisson regression with `k` and `alpha` chosen by cross-validation.

    Parameters
    ----------
    ks, alphas, cv, rule, n_jobs
        As in `DashSubsetRegressorCV`.
    scoring : str or callable, optional
        A scikit-learn scorer, higher being better; it is given arrays. By default minus the mean
        deviance, weighted by `sample_weight`. A scorer sees the counts, and predictions that have
        the test rows' exposure in them.
    standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetPoisson`.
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
    coef_, intercept_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetPoisson`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 12))
    >>> y = rng.poisson(np.exp(0.5 * X[:, 3] - 0.5 * X[:, 7]))
    >>> DashSubsetPoissonCV(rule="one_se").fit(X, y).selected_groups_
    [3, 7]
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score every (alpha, k) on every fold, then fit the chosen pair to all the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
            The counts. They are at least 0, and need not be whole.
        sample_weight : array-like of shape (n,), optional
            Weights the fits, and the scores too where the scorer takes weights.
        groups : array-like of shape (n,), optional
            For a splitter such as `GroupKFold`.
        exposure : float or array-like of shape (n,), optional
            The time or the size over which each row was counted, above 0. Not its logarithm.
        **params
            Further metadata for the splitter or the scorer. It needs metadata routing.
        """
        if exposure is not None and self._passes_on_exposure():
            params["exposure"] = exposure
        return super().fit(X, Exposed(y, exposure), sample_weight, groups, **params)

    def _passes_on_exposure(self) -> bool:
        """Whether metadata routing is on, and the scorer or the splitter asks for the exposure."""
        if not get_config()["enable_metadata_routing"]:
            return False
        consumers = (checked_scorer(self.scoring), "score"), (self.cv, "split")
        return any(get_routing_for_object(c).consumes(use, ["exposure"]) for c, use in consumers)

    def _at_one_size(self) -> DashSubsetPoisson:
        return DashSubsetPoisson(fit_intercept=self.fit_intercept)


@dataclass(repr=False, eq=False)
class DashSubsetPoissonIC(BaseSubsetPoisson, ByCriterion):
    """Best-subset Poisson regression with `k` chosen by an information criterion.

    A subset scores its deviance plus the penalty of `DashSubsetRegressorIC`. That takes the
    variance of a count to be its mean. Where the counts are far more spread, it chooses too many
    columns and gives a `DataWarning`: use `DashSubsetPoissonCV` then.

    Parameters
    ----------
    ks, ebic_gamma
        As in `DashSubsetRegressorIC`.
    criterion : {"bic", "aic", "aicc", "ebic"}, default="bic"
        Its n is the number of rows, whatever their exposure.
    alpha, standardize, fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetPoisson`.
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
    coef_, intercept_, support_, solution_, best_subsets_
        These and the others are as in `DashSubsetPoisson`.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((500, 12))
    >>> y = rng.poisson(np.exp(0.5 * X[:, 3] - 0.5 * X[:, 7]))
    >>> DashSubsetPoissonIC("all", criterion="ebic").fit(X, y).selected_groups_
    [3, 7]
    """

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Solve every size, and keep the one with the lowest criterion.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
            The counts. They are at least 0, and need not be whole.
        sample_weight : array-like of shape (n,), optional
        exposure : float or array-like of shape (n,), optional
            The time or the size over which each row was counted, above 0. Not its logarithm.
        """
        return super().fit(X, Exposed(y, exposure), sample_weight)

    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> DevianceCriterion:
        assert isinstance(subsets, RateSubsets)
        p, intercepts = len(subsets.usable_columns), int(self.fit_intercept)
        return DevianceCriterion(
            self.criterion, n, p, intercepts, self.ebic_gamma, floor=subsets.resolution
        )

    def _adopt(self, answer: Answer, subsets: BaseSubsets, k: int) -> None:
        super()._adopt(answer, subsets, k)
        assert isinstance(subsets.design, RateDesign)
        sample, coefficients = subsets.design.counts, self._rank + self.fit_intercept
        means = np.exp(log_means(answer.fits[0], sample))
        self._overdispersion = overdispersion(sample.y, means, sample.weights, coefficients)

    def _warn_of_fit(self, fit: Fit) -> None:
        super()._warn_of_fit(fit)
        if self._overdispersion is not None:
            warn(
                f"The counts are overdispersed: their variance about the fit is "
                f"{self._overdispersion:.3g} times Poisson's. {self.criterion.upper()} takes that "
                "spread for signal, so it will choose too many columns. Cross-validation will "
                "not: use DashSubsetPoissonCV.",
                DataWarning,
                stacklevel=3,
            )
