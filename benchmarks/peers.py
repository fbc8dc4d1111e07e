"""The other tools, each on one thread. They are imported where used: ``pip install ".[bench]"``."""

import json
import os
import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import daqp
import numpy as np
from sklearn.linear_model import OrthogonalMatchingPursuit

from benchmarks import cases
from benchmarks.harness import ONE_THREAD, timed


def run_script(
    python: Path,
    script: Path,
    arrays: dict[str, Any],
    *arguments: str,
    environment: dict[str, str] | None = None,
) -> Any:
    """The result of a peer that needs an environment of its own, whose Python this is.

    The script is given the arguments, an .npz file of the arrays, and a JSON file to write.
    `environment` has further environment variables.
    """
    with tempfile.TemporaryDirectory() as folder:
        source, target = Path(folder, "problem.npz"), Path(folder, "result.json")
        np.savez(source, **arrays)
        command = [python, "-P", script, *arguments, source, target]
        variables = os.environ | ONE_THREAD | (environment or {})
        subprocess.run(command, env=variables, check=True, stdout=subprocess.DEVNULL)
        return json.loads(target.read_text())


def standardised(X: np.ndarray) -> np.ndarray:
    """A copy of X with columns of mean 0 and variance 1."""
    return (X - X.mean(axis=0)) / X.std(axis=0)


def abess_fit(X: np.ndarray, y: np.ndarray, sizes, **settings):
    """abess's least squares. Of several sizes it keeps the best by its criterion."""
    from abess import LinearRegression

    return LinearRegression(support_size=list(sizes), thread=1, **settings).fit(X, y)


def abess_magnified(X: np.ndarray, y: np.ndarray, sizes, **settings) -> np.ndarray:
    """abess's coefficients with y scaled up: it reaches a lower RSS when y's numbers are large."""
    scale = 1e3 / y.std()
    return abess_fit(X, scale * (y - y.mean()), sizes, **settings).coef_ / scale


def abess_variants(X: np.ndarray, y: np.ndarray, k: int) -> list[np.ndarray]:
    """abess's coefficients for k alone and for a path up to k, each in three ways.

    Those are the raw data, standardised columns with y magnified, and that with a wider search.
    """
    Z, wider = standardised(X), {"exchange_num": k, "max_iter": 100, "important_search": 0}
    found = []
    for sizes in ([k], range(1, k + 1)):
        found.append(abess_fit(X, y, sizes, ic_type="loss").coef_)
        found += [abess_magnified(Z, y, sizes, ic_type="loss", **more) for more in ({}, wider)]
    return found


def omp_fit(X: np.ndarray, y: np.ndarray, k: int) -> OrthogonalMatchingPursuit:
    """scikit-learn's orthogonal matching pursuit. X should be standardised."""
    return OrthogonalMatchingPursuit(n_nonzero_coefs=k).fit(X, y)


def _returns_for(data: str, objective: str) -> np.ndarray:
    """Returns whose sample moments are those of a reference portfolio."""
    if data.startswith("port"):
        return cases.returns_with(*cases.load_moments(data))
    returns, index = cases.load_returns(data)
    # With a budget of 1, the tracking variance is the variance of the returns above the index's.
    return (returns.sub(index, axis=0) if objective == "tracking" else returns).to_numpy()


def skfolio_scip(case, time_limit: float) -> tuple[np.ndarray | None, float, bool]:
    """skfolio's `MeanRisk` with SCIP on a row of the portfolio reference.

    Returns the weights (None if it found none), the seconds that `fit` took, and whether SCIP
    proved them. It keeps skfolio's own scaling and tolerance for feasibility, and stops at
    skdash's default gap, which is looser than skfolio's.
    """
    from skfolio.exceptions import OptimizationError
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    utility = case.objective == "utility"
    model = MeanRisk(
        ObjectiveFunction.MAXIMIZE_UTILITY if utility else ObjectiveFunction.MINIMIZE_RISK,
        risk_aversion=case.risk_aversion,
        cardinality=int(case.k),
        min_weights=float(case.lower),
        max_weights=float(case.upper),
        solver="SCIP",
        solver_params={"numerics/feastol": 1e-8, "limits/gap": 1e-6, "limits/time": time_limit},
        save_problem=True,
    )
    returns = _returns_for(case.data, case.objective)

    def fit() -> np.ndarray | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                return model.fit(returns).weights_
            except OptimizationError:
                return None

    weights, seconds = timed(fit)
    status = None if weights is None else model.problem_.solver_stats.extra_stats["scip_status"]
    return weights, seconds, status in ("optimal", "gaplimit")


def polished(sigma, mu, weights, k, lower, upper) -> np.ndarray:
    """The best weights, summing to 1, on a peer's k largest: its tolerances then do not count."""
    held = np.argsort(-np.abs(weights), kind="stable")[:k]
    block = sigma[np.ix_(held, held)]
    scale = float(np.median(block.diagonal()))
    found, _, status, _ = daqp.solve(
        2 * block / scale,
        -mu[held] / scale,
        np.ones((1, k)),
        np.r_[np.full(k, float(upper)), 1.0],
        np.r_[np.full(k, float(lower)), 1.0],
        np.r_[np.zeros(k), 5].astype(np.intc),  # 5 is an equality
        primal_tol=1e-12,
    )
    if status < 1:
        raise RuntimeError(f"DAQP could not solve the peer's support (status {status}).")
    x = np.zeros(len(mu))
    x[held] = np.clip(found, lower, upper)
    return x
