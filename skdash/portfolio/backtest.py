"""Walk-forward backtests: fit on the past, hold for a while, and move on."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils import check_scalar

from skdash.core.arrays import Floats
from skdash.core.runtime.parallel import inner_solver, run_all
from skdash.core.settings import resolve
from skdash.exceptions import DataWarning
from skdash.labels import listing
from skdash.portfolio.base import BasePortfolio, portfolio_returns
from skdash.portfolio.periods import label
from skdash.portfolio.returns import Returns, already_warned, read_returns, warn_if_order_is_unclear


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
        y over the periods of `returns`, if it was given.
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
    estimator: Any,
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
        In rows. The last test window is shorter where the rows run out.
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
    returns = read_returns(X, y, missing=estimator.missing if ours else "drop_assets")
    warn_if_order_is_unclear(returns)
    if len(returns) <= train_size:
        raise ValueError(
            f"train_size={train_size} leaves nothing to test on: X has {len(returns)} usable rows."
        )
    verbose = resolve(estimator.solver).verbose if ours else "auto"
    if ours:
        estimator = clone(estimator).set_params(solver=inner_solver(estimator.solver, n_jobs))
    refits = range(train_size, len(returns), test_size)
    tasks = [
        (estimator, returns.take(slice(0 if expanding else stop - train_size, stop)))
        for stop in refits
    ]
    weights = np.array(
        run_all(_fit_window, tasks, n_jobs=n_jobs, verbose=verbose, description="walk forward")
    )

    later = returns.take(slice(train_size, None))
    earned = np.concatenate(
        [
            portfolio_returns(returns.values[start : start + test_size], held)
            for start, held in zip(refits, weights, strict=True)
        ]
    )
    periods, assets = later.frame.index, later.frame.columns
    if np.isnan(earned).any():
        in_force = weights[np.arange(len(later)) // test_size] != 0
        gaps = (np.isnan(later.values) & in_force).any(axis=0)
        unknown = periods[np.isnan(earned)]
        warnings.warn(
            f"Returns are missing for {listing(assets[gaps])} while held, so the portfolio's is "
            f"NaN in {len(unknown)} periods, first {label(unknown[0])}.",
            DataWarning,
            stacklevel=2,
        )
    turnover = np.abs(np.diff(weights, axis=0, prepend=0.0)).sum(axis=1)
    return Backtest(
        pd.Series(earned, periods, name="return"),
        pd.DataFrame(weights, periods[::test_size], assets),
        pd.Series(turnover, periods[::test_size], name="turnover"),
        None if later.target is None else pd.Series(later.target, periods, name="benchmark"),
    )


@already_warned()
def _fit_window(estimator: Any, window: Returns) -> Floats:
    try:
        model = clone(estimator).fit(window.X, window.y)
    except ValueError as error:
        first, last = map(label, window.frame.index[[0, -1]])
        error.add_note(f"This was in the training window from {first} to {last}.")
        raise
    return _weights(model, window.frame.columns)


def _weights(model: Any, assets: pd.Index) -> Floats:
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
