"""What drives visits to a doctor? Counts from the RAND Health Insurance Experiment."""

import warnings

from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import PolynomialFeatures
from statsmodels.datasets import randhie

from skdash import DashSubsetPoissonCV, DashSubsetPoissonIC

data = randhie.load_pandas()
products = PolynomialFeatures(interaction_only=True, include_bias=False)
X = products.set_output(transform="pandas").fit_transform(data.exog)
X_train, X_test, y_train, y_test = train_test_split(X, data.endog, train_size=3000, random_state=0)

# A few people make very many visits, which a criterion takes for signal.
with warnings.catch_warnings(record=True) as caught:
    by_criterion = DashSubsetPoissonIC(range(1, 31)).fit(X_train, y_train)
for warning in caught:
    print(warning.message)

by_folds = DashSubsetPoissonCV(range(1, 13)).fit(X_train, y_train)
everything = PoissonRegressor(alpha=1e-6, solver="newton-cholesky").fit(X_train, y_train)
print()
for name, model in (("all", everything), ("BIC", by_criterion), ("cross-validation", by_folds)):
    print(f"{name}: {(model.coef_ != 0).sum()} columns, test D^2 {model.score(X_test, y_test):.3f}")
print()
print(by_folds.summary())
