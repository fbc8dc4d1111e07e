"""Run the folds of a cross-validation on a Dask cluster (the `dask` extra).

For a cluster on other machines, pass its scheduler's address to `Client` and leave the rest.
"""

import joblib
from distributed import Client, LocalCluster
from sklearn.datasets import make_regression

from skdash import DashSubsetRegressorCV


def main():
    X, y = make_regression(300, 200, n_informative=5, noise=10.0, random_state=0)
    model = DashSubsetRegressorCV(range(1, 11), rule="one_se", n_jobs=-1)

    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        model.fit(X, y)
    print(model.summary())


# Worker processes import this file, so the guard is needed.
if __name__ == "__main__":
    main()
