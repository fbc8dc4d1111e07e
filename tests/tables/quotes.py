"""Random bars, as a vendor would quote them."""

import io
from functools import cache

import numpy as np
import pandas as pd

from skdash import read_returns


@cache
def working_days(n):
    """Kept, as pandas makes them one at a time."""
    return pd.bdate_range("2015-01-05", periods=n)


def bars(n, seed=0, night=0.3):
    """Days of 20 trades, to the cent. `night` is the size of a night's move over a day's."""
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(0.005, 0.025) * rng.lognormal(0, 0.3, (n, 1)) * np.r_[night, [0.22] * 20]
    path = rng.uniform(20, 300) * np.exp(np.cumsum(rng.normal(0, sizes))).reshape(n, -1)
    columns = {"open": path[:, 0], "high": path.max(axis=1), "low": path.min(axis=1)}
    columns |= {"close": path[:, -1], "volume": rng.lognormal(12, 0.4, n).round()}
    return pd.DataFrame(columns, working_days(n).rename("Date")).round(2)


def changes(prices):
    return (prices / prices.shift() - 1).iloc[1:]


def random_names(rng, count):
    letters = list(rng.choice(["bcfgjkqxz", "BCFGJKQXZ", "бгджзклпф"]))
    return [f"{''.join(name)}{i}" for i, name in enumerate(rng.choice(letters, (count, 4)))]


def read(saved, **options):
    buffer = io.BytesIO(saved) if isinstance(saved, bytes) else io.StringIO(saved)
    return read_returns(buffer, **options)
