"""
How few measurements does a diagnosis need?
===========================================

A tumour of the Wisconsin breast cancer data has 30 measurements. Cross-validation chooses seven of
them, which get 93% of the held-out tumours right. That has a price: a logistic regression on all 30
gets 96% right, and has a lower log loss.
"""

# %%
from matplotlib import pyplot as plt
from sklearn.datasets import load_breast_cancer
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skdash import DashSubsetClassifier, DashSubsetClassifierCV

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, stratify=y, random_state=0)

few = DashSubsetClassifierCV(range(1, 11), alphas="auto").fit(X_train, y_train)
everything = make_pipeline(StandardScaler(), LogisticRegression()).fit(X_train, y_train)
print(few.summary())

# %%
# On held-out tumours
# -------------------
# The curve has the best subset of each size, at the penalty that cross-validation chose.


def held_out_loss(model):
    return log_loss(y_test, model.predict_proba(X_test))


for name, model in {f"{few.k_} columns": few, "all 30 columns": everything}.items():
    print(
        f"{name}: log loss {held_out_loss(model):.3f}, accuracy {model.score(X_test, y_test):.1%}"
    )

sizes = range(1, 11)
models = [DashSubsetClassifier(k, alpha=few.alpha_, standardize=True) for k in sizes]
losses = [held_out_loss(model.fit(X_train, y_train)) for model in models]

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
ax.plot(sizes, losses, "o-", label="best subset")
ax.plot(few.k_, held_out_loss(few), "C3*", markersize=15, label="chosen by cross-validation")
ax.axhline(held_out_loss(everything), color="C1", label="logistic regression on all 30")
ax.set(xlabel="number of columns, k", ylabel="held-out log loss", xticks=sizes, ylim=(0, None))
ax.legend()
plt.show()
