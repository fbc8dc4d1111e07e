"""Loaders for the public data sets and the reference values, for benchmarks and tests.

The data are not part of the project. They are found in the folder that the environment variable
``SKDASH_SHARED`` names, by default ``shared`` beside the project. Nothing here uses skdash.
"""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd


def shared_folder() -> Path:
    """The folder of data and reference values. It may not exist."""
    return Path(os.environ.get("SKDASH_SHARED", Path(__file__).resolve().parents[2] / "shared"))


def shared_path(*parts: str) -> Path:
    """A file of the shared folder, which must exist."""
    path = shared_folder().joinpath(*parts)
    if not path.exists():
        raise FileNotFoundError(
            f"{path} does not exist: set SKDASH_SHARED to the folder with data/ and reference/."
        )
    return path


def _table(*parts: str, **options) -> pd.DataFrame:
    return pd.read_csv(shared_path(*parts), **options)


def _tokens(filename: str) -> list[str]:
    return shared_path("data", "portfolio", filename).read_text().split()


def _numbers(filename: str) -> np.ndarray:
    return np.array(_tokens(filename), dtype=float)


def factor_reference() -> pd.DataFrame:
    """Columns kappa, p, k, seed, best, kept, best_in_kept. Bounds [-0.3, 1], budget 1."""
    return _table("reference", "factor.csv")


def portfolio_reference() -> pd.DataFrame:
    """Columns data, objective, risk_aversion, k, lower, upper, best. The budget is 1."""
    return _table("reference", "portfolio.csv")


def mandate_reference() -> pd.DataFrame:
    """Columns data, k, lower, upper, sectors, countries, slack, return_quantile and best."""
    return _table("reference", "mandates.csv")


def regression_reference() -> pd.DataFrame:
    """Columns data, k, best_rss, the peers' ratios, and support (a list of positions)."""
    table = _table("reference", "regression.csv")
    return table.assign(support=[[int(i) for i in text.split()] for text in table["support"]])


def published_subsets() -> pd.DataFrame:
    """Columns data, k, rss and subset (a list of names), as R's leaps prints them."""
    table = _table("reference", "published_subsets.csv")
    return table.assign(subset=table["subset"].str.split())


def load_regression(name: str) -> tuple[pd.DataFrame, pd.Series]:
    """X and y of a regression table, such as "hitters"."""
    table = _table("data", "regression", f"{name}.csv")
    return table.drop(columns="y"), table["y"]


def regression_arrays(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The same as arrays of floats."""
    X, y = load_regression(name)
    return np.ascontiguousarray(X, dtype=float), y.to_numpy(dtype=float)


def groups_reference() -> pd.DataFrame:
    """Columns data, k, best_rss, abess_ratio and groups."""
    return _table("reference", "groups.csv")


def load_grouped(name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """X, y and the columns' groups. In "NAME_cubic" each standardised z is the group z, z², z³."""
    table = _table("data", "regression", f"{name.removesuffix('_cubic')}.csv")
    responses = [column for column in table if column == "y" or column.startswith("y_")]
    X, y = table.drop(columns=responses).to_numpy(float), table[responses].to_numpy().squeeze()
    if not name.endswith("_cubic"):
        return np.ascontiguousarray(X), y, None
    z = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.stack([z, z**2, z**3], axis=2).reshape(len(z), -1), y, np.arange(z.shape[1]).repeat(3)


def classification_reference() -> pd.DataFrame:
    """Columns data, k, alpha, best, abess_ratio and support."""
    return _table("reference", "classification.csv")


def load_classes(name: str) -> tuple[np.ndarray, np.ndarray]:
    """A classification table's standardised columns, and its classes."""
    table = _table("data", "regression" if name == "leukemia" else "classification", f"{name}.csv")
    X = np.ascontiguousarray(table.drop(columns="y"), dtype=float)
    spread = X.std(axis=0)
    return (X - X.mean(axis=0)) / np.where(spread > 0, spread, 1.0), table["y"].to_numpy()


def load_prices(name: str) -> pd.DataFrame:
    """Weekly prices of "sp500_weekly", "indtrack6" or "indtrack7", any `index` column included."""
    filename = f"{name}_prices.csv"
    return _table("data", "portfolio", filename, index_col=0, parse_dates=name == "sp500_weekly")


def load_returns(name: str) -> tuple[pd.DataFrame, pd.Series | None]:
    """Simple returns of a price table's stocks, and of its index (None if it has none)."""
    prices = load_prices(name)
    values = prices.to_numpy(float)
    returns = pd.DataFrame(values[1:] / values[:-1] - 1, prices.index[1:], prices.columns)
    return returns.drop(columns="index", errors="ignore"), returns.get("index")


def load_moments(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of OR-Library's "port1" to "port5", or of a price table's returns."""
    if not name.startswith("port"):
        returns = load_returns(name)[0].to_numpy()
        return returns.mean(axis=0), np.cov(returns, rowvar=False)
    numbers = _numbers(f"{name}.txt")
    p = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * p].reshape(p, 2).T
    entries = numbers[1 + 2 * p :].reshape(-1, 3)
    i, j = entries[:, :2].astype(int).T - 1
    correlation = np.eye(p)
    correlation[i, j] = correlation[j, i] = entries[:, 2]
    return mean.copy(), correlation * np.outer(deviation, deviation)


def returns_with(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Returns whose sample moments are exactly these."""
    draws = np.random.default_rng(0).standard_normal((2 * len(mean), len(mean)))
    white = np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(len(draws) - 1)
    return mean + white @ np.linalg.cholesky(covariance).T


def load_frontier(name: str) -> pd.DataFrame:
    """The published long-only frontier of "port1" to "port5": columns mean and variance."""
    numbers = _numbers(f"portef{name[-1]}.txt")
    return pd.DataFrame(numbers.reshape(-1, 2), columns=["mean", "variance"])


def portfolio_quadratic(
    data: str, objective: str, risk_aversion: float = 1.0
) -> tuple[np.ndarray, np.ndarray, float]:
    """(Σ, μ, c) such that w'Σw − μ'w + c is the objective of a row of `portfolio_reference`."""
    if objective == "tracking":
        joint = np.cov(np.column_stack(load_returns(data)), rowvar=False)
        return joint[:-1, :-1].copy(), 2 * joint[-1, :-1], float(joint[-1, -1])
    mean, covariance = load_moments(data)
    if objective == "min_variance":
        return covariance, np.zeros_like(mean), 0.0
    if objective == "utility":
        return risk_aversion * covariance, mean, 0.0
    raise ValueError(f"unknown objective {objective!r}")


class BuyInCase(NamedTuple):
    """Minimise w'Σw with a budget of 1, mean'w ≥ min_return, and bounds on held assets."""

    mean: np.ndarray
    covariance: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    min_return: float


def load_frangioni_gentile(name: str) -> BuyInCase:
    """One of Frangioni and Gentile's "pard200_a", "pard200_b", "pard300_a" and "pard400_a"."""
    mean = _numbers(f"{name}.txt")[1::2]
    covariance = _numbers(f"{name}.mat")[1:].reshape(len(mean), len(mean))
    lower, upper = _numbers(f"{name}.bds").reshape(-1, 2).T.copy()
    return BuyInCase(mean.copy(), covariance, lower, upper, float(_tokens(f"{name}.rho")[0]))


# Published by Frangioni and Gentile: the best value and a lower bound.
FRANGIONI_GENTILE = {
    "pard200_a": (185.999197, 185.9805),
    "pard200_b": (207.088097, 207.0649),
    "pard300_a": (266.397069, 266.3687),
    "pard400_a": (358.818631, 358.7767),
}

# Published by Kimura and Waki: the least n·ln RSS + 2d.
KIMURA_WAKI = {
    "servo": 637.1269,
    "autompg": 1559.1679,
    "solarflare_c": 7220.9099,
    "wpbc_time": 977.8207,
    "forestfires63": 3190.6945,
}

# Published by Bertsimas and Cory-Wright: the floor on the return, and the best value at each k.
BERTSIMAS_CORY_WRIGHT = {
    "port2": (0.002435060296, {5: 0.009321205409, 10: 0.004691479008, 20: 0.002382699463}),
    "port3": (0.003209539884, {5: 0.009558870281, 10: 0.004828425850, 20: 0.002466940141}),
    "port4": (0.003596081135, {5: 0.010019821910, 10: 0.005041353513, 20: 0.002556948347}),
}

# Certified by NIST.
LONGLEY = {
    "intercept": -3482258.63459582,
    "GNPDEFL": 15.0618722713733,
    "GNP": -0.0358191792925910,
    "UNEMP": -2.02022980381683,
    "ARMED": -1.03322686717359,
    "POP": -0.0511041056535807,
    "YEAR": 1829.15146461355,
}


class PublishedPortfolios(NamedTuple):
    """Portfolios for a list of target returns. A row of `weights` is 0 where none was published."""

    mean: np.ndarray
    covariance: np.ndarray
    targets: np.ndarray
    weights: np.ndarray


def load_cesarone(k: int) -> PublishedPortfolios:
    """Cesarone, Scozzari and Tardella's portfolios of at most k = 5 or 10 of 476 stocks.

    The moments are those of the first 212 log returns. Held weights are at least 0.01.
    """
    returns = np.diff(np.log(load_prices("sp500_weekly").to_numpy()), axis=0)[:212]
    text = shared_path("data", "portfolio", f"Xi476K{k}_SolVal.txt").read_text()
    rows = [np.array(line.split(), dtype=float) for line in text.splitlines() if line.strip()]
    weights = np.zeros((len(rows), returns.shape[1]))
    for portfolio, row in zip(weights, rows, strict=True):
        held, values = np.split(row[1:], 2)
        portfolio[held.astype(int) - 1] = values
    targets = np.array([row[0] for row in rows])
    return PublishedPortfolios(
        returns.mean(axis=0), np.cov(returns, rowvar=False), targets, weights
    )


def as_downloaded(filename: str) -> Path:
    """The path of a file that is kept as its publisher serves it, such as a yfinance table."""
    return shared_path("data", "as_downloaded", filename)
