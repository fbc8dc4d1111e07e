"""
What do a few columns, or a few stocks, give up?
================================================

On patients that neither model saw, 7 columns predict the progress of diabetes about as well as the
lasso's 17. And 5 stocks chosen for low risk on 2015-2019 were less volatile in 2020-2022 than equal
weights in all 20, though they earned less.

The data ship with scikit-learn and skfolio: ``pip install ".[examples]"``.
"""

# %%
# A regression
# ------------
# The candidates are 10 measurements, with their squares and products. ``alphas="auto"`` chooses
# the number of columns and their shrinkage by cross-validation on the training rows.

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from skfolio.datasets import load_sp500_dataset
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, lasso_path
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skdash import DashPortfolio, DashSubsetRegressorCV, read_returns

X, y = load_diabetes(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)
terms = make_pipeline(PolynomialFeatures(include_bias=False), StandardScaler())
terms.set_output(transform="pandas").fit(X_train)
# The square of a column with two values only repeats it.
X_train, X_test = (terms.transform(rows).drop(columns="sex^2") for rows in (X_train, X_test))

subset = DashSubsetRegressorCV(alphas="auto").fit(X_train, y_train)
lasso = LassoCV(max_iter=20_000).fit(X_train, y_train)

print(f"Predicting the progress of diabetes from {X_train.shape[1]} columns.")
print("skdash chooses:", ", ".join(subset.get_feature_names_out()))
print(f"Root mean squared error on {len(y_test)} held-out patients:")
chosen = {}
for name, model in {"skdash": subset, "LassoCV": lasso}.items():
    size, error = (model.coef_ != 0).sum(), root_mean_squared_error(y_test, model.predict(X_test))
    chosen[name] = size, error
    print(f"  {name:8} {error:.1f} with {size} columns")

# %%
# A portfolio
# -----------
# ``covariance_estimator="auto"`` takes risk from a factor model. The weights are fitted once, and
# kept constant through the later years, before costs.

returns = read_returns(load_sp500_dataset())
past, later = returns.loc["2015":"2019"], returns.loc["2020":"2022"]

portfolio = DashPortfolio(k=5, objective="min_variance", covariance_estimator="auto").fit(past)
earned = pd.DataFrame(
    {"skdash, 5 stocks": portfolio.predict(later), "equal weights, all 20": later.mean(axis=1)}
)

print("\nThe 5 of 20 stocks with the least variance together, on 2015-2019.")
holdings = ", ".join(f"{ticker} {weight:.0%}" for ticker, weight in portfolio.holdings_.items())
print(f"skdash chooses: {holdings} ({portfolio.solution_.status})")
print("In 2020-2022:")
for name, daily in earned.items():
    volatility, wealth = daily.std() * 252**0.5, (1 + daily).prod()
    print(f"  {name:22} volatility {volatility:.1%} a year, and 1 grows to {wealth:.2f}")

# %%
# Both, on data that the fits never saw
# -------------------------------------
# Each curve on the left is a path of models, and its star is the one that cross-validation chose.
# The lasso's path is the better one at most sizes. This is one split of a small table, though, so
# differences of a point or so are noise.

lasso_coefs = lasso_path(X_train, y_train - y_train.mean(), eps=0.03)[1].T
paths = {
    "skdash": (subset.path_.coefs, subset.path_.intercepts),
    "LassoCV": (lasso_coefs, y_train.mean()),
}

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
for (name, (coefs, intercepts)), color in zip(paths.items(), ("C0", "C1"), strict=True):
    predictions = X_test.to_numpy() @ coefs.T + intercepts
    errors = pd.Series([root_mean_squared_error(y_test, column) for column in predictions.T])
    # The lasso has many models of each size, and the least shrunk is drawn.
    by_size = errors.groupby(np.count_nonzero(coefs, axis=1)).last().loc[1:20]
    left.plot(by_size, ".-", color=color, label=f"{name}: chooses {chosen[name][0]}")
    left.plot(*chosen[name], "*", color=color, markersize=17, markeredgecolor="black", zorder=3)
left.set(title="Diabetes: a few of 64 columns", xticks=[1, 5, 10, 15, 20])
left.set(xlabel="number of columns", ylabel="held-out root mean squared error")
left.legend()

for (name, daily), color in zip(earned.items(), ("C0", "C1"), strict=True):
    recent = 100 * 252**0.5 * daily.rolling(42).std()
    right.plot(recent, color=color, label=f"{name}: {daily.std() * 252**0.5:.0%} overall")
right.set(title="Least variance: fitted on 2015-2019, held later", ylim=(0, None))
right.set(xlabel="date", ylabel="two-month volatility (% a year)")
right.set_xticks(pd.date_range("2020", "2023", freq="YS"), range(2020, 2024))
right.legend()

figure.savefig("quickstart.png", dpi=120)
print("\nThe picture is saved as quickstart.png.")
