"""Walk-forward backtests: fit on the past, hold for a while, and move on."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

from skdash.core import Floats, checking_arrays, inner_solver, progress_bar, resolve, run_all
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.backtest import nested
from skdash.portfolio.backtest.charges import Tariff, warn_of_tariffs
from skdash.portfolio.backtest.ledger import Ledger
from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.backtest.splits import (
    Split,
    forward_splits,
    rolling_splits,
    warn_of_stale_training,
)
from skdash.portfolio.backtest.windows import Windows
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.cautions import rate_caution, warn_of_cautions
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.catalogue import idle_cautions
from skdash.portfolio.terms.empty import why_empty
from skdash.portfolio.terms.mandate import fitted_mandates
from skdash.portfolio.universe import Universe
from skdash.tables.doubts import warn_of_doubts
from skdash.tables.messages import checked_window, label, warn
from skdash.tables.returns import (
    Returns,
    require_no_gaps,
    warn_if_order_is_unclear,
)


class _Refit(NamedTuple):
    """The weights, or None if there are none; and why there are none, or why all are 0.

    Where the weights are not a skdash portfolio's own, `tariff` prices the trades. Where they are,
    `risk` is its row of `Backtest.risks`. `caution` is what its fit would have warned of.
    """

    weights: Floats | None
    cost: float = 0.0
    reason: str = ""
    tariff: Tariff | None = None
    risk: dict[str, Any] | None = None
    caution: str = ""


def walk_forward(
    estimator: BaseEstimator,
    X: Any,
    y: Any = None,
    *,
    train_size: int | None = None,
    test_size: int | str | pd.DateOffset | None = None,
    expanding: bool = False,
    cv: Any = None,
    drift: bool = False,
    on_infeasible: str = "raise",
    n_jobs: int | None = None,
) -> Backtest:
    """Fit to `train_size` periods, hold those weights for the next `test_size`, and repeat.

    Each refit's `previous_weights` are the weights held just before it. The first refit's are the
    estimator's own: with None it buys from cash, free of `max_turnover` and `max_trades`.

    Parameters
    ----------
    estimator : estimator
        A portfolio estimator, or a ``Pipeline`` or ``GridSearchCV`` around one. It is cloned.
        Any other that sets `weights_` pays the costs of the skdash portfolio inside it.
    X : array-like or DataFrame of shape (n_periods, n_assets)
        Returns. Dated rows may be in any order; without dates, the first row is the oldest.
    y : array-like or Series, optional
        An index's returns, for the result's `benchmark`. An estimator that needs y trains on the
        periods that X and y share, compounded over the holidays of each. For one that ignores y,
        it changes nothing else. Without y, a tracker's `benchmark_weights` give the benchmark: an
        index that has those weights at each refit, and drifts between them if the portfolio does.
    train_size : int
        In rows. A row that `missing` keeps out of training does not count, but is still tested on.
    test_size : int, str or DateOffset
        Rows, or a pandas frequency such as ``"QS"``: refit at the first row of each such period.
        ``pd.DateOffset(months=1)`` counts its periods from the first row that can be tested.
        The last test window is shorter where the rows run out.
    expanding : bool, default=False
        Whether each fit uses all the earlier rows.
    cv : splitter or list of (train, test) positions, optional
        In place of the sizes: splits that go forward in time, such as those of ``TimeSeriesSplit``
        or skfolio's ``WalkForward``.
    drift : bool, default=False
        True holds the shares between refits: each period takes w to w·(1 + r) / (1 + w'r). False
        resets to the target in every period, free of cost.
    on_infeasible : {"raise", "hold"}, default="raise"
        ``"hold"`` keeps the portfolio through a window that has no feasible answer, with one
        warning for all of them. A stock that has been delisted by then becomes cash.
    n_jobs : int, optional
        How many windows are fitted at once, through joblib. With costs or limits on trading each
        needs the one before, so they are fitted in turn.

    Examples
    --------
    >>> from skdash.portfolio import DashPortfolio
    >>> X = np.random.default_rng(0).normal(0, 0.01, (100, 6))
    >>> model = DashPortfolio(k=2, transaction_costs=0.001)
    >>> result = walk_forward(model, X, train_size=60, test_size=20)
    >>> result.returns.shape, result.weights.shape, float(result.costs.iloc[0].round(9))
    ((40,), (2, 6), 0.001)
    """
    if on_infeasible not in ("raise", "hold"):
        raise ValueError(f"on_infeasible must be 'raise' or 'hold', not {on_infeasible!r}.")
    if not isinstance(drift, bool | np.bool_):
        raise ValueError(f"drift must be True or False, not {drift!r}.")
    ours = isinstance(estimator, BasePortfolio)
    # Any other estimator gets the gaps as they are: it may have a step that deals with them.
    missing = estimator.missing if ours else "drop_assets"
    windows = Windows.of(estimator, X, y, missing)
    returns, benchmark = windows.returns, windows.benchmark
    warn_if_order_is_unclear(returns)
    splits = _splits(returns, train_size, test_size, expanding, cv)
    if missing == "raise":
        require_no_gaps(returns.frame.iloc[np.unique(np.concatenate([t for t, _ in splits]))])
    if missing == "drop_rows":
        warn_of_stale_training(returns, splits)
    target = None if benchmark is None else benchmark.on_dates_of(returns)
    warn_of_doubts(returns.frame, target, len(splits[0][0]))
    _warn_of_arguments(estimator, returns)

    first = next(iter(nested.portfolios_in(estimator)), None)
    universe = Universe(returns.frame.columns, returns.named)
    opening = Account.of(nested.opening_weights(estimator), universe)
    opening.warn_of_sales(np.arange(len(universe)))
    opening.warn_of_units(first and first.budget)
    index = _index_of(estimator, universe, returns, y is None)
    ledger = Ledger(returns, opening.holdings, bool(drift))
    verbose = resolve(estimator.solver).verbose if ours else "auto"
    holds = on_infeasible == "hold"

    fits = None
    if not (nested.depends_on_holdings(estimator) or (opening.is_given and not ours)):
        if ours:
            estimator = clone(estimator).set_params(solver=inner_solver(estimator.solver, n_jobs))
        by_name = first is not None and first.unknown_assets == "ignore"
        tasks = [(estimator, windows.training(train), holds, by_name) for train, _ in splits]
        fits = run_all(_refit, tasks, n_jobs=n_jobs, verbose=verbose, description="walk forward")
    refits: list[_Refit] = []
    is_invested, unclear = opening.is_given, 0
    with progress_bar(fits is None and verbose, "walk forward", len(splits)) as bar:
        for number, (train, test) in enumerate(splits):
            ledger.pass_to(test[0])
            if fits is None:
                refit = _rebalance(estimator, windows.training(train), holds, ledger, is_invested)
            else:
                refit = fits[number]
            if refit.tariff is not None and refit.weights is not None:
                cost = refit.tariff.cost(ledger.holdings(universe.assets), refit.weights, universe)
                refit = refit._replace(cost=cost or 0.0)
                unclear += cost is None
            is_invested |= refit.weights is not None
            ledger.trade(refit.weights, refit.cost)
            ledger.test(test)
            refits.append(refit)
            bar.update()
    result = ledger.backtest(float(getattr(first, "risk_free_rate", 0.0)), benchmark)
    if index is not None:
        result = _with_benchmark(result, index, returns, splits, bool(drift))
    _warn_of(refits, result.weights.index, ledger.cashed)
    warn_of_tariffs(estimator, [refit.tariff for refit in refits if refit.tariff], unclear)
    return replace(result, risks=_risks(refits, splits, result.weights.index))


def _risks(refits: list[_Refit], splits: list[Split], dates: pd.Index) -> pd.DataFrame | None:
    if not any(refit.risk for refit in refits):
        return None
    with checking_arrays:
        table = pd.DataFrame([refit.risk or {} for refit in refits], dates)
        return table.assign(periods=[len(test) for _, test in splits])


def _splits(
    returns: Returns, train_size: Any, test_size: Any, expanding: bool, cv: Any
) -> list[Split]:
    if cv is None:
        if train_size is None or test_size is None:
            raise TypeError("walk_forward needs train_size and test_size, or a splitter as cv.")
        return rolling_splits(returns, train_size, test_size, expanding)
    if train_size is not None or test_size is not None or expanding:
        raise ValueError(
            "cv takes the place of train_size, test_size and expanding: pass it alone."
        )
    splits = sorted(forward_splits(cv, returns), key=lambda split: split[1][0])
    if not splits:
        raise ValueError("cv has no split with two rows to train on and one to test on.")
    if any(before[-1] >= after[0] for (_, before), (_, after) in pairwise(splits)):
        raise ValueError("The test windows of cv overlap, but a period can be earned only once.")
    tested = np.concatenate([test for _, test in splits])
    if len(skipped := np.setdiff1d(np.arange(tested[0], tested[-1]), tested)):
        warn(
            f"The test windows of cv skip {len(skipped)} of the {len(skipped) + len(tested)} "
            f"periods that they span, first {label(returns.frame.index[skipped[0]])}. Their gains "
            "and losses are not in the backtest. To count them, use windows that follow one "
            "another, as train_size and test_size give."
        )
    return splits


def _warn_of_arguments(estimator: BaseEstimator, returns: Returns) -> None:
    """Once for all the windows, whose own fits are silent."""
    portfolios = nested.portfolios_in(estimator)
    if rates := [rate for part in portfolios if (rate := getattr(part, "risk_free_rate", 0.0))]:
        variances = returns.frame.var().dropna()
        sizes = returns.frame[variances.index].mean().to_numpy(), variances.to_numpy()
        warn_of_cautions(*(rate_caution(rate, *sizes, returns.times) for rate in rates))
    if not nested.is_searched(estimator, "min_weights", "budget"):
        warn_of_cautions(*(caution for part in portfolios for caution in idle_cautions(part)))


def _index_of(
    estimator: BaseEstimator, universe: Universe, returns: Returns, is_benchmark: bool
) -> IndexWeights | None:
    """Check a tracker's `benchmark_weights` once for all windows; return them if `is_benchmark`."""
    if (tracker := nested.tracker_with_weights(estimator)) is None:
        return None
    index = IndexWeights.of(tracker.get_params()["benchmark_weights"], universe, tracker.budget)
    if is_benchmark:
        index.warn_of_gaps(returns.values, "Pass the index's returns as y for an exact benchmark.")
    elif tracker.covariance is None:
        index.warn_of_gaps(returns.values, "That affects the fits, and not the benchmark y.")
    return index if is_benchmark else None


def _with_benchmark(
    result: Backtest, index: IndexWeights, returns: Returns, splits: list[Split], drift: bool
) -> Backtest:
    """The index starts each test window at its weights, as the portfolio does."""
    earned = np.concatenate(
        [
            index.returns(returns.values[test[0] : test[-1] + 1], drift)[test - test[0]]
            for _, test in splits
        ]
    )
    periods, lengths = result.returns.index, np.isfinite(earned).astype(np.intp)
    return replace(
        result,
        benchmark=pd.Series(earned, periods, name="benchmark"),
        benchmark_periods=pd.Series(lengths, periods, name="benchmark_periods"),
    )


def _rebalance(
    estimator: BaseEstimator, window: Returns, holds: bool, ledger: Ledger, is_invested: bool
) -> _Refit:
    """A refit that is told what the ledger holds."""
    estimator, by_name = clone(estimator), nested.has_steps(estimator)
    window = window.with_text_names() if by_name else window
    previous = ledger.holdings(window.frame.columns)
    for holder in nested.holders_in(estimator):
        holder.previous_weights = previous[previous != 0] if is_invested else None
    return _refit(estimator, window, holds, by_name)


@checked_window()
def _refit(estimator: BaseEstimator, window: Returns, holds: bool, by_name: bool) -> _Refit:
    """`by_name` has a pipeline's steps pass the tickers on, as they may keep only some."""
    try:
        output = "pandas" if by_name else None
        with config_context(transform_output=output), fitted_mandates() as fitted:
            model = clone(estimator).fit(window.X, window.y)
    except ValueError as error:
        if holds and (reason := _infeasibility(error)):
            return _Refit(None, reason=reason)
        first, last = map(label, window.frame.index[[0, -1]])
        error.add_note(f"This was in the training window from {first} to {last}.")
        raise
    weights, final = nested.weights_of(model, window.frame.columns), nested.final_step(model)
    if (own := nested.solved_by(final)) is None:
        records = [part._record for part in fitted if hasattr(part, "_record")]
        caution = records[-1].caution if records else ""
        return _Refit(weights, tariff=Tariff.of(model, fitted), caution=caution)
    risk: dict[str, Any] = {"volatility": own.volatility_}
    if hasattr(own, "tracking_error_"):
        risk["tracking_error"] = own.tracking_error_
    risk["basis"] = own._record.risk_basis
    reason = "" if weights.any() else why_empty(own._record.problem())
    return _Refit(weights, own.cost_, reason, risk=risk, caution=own._record.caution)


def _infeasibility(error: ValueError) -> str:
    """Why no answer is feasible; "" for any other error.

    A search whose fits all fail raises an error of its own, which quotes theirs.
    """
    if isinstance(error, InfeasibleError):
        return str(error)
    quoted = re.findall(r"^([\w.]+(?:Error|Exception)): (.*)", str(error), re.M)
    ours = [text for name, text in quoted if name.endswith(InfeasibleError.__name__)]
    return ours[0] if ours and len(ours) == len(quoted) else ""


def _warn_of(refits: list[_Refit], dates: pd.Index, cashed: list[Hashable]) -> None:
    failed = [i for i, refit in enumerate(refits) if refit.weights is None]
    if failed:
        warn(
            f"{len(failed)} of {len(refits)} windows had no feasible answer, and kept the "
            f"portfolio that they began with: {', '.join(map(label, dates[failed[:5]]))}"
            f"{' and more' * (len(failed) > 5)}. "
            + f"Delisted stocks in it became cash: {listing(cashed)}. " * bool(cashed)
            + f"In the first: {refits[failed[0]].reason}"
        )
    if empty := [refit.reason for refit in refits if refit.weights is not None and refit.reason]:
        warn(f"The portfolio is empty: {empty[0]}.")
    warn_of_cautions(next((refit.caution for refit in refits if refit.caution), ""))
