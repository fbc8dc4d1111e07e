"""Best-subset Cox regression: at one size, by cross-validation, and by a criterion."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import PredefinedSplit, check_cv
from sklearn.utils import check_scalar

from skdash import _references
from skdash._docstrings import filled_from
from skdash.selection import fragments
from skdash.selection.criteria import ByCriterion
from skdash.selection.cross_validation import CrossValidated
from skdash.selection.design import Design
from skdash.selection.estimator import FixedSize
from skdash.selection.fits import BaseSubsets
from skdash.selection.inputs import Sample
from skdash.selection.penalties import DevianceCriterion
from skdash.survival.base import BaseSubsetCox
from skdash.survival.likelihood import PartialLikelihood, SurvivalDesign


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetCox(BaseSubsetCox, FixedSize):
    """Cox's proportional hazards on the best `k` columns. Also a feature selector.

    Over all β with at most `k` non-zero entries, and with Efron's ties, it minimises::

        −2·log(partial likelihood) + alpha·‖β‖²

    y is a table with the columns ``time`` and ``event``, or scikit-survival's structured array.
    Tied events share their mean `sample_weight`, as in R's ``coxph``. To predict new rows, let
    ``DashSubsetCoxCV(alphas="auto")`` choose `k` and `alpha`.

    Parameters
    ----------
    {K}
    {SUBSET_PARAMETERS}
    {SOLVER}
        {NATIVE_ONLY}
    {ALPHA}
        At 0, columns that order the events perfectly get finite but arbitrary coefficients, and a
        `DataWarning`.

    Attributes
    ----------
    {COX_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetCoxCV : Chooses `k` and `alpha` by cross-validation.
    DashSubsetCoxIC : Chooses `k` by an information criterion.
    DashStabilitySelector : Says how sure the choice is.

    References
    ----------
    {COX_PAPERS}

    Examples
    --------
    {EXAMPLE_LIVES}
    >>> from skdash import DashSubsetCox
    >>> model = DashSubsetCox(k=2).fit(X, y)
    >>> model.selected_groups_, model.solution_.status
    (['b', 'e'], 'optimal')
    >>> model.predict_survival(X.head(3), times=[0.5, 1.0]).shape
    (3, 2)
    """


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetCoxCV(BaseSubsetCox, CrossValidated):
    """Best-subset Cox regression with k and alpha chosen by cross-validation.

    {HOW_CV_CHOOSES}
    The objective and y are those of `DashSubsetCox`.

    Parameters
    ----------
    {KS}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CV}
        {NATIVE_ONLY}
    {ALPHAS}
    {CV}
        A number deals the rows to the folds in turn, by event and then by time. A splitter gets the
        events as its y, so ``StratifiedKFold`` works.
    scoring : callable, default=None
        A scorer, higher being better. It is given an array and a structured array. None is the log
        partial likelihood that the test rows add to the training rows', over their weight, which
        scores a fold of any size.
    {RULE_AND_JOBS}

    Attributes
    ----------
    {CV_ATTRIBUTES_OF_DEVIANCE}
    {COX_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetCox : Fits one size.
    DashSubsetCoxIC : Chooses k by an information criterion.
    skdash.plotting.plot_cv : Draws the scores.

    References
    ----------
    {COX_PAPERS}
    - Verweij and van Houwelingen (1993). Cross-validation in survival analysis. Statistics in
      Medicine 12.

    Examples
    --------
    {EXAMPLE_LIVES}
    >>> from skdash import DashSubsetCoxCV
    >>> DashSubsetCoxCV(alphas="auto", rule="one_se").fit(X, y).selected_groups_
    ['b', 'e']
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


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashSubsetCoxIC(BaseSubsetCox, ByCriterion):
    """Best-subset Cox regression with k chosen by an information criterion.

    A subset scores minus twice its log partial likelihood, plus a penalty in which n is the number
    of events, and m and d are both the rank of its columns. y is that of `DashSubsetCox`.

    {PENALTIES}

    Parameters
    ----------
    {KS_OF_CRITERION}
    {SUBSET_PARAMETERS}
    {SOLVER_OF_CRITERION}
        {NATIVE_ONLY}
    {CRITERION}
    {EBIC_GAMMA_AND_ALPHA}

    Attributes
    ----------
    {CRITERION_ATTRIBUTES}
    {COX_COEF}
    {SUBSET_ATTRIBUTES}

    See Also
    --------
    DashSubsetCox : Fits one size.
    DashSubsetCoxCV : Chooses k and `alpha` by cross-validation.
    skdash.plotting.plot_criterion : Draws the scores.

    References
    ----------
    {CRITERION_PAPERS}
    - Volinsky and Raftery (2000). Bayesian information criterion for censored survival models.
      Biometrics 56.

    Examples
    --------
    {EXAMPLE_LIVES}
    >>> from skdash import DashSubsetCoxIC
    >>> DashSubsetCoxIC().fit(X, y).selected_groups_
    ['b', 'e']
    """

    def _observations(self, sample: Sample, design: Design) -> int:
        assert isinstance(design, SurvivalDesign)
        return design.n_events

    def _score(self, subsets: BaseSubsets, sample: Sample, n: int) -> DevianceCriterion:
        assert isinstance(subsets, PartialLikelihood)
        p, floor = len(subsets.usable_columns), subsets.resolution
        return DevianceCriterion(self.criterion, n, p, 0, self.ebic_gamma, floor=floor)
