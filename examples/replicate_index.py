"""
Can I trust a tracker's forecast of its error?
==============================================

A backtest sets each refit's forecast beside what the next quarter realised. Here 10 of 20 stocks
follow the S&P 500, net of costs. The forecast is near the mark on average, but it follows the
market with a lag. It does not foresee a crisis: in the first quarter of 2020 the error was twice
the forecast.

The stocks are survivors, which flatters the active return, and too few to follow the index closely.
For a file with the prices of all its members, run
``python examples/replicate_index.py prices.csv SPX``, where SPX names the index's column. That
holds up to 30 stocks, and needs over two years of rows. Numbered rows are taken as weeks.
"""

# %%
import sys

import pandas as pd
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skdash import DashIndexTracker, plotting, read_returns, walk_forward

if sys.argv[1:]:
    stocks, name = read_returns(sys.argv[1]), sys.argv[2] if sys.argv[2:] else "index"
    if name not in stocks:
        sys.exit(f"{sys.argv[1]} has no column {name!r}. Give the index's column after the path.")
    index = stocks.pop(name)
else:
    stocks = read_returns(load_sp500_dataset().loc["2015":])
    index = read_returns(load_sp500_index())

if isinstance(stocks.index, pd.DatetimeIndex):
    two_years = int((stocks.index < stocks.index[0] + pd.DateOffset(years=2)).sum())
    yearly, quarter = "auto", "QS"
else:
    two_years, yearly, quarter = 104, 52, 13

# A trade costs ten basis points, and cost_aversion weighs that against the tracking variance.
tracker = DashIndexTracker(
    k=min(30, stocks.shape[1] // 2),
    covariance_estimator="auto",
    missing="estimate",
    transaction_costs=0.001,
    holding_periods=two_years / 8,
    cost_aversion=0.1,
)
result = walk_forward(tracker, stocks, index, train_size=two_years, test_size=quarter, drift=True)
plotting.plot_active(result, periods_per_year=yearly, label=f"{tracker.k} stocks")

# %%
# Quarter by quarter
# ------------------

risks = result.compare_risks(yearly)
quarters = risks[["stated_tracking_error", "realised_tracking_error"]]
print("Tracking error a year:")
print(quarters.set_axis(["forecast", "realised"], axis=1).to_string(float_format="{:.1%}".format))

total = result.summary(yearly)
print(f"\nTurnover is {total.annual_turnover:.0%} a year, and costs {total.annual_cost:.2%}.")
plt.show()
