"""What every regressor and classifier shares: its arguments, and what it does once fitted."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Integral
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_scalar
from sklearn.utils.validation import check_is_fitted

from skdash._docstrings import filled_from
from skdash.core import (
    Budget,
    DashSolver,
    Floats,
    Indices,
    SolverMixin,
    checked_count,
    checking_arrays,
    resolve,
)
from skdash.exceptions import DataWarning
from skdash.labels import names_at
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.categories import default_names
from skdash.selection.chosen import LinearSelectorMixin
from skdash.selection.design import Design
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.inputs import (
    Sample,
    checked_sample,
    is_lazy,
)
from skdash.selection.model import Specification, checked_alpha
from skdash.selection.report import coefficient_table, cost_lines, status_lines
from skdash.selection.significance import Evidence
from skdash.selection.sweeps import PathOptions, trace
from skdash.selection.tall.dask_inputs import checked_lazy_sample


class Prepared(NamedTuple):
    """Data and arguments that are checked already. `fit` takes this as X, and then ignores y."""

    sample: Sample
    model: Specification


@dataclass(repr=False, eq=False, kw_only=True)
class BaseSubsetEstimator(SolverMixin, LinearSelectorMixin, BaseEstimator, ABC):
    """A sparse linear model that selects features and reports on itself.

    A loss supplies the abstract methods. A way to choose the size supplies `fit`.
    """

    fit_intercept: bool = True
    standardize: bool = False
    positive: bool = False
    bounds: tuple[Any, Any] | None = None
    include: Any = None
    exclude: Any = None
    feature_groups: Any = None
    categorical_features: Any = None
    requires: Any = None
    feature_costs: Any = None
    max_cost: float | None = None
    conflicts: Any = None
    n_best: int = 1
    solver: DashSolver | None = None

    # What the loss is called, in training and as a mean over test rows, and whether y is classes.
    _LOSS: ClassVar[str]
    _TEST_LOSS: ClassVar[str]
    _HAS_CLASSES: ClassVar[bool] = False
    # What a summary calls exp(coefficient), if that has a meaning, and whether it has an intercept.
    _RATIO: ClassVar[str] = ""
    _HAS_INTERCEPT: ClassVar[bool] = True
    # Whether `fit` takes y as `Exposed`, and `predict` and `score` take an exposure.
    _TAKES_EXPOSURE: ClassVar[bool] = False
    # Whether the loss needs only a triangle of a tall table, as least squares does.
    _REDUCES: ClassVar[bool] = False

    # Fitted state that a model stored by the first release lacks.
    _n = _rank = 0
    _is_standardised = False
    _labels = _ranked_groups = None
    _cost: float | None = field(default=None, init=False)
    _max_cost = np.inf

    @abstractmethod
    def _design(self, sample: Sample) -> Design:
        """The sample in the solver's terms."""

    @abstractmethod
    def _subsets(self, design: Design, model: Specification, alpha: float) -> BaseSubsets:
        """The solver of every size, under this loss."""

    @abstractmethod
    def _test_loss(self, fit: Fit, sample: Sample) -> float:
        """A fit's weighted mean loss on other rows."""

    @abstractmethod
    def _test_columns(self, others: Floats, tested: Floats, sample: Sample) -> Evidence | None:
        """Whether the `tested` columns add to a fit to the `others`. None if no test is valid.

        Together they are orthonormal. They have been multiplied by the roots of the sample's
        weights, whose mean is 1, and the first of the others was a constant.
        """

    @abstractmethod
    def _goodness(self) -> list[str]:
        """The summary's lines on how well the rows are fitted."""

    def _curvature(self, design: Design) -> float:
        """Half the loss's second derivative along a standardised column, with no column held."""
        return design.mass

    def _truth(self, sample: Sample) -> np.ndarray:
        """y, as a splitter and a scorer take it."""
        return sample.y

    def _events(self, sample: Sample) -> np.ndarray | None:
        """For censored times, which rows are events. Halves of the rows are stratified by them."""
        return None

    def _fold_loss(
        self, sample: Sample, train: Indices, test: Indices
    ) -> Callable[[Fit], float] | None:
        """What takes the place of `_test_loss` in a fold, for a loss that ties rows together."""
        return None

    def _trace(
        self,
        subsets: BaseSubsets,
        ks: Sequence[int],
        solver: DashSolver,
        budget: Budget,
        options: PathOptions,
    ) -> list[Answer]:
        """The answers at the rising sizes `ks`."""
        return trace(subsets, ks, solver, budget, options)

    @property
    def coef_names_(self) -> np.ndarray:
        """The name of each entry of `coef_`. A level of a category is named as in ``month=mar``."""
        check_is_fitted(self)
        if self._encoding is not None:
            return self._encoding.coef_names
        return default_names(self.n_features_in_) if self._names is None else self._names.copy()

    @property
    def selected_groups_(self) -> list[Hashable]:
        """The labels of the chosen groups. A column that is its own group goes by its name."""
        check_is_fitted(self)
        if self._ranked_groups is None:
            return names_at(np.flatnonzero(self.support_), self._names)
        return list(self._ranked_groups[0])

    @property
    def cost_(self) -> float:
        """The total of `feature_costs` over the chosen columns or groups; 0.0 if there are none."""
        check_is_fitted(self)
        return self._cost or 0.0

    @property
    def best_subsets_(self) -> pd.DataFrame:
        """The `n_best` best subsets, best first: their `features`, `objective` and any `groups`."""
        check_is_fitted(self)
        features = [tuple(names_at(support, self._names)) for support, _ in self._ranked]
        table = {"features": features, "objective": [objective for _, objective in self._ranked]}
        return pd.DataFrame(table | ({"groups": self._ranked_groups} if self._labels else {}))

    def summary(self) -> str:
        """Describe the fit.

        Returns
        -------
        str
            A short report to print: what was chosen and how, the objective, the fit to the training
            rows, the status, the gap and the coefficients.
        """
        check_is_fitted(self)
        solution, chosen = self.solution_, self.selected_groups_
        count = self.n_features_in_ if self._labels is None else len(self._labels)
        kind = "features" if self._labels is None else "groups"
        size = f"k = {self._k}" + (" allows more" if len(chosen) < min(self._k, count) else "")
        penalised = "standardised coef" if self._is_standardised else "coef"
        ridge = f" + {self._alpha:g} * |{penalised}|^2" if self._alpha else ""
        lines = [
            f"{type(self).__name__}: {len(chosen)} of {count} {kind} ({size})",
            *([f"groups     {', '.join(map(str, chosen))}"] if self._labels else []),
            *self._choice(),
            *cost_lines(self._cost, self._max_cost),
            f"objective  {solution.objective:.8g} ({self._LOSS}{ridge})",
            *([f"n          {self._n}"] if self._n else []),
            *self._goodness(),
            *status_lines(solution),
            "",
        ]
        held = solution.support
        coef, names = np.atleast_2d(self.coef_)[:, held], self.coef_names_[held]
        return "\n".join(lines + self._coefficient_table(names, coef))

    def _coefficient_table(self, names: np.ndarray, coef: Floats) -> list[str]:
        """The summary's table of these columns of `coef_`."""
        intercept = self.intercept_ if self._HAS_INTERCEPT else None
        return coefficient_table(names, coef, intercept, self._headings(), self._RATIO)

    def _choice(self) -> list[str]:
        """The summary's lines on how the size was chosen."""
        return []

    def _headings(self) -> list[str]:
        """What the summary calls each row of `coef_`."""
        return ["coefficient"]

    def _prepare(self, X: Any, y: Any, sample_weight: Any) -> tuple[Sample, Specification]:
        """Check the data and the arguments."""
        if isinstance(X, Prepared):
            return X
        check_scalar(self.n_best, "n_best", Integral, min_val=1)
        if self._REDUCES and is_lazy(X):
            sample = checked_lazy_sample(X, y, sample_weight, self, self.categorical_features)
            return sample, Specification.of(sample, self)
        with checking_arrays:
            sample = checked_sample(
                X,
                y,
                sample_weight,
                self,
                categorical=self.categorical_features,
                has_classes=self._HAS_CLASSES,
                reduces=self._REDUCES,
            )
            self._check(sample)
        return sample, Specification.of(sample, self)

    def _check(self, sample: Sample) -> None:
        """Refuse a sample that this loss cannot fit."""

    def _adopt(self, answer: Answer, subsets: BaseSubsets, k: int) -> None:
        """Set the fitted attributes."""
        model, sample, best = subsets.model, subsets.design.sample, answer.fits[0]
        self.solution_ = answer.solution
        self.coef_ = best.coef(len(model.lower))
        self.intercept_ = best.intercept
        self._ranked = [(model.structure.columns(fit.groups), fit.objective) for fit in answer.fits]
        self.support_ = np.zeros(len(model.structure.of_column), dtype=bool)
        self.support_[self._ranked[0][0]] = True
        self._labels = self._ranked_groups = None
        if model.has_groups:
            self._labels = model.structure.labels(np.arange(len(model.include)))
            self._ranked_groups = [tuple(model.structure.labels(fit.groups)) for fit in answer.fits]
        self._k, self._alpha, self._is_standardised = k, subsets.alpha, model.standardize
        self._cost = model.rules.cost(best.groups) if model.rules.has_costs else None
        self._max_cost = model.rules.max_cost
        self._adopt_names(sample)
        self._excluded = model.excluded_columns
        self._rss, self._total = best.loss, subsets.empty.loss
        self._n, self._rank = subsets.design.observations, subsets.rank(best)

    def _adopt_names(self, sample: Sample) -> None:
        """Keep what the columns, and any classes or responses, are called."""
        self._names, self._encoding = sample.given_names, sample.encoding

    def _take_encoded_arrays(self, source: Indices) -> None:
        """From now on X comes encoded, with no names."""
        self._names = self._encoding = self._excluded = None
        self.n_features_in_, self.support_ = len(source), self.support_[source]

    def _take_test_rows(self, sample: Sample) -> None:
        """From now on a scorer asks about these rows of a fold."""
        self._take_encoded_arrays(sample.source)

    def _warn_of_fit(self, fit: Fit) -> None:
        """Say what the user should know of the final fit."""

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "coef_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


@dataclass(repr=False, eq=False)
class FixedSize(BaseSubsetEstimator):
    """The size is given."""

    k: int = 10
    _: KW_ONLY
    alpha: float = 0.0

    @filled_from(fragments)
    def fit(self, X: Any, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the columns and fit their coefficients.

        Parameters
        ----------
        {TRAINING_X_OR_DASK}
        {TRAINING_Y}
        {SAMPLE_WEIGHT}

        {RETURNS_SELF}
        """
        k, alpha = checked_count(self.k, "k"), checked_alpha(self.alpha)
        solver = resolve(self.solver)
        sample, model = self._prepare(X, y, sample_weight)
        model.require_feasible_size(sample, k, k, solver.memory_limit)
        subsets = self._subsets(self._design(sample), model, alpha)
        answer = subsets.best(k, solver, n_best=self.n_best)
        self._adopt(answer, subsets, k)
        self._warn_of_fit(answer.fits[0])
        return self


def warn_that_no_column_helps(
    model: Specification, ks: Sequence[int], measure: str, *, has_intercept: bool = True
) -> None:
    """Say that the model with no column beat every size, unless that was or cannot be a choice."""
    if ks[0] > 0 and not model.n_included:
        empty = "The intercept alone" if model.fit_intercept else "Predicting 0"
        empty = empty if has_intercept else "The model with no column"
        warn(
            f"{empty} scores better than every size tried, by {measure}, so the chosen columns "
            f"may be noise. To allow k = 0, pass ks=range({ks[-1] + 1}).",
            DataWarning,
            stacklevel=3,
        )
