"""
How do I trade my own signal, and what are today's orders?
==========================================================

Give ``walk_forward`` the signal and the universe by date, and each refit sees only the last row
before it. Today's portfolio is one more refit, from the shares in the account, and ``orders`` turns
it into whole shares.

The signal here is a tenth of last year's mean return. It is only an illustration, and earned much
less than equal weights in the same stocks.
"""

# %%
# The backtest
# ------------
# Each row of ``universe`` and ``signal`` has only what is known at that day's close. A stock leaves
# the universe while it is very volatile, and its forced sale does not count as turnover.

import warnings

from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset
from sklearn.base import clone

from skdash import DashPortfolio, plotting, read_returns, walk_forward

prices = load_sp500_dataset().loc["2016":]
returns = read_returns(prices)
universe = returns.rolling(252).std() < 0.03
signal = 0.1 * returns.rolling(252).mean()

ACCOUNT = 1_000_000
model = DashPortfolio(
    k=8,
    risk_aversion=5,
    max_weights=0.25,
    covariance_estimator="auto",
    transaction_costs=0.001,
    fixed_cost=5 / ACCOUNT,  # $5 a trade
    holding_periods=126,
    max_turnover=0.3,
    forced_sales="free",
)
result = walk_forward(
    model,
    returns,
    returns.mean(axis=1),  # The benchmark: equal weights in all 20 stocks.
    train_size=252,
    test_size="QS",
    universe=universe,
    by_date={"expected_returns": signal},
    drift=True,
)
print(result.summary().round(3).to_string())
plotting.plot_wealth(result, label="signal").legend(["signal", "equal weights"])

# %%
# Today's orders
# --------------
# Suppose that the account bought the last refit's weights, at the close before their first day.

last_refit, weights = result.weights.index[-1], result.weights.iloc[-1]
paid, quotes = prices.shift(1).loc[last_refit], prices.iloc[-1]
shares = (ACCOUNT * weights / paid)[weights != 0] // 1
cash = ACCOUNT - shares @ paid[shares.index]
values = shares * quotes[shares.index]

today = clone(model).set_params(
    expected_returns=signal.iloc[-1],
    exclude=~universe.iloc[-1],
    previous_weights=values / (values.sum() + cash),
)
today.fit(returns.tail(252))

# Whole shares can pass a limit that binds by a hair, and a warning then says by how much.
with warnings.catch_warnings(record=True) as caught:
    orders = today.orders(quotes, shares=shares, cash=cash, min_order=500)
print(f"Orders at the close of {quotes.name:%Y-%m-%d}:")
print(orders[orders["order"] != 0].round({"price": 2, "value": 0, "weight": 3}).to_string())
print(f"They cost ${orders.attrs['cost']:,.2f}, and leave ${orders.attrs['cash']:,.2f} in cash.")
for warning in caught:
    print(warning.message)
plotting.plot_trades(today)
plt.show()
