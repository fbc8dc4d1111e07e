"""Both estimators fit from an installed package, with none of the extras."""

import sys
from pathlib import Path

import numpy as np
from sklearn.datasets import load_diabetes

import skdash

assert Path(skdash.__file__).is_relative_to(sys.prefix), skdash.__file__

X, y = load_diabetes(return_X_y=True, as_frame=True)
regression = skdash.DashSubsetRegressor(k=3).fit(X, y)
assert list(regression.get_feature_names_out()) == ["bmi", "bp", "s5"]

returns = np.random.default_rng(0).normal(0.001, 0.02, (250, 30))
portfolio = skdash.DashPortfolio(k=5, objective="min_variance").fit(returns)
assert len(portfolio.holdings_) == 5
assert abs(portfolio.weights_.sum() - 1) < 1e-9

print("The installed package fits both estimators.")
