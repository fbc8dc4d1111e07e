"""
How do I get from a downloaded file to a backtest?
==================================================

``read_returns`` works out the file's layout and turns its prices into returns, and
``walk_forward`` does the rest. The file here is as a German spreadsheet would save it: a title and
a footnote, semicolons, decimal commas, and the newest day first. It needs no options.

For a file of your own, run ``python examples/file_to_backtest.py prices.csv``.
"""

# %%
import io
import sys

from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset

from skdash import DashPortfolio, plotting, read_returns, walk_forward

if sys.argv[1:]:
    file = sys.argv[1]
else:
    prices = load_sp500_dataset().loc["2018":].iloc[::-1]
    table = prices.to_csv(sep=";", decimal=",", date_format="%d.%m.%y", lineterminator="\r\n")
    text = f"Schlusskurse\r\n\r\n{table}Alle Angaben ohne Gewähr"
    print("\n".join(line[:60] for line in text.splitlines()[:5]), end="\n\n")
    file = io.BytesIO(text.encode("utf-8-sig"))

returns = read_returns(file)
print(returns.iloc[:3, :5].round(4))

# %%
# The backtest
# ------------
# Each refit sees a third of the rows, and is held for the next twelfth.

model = DashPortfolio(
    k=5, objective="min_variance", covariance_estimator="auto", missing="estimate"
)
rows = len(returns)
result = walk_forward(model, returns, train_size=rows // 3, test_size=max(rows // 12, 1))
print(f"Over {len(result.returns)} periods out of sample, 1 grows to {result.wealth.iloc[-1]:.2f}.")

_, (upper, lower) = plt.subplots(2, figsize=(7, 5), sharex=True, layout="constrained")
plotting.plot_wealth(result, label="5 assets, least variance", ax=upper).set_xlabel("")
plotting.plot_drawdown(result, label="5 assets, least variance", ax=lower)
plt.show()
