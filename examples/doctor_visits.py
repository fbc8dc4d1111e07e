"""
Which columns predict a count, such as visits to a doctor?
==========================================================

Use a Poisson regression, and choose its size by cross-validation. In the RAND Health Insurance
Experiment a few people make very many visits. BIC takes that spread for signal, and skdash warns of
it. Its many columns fit the training rows better, and predict other people worse than the single
column that cross-validation keeps: an index of chronic disease.
"""

# %%
import warnings

import numpy as np
from matplotlib import pyplot as plt
from sklearn.metrics import d2_tweedie_score
from sklearn.model_selection import GroupShuffleSplit
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.datasets import randhie

from skdash import DashSubsetPoissonCV, DashSubsetPoissonIC

data = randhie.load_pandas()
products = PolynomialFeatures(interaction_only=True, include_bias=False)
X = products.set_output(transform="pandas").fit_transform(data.exog)

# A person has a row for each year, so a run of equal rows stays on one side of the split.
runs = data.exog.diff().ne(0).any(axis=1).cumsum()
train, test = next(GroupShuffleSplit(train_size=0.15, random_state=0).split(X, groups=runs))
X_train, X_test = X.iloc[train], X.iloc[test]
y_train, y_test = data.endog.iloc[train], data.endog.iloc[test]

by_folds = DashSubsetPoissonCV(range(1, 13)).fit(X_train, y_train)
print(by_folds.summary())

with warnings.catch_warnings(record=True) as caught:
    by_bic = DashSubsetPoissonIC(range(1, 31)).fit(X_train, y_train)
for warning in caught:
    print(f"\n{warning.message}")

# %%
# On held-out rows
# ----------------
# D² is the share of the Poisson deviance that a model explains.

path = by_bic.path_
_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
for name, rows, visits in [("training", X_train, y_train), ("held-out", X_test, y_test)]:
    expected = np.exp(rows.to_numpy() @ path.coefs.T + path.intercepts)
    scores = [d2_tweedie_score(visits, column, power=1) for column in expected.T]
    ax.plot(path.ks, scores, ".-", label=f"{name} rows")
for name, model, style in [("cross-validation", by_folds, "--"), ("BIC", by_bic, ":")]:
    print(f"{name}: k = {model.k_}, held-out D^2 {model.score(X_test, y_test):.3f}")
    ax.axvline(model.k_, color="black", linestyle=style, label=f"{name} chooses {model.k_}")
ax.set(xlabel="number of columns, k", ylabel="deviance explained, D²")
ax.legend()
plt.show()
