"""Choose among text and numeric columns, each category as a whole.

    python examples/categories.py forestfires.csv

The file is Cortez and Morais's table of 517 forest fires, from the UCI repository, where `month`
and `day` are text. Any CSV file whose last column is the response will do. With no file, it takes
scikit-learn's diabetes patients, with their sex and their decade of life as text.
"""

import sys

import numpy as np
import pandas as pd
from sklearn.datasets import load_diabetes

from skdash import DashSubsetRegressorIC


def load(file):
    if file is None:
        X, y = load_diabetes(return_X_y=True, as_frame=True, scaled=False)
        decade = (X["age"] // 10).map("{:.0f}0s".format)
        return X.assign(age=decade, sex=X["sex"].map({1: "first", 2: "second"})), y
    table = pd.read_csv(file)
    y = table.iloc[:, -1]
    return table.iloc[:, :-1], np.log1p(y) if y.name == "area" else y


def main(file=None):
    X, y = load(file)
    model = DashSubsetRegressorIC("all", criterion="aic", categorical_features="from_dtype")
    print(model.fit(X, y).summary(), end="\n\n")
    table = model.path_.to_frame().assign(aic=model.criterion_)
    print(table[["rss", "aic", "status", "groups"]].round(1).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:2])
