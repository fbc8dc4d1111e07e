"""Choosing k and alpha by cross-validation."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils import check_scalar
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
    process_routing,
)

from skdash.core.arrays import Floats, Indices
from skdash.core.settings import DashSolver, resolve
from skdash.regression.base import BaseSubsetRegressor, warn_if_largest
from skdash.regression.design import Design
from skdash.regression.folds import Grid, score_folds
from skdash.regression.inputs import Sample, checked_sample
from skdash.regression.model import checked_alpha
from skdash.regression.selection import RULES, choose, tabulate
from skdash.regression.subsets import Subsets


class DashSubsetRegressorCV(BaseSubsetRegressor):
    """Best-subset regression with `k` and `alpha` chosen by cross-validation.

    Each fold centres and scales its own training rows, and solves one path of sizes for each
    alpha. The chosen pair is then fitted to all the rows, as `DashSubsetRegressor` would.

    Parameters
    ----------
    ks : iterable of int, optional
        The sizes to try. By default 1 to 20, or fewer where the data allow fewer.
    alphas : iterable of float, default=(0.0,)
        The ridge penalties to try.
    cv : int, splitter or iterable of (train, test), default=5
        As everywhere in scikit-learn. An integer means `KFold` without shuffling.
    scoring : str or callable, optional
        A scikit-learn scorer, higher being better; it is given arrays. By default minus the mean
        squared error, weighted by `sample_weight`.
    rule : {"best", "one_se"}, default="best"
        The best mean score, or the smallest `k` whose score is within one standard error of it.
    n_jobs : int, optional
        How many folds run at once, through joblib.
    fit_intercept, positive, bounds, include, exclude, n_best
        As in `DashSubsetRegressor`.
    solver : DashSolver, optional
        Its `time_limit` is for each size of each path, and again for the final fit.

    Attributes
    ----------
    k_ : int
    alpha_ : float
        The chosen size and penalty.
    cv_results_ : dict of arrays
        One entry for each (alpha, k), with the keys of `GridSearchCV` (``params``, ``param_k``,
        ``param_alpha``, ``split0_test_score`` and so on, ``mean_test_score``, ``std_test_score``,
        ``rank_test_score``), and ``mean_train_rss``.
    best_index_ : int
    best_score_ : float
        The chosen entry of `cv_results_`, and its mean score.
    coef_, intercept_, support_, solution_, best_subsets_, n_features_in_, feature_names_in_
        As in `DashSubsetRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> DashSubsetRegressorCV(rule="one_se").fit(X, y).get_feature_names_out().tolist()
    ['sex', 'bmi', 'bp', 's3', 's5']
    """

    # The splitter asks for the groups; this estimator only passes them on.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": UNUSED}

    def __init__(
        self,
        ks: Iterable[int] | None = None,
        *,
        alphas: Iterable[float] = (0.0,),
        cv: Any = 5,
        scoring: str | Callable[..., float] | None = None,
        rule: str = "best",
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        positive: bool = False,
        bounds: tuple[Any, Any] | None = None,
        include: Any = None,
        exclude: Any = None,
        n_best: int = 1,
        solver: DashSolver | None = None,
    ) -> None:
        self.ks = ks
        self.alphas = alphas
        self.cv = cv
        self.scoring = scoring
        self.rule = rule
        self.n_jobs = n_jobs
        self.fit_intercept = fit_intercept
        self.positive = positive
        self.bounds = bounds
        self.include = include
        self.exclude = exclude
        self.n_best = n_best
        self.solver = solver

    def fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        **params: Any,
    ) -> Self:
        """Score every (alpha, k) on every fold, then fit the chosen pair to all the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n, p)
        y : array-like of shape (n,)
        sample_weight : array-like of shape (n,), optional
            Weights the fits, and the scores too where the scorer takes weights (with metadata
            routing: where it requests them).
        groups : array-like of shape (n,), optional
            For a splitter such as `GroupKFold`.
        **params
            Further metadata for the splitter or the scorer. It needs metadata routing.
        """
        if self.rule not in RULES:
            raise ValueError(f"rule must be one of {RULES}, got {self.rule!r}.")
        check_scalar(self.n_best, "n_best", Integral, min_val=1)
        alphas, solver, scorer = _checked_alphas(self.alphas), resolve(self.solver), self._scorer()
        sample = checked_sample(X, y, sample_weight, self)
        model = self._model(sample)
        weights = None if sample_weight is None else sample.weights
        for_splitter, for_scorer = self._route(scorer, weights, groups, params)
        table = X if hasattr(X, "shape") else sample.X
        splits = _usable(check_cv(self.cv).split(table, sample.y, **for_splitter), sample)
        rows = min(int(np.count_nonzero(sample.weights[train])) for train, _ in splits)
        ks = model.sizes(self.ks, sample, None if any(alphas) else rows - model.fit_intercept)

        grid = Grid(model, alphas, ks, solver, scorer)
        scores, rss = score_folds(sample, splits, grid, for_scorer, self.n_jobs)
        self.cv_results_ = results = tabulate(alphas, ks, scores, rss)
        self.best_index_ = choose(results, self.rule)
        self.best_score_ = float(results["mean_test_score"][self.best_index_])
        self.k_ = int(results["param_k"][self.best_index_])
        self.alpha_ = float(results["param_alpha"][self.best_index_])

        design = Design(sample, model.fit_intercept)
        subsets = Subsets(design, model, self.alpha_)
        answer = subsets.best(self.k_, solver, n_best=self.n_best)
        self._adopt(answer, self.k_, self.alpha_, design.total, sample.names)
        warn_if_largest(int(results["param_k"][choose(results, "best")]), ks, subsets.n_usable)
        return self

    def get_metadata_routing(self) -> MetadataRouter:
        """How `fit` passes metadata on to the splitter and the scorer."""
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        if self.scoring is not None:
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=self._scorer(), method_mapping=mapping)
        return router

    def _scorer(self) -> Callable[..., float] | None:
        if not (self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring)):
            raise ValueError(
                f"scoring must be one scorer (a name, a callable or None), got {self.scoring!r}."
            )
        return get_scorer(self.scoring)

    def _route(
        self, scorer: Any, weights: Floats | None, groups: Any, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments of the splitter, and those of the scorer."""
        if get_config()["enable_metadata_routing"]:
            given = {"sample_weight": weights, "groups": groups, **params}
            given = {name: value for name, value in given.items() if value is not None}
            routed = process_routing(self, "fit", **given) if given else {}
            return routed.get("splitter", {}).get("split", {}), routed.get("scorer", {}).get(
                "score", {}
            )
        if params:
            raise ValueError(
                f"fit got {sorted(params)}, which it can pass on only with "
                "sklearn.set_config(enable_metadata_routing=True)."
            )
        weighted = weights is not None and scorer is not None and _takes_weights(scorer)
        return {"groups": groups}, {"sample_weight": weights} if weighted else {}

    def _choice(self) -> list[str]:
        ks = self.cv_results_["param_k"]
        rule = "the best" if self.rule == "best" else "within one standard error of the best"
        return [
            f"chosen by  cross-validation over k = {ks.min()} to {ks.max()}: "
            f"mean score {self.best_score_:.6g}, {rule}"
        ]


def _checked_alphas(alphas: Any) -> list[float]:
    values = list(alphas) if np.iterable(alphas) else [alphas]
    if not values:
        raise ValueError("alphas is empty: give at least one penalty, such as (0.0,).")
    return list(dict.fromkeys(checked_alpha(alpha, "each of alphas") for alpha in values))


def _takes_weights(scorer: Callable[..., float]) -> bool:
    # One of scikit-learn's scorers lists the arguments of its metric among its requests.
    score = getattr(get_routing_for_object(scorer), "score", None)
    if score is not None and hasattr(scorer, "get_metadata_routing"):
        return "sample_weight" in score.requests
    return "sample_weight" in inspect.signature(scorer).parameters


def _usable(splits: Iterable[tuple[Any, Any]], sample: Sample) -> list[tuple[Indices, Indices]]:
    """The splits that have some weight on both sides; the others can score nothing."""
    rows = np.arange(len(sample.y))
    usable = [
        (rows[train], rows[test])
        for train, test in splits
        if sample.weights[train].any() and sample.weights[test].any()
    ]
    if not usable:
        raise ValueError(
            "cv gave no split with rows of non-zero weight on both sides. If it is a generator, "
            "it may be used up: pass a list or a splitter."
        )
    return usable
