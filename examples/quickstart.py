"""Both estimators on real data, with no network: pip install ".[examples]" """

from skfolio.datasets import load_sp500_dataset
from sklearn.datasets import load_diabetes

from skdash import DashPortfolio, DashSubsetRegressor

X, y = load_diabetes(return_X_y=True, as_frame=True)
regression = DashSubsetRegressor(k=4).fit(X, y)
print("The 4 of 10 measurements that best predict the progress of diabetes\n")
print(regression.summary())

returns = load_sp500_dataset().loc["2015":].pct_change()
portfolio = DashPortfolio(k=5, objective="min_variance", covariance_estimator="auto").fit(returns)
print("\nThe 5 of 20 stocks with the least variance together\n")
print(portfolio.summary())
