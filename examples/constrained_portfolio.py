"""From a table of prices to a portfolio that meets a mandate.

The prices ship with skfolio: pip install ".[examples]"
"""

from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, efficient_frontier

returns = load_sp500_dataset().loc["2018":].pct_change()

sectors = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "energy": ["CVX", "RRC", "XOM"],
}
model = DashPortfolio(
    k=6,
    objective="max_sharpe",
    risk_free_rate=0.02 / 252,  # per period, like the returns
    min_weights=0.05,  # for the assets that are held
    max_weights=0.3,
    include=["JPM"],
    exclude=["GE"],
    groups={ticker: sector for sector, tickers in sectors.items() for ticker in tickers},
    group_limits={"technology": (None, 0.3), "health": (None, 0.4), "energy": (0.1, None)},
    covariance_estimator="auto",
).fit(returns)
print(model.summary())

print("\nThe assets that came closest to a place, and the Sharpe ratio that each would cost:")
outside = model.explain().query("status == 'not held'")
print(outside.nsmallest(3, "swap_cost")[["swap_cost", "swap_with"]])

print("\nThe frontier under the same mandate, with and without the limit of six assets:")
frontier = efficient_frontier(model, returns, n_points=6).to_frame()
print(frontier[["return", "n_assets", "volatility", "unlimited_volatility"]])
