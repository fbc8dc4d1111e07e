"""Runs OKRidge or L0BnB on one saved problem, in an environment of their own.

    python peer.py NAME PROBLEM.npz RESULT.json

The result has the seconds, and the objective and the bound of ‖y − Xβ‖² + alpha·‖β‖² with at most k
non-zeros. X and y come centred. Each peer is asked for the same absolute gap as skdash, and has
compiled on a small problem first. Nothing here imports skdash.
"""

import json
import sys
import time

import numpy as np


def okridge(X, y, k, alpha, tolerance, limit, known):
    """Its objective leaves out y'y. Its limit does not count its Gram matrix and eigenvalues."""
    from okridge.tree import BNBTree

    relative = tolerance / (y @ y - objective(X, y, known, alpha))
    tree = BNBTree(X, y, lambda2=alpha, gap_tol=relative, max_memory_GB=8)
    _, coef, _, bound, _ = tree.solve(k, gap_tol=relative, time_limit=limit)
    return coef, bound + y @ y


def l0bnb(X, y, k, alpha, tolerance, limit, known, price):
    """It minimises half of the objective plus a price for each column, within a box.

    So its bound, less k prices, bounds the subsets of k within that box. In its favour it starts
    from skdash's answer, and takes the price and the box from that.
    """
    from l0bnb import BNBTree

    box = 1.5 * np.abs(known).max()
    relative = tolerance / (objective(X, y, known, alpha) + 2 * k * price)
    found = BNBTree(X, y).solve(
        price, alpha / 2, box, gap_tol=relative, warm_start=known, time_limit=limit
    )
    coef = found.beta if np.count_nonzero(found.beta) <= k else known
    return coef, 2 * (found.cost * (1 - found.gap) - k * price)


def objective(X, y, coef, alpha):
    return float(np.sum((y - X @ coef) ** 2) + alpha * coef @ coef)


def middle_price(X, y, alpha, known):
    """Between the least that a held column saves and the most that another would, in halves."""
    held = np.flatnonzero(known)
    inverse = np.linalg.inv(X[:, held].T @ X[:, held] + alpha * np.eye(len(held)))
    cross = X[:, held].T @ X
    left = np.einsum("ij,ij->j", X, X) + alpha - np.einsum("ij,ij->j", cross, inverse @ cross)
    gains = np.delete(((y - X @ known) @ X) ** 2, held) / np.delete(left, held)
    return float(np.sqrt(gains.max() * np.min(known[held] ** 2 / inverse.diagonal())) / 2)


def main(name, source, target):
    solver, saved = {"OKRidge": okridge, "L0BnB": l0bnb}[name], np.load(source)
    X, y, known = saved["X"], saved["y"], saved["known"]
    k, alpha, tolerance, limit = (saved[key].item() for key in ("k", "alpha", "tolerance", "limit"))
    options = {"price": middle_price(X, y, alpha, known)} if name == "L0BnB" else {}
    X = np.asfortranarray(X) if name == "L0BnB" else X
    few = np.union1d(np.flatnonzero(known), np.arange(30))
    solver(
        np.array(X[:100, few], order="K"), y[:100], k, alpha, tolerance, 0.5, known[few], **options
    )
    start = time.perf_counter()
    coef, bound = solver(X, y, k, alpha, tolerance, limit, known, **options)
    seconds = time.perf_counter() - start
    result = {"seconds": seconds, "objective": objective(X, y, coef, alpha), "bound": float(bound)}
    with open(target, "w") as file:
        json.dump(result, file)


if __name__ == "__main__":
    main(*sys.argv[1:])
