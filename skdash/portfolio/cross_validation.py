"""Choosing the number of assets on time-ordered splits."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterable
from dataclasses import KW_ONLY, dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn.model_selection import TimeSeriesSplit

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.runtime.parallel import inner_solver, run_all
from skdash.core.settings import resolve
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.portfolio.earnings import warn_of_held_gaps
from skdash.portfolio.estimator import DashPortfolio, MeanVariancePortfolio
from skdash.portfolio.moments import estimate_moments
from skdash.portfolio.tables.messages import checked_window
from skdash.portfolio.tables.returns import Returns, warn_if_order_is_unclear
from skdash.selection.scoring import checked_scorer
from skdash.selection.sizes import DEFAULT_LARGEST_K, checked_sizes, warn_if_largest
from skdash.selection.table import best_first, tabulate

_DEFAULT_SPLITS = 5


@dataclass(repr=False, eq=False)
class DashPortfolioCV(MeanVariancePortfolio):
    """A `DashPortfolio` whose k has the best mean score on later periods than it was fitted to.

    Parameters
    ----------
    ks : list of int, optional
        The sizes to try: by default 1 to 20, or to the number of assets. A size that is
        infeasible in a split has no score and is passed over.
    cv : int, splitter or list of (train, test) positions, optional
        By default ``TimeSeriesSplit``, with this many splits or 5. A splitter sees the rows oldest
        first. A split that would train on the future, as ``KFold``'s do, is an error.
    scoring : str or callable, optional
        ``scoring(estimator, X, y)``, higher being better. By default `score`, the Sharpe ratio.
    n_jobs : int, optional
        How many splits run at once, through joblib.
    objective, risk_aversion, min_weights, max_weights, budget, min_return, risk_free_rate, \
min_assets, include, exclude, groups, group_limits, covariance_estimator, missing, solver
        As in `DashPortfolio`. The solver's `time_limit` is for each fit.

    Attributes
    ----------
    k_ : int
        The chosen size: the smallest among ties, and the smallest feasible one, with a warning,
        where no score is defined.
    cv_results_ : dict of arrays
        One entry a size, with the keys of ``GridSearchCV``: ``param_k``, ``mean_test_score`` and
        so on. A split in which no size has a score is left out of the means.
    best_score_ : float
    weights_, holdings_, solution_, expected_return_, volatility_, assets_, dropped_assets_, \
covariance_estimator_, n_features_in_, feature_names_in_
        Those of ``DashPortfolio(k_)`` fitted to all the rows.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(0.01, 0.01, (120, 4))
    >>> DashPortfolioCV(objective="min_variance").fit(X).k_
    4
    """

    ks: Any = None
    _: KW_ONLY
    cv: Any = None
    scoring: Any = None
    n_jobs: int | None = None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Score each size on each split, then fit the best to all the rows.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns. Without dates, the first row is the oldest.
        y : array-like of shape (n_periods,), optional
            Passed to `scoring`, and otherwise ignored.
        """
        verbose = resolve(self.solver).verbose
        ks = checked_sizes(range(1, DEFAULT_LARGEST_K + 1) if self.ks is None else self.ks)
        returns = self._read(X, None if self.scoring is None else y, ks[-1])
        warn_if_order_is_unclear(returns)
        p = returns.frame.shape[1]
        ks = ks[:p] if self.ks is None else ks
        shared = DashPortfolio().get_params().keys() - {"k"}
        params = {name: getattr(self, name) for name in shared}
        scorer = _scorer(self.scoring)

        inner = params | {"solver": inner_solver(self.solver, self.n_jobs)}
        splits = _splits(self.cv, returns)
        tasks = [(inner, ks, scorer, returns, *split) for split in splits]
        folds = run_all(_score_sizes, tasks, n_jobs=self.n_jobs, verbose=verbose, description="CV")
        held = np.zeros(returns.frame.shape, dtype=bool)
        for (_, test), (_, assets) in zip(splits, folds, strict=True):
            held[test] |= assets
        warn_of_held_gaps(returns.frame, held & np.isnan(returns.values))
        scores = np.reshape([fold for fold, _ in folds], (len(folds), len(ks)))
        results = tabulate([{"k": k} for k in ks], scores)
        model, chosen = _refit(params, ks, best_first(results), returns)

        for name, value in vars(model).items():
            if name.endswith("_") or name == "_record":
                setattr(self, name, value)
        if not hasattr(model, "feature_names_in_"):
            self.__dict__.pop("feature_names_in_", None)
        self.k_, self.cv_results_ = ks[chosen], results
        self.best_score_ = float(results["mean_test_score"][chosen])
        if np.isnan(self.best_score_):
            warnings.warn(
                "No feasible k has a defined cross-validation score, so the smallest feasible one, "
                f"k={self.k_}, is taken. A Sharpe ratio needs test windows of at least two periods "
                "whose returns vary: use more rows or fewer splits.",
                stacklevel=2,
            )
        else:
            warn_if_largest(self.k_, ks, p)
        return self

    def _notes(self) -> list[tuple[str, str]]:
        tried = len(self.cv_results_["param_k"])
        choice = f"k={self.k_} of {tried} sizes tried, with a mean score of {self.best_score_:.6g}"
        return [*super()._notes(), ("cross-validation", choice)]


def _scorer(scoring: Any) -> Callable[..., float] | None:
    """A portfolio has no y, so its scorer may take (estimator, X) alone."""
    return scoring if _takes_no_y(scoring) else checked_scorer(scoring)


def _takes_no_y(scoring: Any) -> bool:
    names = list(inspect.signature(scoring).parameters) if callable(scoring) else []
    return len(names) == 2 and names[0] != "y_true"


def _splits(cv: Any, returns: Returns) -> list[tuple[Indices, Indices]]:
    """Positions in `returns`, each test after its training rows, of which there are two or more."""
    scored = np.ones(len(returns), bool) if returns.target is None else ~np.isnan(returns.target)
    if np.iterable(cv) and not hasattr(cv, "split"):
        # These are positions in the user's table, which may be in another order.
        masks = ([np.isin(returns.rows, _rows(rows)) for rows in split] for split in cv)
        found = [(train & returns.trainable, test) for train, test in masks]
    else:
        # The splitter sees the trainable rows. Each other row is tested with the next of those.
        trainable = returns.trainable
        place = np.minimum(np.cumsum(trainable) - trainable, trainable.sum() - 1)
        found = [
            (
                np.isin(place, train) & trainable,
                np.isin(place, np.hstack([[], *test])),
            )
            for train, test in _split(cv, returns.for_training())
        ]
    splits = []
    for number, (trained, tested) in enumerate(found):
        train, test = np.flatnonzero(trained), np.flatnonzero(tested & scored)
        if len(train) < 2 or not len(test):
            continue
        if train[-1] >= test[0]:
            raise ValueError(
                f"Split {number} of cv would train on the future: not all of its training rows "
                "come before its test rows. Use TimeSeriesSplit or skfolio's WalkForward."
            )
        splits.append((train, test))
    return splits


def _split(cv: Any, returns: Returns) -> Iterable[tuple[Indices, Indices]]:
    n = len(returns)
    if cv is None:
        return TimeSeriesSplit(min(_DEFAULT_SPLITS, n - 1)).split(returns.rows) if n > 2 else []
    if isinstance(cv, Integral):
        return TimeSeriesSplit(cv).split(returns.rows)
    if hasattr(cv, "split") and not isinstance(cv, str):
        return cv.split(returns.X)
    raise ValueError(f"cv must be a number, a splitter or a list of splits, not {cv!r}.")


def _rows(chosen: Any) -> Indices:
    chosen = np.asarray(chosen)
    return np.flatnonzero(chosen) if chosen.dtype == bool else chosen


@checked_window()
def _score_sizes(
    params: dict[str, Any],
    ks: list[int],
    scorer: Callable[..., float] | None,
    returns: Returns,
    train: Indices,
    test: Indices,
) -> tuple[Floats, Mask]:
    """Each size's score in one split, and the assets that any of them holds.

    The sizes share the moments, and each starts the next.
    """
    moments = estimate_moments(returns.take(train), params["covariance_estimator"])
    later = returns.take(test)
    scores = np.full(len(ks), np.nan)
    starts: list[Floats] = []
    held = np.zeros(len(moments.assets), dtype=bool)
    for i, k in enumerate(ks):
        try:
            model = DashPortfolio(k, **params)._solve(moments, starts)
        except (InfeasibleError, UnboundedError):
            continue  # If that holds on all the rows too, the refit says so.
        starts = [model.weights_[moments.usable]]
        held |= model.weights_ != 0
        if scorer is None:
            scores[i] = model.score(later.X)
        elif later.y is None and _takes_no_y(scorer):
            scores[i] = scorer(model, later.X)
        else:
            scores[i] = scorer(model, later.X, later.y)
    return scores, held


def _refit(
    params: dict[str, Any], ks: list[int], order: Indices, returns: Returns
) -> tuple[DashPortfolio, int]:
    """The best-ranked size that is feasible on all the rows, fitted, and its place in `ks`."""
    moments = estimate_moments(returns, params["covariance_estimator"])
    errors = {}
    for i in map(int, order):
        try:
            return DashPortfolio(ks[i], **params)._solve(moments), i
        except InfeasibleError as error:
            errors[ks[i]] = error
    raise InfeasibleError(f"No size in ks is feasible. At the largest, {ks[-1]}: {errors[ks[-1]]}")
