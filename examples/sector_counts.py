"""A number of names in each sector, and at most one of two close rivals.

The prices ship with skfolio: pip install ".[examples]"
"""

from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, read_returns
from skdash.exceptions import InfeasibleError

returns = read_returns(load_sp500_dataset().loc["2018":])

sectors = {
    "technology": ["AAPL", "AMD", "MSFT"],
    "health": ["JNJ", "LLY", "MRK", "PFE", "UNH"],
    "energy": ["CVX", "RRC", "XOM"],
    "staples": ["KO", "PEP", "PG", "WMT"],
}
model = DashPortfolio(
    k=7,
    objective="min_variance",
    min_weights=0.05,  # so that a name which counts is really held
    groups={ticker: sector for sector, tickers in sectors.items() for ticker in tickers},
)
print("With no counts:", ", ".join(model.fit(returns).holdings_.index))

model.set_params(
    group_counts={"technology": (1, 2), "energy": (1, None), "health": (None, 2)},
    conflicts=[["KO", "PEP"], ["PG", "WMT"]],
)
print(model.fit(returns).summary())

print("\nThe best swap that the rules allow for each holding, and the variance that it would add:")
print(model.explain().query("status == 'held'")[["swap_with", "swap_cost"]])

try:
    model.set_params(group_counts={"staples": (3, None)}).fit(returns)
except InfeasibleError as error:
    print(f"\n{error}")
