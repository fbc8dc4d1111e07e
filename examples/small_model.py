"""
How do I get from a messy table to a small model?
=================================================

Fill the gaps from the training rows, leave out the identifiers, and pass the rest as it is: text
columns need no encoding, and numbers no scaling. The table here has the World Bank's fertility
rates, and the task is to predict each country's rate in 2011 from the years up to 2000. Two columns
predict the held-out countries almost as well as the lasso's seven.

For a table of your own, whose last column is the response, run
``python examples/small_model.py table.csv``.
"""

# %%
import sys

import pandas as pd
from matplotlib import pyplot as plt
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LassoCV
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from statsmodels.datasets import fertility

from skdash import DashSubsetRegressorCV

if sys.argv[1:]:
    table = pd.read_csv(sys.argv[1])
else:
    rates = fertility.load_pandas().data
    table = rates.loc[:, :"2000"].assign(**{"births per woman in 2011": rates["2011"]})

table = table.dropna(subset=table.columns[-1])
X, y = table.iloc[:, :-1], table.iloc[:, -1]
X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=0)

text = X.columns.difference(X.select_dtypes("number").columns)
fill = X_train.median(numeric_only=True).to_dict() | dict.fromkeys(text, "unknown")
X_train, X_test = X_train.fillna(fill), X_test.fillna(fill)
identifiers = [column for column in text if X_train[column].nunique() > len(X_train) / 2]
print(f"{len(X)} rows, {X.shape[1]} columns, {X.isna().sum().sum()} gaps; left out: {identifiers}")

model = DashSubsetRegressorCV(alphas="auto", categorical_features="from_dtype", exclude=identifiers)
print(model.fit(X_train, y_train).summary())

# %%
# Beside the lasso, on held-out rows
# ----------------------------------
# To predict, skdash needs only the columns that it chose.

encoder = make_column_transformer(
    (StandardScaler(), make_column_selector(dtype_include="number")),
    (OneHotEncoder(handle_unknown="ignore"), text.difference(identifiers)),
)
lasso = make_pipeline(encoder, LassoCV(max_iter=100_000)).fit(X_train, y_train)
chosen = model.get_feature_names_out()

_, ax = plt.subplots(figsize=(7, 4.6), layout="constrained")
for name, fitted, rows, size, marker in [
    ("skdash", model, X_test[chosen], len(chosen), "o"),
    ("lasso", lasso, X_test, (lasso[-1].coef_ != 0).sum(), "x"),
]:
    label = f"{name}: {size} columns, held-out R^2 {fitted.score(rows, y_test):.3f}"
    print(label)
    ax.plot(y_test, fitted.predict(rows), marker, markersize=5, label=label.replace("^2", "²"))
ax.axline((y.mean(), y.mean()), slope=1, color="0.6", linewidth=1, zorder=0)
ax.set(xlabel=f"observed: {y.name}", ylabel="predicted")
ax.legend()
plt.show()
