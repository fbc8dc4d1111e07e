"""Predict survival after a heart attack from a few of 14 measurements, and see what that loses.

The data come with scikit-survival, which is in the `dev` extra.
"""

from sklearn.model_selection import train_test_split
from sksurv.datasets import load_whas500

from skdash import DashSubsetCox, DashSubsetCoxIC

X, y = load_whas500()  # The Worcester Heart Attack Study; lenfol is in days, and fstat is death.
X = X.astype(float)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y["fstat"], random_state=0)

few = DashSubsetCoxIC("all")
for model in (DashSubsetCox(k=X.shape[1]), few):
    model.fit(X_train, y_train)
    print(f"{model.support_.sum()} columns: test concordance {model.score(X_test, y_test):.3f}")
print()
print(few.summary())
print()
patients = X_test[few.selected_groups_].head(3)
one_year, three_years = few.predict_survival(patients, [365, 1095]).T
print(patients.assign(alive_at_1_year=one_year, alive_at_3_years=three_years).round(2).to_string())
