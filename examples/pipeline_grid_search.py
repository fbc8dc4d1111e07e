"""Pick a few of the 65 linear, square and product terms of the diabetes data, in a pipeline."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skdash import DashSubsetRegressor


def main():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

    pipeline = Pipeline(
        [
            ("terms", PolynomialFeatures(2, include_bias=False)),
            ("scale", StandardScaler()),  # The ridge penalty depends on the columns' units.
            ("dash", DashSubsetRegressor()),
        ]
    ).set_output(transform="pandas")
    grid = {"dash__k": [2, 4, 6, 8], "dash__alpha": [0.0, 30.0]}
    search = GridSearchCV(pipeline, grid, cv=3).fit(X_train, y_train)

    print(search.best_estimator_["dash"].summary())
    print(f"\nR^2 on the test rows: {search.score(X_test, y_test):.3f}")


if __name__ == "__main__":
    main()
