"""Portfolios of at most k assets: returns → the one problem → weights."""

from skdash.portfolio.backtest.result import Backtest
from skdash.portfolio.backtest.walk import walk_forward
from skdash.portfolio.cross_validation import DashPortfolioCV
from skdash.portfolio.estimator import DashPortfolio
from skdash.portfolio.frontier import Frontier, efficient_frontier
from skdash.portfolio.risk.factors import PrincipalFactors
from skdash.portfolio.tracker import DashIndexTracker
from skdash.tables.reader import read_returns

__all__ = [
    "Backtest",
    "DashIndexTracker",
    "DashPortfolio",
    "DashPortfolioCV",
    "Frontier",
    "PrincipalFactors",
    "efficient_frontier",
    "read_returns",
    "walk_forward",
]
