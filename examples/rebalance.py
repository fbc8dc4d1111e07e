"""
What does a limit on turnover save?
===================================

Start from the book that you hold, charge for trades, and backtest with the limit and without it.
Here a limit of 20% a quarter cuts the costs from 0.7% to 0.2% a year. The limited book also earned
more before costs, which another sample need not repeat.

The expected returns are last year's means, which are a poor signal, and the stocks are survivors.
"""

# %%
# One rebalance
# -------------
# A trade costs 20 basis points, and has a year of 252 days to pay for itself.

import pandas as pd
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index
from sklearn.base import clone

from skdash import DashPortfolio, plotting, read_returns, walk_forward

returns = read_returns(load_sp500_dataset().loc["2014":])
index = read_returns(load_sp500_index())
book = {"AAPL": 0.25, "JNJ": 0.2, "JPM": 0.2, "XOM": 0.15, "PG": 0.1, "WMT": 0.1}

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
plotting.plot_trades(clone(limited).fit(returns.loc["2014"]))

# %%
# One every quarter
# -----------------
# With ``drift=True`` the weights move with the prices between refits.

# sphinx_gallery_thumbnail_number = 2
strategies = {
    "turnover at most 20%": limited,
    "no limit": clone(limited).set_params(max_turnover=None),
}
_, (upper, lower) = plt.subplots(2, figsize=(7, 5.5), sharex=True, layout="constrained")
summaries = {}
for name, model in strategies.items():
    result = walk_forward(model, returns, index, train_size=250, test_size="QS", drift=True)
    summaries[name] = result.summary()
    plotting.plot_wealth(result, label=name, ax=upper)
    lower.step(result.costs.index, 100 * result.costs.cumsum(), where="post", label=name)
upper.set_xlabel("")
lower.set(xlabel="date", ylabel="costs so far (% of wealth)")
lower.legend()
print(pd.DataFrame(summaries).round(3))
plt.show()
