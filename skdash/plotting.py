"""Pictures of fits, paths and backtests. They need matplotlib, from the ``plot`` extra.

Each function takes ``ax=None`` and returns the axes.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skdash.core.arrays import Floats, Indices
from skdash.core.filter import FilterResult
from skdash.core.solution import Solution
from skdash.labels import Names, to_mask
from skdash.portfolio.backtest import Backtest
from skdash.portfolio.frontier import Frontier
from skdash.regression.path import SubsetPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "plot_attention",
    "plot_cv",
    "plot_frontier",
    "plot_gradient",
    "plot_history",
    "plot_holdings",
    "plot_path",
    "plot_wealth",
]

_GREY = "0.72"
# The most lines that get a name and a colour of their own, and the most bars that get a name.
_NAMED_LINES, _NAMED_BARS = 10, 30
# The most unnamed lines of one kind. More would only hide each other.
_MOST_LINES = 2000


def plot_cv(estimator: Any, *, ax: Axes | None = None) -> Axes:
    """The mean cross-validation score over k, with one standard error either side.

    Parameters
    ----------
    estimator : DashSubsetRegressorCV or DashPortfolioCV
        Fitted. Each alpha gets its own curve.
    """
    results = _fitted(estimator, "cv_results_", "DashSubsetRegressorCV or DashPortfolioCV")
    ax = _axes(ax)
    splits = pd.DataFrame({key: row for key, row in results.items() if key.startswith("split")})
    ks, mean, error = results["param_k"], results["mean_test_score"], splits.sem(axis=1).to_numpy()
    alphas = results.get("param_alpha", np.zeros(len(ks)))
    label = estimator.scoring if isinstance(estimator.scoring, str) else "score"
    if estimator.scoring is None and "param_alpha" in results:
        mean, label = -mean, "mean squared error"
    elif estimator.scoring is None:
        label = "Sharpe ratio per period"
    for alpha in np.unique(alphas):
        on = alphas == alpha
        name = "mean ± standard error" if on.all() else f"alpha = {alpha:g}"
        (line,) = ax.plot(ks[on], mean[on], marker="o", markersize=4, label=name)
        band = (mean - error)[on], (mean + error)[on]
        ax.fill_between(ks[on], *band, color=line.get_color(), alpha=0.15, linewidth=0)
    chosen = f"chosen: k = {estimator.k_}"
    chosen += f", alpha = {estimator.alpha_:g}" if np.ptp(alphas) else ""
    ax.axvline(estimator.k_, color="black", linestyle="--", linewidth=1, label=chosen)
    ax.legend()
    return _label(ax, "k", f"cross-validated {label}", whole_x=True)


def plot_path(path: SubsetPath, *, standardise: bool = False, ax: Axes | None = None) -> Axes:
    """The coefficients over k. The ten features that are chosen most often are named.

    Parameters
    ----------
    path : SubsetPath
        From `subset_path`, or the `path_` of a `DashSubsetRegressorIC`.
    standardise : bool, default=False
        Whether to show each coefficient in standard deviations of y for one of its column, so
        that columns in different units can be compared. By default they are in the units of X.
    """
    _require(path, SubsetPath, "the result of subset_path")
    coefs = path.coefs
    if standardise:
        if path.scales is None:
            raise ValueError("This path was stored without its columns' scales. Fit it again.")
        coefs = coefs * path.scales
    ax = _axes(ax)
    times = np.count_nonzero(coefs, axis=0)
    order = np.lexsort((-np.abs(coefs).max(axis=0), -times))[: np.count_nonzero(times)]
    named, rest = order[:_NAMED_LINES], order[_NAMED_LINES:]
    for j, name in zip(named, _names(named, path.feature_names), strict=True):
        held = list(coefs[:, j] != 0)
        ax.plot(path.ks, coefs[:, j], marker="o", markersize=4, markevery=held, label=name)
    _bundle(ax, path.ks, coefs[:, rest], _GREY, f"{len(rest)} more")
    ax.axhline(0, color="black", linewidth=0.8)
    _legend_beside(ax)
    return _label(
        ax, "k", "standardised coefficient" if standardise else "coefficient", whole_x=True
    )


def plot_holdings(portfolio: Any, *, ax: Axes | None = None) -> Axes:
    """The weights of a fitted portfolio, as bars by ticker.

    Of more than 30 holdings the largest 30 are drawn, and the title accounts for the rest.
    """
    holdings = _fitted(portfolio, "holdings_", "portfolio estimator")
    shown = holdings[holdings.abs().rank(method="first", ascending=False) <= _NAMED_BARS]
    ax = _axes(ax, height=max(3.0, 1.2 + 0.2 * len(shown)))
    ax.barh(range(len(shown)), shown, color=["C0" if weight > 0 else "C3" for weight in shown])
    ax.set_yticks(range(len(shown)), [_plain(name) for name in shown.index])
    ax.set_ylim(max(len(shown), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.8)
    ax.xaxis.set_major_formatter(_matplotlib().ticker.PercentFormatter(1.0))
    if len(shown) < len(holdings):
        ax.set_title(
            f"The largest {len(shown)} of {len(holdings)} holdings "
            f"(the rest sum to {holdings.sum() - shown.sum():.1%})",
            fontsize="medium",
        )
    return _label(ax, "weight", "asset")


def plot_history(solution: Any, *, ax: Axes | None = None) -> Axes:
    """The best objective over time, each improvement marked by the stage that found it.

    Parameters
    ----------
    solution : Solution, or a fitted estimator
    """
    if not isinstance(solution, Solution):
        solution = _fitted(solution, "solution_", "skdash estimator, or a Solution")
    ax = _axes(ax)
    steps = pd.DataFrame(solution.history, columns=["seconds", "objective", "stage"])
    ax.step(steps["seconds"], steps["objective"], where="post", color=_GREY)
    for stage, found in steps.groupby("stage", sort=False):
        ax.plot(found["seconds"], found["objective"], "o", markersize=4, label=stage)
    # A bound far below would flatten the curve, so it is then only stated.
    spread = np.ptp(steps["objective"]) if len(steps) else 0.0
    if solution.objective - solution.lower_bound <= 2 * spread:
        ax.axhline(solution.lower_bound, color="black", linestyle="--", lw=1, label="lower bound")
    gap = f"gap {solution.gap:.2%}" if np.isfinite(solution.gap) else "no bound known"
    ax.legend(title=f"{solution.status}, {gap}")
    if len(steps) and 0 < 20 * steps["seconds"].min() < steps["seconds"].max():
        ax.set_xscale("log")
    else:
        ax.set_xlim(0, 1.05 * max(ax.get_xlim()[1], 1e-3))
    return _label(ax, "seconds", "best objective so far")


def plot_attention(
    result: FilterResult, *, names: Names = None, highlight: Any = None, ax: Axes | None = None
) -> Axes:
    """Each candidate's attention t at each step of the filter, as in the paper's Figure 2.

    Parameters
    ----------
    result : FilterResult
        From `frank_wolfe_filter`.
    names : sequence of length p, optional
        The candidates' names.
    highlight : list of names or positions, optional
        The candidates to colour and name, such as a solution's support; by default those that
        were kept. Of more than ten, those with the most attention at the end are named.
    """
    _require(result, FilterResult, "the result of frank_wolfe_filter")
    return _by_step(result, result.attention_history, names, highlight, _axes(ax), "attention t")


def plot_gradient(
    result: FilterResult, *, names: Names = None, highlight: Any = None, ax: Axes | None = None
) -> Axes:
    """Minus each candidate's gradient at each step of the filter, on a log scale.

    The gradient is never positive, and each step attends to the k candidates that are highest
    here. The arguments are those of `plot_attention`.
    """
    _require(result, FilterResult, "the result of frank_wolfe_filter")
    pull = np.where(result.gradient_history < 0, -result.gradient_history, np.nan)
    ax = _by_step(result, pull, names, highlight, _axes(ax), "− gradient")
    if np.isfinite(pull).any():
        # Some gradients pass through 0, and must not set the scale.
        ax.set_yscale("log")
        ax.set_ylim(np.nanquantile(pull, 0.1) / 2, 2 * np.nanmax(pull))
    return ax


def plot_wealth(backtest: Backtest, *, label: str = "portfolio", ax: Axes | None = None) -> Axes:
    """What 1 grows to out of sample, beside the benchmark if there is one.

    Parameters
    ----------
    backtest : Backtest
        From `walk_forward`.
    label : str
        The curve's name, for several backtests on the same axes.
    """
    _require(backtest, Backtest, "the result of walk_forward")
    ax = _axes(ax)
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
        dates = _matplotlib().dates
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.axhline(1, color="black", linewidth=0.8)
    ax.legend()
    return _label(ax, "date" if dated else "period", "wealth, before costs")


def plot_frontier(frontier: Frontier, *, ax: Axes | None = None) -> Axes:
    """The efficient frontier under the limit on assets, beside the one without it.

    Parameters
    ----------
    frontier : Frontier
        From `efficient_frontier`. Its points are not joined, as the limit leaves gaps.
    """
    _require(frontier, Frontier, "the result of efficient_frontier")
    ax = _axes(ax)
    free = frontier.unlimited
    if free is not None and "no limit" not in ax.get_legend_handles_labels()[1]:
        ax.plot(free.volatilities, free.returns, color="0.5", label="no limit")
    label = f"at most {frontier.k} asset{'s' * (frontier.k != 1)}"
    ax.plot(frontier.volatilities, frontier.returns, "o", markersize=4, label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(_matplotlib().ticker.PercentFormatter(1.0))
    ax.legend(loc="lower right")
    return _label(ax, "volatility per period", "expected return per period")


def _by_step(
    result: FilterResult, values: Floats, names: Names, highlight: Any, ax: Axes, label: str
) -> Axes:
    p = len(result.attention)
    if names is not None and len(names) != p:
        raise ValueError(f"names has {len(names)} entries, but there are {p} candidates.")
    # Each round starts afresh, so a gap in the lines parts it from the last.
    starts = np.flatnonzero(np.diff(result.step_round)) + 1
    steps = np.insert(np.arange(len(values), dtype=float), starts, np.nan)
    values = np.insert(values, starts, np.nan, axis=0)
    kept = np.isin(np.arange(p), result.kept)
    marked = kept if highlight is None else to_mask(highlight, p, names, argument="highlight")
    order = np.argsort(-result.attention, kind="stable")
    named = order[marked[order]][:_NAMED_LINES]
    unnamed = ~np.isin(np.arange(p), named)
    for j, name in zip(named, _names(named, names), strict=True):
        ax.plot(steps, values[:, j], linewidth=1.3, label=name)
    more = unnamed & marked & (highlight is not None)
    for group, color, kind in [
        (unnamed & ~more & kept, "lightskyblue", "more kept"),
        (unnamed & ~more & ~kept, "0.4", "discarded"),
        (more, "lightcoral", "more highlighted"),
    ]:
        _bundle(ax, steps, values[:, group], color, f"{group.sum():,} {kind}")
    for start in starts:
        ax.axvline(start - 0.5, color="black", linestyle=":", linewidth=1)
    _legend_beside(ax)
    rounds = " (a dotted line starts a new round)" if len(starts) else ""
    return _label(ax, f"Frank-Wolfe step{rounds}", label, whole_x=True)


def _bundle(ax: Axes, x: Any, columns: Floats, color: str, label: str) -> None:
    """Many thin lines behind the others, as one artist with one entry in the legend."""
    if columns.size:
        shown = columns[:, :: -(-columns.shape[1] // _MOST_LINES)]
        lines = np.stack(np.broadcast_arrays(x, shown.T), axis=-1)
        # Faint when there are many, so that the shade shows how many pass there.
        style: dict[str, Any] = {"color": color, "linewidth": 0.7, "zorder": 1}
        alpha = float(np.clip(60 / len(lines), 0.05, 1.0))
        ax.add_collection(_matplotlib().collections.LineCollection(lines, alpha=alpha, **style))
        ax.plot([], [], label=label, **style)
        ax.autoscale_view()


def _names(index: Indices, names: Any) -> list[str]:
    known = None if names is None else list(names)
    return [f"x{j}" if known is None else _plain(known[j]) for j in index]


def _plain(name: Any) -> str:
    """A name that matplotlib shows as it is: not as mathematics, hidden, or wider than the plot."""
    text = str(name)
    text = text if len(text) <= 28 else f"{text[:13]}…{text[-14:]}"
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def _legend_beside(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), fontsize="small", frameon=False)


def _label(ax: Axes, x: str, y: str, *, whole_x: bool = False) -> Axes:
    ax.set(xlabel=x, ylabel=y)
    if whole_x:
        ticks = _matplotlib().ticker.MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        ax.xaxis.set_major_locator(ticks)
    return ax


def _fitted(estimator: Any, attribute: str, wanted: str) -> Any:
    if hasattr(estimator, "fit"):
        check_is_fitted(estimator)
    if not hasattr(estimator, attribute) or not hasattr(estimator, "solution_"):
        raise TypeError(f"This plot needs a fitted {wanted}, not {type(estimator).__name__}.")
    return getattr(estimator, attribute)


def _require(value: Any, kind: type, wanted: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"This plot needs {wanted}, not {type(value).__name__}.")


def _matplotlib() -> Any:
    try:
        import matplotlib.collections
        import matplotlib.dates
        import matplotlib.ticker
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib. Install it with `pip install matplotlib` (the `plot` extra)."
        ) from error
    return matplotlib


def _axes(ax: Axes | None, height: float = 4.2) -> Axes:
    _matplotlib()
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.0, height), layout="constrained")[1]
