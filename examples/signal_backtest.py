"""Run a signal over a universe that changes, net of costs, and print the last day's orders.

The market is simulated, with an alpha planted in it. So the result shows how the backtest works,
and says nothing of any real strategy.
"""

import warnings

import numpy as np
import pandas as pd
from sklearn.base import clone

from skdash import DashPortfolio, walk_forward

# Four years of 80 stocks. Ten are listed late, and ten are delisted after a loss of 30%.
rng = np.random.default_rng(0)
dates, tickers = pd.bdate_range("2020", "2023-12-29"), [f"S{i:02d}" for i in range(80)]
half_years = 2 * (dates.year - 2020) + (dates.month > 6)
alpha = rng.normal(0, 5e-4, (8, 80))[half_years]
noise = rng.normal(3e-4, 0.01, (len(dates), 1)) + rng.normal(0, 0.015, alpha.shape)
returns = pd.DataFrame(alpha + noise, dates, tickers)
for stock, day in enumerate(rng.integers(260, len(dates) - 30, 20)):
    if stock < 10:
        returns.iloc[:day, stock] = np.nan
    else:
        returns.iloc[day, stock] = -0.3
        returns.iloc[day + 1 :, stock] = np.nan
prices = 40 * (1 + returns).cumprod()

# Each row has only what is known at that day's close. A refit sees the row before its first day.
universe = (returns.rolling(252).count() == 252) & (prices > 10)
signal = pd.DataFrame(alpha + rng.normal(0, 5e-4, alpha.shape), dates, tickers).where(universe) / 2

ACCOUNT = 1_000_000
model = DashPortfolio(
    k=12,
    risk_aversion=5,
    max_weights=0.12,
    covariance_estimator="auto",
    transaction_costs=0.001,
    fixed_cost=5 / ACCOUNT,
    holding_periods=63,
    max_turnover=0.3,
    forced_sales="free",
)
# The last loss of each delisted stock is in the returns, so the gaps after it need no warning.
warnings.filterwarnings("ignore", "Returns are missing")
result = walk_forward(
    model,
    returns,
    train_size=252,
    test_size="MS",
    universe=universe,
    by_date={"expected_returns": signal},
    drift=True,
)
first, today = result.returns.index[[0, -1]]
print(f"Out of sample from {first:%Y-%m-%d} to {today:%Y-%m-%d}, net of costs:")
print(result.summary().round(3).to_string())

# Suppose that the account bought the last refit's weights, at the close before their first day.
last_refit, weights = result.weights.index[-1], result.weights.iloc[-1]
paid = prices.shift(1).loc[last_refit]
shares = (ACCOUNT * weights / paid)[weights != 0] // 1
cash = ACCOUNT - shares @ paid[shares.index]
quotes = prices.ffill().loc[today]
values = shares * quotes[shares.index]

# Today's fit is the one that the backtest would make next.
members = universe.columns[universe.loc[today]]
portfolio = clone(model).set_params(
    expected_returns=signal.loc[today], previous_weights=values / (values.sum() + cash)
)
portfolio.fit(returns[members].tail(252))
# Whole shares can pass a limit that binds by a hair, and a warning then says by how much.
orders = portfolio.orders(quotes, shares=shares, cash=cash, min_order=500)
print(f"\nOrders at the close of {today:%Y-%m-%d}:")
print(orders[orders["order"] != 0].round({"price": 2, "value": 0, "weight": 3}).to_string())
print(f"They cost {orders.attrs['cost']:,.2f}, and leave {orders.attrs['cash']:,.2f} in cash.")
