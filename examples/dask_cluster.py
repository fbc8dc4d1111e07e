"""
How do I run the folds on a Dask cluster?
=========================================

Set ``n_jobs``, and fit under joblib's Dask back end. The scores are the same as without the
cluster. A fit as small as this one gains nothing by it: a cluster pays when a fold takes seconds.

This needs Dask: ``pip install ".[dask]"``. Its cluster is two workers inside this process. For
one on other machines, pass the scheduler's address to ``Client``.
"""

# %%
import joblib
from distributed import Client, LocalCluster
from matplotlib import pyplot as plt
from sklearn.base import clone
from sklearn.datasets import load_diabetes

from skdash import DashSubsetRegressorCV

X, y = load_diabetes(return_X_y=True, as_frame=True)
alone = DashSubsetRegressorCV(range(1, 11)).fit(X, y)

cluster = LocalCluster(
    n_workers=2,
    threads_per_worker=1,
    processes=False,
    protocol="tcp://",
    host="127.0.0.1",
    dashboard_address=None,
)
with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
    spread = clone(alone).set_params(n_jobs=-1).fit(X, y)
print(spread.summary())

_, ax = plt.subplots(figsize=(7, 4.2), layout="constrained")
for name, model, style in [("without a cluster", alone, "-"), ("on the cluster", spread, "o")]:
    results = model.cv_results_
    ax.plot(results["param_k"], -results["mean_test_score"], style, label=name)
ax.set(xlabel="number of columns, k", ylabel="cross-validated mean squared error")
ax.legend()
plt.show()
