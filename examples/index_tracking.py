"""Follow the S&P 500 with a few stocks, and check the result on later years.

The prices ship with skfolio: pip install ".[examples]"
"""

from skfolio.datasets import load_sp500_dataset, load_sp500_index

from skdash import DashIndexTracker

stocks = load_sp500_dataset().pct_change()
index = load_sp500_index().pct_change()  # aligned with the stocks by date
train, test = stocks.loc["2016":"2019"], stocks.loc["2020":]

print("yearly tracking error\n k  2016-2019  from 2020")
for k in (2, 4, 8):
    tracker = DashIndexTracker(k, min_weights=0.02).fit(train, index)
    fitted, later = tracker.tracking_error_, -tracker.score(test, index)
    print(f"{k:2}  {fitted * 252**0.5:9.2%}  {later * 252**0.5:9.2%}")

print()
print(tracker.summary())
