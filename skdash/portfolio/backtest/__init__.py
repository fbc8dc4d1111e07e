"""Fitting on the past and testing on what follows."""

# Stored results name their class by this path.
from skdash.portfolio.backtest.result import Backtest

__all__ = ["Backtest"]
