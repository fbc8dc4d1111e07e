"""
How do I set the number of names in each sector?
================================================

``group_counts`` gives each sector a least and a most number of holdings, and ``conflicts`` allows
at most one of some close rivals. Here the rules force in a technology stock, and push out a third
health stock and one of two rivals. The modelled volatility rises from 16.9% to 17.2% a year.
"""

# %%
import pandas as pd
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset
from sklearn.base import clone

from skdash import DashPortfolio, read_returns
from skdash.exceptions import InfeasibleError

returns = read_returns(load_sp500_dataset().loc["2018":])

sectors = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "energy": ["CVX", "RRC", "XOM"],
    "staples": ["KO", "PEP", "PG", "WMT"],
}
sector_of = {ticker: sector for sector, tickers in sectors.items() for ticker in tickers}
free = DashPortfolio(
    k=7,
    objective="min_variance",
    covariance_estimator="auto",
    min_weights=0.05,  # So that a name which counts is really held.
    groups=sector_of,
)
ruled = clone(free).set_params(
    group_counts={"technology": (1, 2), "energy": (1, None), "health": (None, 2)},
    conflicts=[["KO", "PEP"], ["PG", "WMT"]],
)

models = {"without the rules": free.fit(returns), "with the rules": ruled.fit(returns)}
for name, model in models.items():
    print(f"{name}: modelled volatility {model.volatility_ * 252**0.5:.1%} a year")

weights = pd.DataFrame({name: 100 * model.holdings_ for name, model in models.items()})
weights = weights.rename(lambda ticker: f"{sector_of.get(ticker, 'other')}: {ticker}").sort_index()
_, ax = plt.subplots(figsize=(7, 4.4), layout="constrained")
weights.plot.barh(ax=ax, width=0.75, color=["0.7", "C0"], xlabel="weight (%)", ylabel="stock")
ax.invert_yaxis()

# %%
# Rules that cannot all be met
# ----------------------------
# The conflicts leave room for two staples, so asking for three is an error.

try:
    clone(ruled).set_params(group_counts={"staples": (3, None)}).fit(returns)
except InfeasibleError as error:
    print(error)
plt.show()
