"""Censored times for `counts_survival`, and a Cox fitter that shares no code with skdash."""

import numpy as np
import pandas as pd
from scipy import linalg, optimize


def censored_times(rng: np.random.Generator, eta: np.ndarray) -> pd.DataFrame:
    """Exponential lives with the log hazard `eta`, of which about three in ten are censored."""
    life, seen = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
    return pd.DataFrame({"time": np.minimum(life, seen), "event": life <= seen})


def efron_deviance(X: np.ndarray, y: pd.DataFrame) -> float:
    """The least of minus twice the log partial likelihood, by BFGS on an orthonormal basis.

    statsmodels' Newton steps diverge on some of these subsets.
    """
    time, event = y["time"].to_numpy(), y["event"].to_numpy(bool)
    basis = linalg.orth(X - X.mean(axis=0)) * np.sqrt(len(X) / event.sum())
    _, when = np.unique(time, return_inverse=True)
    terms, ties = np.sort(when[event]), np.bincount(when, event)
    gone = (np.arange(len(terms)) - np.searchsorted(terms, terms)) / ties[terms]

    def deviance(coef: np.ndarray) -> tuple[float, np.ndarray]:
        eta = basis @ coef
        eta = np.maximum(eta - eta.max(), -600)
        hazards = np.exp(eta)
        at_risk = np.bincount(when, hazards)[::-1].cumsum()[::-1]
        totals = at_risk[terms] - gone * np.bincount(when, hazards * event)[terms]
        cumulative = np.bincount(terms, 1 / totals, len(ties)).cumsum()[when]
        cumulative -= event * np.bincount(terms, gone / totals, len(ties))[when]
        value = np.log(totals).sum() - eta[event].sum()
        return 2 * value, 2 * (hazards * cumulative - event) @ basis

    start = np.zeros(basis.shape[1])
    return float(optimize.minimize(deviance, start, jac=True, options={"gtol": 1e-7}).fun)
