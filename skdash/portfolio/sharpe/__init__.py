"""The portfolio of the greatest Sharpe ratio."""
