"""Pictures of a solve: its history, and the steps of the filter."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from skdash._docstrings import filled_from
from skdash.core import FilterResult, Floats, Solution
from skdash.labels import Names, to_mask
from skdash.plotting import _fragments
from skdash.plotting._canvas import (
    GREY,
    NAMED_LINES,
    axes,
    bundle,
    fitted,
    labelled,
    legend_beside,
    plain_names,
    require,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@filled_from(_fragments)
def plot_history(solution: Any, *, ax: Axes | None = None) -> Axes:
    """Draw the best objective over time, each improvement marked by the stage that found it.

    Parameters
    ----------
    solution : Solution or estimator
        A solution, or a fitted estimator that has a `solution_`.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_attention : The steps of the filter.

    Examples
    --------
    >>> from skdash import solve
    >>> from skdash.plotting import plot_history
    >>> from skdash.datasets import make_factor_problem
    >>> ax = plot_history(solve(*make_factor_problem(50), k=5, budget=1))
    """
    if not isinstance(solution, Solution):
        solution = fitted(solution, "solution_", "skdash estimator, or a Solution")
    ax = axes(ax)
    steps = pd.DataFrame(solution.history, columns=["seconds", "objective", "stage"])
    ax.step(steps["seconds"], steps["objective"], where="post", color=GREY)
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
    return labelled(ax, "seconds", "best objective so far")


@filled_from(_fragments)
def plot_attention(
    result: FilterResult, *, names: Names = None, highlight: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw each candidate's attention t at each step of the filter, as in the paper's Figure 2.

    Parameters
    ----------
    {FILTER_STEPS}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_gradient : What moves the attention.

    Examples
    --------
    {EXAMPLE_FILTER}
    >>> from skdash.plotting import plot_attention
    >>> ax = plot_attention(result)
    """
    require(result, FilterResult, "the result of frank_wolfe_filter")
    return _by_step(result, result.attention_history, names, highlight, axes(ax), "attention t")


@filled_from(_fragments)
def plot_gradient(
    result: FilterResult, *, names: Names = None, highlight: Any = None, ax: Axes | None = None
) -> Axes:
    """Draw minus each candidate's gradient at each step of the filter, on a log scale.

    The gradient is never positive, and each step attends to the k candidates that are highest here.

    Parameters
    ----------
    {FILTER_STEPS}
    {AX_AND_RETURNS}

    See Also
    --------
    plot_attention : The attention that results.

    Examples
    --------
    {EXAMPLE_FILTER}
    >>> from skdash.plotting import plot_gradient
    >>> ax = plot_gradient(result)
    """
    require(result, FilterResult, "the result of frank_wolfe_filter")
    pull = np.where(result.gradient_history < 0, -result.gradient_history, np.nan)
    ax = _by_step(result, pull, names, highlight, axes(ax), "− gradient")
    if np.isfinite(pull).any():
        # Some gradients pass through 0, and must not set the scale.
        ax.set_yscale("log")
        ax.set_ylim(np.nanquantile(pull, 0.1) / 2, 2 * np.nanmax(pull))
    return ax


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
    named = order[marked[order]][:NAMED_LINES]
    unnamed = ~np.isin(np.arange(p), named)
    for j, name in zip(named, plain_names(named, names), strict=True):
        ax.plot(steps, values[:, j], linewidth=1.3, label=name)
    more = unnamed & marked & (highlight is not None)
    for group, color, kind in [
        (unnamed & ~more & kept, "lightskyblue", "more kept"),
        (unnamed & ~more & ~kept, "0.4", "discarded"),
        (more, "lightcoral", "more highlighted"),
    ]:
        bundle(ax, steps, values[:, group], color, f"{group.sum():,} {kind}")
    for start in starts:
        ax.axvline(start - 0.5, color="black", linestyle=":", linewidth=1)
    legend_beside(ax)
    rounds = " (a dotted line starts a new round)" if len(starts) else ""
    return labelled(ax, f"Frank-Wolfe step{rounds}", label, whole_x=True)
