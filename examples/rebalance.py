"""Rebalance a book each quarter, net of costs, with a limit on turnover and without one.

The prices ship with skfolio: pip install ".[examples]"
"""

import pandas as pd
from matplotlib import pyplot
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone

from skdash import DashPortfolio, plotting, read_returns, walk_forward

returns = read_returns(load_sp500_dataset().loc["2014":])
index = read_returns(load_sp500_index())
book = {"AAPL": 0.25, "JNJ": 0.2, "JPM": 0.2, "XOM": 0.15, "PG": 0.1, "WMT": 0.1}

# A trade costs 20 basis points, and has a year of 252 days to pay for itself.
limited = DashPortfolio(
    k=8,
    risk_aversion=5,
    covariance_estimator="auto",
    min_position=0.03,
    max_weights=0.3,
    previous_weights=book,
    transaction_costs=0.002,
    holding_periods=252,
    max_turnover=0.2,
)
first = clone(limited).fit(returns.loc["2014"])
print(first.summary())

strategies = {
    "turnover at most 20%": limited,
    "no limit": clone(limited).set_params(max_turnover=None),
}
backtests = {
    name: walk_forward(model, returns, index, train_size=250, test_size="QS", drift=True)
    for name, model in strategies.items()
}
print(pd.DataFrame({name: result.summary() for name, result in backtests.items()}).round(4))

figure, axes = pyplot.subplots(3, figsize=(8, 10), layout="constrained")
plotting.plot_trades(first, ax=axes[0])
for name, result in backtests.items():
    plotting.plot_wealth(result, label=name, ax=axes[1])
    plotting.plot_drawdown(result, label=name, ax=axes[2])
figure.savefig("rebalance.png")
