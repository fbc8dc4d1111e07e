"""Choosing k and alpha by cross-validation."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn import get_config
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import (
    UNUSED,
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from skdash._docstrings import filled_from
from skdash.core import Budget, DashSolver, Floats, Starts, adjusted, checking_arrays, resolve
from skdash.exceptions import DataWarning
from skdash.selection import fragments
from skdash.selection.advice import warn
from skdash.selection.auto_grid import first_alphas, is_auto
from skdash.selection.design import Design
from skdash.selection.estimator import BaseSubsetEstimator, FixedSize, warn_that_no_column_helps
from skdash.selection.fits import Answer, BaseSubsets
from skdash.selection.fold_paths import Grid, for_folds, has_many_rows
from skdash.selection.folds import Fold, Scoring, copied_folds
from skdash.selection.grid_scores import GridScores
from skdash.selection.inputs import Sample, is_lazy, warn_if_reordered
from skdash.selection.model import Specification, checked_alpha
from skdash.selection.path import SubsetPath
from skdash.selection.scoring import checked_scorer, require_weight_request, takes_weights
from skdash.selection.sizes import budget_of_fit, is_all, warn_if_largest
from skdash.selection.sweeps import PathOptions
from skdash.selection.table import RULES, standard_errors
from skdash.selection.tall.dask_inputs import loaded
from skdash.selection.tall.folds import TallSplits, loaded_for_scorer, scorer_needs_rows

# The share of a limit on the whole fit that the folds get. The final fit has this share of the
# rest, and its path what is left.
_FOLDS_SHARE, _FIT_SHARE = 0.8, 0.8


@dataclass(repr=False, eq=False)
class CrossValidated(BaseSubsetEstimator):
    """The size and the ridge penalty are those that do best on held-out rows."""

    # The splitter asks for the groups; this estimator only passes them on.
    __metadata_request__fit: ClassVar[dict[str, Any]] = {"groups": UNUSED}

    ks: Iterable[int] | Literal["all"] | None = None
    _: KW_ONLY
    alphas: Iterable[float] | Literal["auto"] = (0.0,)
    cv: Any = 5
    scoring: str | Callable[..., float] | None = None
    rule: str = "best"
    n_jobs: int | None = None

    @filled_from(fragments)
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
        {TRAINING_X_OR_DASK}
        {TRAINING_Y}
        {SAMPLE_WEIGHT_AND_GROUPS}
        {ROUTED_PARAMS}

        {RETURNS_SELF}
        """
        if self.rule not in RULES:
            raise ValueError(f"rule must be one of {RULES}, got {self.rule!r}.")
        automatic, solver = is_auto(self.alphas), resolve(self.solver)
        alphas = [] if automatic else _checked_alphas(self.alphas)
        checked_scorer(self.scoring)
        budget = budget_of_fit(self.ks, solver)
        sample, model = self._prepare(X, y, sample_weight)
        warn_if_reordered(X, groups=groups)
        folds, sample, reduced = self._folds(X, sample, model, sample_weight, groups, params)
        design = reduced or self._design(sample)
        if automatic:
            model, alphas = replace(model, standardize=True), first_alphas(self._curvature(design))
        rows = min(fold.n_rows for fold in folds)
        most = None if any(alphas) else rows - model.fit_intercept
        ks = model.sizes(self.ks, sample, most, solver.memory_limit)

        grid = Grid(self._at_one_size(), model, alphas, ks, solver, is_all(self.ks), automatic)
        tried = GridScores(
            folds, grid, design.observations, self.n_jobs, budget.share(_FOLDS_SHARE)
        )
        _require_a_score(tried.scores, self._HAS_CLASSES)
        if automatic:
            largest = model.largest_size(sample, rows, solver.memory_limit)
            tried.grow(self._curvature(design), largest if self.ks is None else ks[-1])
        self._take_choice(tried)

        subsets = self._subsets(design, model, self.alpha_)
        for_fit = budget.share(_FIT_SHARE)
        answer = subsets.best(self.k_, solver, n_best=self.n_best, within=for_fit)
        self._adopt(answer, subsets, self.k_)
        self.path_ = self._path_through(answer, subsets, tried.ks, solver, budget)
        self._warn_of_fit(answer.fits[0])
        row, place = divmod(tried.choice("best"), len(tried.ks))
        largest = tried.ks[-1] if is_all(self.ks) else subsets.most_held
        warn_if_largest(tried.ks[place], tried.ks, largest)
        if tried.gains.mean(axis=0).max() < 0:
            measure = f"cross-validated {self._TEST_LOSS}"
            warn_that_no_column_helps(model, tried.ks, measure, has_intercept=self._HAS_INTERCEPT)
        elif tried.ks[place]:
            _warn_if_strongest(tried.alphas[row], tried.alphas, automatic=automatic)
        return self

    def _take_choice(self, tried: GridScores) -> None:
        """Set the attributes that say what was tried, and what was chosen."""
        results, self.best_index_ = tried.results, tried.choice(self.rule)
        self.cv_results_ = results | {f"mean_train_{self._LOSS.lower()}": tried.losses.mean(axis=0)}
        self.best_score_ = float(results["mean_test_score"][self.best_index_])
        self.k_ = int(results["param_k"][self.best_index_])
        self.alpha_ = float(results["param_alpha"][self.best_index_])

    def _path_through(
        self,
        answer: Answer,
        subsets: BaseSubsets,
        ks: list[int],
        solver: DashSolver,
        budget: Budget,
    ) -> SubsetPath:
        """The path on all the rows, with the effort of a fold. Each size starts from the answer."""
        quiet = adjusted(for_folds(solver, is_auto=is_auto(self.alphas)), verbose=False)
        options = PathOptions(is_all(self.ks), Starts([answer.fits[0].groups] * len(ks)))
        options.hasty = has_many_rows(subsets.design, ks)
        path, at = self._trace(subsets, ks, quiet, budget, options), ks.index(self.k_)
        best = Answer(answer.fits[:1], answer.solution)
        for position in range(at, len(ks)):
            if best.solution.objective <= path[position].solution.objective:
                path[position] = (
                    best if position == at else subsets.merged(path[position], best, 0.0, solver)
                )
        return SubsetPath._of(ks, path, subsets)

    @abstractmethod
    def _at_one_size(self) -> FixedSize:
        """An estimator with this one's loss, which the folds fit through and hand to the scorer."""

    def _splitter(self, sample: Sample) -> tuple[Any, np.ndarray]:
        """The splitter that `cv` stands for, and the y that it is given."""
        truth = self._truth(sample)
        return check_cv(self.cv, truth, classifier=self._HAS_CLASSES), truth

    def _folds(
        self,
        X: Any,
        sample: Sample,
        model: Specification,
        sample_weight: Any,
        groups: Any,
        params: dict[str, Any],
    ) -> tuple[list[Fold], Sample, Design | None]:
        """The usable folds, their sample, and its design if that comes from the same pass."""
        scorer, name = checked_scorer(self.scoring), self.scoring
        weights = None if sample_weight is None else sample.weights
        for_splitter, for_scorer = self._route(scorer, weights, groups, params)
        if self._HAS_CLASSES and name == "neg_log_loss":
            scorer = None  # The same score, which needs no fold to have every class.
        scoring = Scoring(scorer, name if isinstance(name, str) else None, for_scorer)
        needs_rows = scorer_needs_rows(scoring, is_weighted=weights is not None)
        if is_lazy(sample.X):
            for_splitter = {key: loaded(value) for key, value in for_splitter.items()}
            sample = loaded_for_scorer(sample, scoring) if needs_rows else sample

        with checking_arrays:
            splitter, truth = self._splitter(sample)
            splits = splitter.split(_table_for(splitter, X, sample), truth, **for_splitter)
            if self._REDUCES and sample.is_tall:
                model.require_feasible_table(sample, resolve(self.solver).memory_limit)
                plan, folds = TallSplits.of(sample, splits, keep_tests=needs_rows), []
            else:
                plan, folds = None, copied_folds(sample, splits, scoring)
        design = None
        if plan is not None:
            folds, design = plan.reduce(scoring, model.fit_intercept)
        if not folds:
            raise ValueError(
                "cv gave no split with rows of non-zero weight on both sides. If it is a "
                "generator, it may be used up: pass a list or a splitter."
            )
        return folds, sample, design

    def get_metadata_routing(self) -> MetadataRouter:
        """Say how `fit` passes metadata on to the splitter and the scorer.

        Returns
        -------
        sklearn.utils.metadata_routing.MetadataRouter
            The routing, for scikit-learn's meta-estimators.
        """
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        if hasattr(self.cv, "split"):
            mapping = MethodMapping().add(caller="fit", callee="split")
            router.add(splitter=self.cv, method_mapping=mapping)
        if self.scoring is not None:
            mapping = MethodMapping().add(caller="fit", callee="score")
            router.add(scorer=checked_scorer(self.scoring), method_mapping=mapping)
        return router

    def _route(
        self, scorer: Any, weights: Floats | None, groups: Any, params: dict[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """The keyword arguments of the splitter, and those of the scorer."""
        if get_config()["enable_metadata_routing"]:
            if weights is not None:
                require_weight_request(scorer)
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
        weighted = weights is not None and scorer is not None and takes_weights(scorer)
        return {"groups": groups}, {"sample_weight": weights} if weighted else {}

    def _choice(self) -> list[str]:
        ks = self.cv_results_["param_k"]
        rule = "the best" if self.rule == "best" else "within one standard error of the best"
        if is_auto(self.alphas):
            rule += " once size and weak shrinkage are charged for"
        error = standard_errors(self.cv_results_)[self.best_index_]
        scoring = getattr(self.scoring, "__name__", self.scoring) or f"minus the {self._TEST_LOSS}"
        return [
            f"chosen by  cross-validation over k = {ks.min()} to {ks.max()}: {rule}",
            f"test score {self.best_score_:.6g} +/- {error:.2g} ({scoring}), the mean score on "
            "held-out rows;",
            "           it was chosen from many, so expect a little less on new rows",
        ]


def _checked_alphas(alphas: Any) -> list[float]:
    if isinstance(alphas, str):
        raise ValueError(f'alphas must be a list of penalties, or "auto"; got {alphas!r}.')
    values = list(alphas) if np.iterable(alphas) else [alphas]
    if not values:
        raise ValueError("alphas is empty: give at least one penalty, such as (0.0,).")
    return list(dict.fromkeys(checked_alpha(alpha, "each of alphas") for alpha in values))


def _warn_if_strongest(best: float, alphas: list[float], *, automatic: bool) -> None:
    """Warn when the best penalty is the largest of several."""
    if min(alphas) < best == max(alphas):
        remedy = 'Add larger ones to alphas, or pass alphas="auto".'
        if automatic:
            remedy = "It shrinks the coefficients almost to 0, so the columns may say little of y."
        warn(
            f"The best alpha, {best:g}, is the largest one tried, so a larger one may be better. "
            + remedy,
            UserWarning,
            stacklevel=3,
        )


def _require_a_score(scores: Floats, has_classes: bool) -> None:
    """Refuse scores that rank nothing, and warn of the splits that have none."""
    is_scored = ~np.isnan(scores).all(axis=1)
    advice = (
        "A score such as ROC AUC needs every class among the test rows of each split"
        if has_classes
        else "A score such as R² needs at least two test rows in each split"
    ) + ": use fewer splits, or scoring=None."
    if not (is_scored.any() and np.isfinite(scores[is_scored]).all(axis=0).any()):
        raise ValueError(f"The scorer gave no finite mean score for any k. {advice}")
    if not is_scored.all():
        warn(
            f"The scorer gave no score in {np.count_nonzero(~is_scored)} of the {len(scores)} "
            f"splits, which are left out of the means. {advice}",
            DataWarning,
            stacklevel=3,
        )


def _table_for(splitter: Any, X: Any, sample: Sample) -> Any:
    """What a splitter gets as X: the user's own table, where that will do.

    scikit-learn's splitters only count the rows, which a Dask table may have to be read for.
    """
    only_counts = type(splitter).__module__.startswith("sklearn.")
    if is_lazy(X) and (only_counts or not hasattr(X, "columns")):
        return sample.X
    return X if hasattr(X, "shape") else sample.X
