"""Best-subset logistic regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash import _references
from skdash._docstrings import filled_from
from skdash.classification.base import BaseSubsetClassifier
from skdash.classification.likelihood import Likelihood
from skdash.classification.scores import design_effect
from skdash.selection import fragments
from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.design import Design, count_observations
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import BaseSubsets
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetClassifier(BaseSubsetClassifier, FixedSize):
    """Logistic regression on the best `k` columns. Also a feature selector.

    Over all β with at most `k` non-zero columns, it minimises the deviance with a ridge::

        2·sum(sample_weight·log_loss) + alpha·‖β‖²

    With no limit on `k` that is ``LogisticRegression(C=1 / alpha)``. Three or more classes are
    multinomial, and share a subset. To predict new rows, let
    ``DashSubsetClassifierCV(alphas="auto")`` choose `k` and `alpha`.

    Parameters
    ----------
    {K}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER}
        {NATIVE_ONLY}
    {ALPHA}
        At 0, columns that separate the classes get finite but arbitrary coefficients, and a
        `DataWarning`. Those that nearly separate them get the warning too.
    {CLASS_WEIGHT}

    Attributes
    ----------
    {CLASSIFICATION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetClassifierCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetClassifierIC : Chooses `k` by an information criterion.
    DashStabilitySelector : Says how sure the choice is.

    References
    ----------
    {GLM_PAPER}
    {DASH_PAPER}

    Examples
    --------
    >>> from sklearn.datasets import load_breast_cancer
    >>> from skdash import DashSubsetClassifier
    >>> X, y = load_breast_cancer(return_X_y=True, as_frame=True)
    >>> model = DashSubsetClassifier(k=2).fit(X, y)
    >>> model.selected_groups_, model.solution_.status
    (['worst area', 'worst concave points'], 'optimal')
    >>> model.predict_proba(X[model.selected_groups_]).shape
    (569, 2)
    """


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetClassifierCV(BaseSubsetClassifier, CrossValidated):
    """Best-subset logistic regression with k and alpha chosen by cross-validation.

    {HOW_CV_CHOOSES}
    The objective is that of `DashSubsetClassifier`.

    Parameters
    ----------
    {KS}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CV}
        {NATIVE_ONLY}
    {ALPHAS}
    {CV}
        A number means ``StratifiedKFold``, which does not shuffle.
    {SCORING}
        None is minus the log loss, which also scores a fold that lacks a class.
    {RULE_AND_JOBS}
    {CLASS_WEIGHT}
        It weights the fits and not the scores, and each fold balances its own training rows.

    Attributes
    ----------
    {CV_ATTRIBUTES_OF_DEVIANCE}
    {CLASSIFICATION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetClassifier : Fits one size.
    DashSubsetClassifierIC : Chooses k by an information criterion.
    skdash.plotting.plot_cv : Draws the scores.

    References
    ----------
    {CROSS_VALIDATION_PAPERS}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashSubsetClassifierCV
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = DashSubsetClassifierCV(alphas="auto", rule="one_se").fit(X, y > 140)
    >>> model.selected_groups_
    ['bmi', 'bp', 's3', 's5']
    """

    def _at_one_size(self) -> DashSubsetClassifier:
        return DashSubsetClassifier(
            fit_intercept=self.fit_intercept, class_weight=self.class_weight
        )


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetClassifierIC(BaseSubsetClassifier, ByCriterion):
    """Best-subset logistic regression with k chosen by an information criterion.

    A subset that is fitted to n rows scores its deviance plus a penalty on its m coefficients:
    the rank d of its columns, and one more with an intercept, times one less than the number of
    classes.

    {PENALTIES}

    Parameters
    ----------
    {KS_OF_CRITERION}
    {FIT_INTERCEPT}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CRITERION}
        {NATIVE_ONLY}
    {CRITERION}
    {EBIC_GAMMA_AND_ALPHA}
    {CLASS_WEIGHT}
        It adds no observations: n ignores it, and the deviance is divided by its design effect, so
        that a noise column gains about as much as with no weights.

    Attributes
    ----------
    {CRITERION_ATTRIBUTES}
    {CLASSIFICATION_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetClassifier : Fits one size.
    DashSubsetClassifierCV : Chooses k and `alpha` by cross-validation.
    skdash.plotting.plot_criterion : Draws the scores.

    References
    ----------
    {CRITERION_PAPERS}

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashSubsetClassifierIC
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
