"""Pictures of holdings, backtests and frontiers."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from skdash.plotting._canvas import (
    NAMED_BARS,
    axes,
    fitted,
    labelled,
    load_matplotlib,
    plain,
    require,
)
from skdash.portfolio.backtest import Backtest
from skdash.portfolio.frontier import Frontier

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_holdings(portfolio: Any, *, ax: Axes | None = None) -> Axes:
    """The weights of a fitted portfolio, as bars by ticker.

    Of more than 30 holdings the largest 30 are drawn, and the title accounts for the rest.
    """
    holdings = fitted(portfolio, "holdings_", "portfolio estimator")
    shown = holdings[holdings.abs().rank(method="first", ascending=False) <= NAMED_BARS]
    ax = axes(ax, height=max(3.0, 1.2 + 0.2 * len(shown)))
    ax.barh(range(len(shown)), shown, color=["C0" if weight > 0 else "C3" for weight in shown])
    ax.set_yticks(range(len(shown)), [plain(name) for name in shown.index])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
    if len(shown) < len(holdings):
        ax.set_title(
            f"The largest {len(shown)} of {len(holdings)} holdings "
            f"(the rest sum to {holdings.sum() - shown.sum():.1%})",
            fontsize="medium",
        )
    return labelled(ax, "weight", "asset")


def plot_wealth(backtest: Backtest, *, label: str = "portfolio", ax: Axes | None = None) -> Axes:
    """What 1 grows to out of sample, beside the benchmark if there is one.

    Parameters
    ----------
    backtest : Backtest
        From `walk_forward`.
    label : str
        The curve's name, for several backtests on the same axes.
    """
    require(backtest, Backtest, "the result of walk_forward")
    ax = axes(ax)
    wealth = backtest.wealth
    periods = wealth.index
    periods = periods.to_timestamp() if isinstance(periods, pd.PeriodIndex) else periods
    dated = periods.inferred_type in ("datetime64", "datetime", "date")
    if not dated and not pd.api.types.is_numeric_dtype(periods):
        periods = pd.RangeIndex(len(periods))
    ax.plot(periods, wealth.to_numpy(), label=label)
    if backtest.benchmark is not None and "benchmark" not in ax.get_legend_handles_labels()[1]:
        ax.plot(periods, (1 + backtest.benchmark).cumprod().to_numpy(), "0.5", label="benchmark")
    if dated:
        dates = load_matplotlib().dates
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.axhline(1, color="black", linewidth=0.8)
    ax.legend()
    return labelled(ax, "date" if dated else "period", "wealth, before costs")


def plot_frontier(frontier: Frontier, *, ax: Axes | None = None) -> Axes:
    """The efficient frontier under the limit on assets, beside the one without it.

    Parameters
    ----------
    frontier : Frontier
        From `efficient_frontier`. Its points are not joined, as the limit leaves gaps.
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
