"""
How many columns should a model have?
=====================================

Let cross-validation choose, if the model is to predict. An information criterion needs no folds,
and BIC favours a short list. On the diabetes patients, both choose six of the ten columns. The
curves fall steeply at first, and differ little from four columns to seven, so the exact choice
matters little.
"""

# %%
# By cross-validation
# -------------------
# ``alphas="auto"`` tries several ridge penalties with each size: there is a curve for each.

from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from skdash import DashSubsetRegressorCV, DashSubsetRegressorIC, plotting

X, y = load_diabetes(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

by_folds = DashSubsetRegressorCV(alphas="auto").fit(X_train, y_train)
print(by_folds.summary())
plotting.plot_cv(by_folds)

# %%
# By BIC
# ------
# The path on the right has the coefficients of the best subset of each size.

by_bic = DashSubsetRegressorIC(criterion="bic").fit(X_train, y_train)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
plotting.plot_criterion(by_bic, ax=left)
plotting.plot_path(by_bic, ax=right)

# %%
# On rows that neither saw
# ------------------------

for name, model in {"cross-validation": by_folds, "BIC": by_bic}.items():
    print(f"{name}: {model.k_} columns, held-out R^2 {model.score(X_test, y_test):.3f}")
plt.show()
