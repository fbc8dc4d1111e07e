"""
How do I tune k inside a pipeline?
==================================

As any other parameter of a scikit-learn estimator. Here ``GridSearchCV`` tunes k and the ridge
penalty together with an earlier step: whether to add squares and products of the diabetes
measurements. They do not help, and six of the plain columns win. The score on held-out rows is well
below the folds' here: scores on so few rows vary widely.

If only k and the penalty are to be tuned, ``DashSubsetRegressorCV`` is quicker.
"""

# %%
import pandas as pd
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skdash import DashSubsetRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

pipeline = Pipeline(
    [
        ("terms", PolynomialFeatures(include_bias=False)),
        ("scale", StandardScaler()),  # The ridge penalty depends on the columns' units.
        ("dash", DashSubsetRegressor()),
    ]
).set_output(transform="pandas")
grid = {"terms__degree": [1, 2], "dash__k": [2, 3, 4, 6, 8], "dash__alpha": [0.0, 30.0]}
search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)

print(search.best_params_)
print(search.best_estimator_["dash"].summary())
print(f"\nR^2 on the held-out rows: {search.score(X_test, y_test):.3f}")

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
results = pd.DataFrame(search.cv_results_)
for (degree, alpha), rows in results.groupby(["param_terms__degree", "param_dash__alpha"]):
    style = f"C{degree - 1}o{'-' if alpha else '--'}"
    label = f"degree {degree}, alpha = {alpha:g}"
    ax.plot(rows["param_dash__k"], rows["mean_test_score"], style, label=label)
ax.set(xlabel="number of columns, k", ylabel="cross-validated R²")
ax.legend()
plt.show()
