"""
How many stocks does it take to follow an index?
================================================

Fit a tracker of each size, and measure its error on later returns. These are fitted to the S&P 500
on 2015-2017, from 20 of its members. The error halves from two stocks to eight, and falls slowly
after that. The forecast has that shape, but it rests on calm years: it is up to about a quarter too
low for 2018-2019, and about half of the error in 2020.
"""

# %%
import pandas as pd
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skdash import DashIndexTracker, read_returns

stocks = read_returns(load_sp500_dataset())
index = read_returns(load_sp500_index())  # It is matched with the stocks by date.

rows = {}
for k in (2, 3, 4, 6, 8, 12, 16, 20):
    tracker = DashIndexTracker(k, covariance_estimator="auto").fit(stocks.loc["2015":"2017"], index)
    rows[k] = {
        "forecast": tracker.tracking_error_,
        "realised in 2018-2019": -tracker.score(stocks.loc["2018":"2019"], index),
        "realised in 2020": -tracker.score(stocks.loc["2020"], index),
    }
errors = 100 * 252**0.5 * pd.DataFrame(rows).T.rename_axis("k")
print(f"Tracking error, in % a year:\n{errors.round(1)}")

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
errors.plot(ax=ax, style=["C0--", "C0o-", "C3o-"], xticks=errors.index, ylim=(0, None))
ax.set(xlabel="most stocks held, k", ylabel="tracking error (% a year)")
plt.show()
