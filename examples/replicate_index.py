"""Replicate an index with 30 stocks, each quarter and net of costs, and check the forecasts.

    python examples/replicate_index.py prices.csv SPX

The file has the prices of the index's members and, in the column that is named second ("index" by
default), of the index. It needs over two years of them. Rows without dates are taken as weeks.

With no path, it reads data/portfolio/indtrack6_prices.csv in the folder SKDASH_SHARED: the S&P 500
and 457 of its members, from OR-Library. Without that file, it falls back to the index and the 20
stocks that ship with skfolio, and holds 10 of them. Both have only stocks that survived to the end,
which biases the active return. It needs pip install ".[examples]".
"""

import os
import sys
from pathlib import Path

import pandas as pd
from matplotlib import pyplot
from sklearn.base import clone

from skdash import DashIndexTracker, plotting, read_returns, walk_forward


def stocks_and_index() -> tuple[pd.DataFrame, pd.Series]:
    path = Path(os.environ.get("SKDASH_SHARED", ""), "data", "portfolio", "indtrack6_prices.csv")
    if sys.argv[1:] or path.exists():
        path = Path(sys.argv[1]) if sys.argv[1:] else path
        returns, name = read_returns(path), sys.argv[2] if sys.argv[2:] else "index"
        if name not in returns:
            sys.exit(f"{path} has no column {name!r}. Give the index's column after the path.")
        print(f"Prices from {path.name}.")
        return returns.drop(columns=name), returns[name]

    from skfolio.datasets import load_sp500_dataset, load_sp500_index

    print("No price file was given or found, so this falls back to skfolio's 20 stocks.")
    print("They are too few to follow the S&P 500 closely: pass a file of all its members.")
    return read_returns(load_sp500_dataset().loc["2015":]), read_returns(load_sp500_index())[
        "SP500"
    ]


stocks, index = stocks_and_index()
k = min(30, stocks.shape[1] // 2)
if isinstance(stocks.index, pd.DatetimeIndex):
    two_years = int((stocks.index < stocks.index[0] + pd.DateOffset(years=2)).sum())
    yearly, quarter = "auto", "QS"
else:
    two_years, yearly, quarter = 104, 52, 13
print(f"Holding {k} of {stocks.shape[1]} stocks, refitted each quarter to the last two years.\n")

# A trade costs ten basis points. cost_aversion weighs that against the tracking variance.
auto = DashIndexTracker(
    k,
    covariance_estimator="auto",
    missing="estimate",
    transaction_costs=0.001,
    holding_periods=two_years / 8,
    cost_aversion=0.1,
)
# For comparison: with more stocks than periods, this one warns that its own figure is far too low.
sample = clone(auto).set_params(covariance_estimator=None, missing="drop_assets", cost_aversion=0)
backtests = {
    name: walk_forward(model, stocks, index, train_size=two_years, test_size=quarter, drift=True)
    for name, model in {"auto": auto, "sample": sample}.items()
}

risks = {name: result.compare_risks(yearly) for name, result in backtests.items()}
quarters = risks["auto"][["stated_tracking_error", "realised_tracking_error"]]
print('The yearly tracking error with "auto", by quarter:')
print(quarters.set_axis(["forecast", "realised"], axis=1).to_string(float_format="{:.2%}".format))

print("\nOver all the quarters, net of costs:")
for name, result in backtests.items():
    total, stated = result.summary(yearly), risks[name]["stated_tracking_error"]
    print(
        f"{name:>8}: tracking error {total.tracking_error:.2%} realised and "
        f"{(stated**2).mean() ** 0.5:.2%} {risks[name]['basis'].iloc[0]}; turnover "
        f"{total.annual_turnover:.0%} and costs {total.annual_cost:.2%} a year"
    )

figure, ax = pyplot.subplots(figsize=(8, 7), layout="constrained")
for name, result in backtests.items():
    plotting.plot_active(result, periods_per_year=yearly, label=name, ax=ax)
figure.savefig("replicate_index.png")
