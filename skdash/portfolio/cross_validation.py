"""Choosing the number of assets on time-ordered splits."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import Floats, Indices, Mask, inner_solver, resolve, run_all
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.portfolio import fragments
from skdash.portfolio.backtest.splits import Split, forward_splits
from skdash.portfolio.benchmark import Benchmark
from skdash.portfolio.earnings import warn_of_held_gaps
from skdash.portfolio.estimator import DashPortfolio, MeanVariancePortfolio
from skdash.portfolio.risk.moments import Moments
from skdash.selection.scoring import checked_scorer
from skdash.selection.sizes import DEFAULT_LARGEST_K, checked_sizes, warn_if_largest
from skdash.selection.table import best_first, tabulate
from skdash.tables.doubts import warn_of_doubts
from skdash.tables.messages import checked_window
from skdash.tables.returns import Returns, warn_if_order_is_unclear


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashPortfolioCV(MeanVariancePortfolio):
    """A `DashPortfolio` whose k has the best mean score on later periods than it was fitted to.

    Each split is fitted from the same `previous_weights`, and is scored before costs. The chosen
    size is then fitted to all the rows. The objectives are those of `DashPortfolio`, and here too
    ``covariance_estimator="auto"`` gives weights that hold up better.

    {UNITS}

    Parameters
    ----------
    ks : iterable of int, default=None
        The sizes to try. None is 1 to 20, or to the number of assets. A size that is infeasible in
        a split has no score and is passed over.
    {MANDATE_AND_MOMENTS}
    {ESTIMATION_AND_SOLVER}
        Its `time_limit` is for each fit.
    {MEAN_VARIANCE_OBJECTIVE}
    cv : int, cross-validation generator or iterable, default=None
        A number of ``TimeSeriesSplit`` splits, a splitter, or pairs of (train, test) positions.
        None is 5. A splitter sees the rows oldest first. A split that would train on the future, as
        those of ``KFold`` do, is an error.
    scoring : str or callable, default=None
        ``scoring(estimator, X, y)`` or ``scoring(estimator, X)``, higher being better; or the name
        of a scikit-learn scorer, which needs y. None is `score`, the Sharpe ratio.
    n_jobs : int, default=None
        How many splits run at once, through joblib.

    Attributes
    ----------
    k_ : int
        The chosen size: the smallest among ties, and the smallest feasible one, with a warning,
        where no score is defined.
    best_score_ : float
        Its mean score. It was chosen from many, so it is a little too good.
    cv_results_ : dict of arrays
        One entry a size, under the keys of ``GridSearchCV``: ``param_k``, ``mean_test_score`` and
        so on. A split in which no size has a score is left out of the means.
    {PORTFOLIO_ATTRIBUTES}

    See Also
    --------
    DashPortfolio : Fits one size.
    skdash.plotting.plot_cv : Draws the scores.

    References
    ----------
    {MARKOWITZ_PAPER}
    {DASH_PAPER}

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolioCV
    >>> model = DashPortfolioCV([1, 6], objective="min_variance", covariance_estimator="auto")
    >>> model.fit(X).k_, model.cv_results_["mean_test_score"].shape
    (6, (2,))
    """

    ks: Any = None
    _: KW_ONLY
    cv: Any = None
    scoring: Any = None
    n_jobs: int | None = None

    @filled_from(fragments)
    def fit(self, X: Any, y: Any = None) -> Self:
        """Score each size on each split, then fit the best to all the rows.

        Parameters
        ----------
        {TRAINING_RETURNS}
        y : array-like of shape (n_periods,), default=None
            Passed to `scoring`, and otherwise ignored.

        {RETURNS_SELF}

        {RAISES}
        """
        X = self._updated_for(X)
        verbose = resolve(self.solver).verbose
        ks = checked_sizes(range(1, DEFAULT_LARGEST_K + 1) if self.ks is None else self.ks)
        returns, _ = self._checked(X, None, ks[-1])
        is_scored_on_y = not (y is None or self.scoring is None or _takes_no_y(self.scoring))
        benchmark = Benchmark.of(X, y) if is_scored_on_y else None
        target = None if benchmark is None else benchmark.on_dates_of(returns)
        warn_of_doubts(returns.frame, target, len(returns))
        warn_if_order_is_unclear(returns)
        p = returns.frame.shape[1]
        ks = ks[:p] if self.ks is None else ks
        shared = DashPortfolio().get_params().keys() - {"k"}
        params = {name: getattr(self, name) for name in shared}
        scorer = _scorer(self.scoring)

        inner = DashPortfolio(**params | {"solver": inner_solver(self.solver, self.n_jobs)})
        inner._as_of = self._as_of
        splits = _scored_splits(self.cv, returns, benchmark)
        tasks = [(inner, ks, scorer, returns, benchmark, *split) for split in splits]
        folds = run_all(_score_sizes, tasks, n_jobs=self.n_jobs, verbose=verbose, description="CV")
        held = np.zeros(returns.frame.shape, dtype=bool)
        for (_, test), (_, assets) in zip(splits, folds, strict=True):
            held[test] |= assets
        warn_of_held_gaps(returns.frame, held & np.isnan(returns.values))
        scores = np.reshape([fold for fold, _ in folds], (len(folds), len(ks)))
        results = tabulate([{"k": k} for k in ks], scores)
        moments = self._moments(returns, ks[-1])
        self._warn_of_arguments(moments)
        model, chosen = _refit(params, ks, best_first(results), moments)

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

    def _notes(self, periods_per_year: float | None) -> list[tuple[str, str]]:
        tried = len(self.cv_results_["param_k"])
        choice = f"k={self.k_} of {tried} sizes tried, with a mean score of {self.best_score_:.6g}"
        return [*super()._notes(periods_per_year), ("cross-validation", choice)]


def _scorer(scoring: Any) -> Callable[..., float] | None:
    """A portfolio has no y, so its scorer may take (estimator, X) alone."""
    return scoring if _takes_no_y(scoring) else checked_scorer(scoring)


def _takes_no_y(scoring: Any) -> bool:
    names = list(inspect.signature(scoring).parameters) if callable(scoring) else []
    return len(names) == 2 and names[0] != "y_true"


def _scored_splits(cv: Any, returns: Returns, benchmark: Benchmark | None) -> list[Split]:
    """Without the test rows for which a scorer would have no y."""
    splits = forward_splits(cv, returns)
    if benchmark is not None:
        target = benchmark.on_dates_of(returns)
        splits = [(train, test[~np.isnan(target[test])]) for train, test in splits]
    return [(train, test) for train, test in splits if len(test)]


@checked_window()
def _score_sizes(
    template: DashPortfolio,
    ks: list[int],
    scorer: Callable[..., float] | None,
    returns: Returns,
    benchmark: Benchmark | None,
    train: Indices,
    test: Indices,
) -> tuple[Floats, Mask]:
    """Each size's score in one split, and the assets that any of them holds.

    The sizes share the moments, and each starts the next.
    """
    fold, earlier = copy(template), returns.take(train)
    fold._updated_for(earlier.X)
    moments = fold._moments(earlier, ks[-1])
    later = returns.take(test) if benchmark is None else benchmark.paired(returns.take(test))
    scores = np.full(len(ks), np.nan)
    starts: list[Floats] = []
    held = np.zeros(len(moments.assets), dtype=bool)
    for i, k in enumerate(ks):
        try:
            model = copy(fold).set_params(k=k)._solve(moments, starts)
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
    params: dict[str, Any], ks: list[int], order: Indices, moments: Moments
) -> tuple[DashPortfolio, int]:
    """The best-ranked size that is feasible on all the rows, fitted, and its place in `ks`."""
    errors = {}
    for i in map(int, order):
        try:
            return DashPortfolio(ks[i], **params)._solve(moments), i
        except InfeasibleError as error:
            errors[ks[i]] = error
    raise InfeasibleError(f"No size in ks is feasible. At the largest, {ks[-1]}: {errors[ks[-1]]}")
