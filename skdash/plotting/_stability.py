"""A picture of how often each column is chosen."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skdash._docstrings import filled_from
from skdash.plotting import _fragments
from skdash.plotting._canvas import GREY, NAMED_BARS, axes, labelled, plain, require
from skdash.stability.report import LEVEL, ranked
from skdash.stability.selector import DashStabilitySelector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# How many bars follow the stable and the significant ones.
_RUNNERS_UP = 10


@filled_from(_fragments)
def plot_stability(selector: DashStabilitySelector, *, ax: Axes | None = None) -> Axes:
    """Draw the frequencies of the columns or groups that are chosen most.

    Each has its p-value beside it if that is below 1, and in bold if it is 0.05 or less.

    Parameters
    ----------
    selector : DashStabilitySelector
        A fitted selector.
    {AX_AND_RETURNS}

    See Also
    --------
    plot_subsets : The best subsets on all the rows.

    Examples
    --------
    {EXAMPLE_TABLE}
    >>> from skdash import DashStabilitySelector, DashSubsetRegressor
    >>> from skdash.plotting import plot_stability
    >>> selector = DashStabilitySelector(DashSubsetRegressor(k=4), n_splits=10)
    >>> ax = plot_stability(selector.fit(X, y))
    """
    require(selector, DashStabilitySelector, "a fitted DashStabilitySelector")
    check_is_fitted(selector)
    order, threshold = ranked(selector), selector._threshold
    notable = ((selector.frequencies_ >= threshold) | (selector.p_values_ <= LEVEL)).sum()
    shown = order[: min(notable + _RUNNERS_UP, NAMED_BARS)]
    frequencies, p_values = selector.frequencies_.iloc[shown], selector.p_values_.iloc[shown]
    ax = axes(ax, height=max(1.5 + 0.24 * len(shown), 2.5))
    rows, is_stable = np.arange(len(shown)), frequencies >= threshold
    ax.barh(rows, frequencies, color=np.where(is_stable, "C0", GREY).tolist())
    ax.axvline(threshold, color="black", linestyle="--", linewidth=1)
    for row, p_value in zip(rows[p_values < 1], p_values[p_values < 1], strict=True):
        weight = "bold" if p_value <= LEVEL else "normal"
        ax.text(1.02, row, f"p = {p_value:.2g}", va="center", fontsize="small", fontweight=weight)
    kind = "group" if selector._has_groups else "feature"
    prefix = "x" if selector._names is None and not selector._has_groups else ""
    ax.set_yticks(rows, [plain(f"{prefix}{label}") for label in frequencies.index])
    ax.set(xlim=(0, 1.22), xticks=np.linspace(0, 1, 6), ylim=(max(len(shown), 1) - 0.4, -0.6))
    ax.set_title(
        f"{(selector.frequencies_ >= threshold).sum()} stable at {threshold:g}; "
        f"expected noise columns among them ≤ {selector.false_selections_:.2g}",
        fontsize="medium",
    )
    of = f"{kind} ({len(shown)} of {len(order)} ever chosen)" if len(order) > len(shown) else kind
    return labelled(ax, f"share of the {selector._n_fits} fits that chose it", of)
