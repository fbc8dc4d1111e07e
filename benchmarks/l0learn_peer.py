"""Runs L0Learn, as `fastsparsegams` 0.2.0, on one saved path, in an environment of its own.

    python l0learn_peer.py PROBLEM.npz RESULT.json

The result has the processor seconds, as the median of five runs, and every subset on the path.
Nothing here imports skdash.
"""

import json
import sys
import time

import fastsparsegams
import numpy as np
from scipy import sparse


def fit(X, y, loss, K, alpha, folds):
    """Its default algorithm, CD.

    Its logistic objective is half of the deviance plus gamma·‖β‖², so gamma is half of alpha.
    """
    settings = {"max_support_size": K}
    if loss == "logistic":
        settings |= {"loss": "Logistic", "penalty": "L0L2"}
        settings |= {"gamma_min": alpha / 2, "gamma_max": alpha / 2}
    elif alpha:
        raise ValueError("Least squares is compared without a ridge: set alpha to 0.")
    if folds:
        return fastsparsegams.cvfit(X, y, num_folds=folds, **settings)
    return fastsparsegams.fit(X, y, **settings)


def timed_fit(X, y, settings):
    """It rearranges the arrays that it is given, so each run has copies of its own."""
    X, y = X.copy(), y.astype(float)
    start = time.process_time()
    model = fit(X, y, **settings)
    return model, time.process_time() - start


def main(source, target):
    saved = np.load(source)
    settings, y = json.loads(saved["settings"].item()), saved["y"]
    if "X" in saved:
        X = saved["X"]
    else:
        parts = saved["data"], saved["indices"], saved["indptr"]
        X = sparse.csc_matrix(parts, shape=(len(y), len(saved["indptr"]) - 1))
    model, seconds = timed_fit(X, y, settings)
    subsets = [np.flatnonzero(coef).tolist() for coef in model.coeffs[0].toarray().T]
    seconds = np.median([seconds, *(timed_fit(X, y, settings)[1] for _ in range(4))])
    with open(target, "w") as file:
        json.dump({"seconds": float(seconds), "subsets": subsets}, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
