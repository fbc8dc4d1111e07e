"""
How many stocks does a low-risk portfolio need?
===============================================

Backtest each size, and compare the risk that was realised. ``walk_forward`` refits every half year
to the two years before, so no return is seen before it is earned. Here two stocks already give most
of the fall in volatility, and more than eight add next to nothing.

These 20 stocks are survivors, which flatters any strategy on them. Costs are not charged.
"""

# %%
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, read_returns, walk_forward

returns = read_returns(load_sp500_dataset().loc["2012":])

sizes, volatilities = [1, 2, 3, 5, 8, 12, 20], []
for k in sizes:
    model = DashPortfolio(k, objective="min_variance", covariance_estimator="auto")
    result = walk_forward(model, returns, train_size=504, test_size=126)
    volatility, held = result.summary()["annual_volatility"], (result.weights != 0).sum(axis=1)
    print(f"k = {k:2}: volatility {volatility:.1%} a year, holding {held.mean():.1f} on average")
    volatilities.append(100 * volatility)

tested = result.returns.index
equal_weights = 100 * returns.loc[tested].mean(axis=1).std() * 252**0.5

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
ax.plot(sizes, volatilities, "o-", label="least variance")
ax.axhline(equal_weights, color="C1", label="equal weights in all 20")
ax.set(xlabel="most stocks held, k", ylabel="realised volatility (% a year)", xticks=sizes)
ax.set_title(f"Out of sample, {tested[0]:%Y} to {tested[-1]:%Y}")
ax.legend()
plt.show()
