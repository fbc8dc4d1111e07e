"""Follow the S&P 500 with a few stocks, and check the forecast of 2019 on later years.

The prices ship with skfolio: pip install ".[examples]"
"""

from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skdash import DashIndexTracker

stocks = load_sp500_dataset().pct_change()
index = load_sp500_index().pct_change()  # aligned with the stocks by date
train, test = stocks.loc["2016":"2019"], stocks.loc["2020":]

print("yearly tracking error\n k   forecast  from 2020")
for k in (2, 4, 8):
    tracker = DashIndexTracker(k, min_weights=0.02, covariance_estimator="auto").fit(train, index)
    forecast, later = tracker.tracking_error_, -tracker.score(test, index)
    print(f"{k:2}  {forecast * 252**0.5:9.2%}  {later * 252**0.5:9.2%}")

print("The forecast rests on calm years, and could not foresee the crash of 2020.\n")
print(tracker.summary())
