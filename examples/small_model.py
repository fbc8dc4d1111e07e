"""From a messy table to a small model, its test score beside the lasso's, and its stability.

    python examples/small_model.py table.csv

The last column is the response. Any column may have gaps or text. With no file it takes the World
Bank's fertility rates, as statsmodels ships them: which of the years up to 2000 foretell 2011?
"""

import sys

import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from statsmodels.datasets import fertility

from skdash import DashStabilitySelector, DashSubsetRegressorCV


def load(file):
    if file is not None:
        return pd.read_csv(file)
    rates = fertility.load_pandas().data
    return rates.loc[:, :"2000"].assign(in_2011=rates["2011"])


def main(file=None):
    table = load(file)
    table = table.dropna(subset=table.columns[-1])
    X, y = table.iloc[:, :-1], table.iloc[:, -1]
    X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

    # All that is learnt comes from the training rows, the values that fill the gaps too.
    text = X.columns.difference(X.select_dtypes("number").columns)
    fill = X_train.median(numeric_only=True).to_dict() | dict.fromkeys(text, "unknown")
    X_train, X_test = X_train.fillna(fill), X_test.fillna(fill)
    names = [column for column in text if X_train[column].nunique() > len(X_train) / 2]
    print(f"{len(X)} rows, {X.shape[1]} columns, {X.isna().sum().sum()} gaps; left out: {names}\n")

    model = DashSubsetRegressorCV(alphas="auto", categorical_features="from_dtype", exclude=names)
    print(model.fit(X_train, y_train).summary(), end="\n\n")

    encoder = make_column_transformer(
        (StandardScaler(), make_column_selector(dtype_include="number")),
        (OneHotEncoder(handle_unknown="ignore"), text.difference(names)),
    )
    lasso = make_pipeline(encoder, LassoCV(max_iter=100_000)).fit(X_train, y_train)
    chosen = model.get_feature_names_out()
    print(f"R^2 on the {len(X_test)} test rows:")
    print(f"  skdash {model.score(X_test[chosen], y_test):.3f} with {len(chosen)} columns")
    print(f"  lasso  {lasso.score(X_test, y_test):.3f} with {(lasso[-1].coef_ != 0).sum()}\n")

    # Would other rows have given the same columns?
    print(DashStabilitySelector(model, n_splits=10).fit(X_train, y_train).summary())


if __name__ == "__main__":
    main(*sys.argv[1:2])
