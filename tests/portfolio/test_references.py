"""Published and best-known values on real markets."""

import numpy as np
import pytest

from benchmarks import cases
from skdash.core.settings import DashSolver
from skdash.portfolio import DashIndexTracker, DashPortfolio

pytestmark = pytest.mark.usefixtures("shared")
OR_LIBRARY = [f"port{i}" for i in range(1, 6)]


def default_fit(case):
    bounds = {"min_weights": case.lower, "max_weights": case.upper}
    if case.objective == "tracking":
        return DashIndexTracker(case.k, **bounds).fit(*cases.load_returns(case.data))
    model = DashPortfolio(
        case.k, objective=case.objective, risk_aversion=case.risk_aversion, **bounds
    )
    if case.data in OR_LIBRARY:
        return model.fit_moments(*cases.load_moments(case.data))
    return model.fit(cases.load_returns(case.data)[0])


@pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")
def test_default_fits_reach_the_best_known_values():
    excess = {}
    for case in cases.portfolio_reference().itertuples():
        model = default_fit(case)
        w, held = model.weights_, model.holdings_
        assert len(held) <= case.k and abs(w.sum() - 1) <= 1e-9
        assert case.lower <= held.min() and held.max() <= case.upper
        sigma, mu, c = cases.portfolio_quadratic(case.data, case.objective, case.risk_aversion)
        value = w @ sigma @ w - mu @ w + c
        assert model.solution_.objective == pytest.approx(value, rel=1e-9)
        excess[case.data, case.objective, case.k] = (value - case.best) / abs(case.best)
    misses = {case: share for case, share in excess.items() if share > 1e-6}
    assert len(excess) == 19
    assert len(misses) <= 3 and max(excess.values()) <= 0.02, misses


@pytest.mark.parametrize("name", OR_LIBRARY)
def test_native_proves_minimum_variance(name):
    model = DashPortfolio(10, objective="min_variance", solver=DashSolver(certify=True))
    solution = model.fit_moments(*cases.load_moments(name)).solution_
    best = cases.portfolio_reference().query("data == @name and objective == 'min_variance'")
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(best["best"].item(), rel=1e-6)


@pytest.mark.parametrize("name", OR_LIBRARY)
def test_with_no_limit_portfolios_lie_on_the_published_frontier(name):
    mean, covariance = cases.load_moments(name)
    for target, variance in cases.load_frontier(name).to_numpy()[[*range(0, 2000, 200), -1]]:
        model = DashPortfolio(len(mean), objective="min_variance", min_return=target)
        w = model.fit_moments(mean, covariance).weights_
        # The files have ten decimals, and the last of the mean moves the variance by several.
        assert w @ covariance @ w == pytest.approx(variance, abs=2e-9)
        assert mean @ w >= target - 1e-11


@pytest.mark.parametrize("name", cases.FRANGIONI_GENTILE)
def test_frangioni_and_gentile(name):
    case = cases.load_frangioni_gentile(name)
    model = DashPortfolio(
        len(case.mean),
        objective="min_variance",
        min_weights=case.lower,
        max_weights=case.upper,
        min_return=case.min_return,
    )
    w = model.fit_moments(case.mean, case.covariance).weights_
    best, bound = cases.FRANGIONI_GENTILE[name]
    assert ((w == 0) | ((case.lower <= w) & (w <= case.upper))).all()
    assert case.mean @ w >= case.min_return * (1 - 1e-9) and abs(w.sum() - 1) <= 1e-9
    assert bound <= w @ case.covariance @ w <= best * (1 + 1e-4)


@pytest.mark.parametrize("k", [5, 10])
def test_no_portfolio_of_cesarone_scozzari_and_tardella_is_better(k):
    mean, covariance, _, published = cases.load_cesarone(k)
    excess = {}
    for row in range(0, len(published), 25):
        theirs = published[row]
        if theirs.any():
            # Their weights are printed to six decimals, and so miss the budget by a little.
            target = min(mean @ theirs, mean.max())
            model = DashPortfolio(k, objective="min_variance", min_weights=0.01, min_return=target)
            w = model.fit_moments(mean, covariance).weights_
            assert mean @ w >= target * (1 - 1e-9) and np.count_nonzero(w) <= k
            excess[row] = (w @ covariance @ w) / (theirs @ covariance @ theirs) - 1
    assert len(excess) > 10
    assert not {row: share for row, share in excess.items() if share > 1e-5}
