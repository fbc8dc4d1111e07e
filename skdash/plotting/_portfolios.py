"""Pictures of holdings, trades, backtests and frontiers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from skdash._docstrings import filled_from
from skdash.plotting import _fragments
from skdash.plotting._canvas import (
    NAMED_BARS,
    axes,
    fitted,
    labelled,
    load_matplotlib,
    plain,
    require,
)
from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.frontier import Frontier
from skdash.portfolio.report import largest
from skdash.tables.alignment import local_times
from skdash.tables.dates import is_calendar, read_dates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@filled_from(_fragments)
def plot_holdings(portfolio: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the weights of a fitted portfolio, as bars by ticker.

    Of more than 30 holdings the largest of both signs are drawn, and the title sums the rest.

    Parameters
    ----------
    {FITTED_PORTFOLIO}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_trades : The changes in the weights.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio
    >>> from skdash.plotting import plot_holdings
    >>> model = DashPortfolio(k=4, objective="min_variance", covariance_estimator="auto")
    >>> ax = plot_holdings(model.fit(X))
    """
    holdings = fitted(portfolio, "holdings_", "portfolio estimator")
    return labelled(weight_bars(holdings, "holdings", ax), "weight", "asset")


@filled_from(_fragments)
def plot_trades(portfolio: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the trades of a fitted portfolio, each with its weight before and after.

    Of more than 30 trades the largest of both signs are drawn, and the title sums the rest.

    Parameters
    ----------
    {FITTED_PORTFOLIO}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_holdings : The weights after the trades.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio
    >>> from skdash.plotting import plot_trades
    >>> model = DashPortfolio(k=4, objective="min_variance", previous_weights={0: 0.5, 1: 0.5})
    >>> ax = plot_trades(model.fit(X))
    """
    trades = fitted(portfolio, "trades_", "portfolio estimator")
    ax, shown = weight_bars(trades, "trades", ax), largest(trades, NAMED_BARS)
    after = portfolio.holdings_.reindex(shown.index, fill_value=0.0)
    for place, (trade, weight) in enumerate(zip(shown, after, strict=True)):
        # On the side of 0 that the bar leaves empty.
        gap, align = (-4, "right") if trade > 0 else (4, "left")
        text = f"{weight - trade:.1%} → {weight:.1%}"
        ax.annotate(
            text, (0, place), (gap, 0), textcoords="offset points", ha=align, va="center",
            fontsize="x-small", color="0.3",
        )  # fmt: skip
    reach = 1.05 * max(shown.abs().to_numpy().max(initial=0.0), 1e-3)
    ax.set_xlim(-reach, reach)
    total = (
        f"Turnover {portfolio.turnover_:.1%}, at a cost of {1e4 * portfolio.cost_:.3g} basis points"
    )
    ax.set_title(
        f"{total}\n{ax.get_title()}".strip() if len(trades) else "No trades", fontsize="medium"
    )
    return labelled(ax, "change in weight", "asset")


@filled_from(_fragments)
def plot_wealth(backtest: Backtest, *, label: str = "portfolio", ax: Axes | None = None) -> Axes:
    """Draw what 1 grows to out of sample, beside the benchmark if there is one.

    Parameters
    ----------
    {BACKTEST}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_drawdown : The falls from the peak.
    plot_active : The departure from the benchmark.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, walk_forward
    >>> from skdash.plotting import plot_wealth
    >>> model = DashPortfolio(k=4, objective="min_variance", covariance_estimator="auto")
    >>> ax = plot_wealth(walk_forward(model, X, train_size=60, test_size=30))
    """
    require(backtest, Backtest, "the result of walk_forward")
    ax = _through_time(backtest, lambda result: result.wealth, label, axes(ax))
    ax.axhline(1, color="black", linewidth=0.8)
    is_net = backtest.costs.any() or ax.get_ylabel().endswith("net of costs")
    ax.set_ylabel("wealth, net of costs" if is_net else "wealth, before costs")
    return ax


@filled_from(_fragments)
def plot_drawdown(backtest: Backtest, *, label: str = "portfolio", ax: Axes | None = None) -> Axes:
    """Draw how far wealth is below its peak so far, beside the benchmark if there is one.

    Parameters
    ----------
    {BACKTEST}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_wealth : The wealth itself.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, walk_forward
    >>> from skdash.plotting import plot_drawdown
    >>> model = DashPortfolio(k=4, objective="min_variance", covariance_estimator="auto")
    >>> ax = plot_drawdown(walk_forward(model, X, train_size=60, test_size=30))
    """
    require(backtest, Backtest, "the result of walk_forward")
    ax = _through_time(backtest, lambda result: -result.drawdown, label, axes(ax))
    line = next(line for line in reversed(ax.get_lines()) if line.get_label() == label)
    ax.fill_between(*line.get_data(), color=line.get_color(), alpha=0.15, linewidth=0)
    ax.yaxis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
    ax.set_ylabel("drawdown")
    return ax


@filled_from(_fragments)
def plot_frontier(frontier: Frontier, *, ax: Axes | None = None) -> Axes:
    """Draw the efficient frontier under the limit on assets, beside the one without it.

    Its points are not joined, as the limit leaves gaps.

    Parameters
    ----------
    frontier : Frontier
        From `efficient_frontier`.
    {AX_AND_RETURNS}

    See Also
    --------
    skdash.efficient_frontier : Traces the frontier.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, efficient_frontier
    >>> from skdash.plotting import plot_frontier
    >>> ax = plot_frontier(efficient_frontier(DashPortfolio(k=2), X, n_points=10))
    """
    require(frontier, Frontier, "the result of efficient_frontier")
    ax = axes(ax)
    free = frontier.unlimited
    if free is not None and "no limit" not in ax.get_legend_handles_labels()[1]:
        ax.plot(free.volatilities, free.returns, color="0.5", label="no limit")
    label = f"at most {frontier.k} asset{'s' * (frontier.k != 1)}"
    ax.plot(frontier.volatilities, frontier.returns, "o", markersize=4, label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
    ax.legend(loc="lower right")
    return labelled(ax, "volatility per period", "expected return per period")


def weight_bars(weights: pd.Series, what: str, ax: Axes | None) -> Axes:
    """The largest of both signs, with the sum of the rest in the title."""
    shown = largest(weights, NAMED_BARS)
    ax = axes(ax, height=max(3.0, 1.2 + 0.2 * len(shown)))
    ax.barh(range(len(shown)), shown, color=["C0" if weight > 0 else "C3" for weight in shown])
    ax.set_yticks(range(len(shown)), [plain(name) for name in shown.index])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
    if len(shown) < len(weights):
        rest = weights.drop(shown.index)
        sums = [f"{side.sum():.1%}" for side in (rest[rest > 0], rest[rest < 0]) if len(side)]
        ax.set_title(
            f"The largest {len(shown)} of {len(weights)} {what} "
            f"(the rest sum to {' and '.join(sums)})",
            fontsize="medium",
        )
    return ax


def _through_time(
    backtest: Backtest, measure: Callable[[Backtest], pd.Series], label: str, ax: Axes
) -> Axes:
    """A backtest's curve, and its benchmark's unless the axes have that already."""
    periods = periods_drawn(backtest)
    ax.plot(periods, measure(backtest).to_numpy(), linewidth=1.1, label=label)
    if backtest.benchmark is not None and "benchmark" not in ax.get_legend_handles_labels()[1]:
        index = measure(replace(backtest, returns=backtest.benchmark))
        index = index.ffill(limit_area="inside")  # It stands still on its holidays.
        ax.plot(periods, index.to_numpy(), "0.5", linewidth=1.1, label="benchmark")
    label_periods(ax, periods)
    ax.legend()
    return ax


def periods_drawn(backtest: Backtest) -> pd.Index:
    """Where each period is on the time axis: at its date, its number or its position."""
    periods, times = backtest.returns.index, read_dates(backtest.returns.index).times
    if is_calendar(times):
        return local_times(times)
    return periods if pd.api.types.is_numeric_dtype(periods) else pd.RangeIndex(len(periods))


def label_periods(ax: Axes, periods: pd.Index) -> None:
    """Name the time axis, and write its dates briefly."""
    dated = not pd.api.types.is_numeric_dtype(periods)
    if dated:
        dates = load_matplotlib().dates
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set_xlabel("date" if dated else "period")
