"""Cox's model from its definition, term by term, with a fitter that shares no code with skdash."""

from itertools import combinations

import numpy as np
import pandas as pd


def outcomes(time, event):
    return pd.DataFrame({"time": time, "event": event})


def simulated(rng, n, p, true=2, times=None):
    """Rows whose hazard rises with the first `true` columns, at so many distinct times."""
    X = rng.normal(size=(n, p))
    life, end = rng.exponential(np.exp(-X[:, :true].sum(axis=1))), rng.exponential(3, n)
    time = np.minimum(life, end)
    if times is not None:
        time = np.floor(np.argsort(np.argsort(time)) * times / n)
    return X, outcomes(time, life <= end)


class Definition:
    """Each event is a choice among its risk set, in which its ties count by Efron's fractions."""

    def __init__(self, y, weights=None):
        time, event = np.asarray(y["time"]), np.asarray(y["event"], dtype=bool)
        weights = np.ones(len(time)) if weights is None else weights
        sizes, self.counts, self.chosen = [], [], []
        for when in np.unique(time[event]):
            tied = event & (time == when)
            mean = weights[tied].mean()
            for gone in range(tied.sum()):
                sizes.append(weights / mean * (time >= when) * (1 - tied * gone / tied.sum()))
                self.counts.append(mean)
                self.chosen.append(weights * tied / weights[tied].sum())
        self.counts, self.chosen = np.array(self.counts), np.array(self.chosen)
        with np.errstate(divide="ignore"):
            self.offsets = np.log(sizes)

    def chances(self, eta):
        scores = self.offsets + eta - (self.chosen @ eta)[:, None]
        tops = scores.max(axis=1)
        totals = tops + np.log(np.exp(scores - tops[:, None]).sum(axis=1))
        return np.exp(scores - totals[:, None]), 2 * self.counts @ totals

    def deviance(self, eta):
        return self.chances(eta)[1]

    def derivatives(self, eta, X):
        """Minus half the gradient, and a square root of half the Hessian."""
        chances = self.chances(eta)[0]
        means = chances @ X
        root = np.sqrt(self.counts[:, None] * chances)[:, :, None] * (X - means[:, None])
        return self.counts @ (self.chosen @ X - means), root.reshape(-1, X.shape[1])

    def fit(self, X, alpha=0.0):
        """The least objective that Newton's method finds, and its coefficients."""
        coef, value = np.zeros(X.shape[1]), self.deviance(np.zeros(len(X)))
        X = X - np.median(X, axis=0)
        for _ in range(150 if X.size else 0):
            slope, root = self.derivatives(X @ coef, X)
            slope, hessian = slope - alpha * coef, root.T @ root + alpha * np.eye(len(coef))
            scale = np.sqrt(hessian.diagonal()).clip(min=1e-100)
            step = (
                np.linalg.lstsq(hessian / scale / scale[:, None], slope / scale, 1e-15)[0] / scale
            )
            for share in 0.25 ** np.arange(12):
                trial = coef + share * step
                if (found := self.deviance(X @ trial) + alpha * trial @ trial) < value:
                    break
            else:
                break
            coef, value = trial, found
        return value, coef

    def enumerated(self, X, k, alpha=0.0):
        """The objective of every subset of k columns, least first."""
        subsets = combinations(range(X.shape[1]), k)
        return sorted((self.fit(X[:, list(held)], alpha)[0], held) for held in subsets)
