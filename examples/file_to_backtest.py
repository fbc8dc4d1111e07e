"""From a file of prices, as it was downloaded, to a backtest.

    python examples/file_to_backtest.py prices.csv

With no path, it reads skfolio's prices as a German spreadsheet would save them, newest row first.
That needs pip install ".[examples]".
"""

import io
import sys

from skdash import DashPortfolio, read_returns, walk_forward


def sample_download() -> io.BytesIO:
    from skfolio.datasets import load_sp500_dataset

    prices = load_sp500_dataset().loc["2018":].iloc[::-1]
    table = prices.to_csv(sep=";", decimal=",", date_format="%d.%m.%y", lineterminator="\r\n")
    return io.BytesIO(f"Schlusskurse\r\n\r\n{table}Alle Angaben ohne Gewähr".encode("utf-8-sig"))


returns = read_returns(sys.argv[1] if sys.argv[1:] else sample_download())
first, last = returns.index[[0, -1]]
print(f"{returns.shape[1]} assets from {first:%Y-%m-%d} to {last:%Y-%m-%d}")

model = DashPortfolio(
    k=5, objective="min_variance", covariance_estimator="auto", missing="estimate"
)
rows = len(returns)
result = walk_forward(model, returns, train_size=rows // 3, test_size=max(rows // 12, 1))
print(f"Over {len(result.returns)} periods out of sample, 1 grows to {result.wealth.iloc[-1]:.2f}.")
