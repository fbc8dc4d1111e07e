"""`DashStabilitySelector`."""

from __future__ import annotations

import copy
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Integral, Real
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone
from sklearn.utils import Tags, check_random_state, check_scalar, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skdash._docstrings import filled_from
from skdash.core import Floats, adjusted, inner_solver, resolve, run_all, seed_of
from skdash.exceptions import DataWarning
from skdash.selection import fragments
from skdash.selection.chosen import LinearSelectorMixin
from skdash.selection.estimator import BaseSubsetEstimator
from skdash.selection.exposure import Exposed
from skdash.selection.fold_paths import for_folds
from skdash.selection.inputs import Sample, is_lazy, require_finite, warn_if_reordered
from skdash.selection.model import Specification
from skdash.stability.false_selections import false_selections
from skdash.stability.halves import HalfFit, Halves, require_reusable
from skdash.stability.p_values import combined
from skdash.stability.report import report
from skdash.stability.splits import Splitter, checked_clusters


def _estimator_has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "_mean", self.estimator), method)


@filled_from(fragments)
@dataclass(repr=False, eq=False)
class DashStabilitySelector(LinearSelectorMixin, MetaEstimatorMixin, BaseEstimator):
    """How often a subset estimator chooses each column, with p-values and a bound on false ones.

    It fits the estimator to both halves of `n_splits` random splits of the rows. It selects the
    columns that are chosen often, and predicts as the estimator does, with the mean of the fits.

    Parameters
    ----------
    estimator : estimator
        Any of skdash's subset estimators: of fixed size, CV or IC. Each half gets the effort that a
        fold of cross-validation gets.
    n_splits : int, default=50
        The number of splits. There are twice as many fits. Classes and events are stratified.
    threshold : float, default=0.6
        The least frequency of a selected column, above 0 and at most 1.
    random_state : int, RandomState, Generator or None, default=0
        Seeds the splits.
    n_jobs : int, default=None
        How many splits run at once, through joblib. The result does not depend on it.

    Attributes
    ----------
    frequencies_ : Series of shape (n_features,) or (n_groups,)
        By column, or by group where there are any: the share of the fits that chose it.
    support_ : ndarray of bool of shape (n_features,)
        The columns whose frequency is at least `threshold`.
    false_selections_ : float
        A bound on the expected number of noise columns in `support_`. It assumes that a noise
        column is chosen no more often than the average column of its kind, which a near copy of a
        true column may well be. An included column counts in full, as nothing has tested it.
    p_values_ : Series of shape (n_features,) or (n_groups,)
        For the hypothesis that the coefficients are 0. Each half's subset is tested on the other
        half, with no penalty or bounds. The values control the family-wise error, so they need no
        further correction. That assumes a correct model, and subsets that are large enough for the
        true columns. A value is 1 where the rows allow no valid test.
    coef_ : ndarray of shape (n_coefs,) or (n_outputs, n_coefs)
        The mean of the fits, shaped as the estimator's. It is not 0 outside `support_`, so a
        prediction needs every column that any fit chose.
    intercept_ : float or ndarray of shape (n_outputs,)
        The mean of the fits' intercepts.
    classes_ : ndarray of shape (n_classes,)
        The classes, sorted. Defined only for a classifier.
    {COEF_NAMES}
    {FEATURES_IN}

    See Also
    --------
    skdash.plotting.plot_stability : Draws the frequencies and the p-values.

    References
    ----------
    - Meinshausen and Bühlmann (2010). Stability selection. JRSS B 72.
    - Shah and Samworth (2013). Variable selection with error control: another look at stability
      selection. JRSS B 75.
    - Meinshausen, Meier and Bühlmann (2009). p-values for high-dimensional regression. JASA 104.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skdash import DashStabilitySelector, DashSubsetRegressor
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> selector = DashStabilitySelector(DashSubsetRegressor(k=4)).fit(X, y)
    >>> selector.get_feature_names_out().tolist()
    ['bmi', 'bp', 's5']
    >>> bool(selector.p_values_["bmi"] < 0.001)
    True
    """

    # As for the Poisson estimators themselves.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"exposure": True}
    __metadata_request__predict: ClassVar[dict[str, Any]] = {"exposure": True}
    __metadata_request__score: ClassVar[dict[str, Any]] = {"exposure": True}

    estimator: Any
    _: KW_ONLY
    n_splits: int = 50
    threshold: float = 0.6
    random_state: int | np.random.RandomState | np.random.Generator | None = 0
    n_jobs: int | None = None

    @filled_from(fragments)
    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Self:
        """Fit the estimator to each half of each split, and test its choice on the other half.

        Parameters
        ----------
        {TRAINING_X}
        {TRAINING_Y}
            For a Poisson model, the counts.
        {SAMPLE_WEIGHT}
            It weights the fits and the tests. A row is one observation, whatever its weight.
        groups : array-like of shape (n_samples,), default=None
            Labels of the rows that belong together, such as one patient's. They are never split,
            the tests let them depend on each other, and a splitter such as ``GroupKFold`` in the
            estimator gets them too.
        {EXPOSURE}
            Only a Poisson estimator takes it.

        {RETURNS_SELF}
        """
        self._check_arguments(X)
        mean, solver = clone(self.estimator), resolve(self.estimator.solver)
        target = Exposed(y, **given) if (given := _exposure_for(mean, exposure)) else y
        sample, model = mean._prepare(X, target, sample_weight)
        if sample.is_tall:  # Its values would be checked only in a fit.
            require_finite(sample.X, sample.names)
        if sparse.issparse(sample.X):
            sample = replace(sample, X=sparse.csr_array(sample.X))
        warn_if_reordered(X, groups=groups)
        clusters = checked_clusters(groups, len(sample.y))
        splitter = Splitter(sample, clusters, mean._HAS_CLASSES, mean._events(sample))
        rng = self._generator()
        tasks = [(splitter.draw(rng),) for _ in range(self.n_splits)]

        on_half, inner = copy.copy(mean), for_folds(inner_solver(solver, self.n_jobs))
        on_half.solver = adjusted(inner, verbose=False, random_state=seed_of(copy.deepcopy(solver)))
        on_half.n_best = 1
        if hasattr(on_half, "n_jobs"):
            on_half.n_jobs = 1
        halves = Halves(on_half, sample, model, splitter.rows, clusters, sample_weight is not None)
        pairs = run_all(
            halves.fit_both, tasks, n_jobs=self.n_jobs, verbose=solver.verbose, description="splits"
        )
        fits = [fit for pair in pairs for fit in pair]
        self._adopt_choices(fits, sample, model)
        self._adopt_mean(fits, sample, mean)
        self._excluded = mean._excluded = model.excluded_columns
        _warn_of_halves(fits)
        return self

    @filled_from(fragments)
    def predict(self, X: Any, exposure: ArrayLike | None = None) -> Any:
        """Predict as the estimator does, with the mean of the fits.

        Parameters
        ----------
        {NEW_X}
        {EXPOSURE}
            Only a Poisson estimator takes it.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_responses)
            Responses, classes, expected counts or log relative hazards, by the kind of estimator.
        """
        mean = self._fitted_mean()
        return mean.predict(X, **_exposure_for(mean, exposure))

    @available_if(_estimator_has("predict_proba"))
    @filled_from(fragments)
    def predict_proba(self, X: Any) -> Floats:
        """Estimate the probability of each class.

        {PREDICT_PROBA}
        """
        return self._fitted_mean().predict_proba(X)

    @available_if(_estimator_has("predict_log_proba"))
    @filled_from(fragments)
    def predict_log_proba(self, X: Any) -> Floats:
        """Estimate the probabilities of the classes, on a log scale.

        {PREDICT_LOG_PROBA}
        """
        return self._fitted_mean().predict_log_proba(X)

    @available_if(_estimator_has("decision_function"))
    @filled_from(fragments)
    def decision_function(self, X: Any) -> Floats:
        """Compute the linear scores of the classes.

        {DECISION_FUNCTION}
        """
        return self._fitted_mean().decision_function(X)

    @filled_from(fragments)
    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """Score the mean of the fits, as the estimator scores itself.

        Parameters
        ----------
        {NEW_X}
        y : array-like of shape (n_samples,) or (n_samples, n_responses)
            The true outcomes, in the form that `fit` takes.
        {SAMPLE_WEIGHT}
        {EXPOSURE}
            Only a Poisson estimator takes it.

        Returns
        -------
        float
            R², accuracy, D² or the concordance, by the kind of estimator.
        """
        mean = self._fitted_mean()
        return float(mean.score(X, y, sample_weight=sample_weight, **_exposure_for(mean, exposure)))

    @property
    def classes_(self) -> np.ndarray:
        """A classifier's classes."""
        return self._fitted_mean().classes_

    @property
    def coef_names_(self) -> np.ndarray:
        """The name of each entry of `coef_`. A level of a category is named as in ``month=mar``."""
        return self._fitted_mean().coef_names_

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A short report to print: the stable columns, the bound on false ones, the p-values and
            the mean coefficients.
        """
        check_is_fitted(self)
        return report(self)

    def _check_arguments(self, X: Any) -> None:
        if not isinstance(self.estimator, BaseSubsetEstimator):
            raise TypeError(
                "estimator must be one of skdash's subset estimators, such as "
                f"DashSubsetRegressor(k=5), not {self.estimator!r}. In a Pipeline, make the "
                "selector itself a step."
            )
        check_scalar(self.n_splits, "n_splits", Integral, min_val=1)
        check_scalar(self.threshold, "threshold", Real)
        if not 0 < self.threshold <= 1:
            raise ValueError(f"threshold must be above 0 and at most 1, got {self.threshold}.")
        require_reusable(getattr(self.estimator, "cv", None))
        if is_lazy(X):
            raise TypeError(
                "DashStabilitySelector does not take a Dask table, as it fits many samples of the "
                "rows. Load it with X.compute(), or load a sample of its rows."
            )

    def _generator(self) -> np.random.RandomState:
        if isinstance(self.random_state, np.random.Generator):
            return np.random.RandomState(self.random_state.integers(2**31 - 1))
        return check_random_state(self.random_state)

    def _adopt_choices(self, fits: list[HalfFit], sample: Sample, model: Specification) -> None:
        """Set the frequencies and all that follows from them, and the p-values."""
        count = len(model.include)
        times = np.bincount(np.concatenate([fit.chosen for fit in fits]), minlength=count)
        frequencies, ever, p_values = times / len(fits), np.flatnonzero(times), np.ones(count)
        by_fit = np.ones((len(fits), len(ever)))
        for row, fit in zip(by_fit, fits, strict=True):
            row[np.searchsorted(ever, fit.chosen)] = fit.p_values
        p_values[ever] = combined(by_fit)

        labels = pd.Index(model.structure.labels(np.arange(count)), tupleize_cols=False)
        self.frequencies_ = pd.Series(frequencies, labels, name="frequency")
        self.p_values_ = pd.Series(p_values, labels, name="p_value")
        self.support_ = (frequencies >= self.threshold)[model.structure.of_column]
        self.false_selections_ = false_selections(
            frequencies, len(fits), self.threshold, sample, model
        )
        self._n_fits, self._threshold = len(fits), float(self.threshold)
        self._group_of, self._has_groups = model.structure.of_column, model.has_groups
        self._n_included = int(model.include[self._group_of].sum())

    def _adopt_mean(self, fits: list[HalfFit], sample: Sample, mean: Any) -> None:
        """Set the coefficients, here and on the estimator that checked the data, which predicts."""
        coef = np.zeros((*fits[0].values.shape[:-1], sample.X.shape[1]))
        for fit in fits:
            coef[..., fit.held] += fit.values / len(fits)
        mean.coef_ = self.coef_ = coef
        mean.intercept_ = self.intercept_ = np.mean([fit.intercept for fit in fits], axis=0)
        mean.support_ = self.support_
        mean._adopt_names(sample)
        self._mean, self._names, self._encoding = mean, sample.given_names, sample.encoding
        self.n_features_in_ = mean.n_features_in_
        self.__dict__.pop("feature_names_in_", None)
        if hasattr(mean, "feature_names_in_"):
            self.feature_names_in_ = mean.feature_names_in_

    def _fitted_mean(self) -> Any:
        check_is_fitted(self)
        return self._mean

    def __sklearn_tags__(self) -> Tags:
        if isinstance(self.estimator, BaseSubsetEstimator):
            return get_tags(self.estimator)
        return super().__sklearn_tags__()


def _exposure_for(estimator: BaseSubsetEstimator, exposure: Any) -> dict[str, Any]:
    """The keyword that passes an exposure on, if there is one."""
    if exposure is None:
        return {}
    if not estimator._TAKES_EXPOSURE:
        raise TypeError(
            f"{type(estimator).__name__} takes no exposure: only the Poisson estimators do. With "
            "metadata routing, call the selector's set_fit_request(exposure=False)."
        )
    return {"exposure": exposure}


def _warn_of_halves(fits: list[HalfFit]) -> None:
    """One warning for all the fits, with an example of each kind."""
    counts = Counter(kind for fit in fits for kind in fit.warnings)
    examples = {kind: text for fit in reversed(fits) for kind, text in fit.warnings.items()}
    lines = [f"In {count}, such as: {examples[kind]}" for kind, count in counts.most_common()]
    if lines:
        heading = f"There were warnings in the {len(fits)} fits to half of the rows."
        warnings.warn("\n".join([heading, *lines]), DataWarning, stacklevel=3)
