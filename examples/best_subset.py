"""
Is the best subset better than a greedy choice?
===============================================

On the training rows it is never worse, and with correlated columns it is often better. Forward
selection cannot take back a column that later ones make redundant. The lasso picks its columns
while it shrinks them, so they fit less well even after a refit. On the diabetes patients, forward
selection misses the best subset at two sizes of eight and the lasso at five, by up to about 3%.
skdash proves each of its eight.

A closer fit to the training rows is no forecast. For new rows, see :doc:`choose_k`.
"""

# %%
import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from sklearn.datasets import load_diabetes
from sklearn.linear_model import lars_path
from sklearn.preprocessing import PolynomialFeatures, scale

from skdash import DashSolver, subset_path

X, y = load_diabetes(return_X_y=True, as_frame=True)
terms = PolynomialFeatures(include_bias=False).set_output(transform="pandas")
X = terms.fit_transform(X).drop(columns="sex^2")

sizes = range(1, 9)
path = subset_path(X, y, sizes, solver=DashSolver(certify=True))
print(path.to_frame()[["status", "features"]].to_string())

# %%
# The two rivals, each with a least-squares fit to the columns that it chooses.

columns, response = scale(X), (y - y.mean()).to_numpy()


def rss(chosen):
    return np.linalg.lstsq(columns[:, chosen], response, rcond=None)[1].item()


forward = []
for _ in sizes:
    others = [j for j in range(X.shape[1]) if j not in forward]
    forward.append(min(others, key=lambda j: rss([*forward, j])))

lasso_subsets = lars_path(columns, response, method="lasso", max_iter=20)[2].T != 0
rivals = pd.DataFrame(
    {
        "forward selection": [rss(forward[:k]) for k in sizes],
        "lasso, refitted": [
            min(rss(held) for held in lasso_subsets if held.sum() == k) for k in sizes
        ],
    },
    index=pd.Index(sizes, name="k"),
)
excess = 100 * (rivals.div(path.rss, axis=0) - 1)
print("\nResidual sum of squares, in % above the best subset's:")
print(excess.to_string(float_format="{:z.2f}".format))

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
ax.axhline(0, color="C0", label="best subset")
excess.plot(ax=ax, style=["C2s--", "C1o--"], title="The best k of 64 columns, and two rivals")
ax.set(xlabel="number of columns, k", ylabel="training RSS above the proved best (%)")
ax.legend()
plt.show()
