"""
What does a limit on the number of stocks cost my mandate?
==========================================================

Draw the efficient frontier with the limit and without it. The mandate here has bounds on weights
and on sectors, one stock that must be held and one that must not. With five stocks, the same return
takes a little more risk. The difference is widest among the safer portfolios, which would spread
over more names.

All these figures are in sample: they describe 2018-2022, and forecast nothing.
"""

# %%
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, efficient_frontier, plotting, read_returns

returns = read_returns(load_sp500_dataset().loc["2018":])

sectors = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "energy": ["CVX", "RRC", "XOM"],
}
model = DashPortfolio(
    k=5,
    objective="max_sharpe",
    risk_free_rate=0.02 / 252,  # Per period, like the returns.
    min_weights=0.05,  # For the stocks that are held.
    max_weights=0.3,
    include=["JPM"],
    exclude=["GE"],
    groups={ticker: sector for sector, tickers in sectors.items() for ticker in tickers},
    group_limits={"technology": (None, 0.3), "health": (None, 0.4), "energy": (0.1, None)},
    covariance_estimator="auto",
).fit(returns)

frontier = efficient_frontier(model, returns, n_points=15)
ax = plotting.plot_frontier(frontier)
ax.plot(model.volatility_, model.expected_return_, "C3*", markersize=15, label="best Sharpe ratio")
ax.set(xlabel="daily volatility", ylabel="mean daily return, in sample")
ax.legend()

# %%
# The portfolio with the best Sharpe ratio
# ----------------------------------------
# ``explain`` gives the stocks that came closest to a place, and the Sharpe ratio that is lost by
# swapping each of them in.

print(model.summary(), end="\n\n")
outside = model.explain().query("status == 'not held'")
print(outside.nsmallest(3, "swap_cost")[["swap_cost", "swap_with"]])
plt.show()
