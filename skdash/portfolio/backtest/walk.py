"""Walk-forward backtests: fit on the past, hold for a while, and move on."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from skdash._docstrings import filled_from
from skdash.core import Indices, checking_arrays, inner_solver, progress_bar, resolve, run_all
from skdash.labels import listing
from skdash.portfolio import fragments
from skdash.portfolio.backtest import nested
from skdash.portfolio.backtest.charges import warn_of_tariffs
from skdash.portfolio.backtest.index import dated_indices, fixed_index, with_benchmark
from skdash.portfolio.backtest.ledger import Ledger
from skdash.portfolio.backtest.refit import Refit, rebalance, refit
from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.backtest.schedule import Briefing, Routes, Schedule
from skdash.portfolio.backtest.splits import (
    Split,
    forward_splits,
    rolling_splits,
    warn_of_stale_training,
)
from skdash.portfolio.backtest.windows import Windows
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.cautions import rate_caution, warn_of_cautions
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.catalogue import idle_cautions, trading_arguments
from skdash.portfolio.universe import Universe
from skdash.tables.doubts import warn_of_doubts
from skdash.tables.messages import label, warn
from skdash.tables.returns import (
    Returns,
    require_no_gaps,
    warn_if_order_is_unclear,
)


@filled_from(fragments)
def walk_forward(
    estimator: BaseEstimator,
    X: Any,
    y: Any = None,
    *,
    train_size: int | None = None,
    test_size: int | str | pd.DateOffset | None = None,
    expanding: bool = False,
    cv: Any = None,
    universe: Any = None,
    by_date: Mapping[str, Any] | None = None,
    drift: bool = False,
    on_infeasible: str = "raise",
    n_jobs: int | None = None,
) -> Backtest:
    """Fit to `train_size` periods, hold those weights for the next `test_size`, and repeat.

    Each refit's `previous_weights` are the weights held just before it. The first refit's are the
    estimator's own: with None it buys from cash, free of `max_turnover` and `max_trades`.

    No fit sees later rows. But the result is out of sample only if no input was made, and no
    setting chosen, with hindsight.

    Parameters
    ----------
    estimator : estimator
        A portfolio estimator, or a ``Pipeline`` or ``GridSearchCV`` around one. It is cloned.
        Any other that sets `weights_` pays the costs of the skdash portfolio inside it.
    {TRAINING_RETURNS}
    y : array-like or Series of shape (n_periods,), default=None
        An index's returns, for the result's `benchmark`. An estimator that needs y trains on the
        periods that X and y share, compounded over the holidays of each. For one that ignores y,
        it changes nothing else. Without y, a tracker's `benchmark_weights` give the benchmark: an
        index that has those weights at each refit, and drifts between them if the portfolio does.
    train_size : int, default=None
        The rows that each fit sees. It is needed unless there is a `cv`. A row that `missing` keeps
        out of training does not count, but is still tested on.
    test_size : int, str or DateOffset, default=None
        Rows, or a pandas frequency such as ``"QS"``: refit at the first row of each such period.
        ``pd.DateOffset(months=1)`` counts its periods from the first row that can be tested.
        The last test window is shorter where the rows run out. It is needed unless there is a `cv`.
    expanding : bool, default=False
        Whether each fit uses all the earlier rows, and so the first one `train_size`.
    cv : cross-validation generator or iterable, default=None
        In place of the sizes: a splitter that goes forward in time, such as ``TimeSeriesSplit`` or
        skfolio's ``WalkForward``, or pairs of (train, test) positions.
    universe : DataFrame, default=None
        True where an asset may be held, with a row for each date and a column for each ticker. A
        refit sees the last row that is dated before its first test period. A held asset that
        leaves is sold, and pays its costs. Assets outside it may have gaps in X.
    by_date : dict, default=None
        From an argument of the estimator, such as `expected_returns`, `benchmark_weights` or
        `covariance`, to a table that is read as `universe` is, or to a function of the last
        training date. Only assets that could be held need a value. A Series or dict by date gives
        any one value, and a table with rows by (date, ticker) a matrix. Each inner fold of a
        search or of `DashPortfolioCV` sees the values and the universe of its own date.
    drift : bool, default=False
        True holds the shares between refits: each period takes w to w·(1 + r) / (1 + w'r). False
        resets to the target in every period, free of cost.
    on_infeasible : {"raise", "hold"}, default="raise"
        ``"hold"`` keeps the portfolio through a window that has no feasible answer, with one
        warning for all of them. An asset that has left `universe` is still sold, and a stock with
        no return in the last ten periods is taken to be delisted and becomes cash.
    n_jobs : int, default=None
        How many windows are fitted at once, through joblib. With costs or limits on trading each
        needs the one before, so they are fitted in turn.

    Returns
    -------
    Backtest
        The returns net of costs, each refit's weights, turnover and risk, and a `summary`.

    Raises
    ------
    InfeasibleError
        If a window has no feasible portfolio, with ``on_infeasible="raise"``.

    See Also
    --------
    skdash.plotting.plot_wealth : Draws the growth.
    skdash.plotting.plot_drawdown : Draws the falls from the peak.
    skdash.plotting.plot_active : Draws the departure from the benchmark.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, walk_forward
    >>> model = DashPortfolio(
    ...     k=3, covariance_estimator="auto", transaction_costs=0.001, holding_periods=26
    ... )
    >>> result = walk_forward(model, X, train_size=156, test_size=26, drift=True)
    >>> result.returns.shape, result.weights.shape
    ((104,), (4, 6))
    >>> float(result.costs.iloc[0].round(9))  # The first purchase, from cash.
    0.001
    """
    if on_infeasible not in ("raise", "hold"):
        raise ValueError(f"on_infeasible must be 'raise' or 'hold', not {on_infeasible!r}.")
    if not isinstance(drift, bool | np.bool_):
        raise ValueError(f"drift must be True or False, not {drift!r}.")
    ours = isinstance(estimator, BasePortfolio)
    # Any other estimator gets the gaps as they are: it may have a step that deals with them.
    missing = estimator.missing if ours else "drop_assets"
    if universe is not None and any(
        part.missing == "drop_rows" for part in nested.portfolios_in(estimator)
    ):
        raise ValueError(
            'universe cannot be combined with missing="drop_rows": one late listing would keep '
            'every earlier row out of training. Use missing="drop_assets" or "estimate".'
        )
    routes = Routes.of(estimator, by_date)
    undated, estimator = estimator, routes.marked(estimator)
    windows = Windows.of(estimator, X, y, missing)
    returns, benchmark = windows.returns, windows.benchmark
    warn_if_order_is_unclear(returns)
    splits = _splits(returns, train_size, test_size, expanding, cv)
    schedule = Schedule.of(estimator, routes, returns, universe, by_date)
    if missing == "raise" and universe is None:  # Otherwise each fit checks its own members.
        require_no_gaps(returns.frame.iloc[np.unique(np.concatenate([t for t, _ in splits]))])
    if missing == "drop_rows":
        warn_of_stale_training(returns, splits)
    target = None if benchmark is None else benchmark.on_dates_of(returns)
    warn_of_doubts(returns.frame, target, len(splits[0][0]))
    _warn_of_arguments(undated, returns, routes)

    first = next(iter(nested.portfolios_in(undated)), None)
    assets = Universe(returns.frame.columns, returns.named)
    opening = Account.of(nested.opening_weights(estimator), assets)
    are_counted = first is None or first.forced_sales != "free"
    opening.warn_of_sales(np.arange(len(assets)), are_counted=are_counted)
    opening.warn_of_units(first and first.budget)
    tracker, indices = nested.tracker_with_weights(estimator), []
    if tracker is not None and not routes.sets("benchmark_weights"):
        indices = [fixed_index(tracker, returns, y is None)] * len(splits)
    ledger = Ledger(returns, opening.holdings, bool(drift))
    verbose = resolve(estimator.solver).verbose if ours else "auto"
    holds = on_infeasible == "hold"

    def seen_by(train: Indices, test: Indices) -> tuple[Returns, Briefing | None]:
        window = windows.training(train)
        return window, None if schedule is None else schedule.briefing(window, test[0])

    fits = None
    if not (nested.depends_on_holdings(estimator) or (opening.is_given and not ours)):
        if ours:
            estimator = clone(estimator).set_params(solver=inner_solver(estimator.solver, n_jobs))
        by_name = first is not None and first.unknown_assets == "ignore"
        tasks = [(estimator, *seen_by(*split), holds, by_name) for split in splits]
        fits = run_all(refit, tasks, n_jobs=n_jobs, verbose=verbose, description="walk forward")
    refits: list[Refit] = []
    is_invested, unclear = opening.is_given, 0
    with progress_bar(fits is None and verbose, "walk forward", len(splits)) as bar:
        for number, (train, test) in enumerate(splits):
            ledger.pass_to(test[0])
            if fits is None:
                held = ledger.holdings(assets.assets) if is_invested else None
                fit = rebalance(estimator, *seen_by(train, test), holds, held)
            else:
                fit = fits[number]
            is_invested |= fit.weights is not None
            unclear += not _book(ledger, fit, assets)
            ledger.test(test)
            refits.append(fit)
            bar.update()
    result = ledger.backtest(_risk_free_rate(first, refits, splits), benchmark)
    if tracker is not None and not indices:
        weights = [fit.conditions.benchmark_weights for fit in refits if fit.conditions]
        indices = dated_indices(tracker, weights, returns, splits, y is None)
    if indices and y is None:
        result = with_benchmark(result, indices, returns, splits, bool(drift))
    _warn_of(refits, result.weights.index, ledger.cashed, universe is not None)
    warn_of_tariffs(estimator, [fit.tariff for fit in refits if fit.tariff], unclear)
    return replace(result, risks=_risks(refits, splits, result.weights.index))


def _risks(refits: list[Refit], splits: list[Split], dates: pd.Index) -> pd.DataFrame | None:
    if not any(fit.risk for fit in refits):
        return None
    with checking_arrays:
        table = pd.DataFrame([fit.risk or {} for fit in refits], dates)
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


def _warn_of_arguments(estimator: BaseEstimator, returns: Returns, routes: Routes) -> None:
    """Once for all the windows, whose own fits are silent."""
    portfolios = nested.portfolios_in(estimator)
    if rates := [rate for part in portfolios if (rate := getattr(part, "risk_free_rate", 0.0))]:
        variances = returns.frame.var().dropna()
        sizes = returns.frame[variances.index].mean().to_numpy(), variances.to_numpy()
        warn_of_cautions(*(rate_caution(rate, *sizes, returns.times) for rate in rates))
    is_dated = routes.sets("min_weights", "budget", "objective", *trading_arguments())
    if not (is_dated or nested.is_searched(estimator, "min_weights", "budget")):
        warn_of_cautions(*(caution for part in portfolios for caution in idle_cautions(part)))


def _book(ledger: Ledger, fit: Refit, universe: Universe) -> bool:
    """Make a refit's trades, and return whether their cost is clear.

    With no answer, what has left the universe is still sold, for cash.
    """
    weights, tariff = fit.weights, fit.tariff
    if weights is None and fit.conditions and ledger.held[~fit.conditions.members].any():
        weights, tariff = np.where(fit.conditions.members, ledger.held, 0.0), fit.conditions.tariff
    cost: float | None = fit.cost
    if tariff is not None and weights is not None:
        cost = tariff.cost(ledger.holdings(universe.assets), weights, universe)
    ledger.trade(weights, cost or 0.0, is_chosen=fit.weights is not None)
    return cost is not None


def _risk_free_rate(first: BasePortfolio | None, refits: list[Refit], splits: list[Split]) -> float:
    """One that goes by date is averaged over the tested periods."""
    rates = [fit.conditions.risk_free_rate for fit in refits if fit.conditions]
    if len(set(rates)) > 1:
        return float(np.average(rates, weights=[len(test) for _, test in splits]))
    return float(rates[0] if rates else getattr(first, "risk_free_rate", 0.0))


def _warn_of(
    refits: list[Refit], dates: pd.Index, cashed: list[Hashable], has_universe: bool
) -> None:
    failed = [i for i, fit in enumerate(refits) if fit.weights is None]
    if failed:
        warn(
            f"{len(failed)} of {len(refits)} windows had no feasible answer, and kept the "
            f"portfolio that they began with: {', '.join(map(label, dates[failed[:5]]))}"
            f"{' and more' * (len(failed) > 5)}. "
            + "Any asset that had left the universe was sold for cash. " * has_universe
            + f"Delisted stocks in it became cash: {listing(cashed)}. " * bool(cashed)
            + f"In the first: {refits[failed[0]].reason}"
        )
    if empty := [fit.reason for fit in refits if fit.weights is not None and fit.reason]:
        warn(f"The portfolio is empty: {empty[0]}.")
    warn_of_cautions(next((fit.caution for fit in refits if fit.caution), ""))
