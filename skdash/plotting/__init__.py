"""Pictures of fits, paths and backtests. They need matplotlib, from the ``plot`` extra.

Each function takes ``ax=None`` and returns the axes.
"""

from skdash.plotting._active import plot_active
from skdash.plotting._portfolios import (
    plot_drawdown,
    plot_frontier,
    plot_holdings,
    plot_trades,
    plot_wealth,
)
from skdash.plotting._sizes import plot_criterion, plot_cv, plot_path
from skdash.plotting._stability import plot_stability
from skdash.plotting._stages import plot_attention, plot_gradient, plot_history
from skdash.plotting._subsets import plot_subsets

__all__ = [
    "plot_active",
    "plot_attention",
    "plot_criterion",
    "plot_cv",
    "plot_drawdown",
    "plot_frontier",
    "plot_gradient",
    "plot_history",
    "plot_holdings",
    "plot_path",
    "plot_stability",
    "plot_subsets",
    "plot_trades",
    "plot_wealth",
]
