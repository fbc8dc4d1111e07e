"""Pictures of a portfolio against its benchmark."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdash._docstrings import filled_from
from skdash.core import checked_count
from skdash.plotting import _fragments
from skdash.plotting._canvas import (
    NAMED_BARS,
    axes,
    fitted,
    labelled,
    legend_beside,
    load_matplotlib,
    panel_below,
    plain,
)
from skdash.plotting._portfolios import label_periods, periods_drawn, weight_bars
from skdash.portfolio.active import active_exposures
from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.report import largest
from skdash.tables.dates import read_dates
from skdash.tables.frequency import checked_periods

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A standard deviation of fewer periods is mostly noise.
_SHORTEST_WINDOW = 20


@filled_from(_fragments)
def plot_active(
    result: Any,
    *,
    window: int | None = None,
    periods_per_year: float | str = "auto",
    label: str = "portfolio",
    ax: Axes | None = None,
) -> Axes:
    """Draw how a backtest, or a fitted tracker, departs from its benchmark.

    A backtest has two panels. The cumulative active return is its wealth over the benchmark's,
    less 1. Below is the rolling tracking error, beside the figure that each refit stated.

    A tracker has a panel of its active weights by `groups` and one of its active `exposures`, each
    with its limits. With neither, the largest active weights of both signs are drawn.

    Where there are two panels, `ax` is split and becomes the upper one, which is returned.

    Parameters
    ----------
    result : Backtest or DashIndexTracker
        A backtest that has a benchmark, or a fitted tracker that has `active_weights_`.
    window : int, default=None
        The benchmark's periods in each of a backtest's tracking errors. None is a quarter of a
        year or 20, whichever is more, but at most half of them all. A tracker takes only None.
    periods_per_year : float or "auto", default="auto"
        For a backtest's tracking error. ``"auto"`` reads it from the dates, and without any leaves
        the figure per period.
    {LABEL}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_wealth : The growth of a backtest and of its benchmark.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashIndexTracker, walk_forward
    >>> from skdash.plotting import plot_active
    >>> tracker = DashIndexTracker(k=4, covariance_estimator="auto")
    >>> ax = plot_active(walk_forward(tracker, X, X.mean(axis=1), train_size=60, test_size=30))
    """
    if isinstance(result, Backtest):
        return _through_time(result, window, periods_per_year, label, ax)
    fitted(result, "holdings_", "DashIndexTracker, or the result of walk_forward")
    if window is not None:
        raise ValueError("window is for a backtest: a fitted tracker has no rolling figure.")
    if getattr(result, "active_weights_", None) is None:
        raise ValueError(
            f"This {type(result).__name__} has no benchmark weights, and so no active weights. Fit "
            'a DashIndexTracker with benchmark_weights, or with covariance_estimator="auto", which '
            "estimates them from y. For active returns, plot walk_forward(estimator, X, y, ...)."
        )
    return _by_group_and_factor(result, ax)


def _through_time(
    backtest: Backtest,
    window: int | None,
    periods_per_year: float | str,
    label: str,
    ax: Axes | None,
) -> Axes:
    if backtest.benchmark is None:
        raise ValueError(
            "This backtest has no benchmark. Pass the index's returns as y: "
            "walk_forward(estimator, X, y, ...)."
        )
    paired = backtest._paired()
    yearly = checked_periods(periods_per_year, read_dates(backtest.returns.index).times)
    window = _checked_window(window, len(paired.ends), (yearly or 0) / paired.length)
    periods = periods_drawn(backtest)
    upper = axes(ax, height=6.0)
    lower = panel_below(upper, share_x=True)

    relative = np.cumprod((1 + paired.portfolio) / (1 + paired.benchmark)) - 1
    (line,) = upper.plot(periods[paired.ends], relative, linewidth=1.1, label=label)
    upper.axhline(0, color="black", linewidth=0.8)
    is_net = backtest.costs.any() or upper.get_ylabel().endswith("net of costs")
    upper.set_ylabel(f"cumulative active return,\n{'net of' if is_net else 'before'} costs")

    root = (yearly or 1.0) ** 0.5
    style: dict[str, Any] = {"color": line.get_color(), "linewidth": 1.1}
    rolling = pd.Series(paired.lead).rolling(window).std().to_numpy() * root / paired.length**0.5
    lower.plot(periods[paired.ends], rolling, label=f"{label}: realised", **style)
    if (risks := backtest.risks) is not None and "tracking_error" in risks:
        stated = np.repeat(risks["tracking_error"].to_numpy(), risks["periods"]) * root
        basis = " or ".join(risks["basis"].dropna().unique())
        lower.plot(
            periods, stated, "--", drawstyle="steps-post", label=f"{label}: {basis}", **style
        )
    lower.autoscale(axis="y")
    lower.set_ylim(bottom=0)
    lower.set_ylabel(f"tracking error {'a year' if yearly else 'a period'},\nlast {window} periods")
    label_periods(lower, periods)
    for panel in (upper, lower):
        panel.yaxis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
        panel.legend(fontsize="small")
    return upper


def _checked_window(window: int | None, count: int, in_a_year: float) -> int:
    if count < 2:
        raise ValueError(
            f"The benchmark has a return in {count} of the tested periods, and a tracking error "
            "needs 2. Pass a y that covers them."
        )
    if window is None:
        return max(min(max(round(in_a_year / 4), _SHORTEST_WINDOW), count // 2), 2)
    if not 2 <= checked_count(window, "window") <= count:
        raise ValueError(
            f"window must be from 2 to the {count} periods that have a benchmark, not {window}."
        )
    return window


def _by_group_and_factor(tracker: Any, ax: Axes | None) -> Axes:
    tables = {kind: table for kind, table in active_exposures(tracker).items() if len(table)}
    if not tables:
        active = tracker.active_weights_.sort_values(ascending=False, kind="stable")
        ax = weight_bars(active[active != 0], "active weights", ax)
        return labelled(ax, "active weight", "asset")
    heights = [0.9 + 0.25 * min(len(table), NAMED_BARS) for table in tables.values()]
    panels = [axes(ax, height=max(3.0, sum(heights)))]
    if len(tables) > 1:
        panels.append(panel_below(panels[0], ratio=heights[1] / heights[0]))
    for panel, (kind, table) in zip(panels, tables.items(), strict=True):
        _bars_within_limits(panel, table, kind)
    return panels[0]


def _bars_within_limits(ax: Axes, table: pd.DataFrame, kind: str) -> None:
    """Of more rows than can be named, those with a limit come first, and then the largest."""
    shown = table.sort_values("active", ascending=False, kind="stable")
    if len(shown) > NAMED_BARS:
        is_limited = shown[["low", "high"]].notna().any(axis=1)
        names = largest(shown["active"][is_limited], NAMED_BARS).index
        others = largest(shown["active"][~is_limited], NAMED_BARS - len(names)).index
        shown = shown[shown.index.isin(names) | shown.index.isin(others)]
        ax.set_title(f"{len(shown)} of {len(table)} {kind}s", fontsize="medium")
    places, active = np.arange(len(shown)), shown["active"].to_numpy()
    ax.barh(places, active, color=np.where(active > 0, "C0", "C3"))
    for end, marker, name in (("low", ">", "lower limit"), ("high", "<", "upper limit")):
        if shown[end].notna().any():
            ax.plot(shown[end].to_numpy(), places, marker, color="black", markersize=5, label=name)
    ax.set_yticks(places, [plain(name) for name in shown.index])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    if kind == "group":
        ax.xaxis.set_major_formatter(load_matplotlib().ticker.PercentFormatter(1.0))
    legend_beside(ax)
    labelled(ax, "active weight" if kind == "group" else "active exposure", kind)
