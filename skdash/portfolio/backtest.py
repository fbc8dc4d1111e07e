"""Walk-forward backtests: fit on the past, hold for a while, and move on."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats
from skdash.core.problem import Problem
from skdash.core.runtime.parallel import inner_solver, run_all
from skdash.core.settings import resolve
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.earnings import portfolio_returns, warn_of_held_gaps
from skdash.portfolio.mandate import warn_if_empty
from skdash.portfolio.tables.doubts import warn_of_doubts
from skdash.portfolio.tables.messages import checked_window, label
from skdash.portfolio.tables.returns import (
    Returns,
    checked_returns,
    require_no_gaps,
    warn_if_order_is_unclear,
)


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `walk_forward`, oldest period first.

    Attributes
    ----------
    returns : Series
        The portfolio's out-of-sample return in each period, before costs.
    weights : DataFrame
        One column an asset and one row a refit, labelled by the first period it is held for.
    turnover : Series
        The sum of the absolute changes in weight at each refit. The first is from holding nothing.
    benchmark : Series or None
        y over the periods of `returns`, if it was given, with NaN where it has no value.
    """

    returns: pd.Series
    weights: pd.DataFrame
    turnover: pd.Series
    benchmark: pd.Series | None = None

    @property
    def wealth(self) -> pd.Series:
        """What 1 has grown to by the end of each period."""
        return (1 + self.returns).cumprod().rename("wealth")

    def __repr__(self) -> str:
        return (
            f"Backtest({len(self.returns)} periods, {len(self.weights)} refits, "
            f"mean={self.returns.mean():.4g}, std={self.returns.std():.4g})"
        )


def walk_forward(
    estimator: BaseEstimator,
    X: Any,
    y: Any = None,
    *,
    train_size: int,
    test_size: int,
    expanding: bool = False,
    n_jobs: int | None = None,
) -> Backtest:
    """Fit to `train_size` periods, hold those weights for the next `test_size`, and repeat.

    Parameters
    ----------
    estimator : estimator
        A portfolio estimator, or a ``Pipeline`` or ``GridSearchCV`` around one. It is cloned.
    X : array-like or DataFrame of shape (n_periods, n_assets)
        Returns. Dated rows may be in any order; without dates, the first row is the oldest.
    y : array-like or Series, optional
        An index's returns, for the estimator's `fit` and the result's `benchmark`.
    train_size, test_size : int
        In rows. The last test window is shorter where the rows run out. A row that `missing`
        keeps out of training does not count towards `train_size`, but is still tested on.
    expanding : bool, default=False
        Whether each fit uses all the earlier rows.
    n_jobs : int, optional
        How many windows are fitted at once, through joblib.

    Examples
    --------
    >>> from skdash.portfolio import DashPortfolio
    >>> X = np.random.default_rng(0).normal(0, 0.01, (100, 6))
    >>> result = walk_forward(DashPortfolio(k=2), X, train_size=60, test_size=20)
    >>> result.returns.shape, result.weights.shape
    ((40,), (2, 6))
    """
    check_scalar(train_size, "train_size", (int, np.integer), min_val=2)
    check_scalar(test_size, "test_size", (int, np.integer), min_val=1)
    ours = isinstance(estimator, BasePortfolio)
    # Any other estimator gets the gaps as they are: it may have a step that deals with them.
    missing = estimator.missing if ours else "drop_assets"
    returns = checked_returns(X, y, missing=missing)
    warn_if_order_is_unclear(returns)
    trainable = np.flatnonzero(returns.trainable)
    if len(trainable) < train_size or trainable[train_size - 1] + 1 == len(returns):
        raise ValueError(
            f"train_size={train_size} leaves nothing to test on: X has {len(trainable)} usable "
            "rows."
        )
    refits = range(trainable[train_size - 1] + 1, len(returns), test_size)
    trained_on = returns.take(slice(refits[-1])).for_training()
    if missing == "raise":
        require_no_gaps(trained_on.frame)
    warn_of_doubts(returns.frame, returns.target, train_size)

    verbose = resolve(estimator.solver).verbose if ours else "auto"
    if ours:
        estimator = clone(estimator).set_params(solver=inner_solver(estimator.solver, n_jobs))
    tasks = [
        (estimator, trained_on.take(slice(0 if expanding else stop - train_size, stop)))
        for stop in np.searchsorted(trainable, refits)
    ]
    fits = run_all(_fit_window, tasks, n_jobs=n_jobs, verbose=verbose, description="walk forward")
    for held, problem in fits:
        if problem is not None:
            warn_if_empty(problem, held)
            break
    weights = np.array([held for held, _ in fits])
    return _backtest(returns.take(slice(refits[0], None)), weights, test_size)


def _backtest(later: Returns, weights: Floats, test_size: int) -> Backtest:
    """Hold each row of `weights` for `test_size` of the `later` periods."""
    periods, assets, values = later.frame.index, later.frame.columns, later.values
    earned = np.concatenate(
        [
            portfolio_returns(values[i * test_size : (i + 1) * test_size], held)
            for i, held in enumerate(weights)
        ]
    )
    in_force = (weights != 0)[np.arange(len(later)) // test_size]
    warn_of_held_gaps(later.frame, np.isnan(values) & in_force)
    turnover = np.abs(np.diff(weights, axis=0, prepend=0.0)).sum(axis=1)
    return Backtest(
        pd.Series(earned, periods, name="return"),
        pd.DataFrame(weights, periods[::test_size], assets),
        pd.Series(turnover, periods[::test_size], name="turnover"),
        None if later.target is None else pd.Series(later.target, periods, name="benchmark"),
    )


@checked_window()
def _fit_window(estimator: BaseEstimator, window: Returns) -> tuple[Floats, Problem | None]:
    """The weights; and if they are all 0, the problem that can say why."""
    try:
        model = clone(estimator).fit(window.X, window.y)
    except ValueError as error:
        first, last = map(label, window.frame.index[[0, -1]])
        error.add_note(f"This was in the training window from {first} to {last}.")
        raise
    weights = _weights(model, window.frame.columns)
    empty = isinstance(model, BasePortfolio) and not weights.any()
    return weights, model._record.problem() if empty else None


def _weights(model: BaseEstimator, assets: pd.Index) -> Floats:
    """A fitted model's weights over all the assets, whichever its earlier steps passed on."""
    if hasattr(model, "best_estimator_"):
        return _weights(model.best_estimator_, assets)
    if isinstance(model, Pipeline):
        last = _weights(model[-1], assets)
        if len(last) == len(assets) and not hasattr(model[-1], "feature_names_in_"):
            return last
        names = getattr(model, "feature_names_in_", [f"x{i}" for i in range(len(assets))])
        passed = getattr(model[-1], "feature_names_in_", None)
        found = pd.Index(names).get_indexer(
            model[:-1].get_feature_names_out() if passed is None else passed
        )
        if (found < 0).any():
            raise ValueError("The pipeline's steps must pass on assets, not make new columns.")
        return np.bincount(found, last, len(assets)).astype(float)
    if not hasattr(model, "weights_"):
        raise TypeError(f"walk_forward needs an estimator whose fit sets weights_, not {model!r}.")
    return np.asarray(model.weights_, dtype=float)
