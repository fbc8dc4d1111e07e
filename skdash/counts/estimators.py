"""Best-subset Poisson regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.utils.metadata_routing import get_routing_for_object

from skdash import _references
from skdash._docstrings import filled_from
from skdash.counts.base import BaseSubsetPoisson, log_means
from skdash.counts.rates import RateDesign, RateSubsets
from skdash.counts.significance import overdispersion
from skdash.exceptions import DataWarning
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.estimator import FixedSize
from skdash.selection.exposure import Exposed
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion
from skdash.selection.scoring import checked_scorer


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetPoisson(BaseSubsetPoisson, FixedSize):
    """Poisson regression on the best `k` columns. Also a feature selector.

    Over all β with at most `k` non-zero entries, it minimises the deviance with a ridge::

        2·sum(sample_weight·(y·log(y / m) − y + m)) + alpha·‖β‖²
        where m = exposure·exp(Xβ + b)

    With no limit on `k` and no exposure, that is
    ``PoissonRegressor(alpha=alpha / sum(sample_weight))``. To predict new rows, let
    ``DashSubsetPoissonCV(alphas="auto")`` choose `k` and `alpha`.

    Parameters
    ----------
    {K}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER}
        {NATIVE_ONLY}
    {ALPHA}
        At 0, a column that is non-zero only where the count is 0 gets a finite but arbitrary
        coefficient, and a `DataWarning`.

    Attributes
    ----------
    {POISSON_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetPoissonCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetPoissonIC : Chooses `k` by an information criterion.
    DashStabilitySelector : Says how sure the choice is.

    References
    ----------
    {GLM_PAPER}
    {DASH_PAPER}

    Examples
    --------
    {EXAMPLE_CLAIMS}
    >>> from skdash import DashSubsetPoisson
    >>> model = DashSubsetPoisson(k=2).fit(X, claims, exposure=years)
    >>> model.selected_groups_, model.solution_.status
    ([3, 7], 'optimal')
    """

    @filled_from(fragments)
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
        {TRAINING_X}
        {COUNTS}
        {SAMPLE_WEIGHT}
        {EXPOSURE}

        {RETURNS_SELF}
        """
        return super().fit(X, Exposed(y, exposure), sample_weight)


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetPoissonCV(BaseSubsetPoisson, CrossValidated):
    """Best-subset Poisson regression with k and alpha chosen by cross-validation.

    {HOW_CV_CHOOSES}
    The objective is that of `DashSubsetPoisson`.

    Parameters
    ----------
    {KS}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CV}
        {NATIVE_ONLY}
    {ALPHAS}
    {CV}
        A number means ``KFold``, which does not shuffle.
    {SCORING}
        It sees the counts, and predictions that have the test rows' exposure in them. None is minus
        the mean deviance.
    {RULE_AND_JOBS}

    Attributes
    ----------
    {CV_ATTRIBUTES_OF_DEVIANCE}
    {POISSON_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetPoisson : Fits one size.
    DashSubsetPoissonIC : Chooses k by an information criterion.
    skdash.plotting.plot_cv : Draws the scores.

    References
    ----------
    {CROSS_VALIDATION_PAPERS}

    Examples
    --------
    {EXAMPLE_CLAIMS}
    >>> from skdash import DashSubsetPoissonCV
    >>> model = DashSubsetPoissonCV(range(1, 6), alphas="auto", rule="one_se")
    >>> model.fit(X, claims, exposure=years).selected_groups_
    [3, 7]
    """

    @filled_from(fragments)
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
        {TRAINING_X}
        {COUNTS}
        {SAMPLE_WEIGHT_AND_GROUPS}
        {EXPOSURE}
        {ROUTED_PARAMS}

        {RETURNS_SELF}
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


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetPoissonIC(BaseSubsetPoisson, ByCriterion):
    """Best-subset Poisson regression with k chosen by an information criterion.

    A subset that is fitted to n rows, whatever their exposure, scores its deviance plus a penalty
    on its m coefficients: the rank d of its columns, and one more with an intercept.

    {PENALTIES}

    That takes the variance of a count to be its mean. Where the counts are far more spread, it
    chooses too many columns and gives a `DataWarning`: use `DashSubsetPoissonCV` then.

    Parameters
    ----------
    {KS_OF_CRITERION}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CRITERION}
        {NATIVE_ONLY}
    {CRITERION}
    {EBIC_GAMMA_AND_ALPHA}

    Attributes
    ----------
    {CRITERION_ATTRIBUTES}
    {POISSON_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetPoisson : Fits one size.
    DashSubsetPoissonCV : Chooses k and `alpha` by cross-validation.
    skdash.plotting.plot_criterion : Draws the scores.

    References
    ----------
    {CRITERION_PAPERS}

    Examples
    --------
    {EXAMPLE_CLAIMS}
    >>> from skdash import DashSubsetPoissonIC
    >>> model = DashSubsetPoissonIC("all", criterion="ebic")
    >>> model.fit(X, claims, exposure=years).selected_groups_
    [3, 7]
    """

    @filled_from(fragments)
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
        {TRAINING_X}
        {COUNTS}
        {SAMPLE_WEIGHT}
        {EXPOSURE}

        {RETURNS_SELF}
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
