"""
Which measurements predict survival after a heart attack?
=========================================================

In the Worcester Heart Attack Study, BIC chooses a Cox model with 6 of 14 measurements, among them
age, heart failure (chf) and cardiogenic shock (sho). It ranks held-out patients almost as well as
all 14 do, with a concordance of 0.70 against 0.71.

This needs scikit-survival, for its data and its Kaplan-Meier curves:
``pip install scikit-survival``.
"""

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from sklearn.model_selection import train_test_split
from sksurv.datasets import load_whas500
from sksurv.nonparametric import kaplan_meier_estimator

from skdash import DashSubsetCox, DashSubsetCoxIC

X, y = load_whas500()  # In y, lenfol is the days of follow-up, and fstat says who died.
X = X.astype(float)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y["fstat"], random_state=0)

few = DashSubsetCoxIC("all").fit(X_train, y_train)
everything = DashSubsetCox(k=X.shape[1]).fit(X_train, y_train)
print(few.summary(), end="\n\n")
for model in (few, everything):
    print(f"{model.support_.sum()} columns: held-out concordance {model.score(X_test, y_test):.3f}")

# %%
# Predicted and observed survival
# -------------------------------
# The held-out patients are split into thirds by their predicted risk. With some 40 patients in
# each, the observed curves are rough.

thirds = pd.qcut(few.predict(X_test), 3, labels=["low", "middle", "high"])
days = np.linspace(0, 5 * 365, 200)

_, ax = plt.subplots(figsize=(7.5, 4.2), layout="constrained")
for risk, color in zip(thirds.categories, ("C0", "C1", "C3"), strict=True):
    patients, outcomes = X_test[thirds == risk], y_test[thirds == risk]
    predicted = few.predict_survival(patients, days).mean(axis=0)
    times, observed = kaplan_meier_estimator(outcomes["fstat"], outcomes["lenfol"])
    ax.plot(days / 365, predicted, "--", color=color, label=f"{risk} risk: predicted")
    ax.step(times / 365, observed, where="post", color=color, label=f"{risk} risk: observed")
ax.set(xlabel="years since admission", ylabel="share alive", xlim=(0, 5), ylim=(0, 1.02))
ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
plt.show()
