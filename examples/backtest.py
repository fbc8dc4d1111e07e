"""Choose k on the early years, then refit every half year on the later ones.

The prices ship with skfolio: pip install ".[examples]"
"""

from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, DashPortfolioCV, walk_forward

returns = load_sp500_dataset().pct_change()
mandate = {"objective": "min_variance", "max_weights": 0.4, "covariance_estimator": "auto"}

# These years end before the backtest's first test period, so k is not chosen with hindsight.
k = DashPortfolioCV(ks=[3, 5, 8, 12, 20], cv=3, **mandate).fit(returns.loc["2010":"2015"]).k_
print(f"Cross-validation on 2010-2015 chooses k = {k}.")

result = walk_forward(
    DashPortfolio(k, **mandate), returns.loc["2014":], train_size=504, test_size=126
)
first, last = result.returns.index[[0, -1]]
print(f"Out of sample from {first:%Y-%m-%d} to {last:%Y-%m-%d}, before costs:")
print(f"  1 grows to         {result.wealth.iloc[-1]:.2f}")
print(f"  yearly volatility  {result.returns.std() * 252**0.5:.1%}")
print(f"  turnover a refit   {result.turnover.iloc[1:].mean():.0%}")

latest = result.weights.iloc[-1]
print(f"The last weights:\n{latest[latest != 0].round(3).to_string()}")
