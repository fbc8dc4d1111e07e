"""An index's weights, active limits and given moments with the other terms, against enumeration."""

import numpy as np
import pandas as pd
import pytest

from skdash import DashIndexTracker, DashPortfolio, DashSolver, FactorCovariance
from skdash.exceptions import InfeasibleError
from tests.draws import batches, check_each
from tests.portfolio.trading_oracle import Book, random_rebalancing
from tests.proofs import prove

pytestmark = pytest.mark.filterwarnings("ignore::skdash.exceptions.DataWarning")


class ActiveBook(Book):
    """Each active limit is a row of its own, where skdash makes bounds and forced holdings."""

    def rows(self):
        yield from super().rows()
        b, sums = self["benchmark_weights"], []
        if self["max_active_weight"] is not None:
            most = np.full(self.p, self["max_active_weight"])
            sums += [(a, -m, m) for a, m in zip(np.eye(self.p), most, strict=True) if m < np.inf]
        for group, ends in (self["active_group_limits"] or {}).items():
            sums.append((1.0 * (np.array(self["groups"]) == group), *ends))
        for factor, ends in (self["active_exposure_limits"] or {}).items():
            sums.append((self["exposures"][:, factor], *ends))
        for a, *ends in sums:
            yield a, *(None if end is None else end + a @ b for end in ends)


def random_tracking(seed):
    """A rebalancing of `random_rebalancing` with the new terms. One in six has no index."""
    X, _, arguments = random_rebalancing(seed, p=4 + seed % 2)
    rng, p, unit = np.random.default_rng([20, seed]), X.shape[1], X.std()

    def maybe(chance, value):
        return value if rng.random() < chance else None

    for name in ("risk_free_rate", "max_tracking_error"):
        arguments.pop(name, None)
    # Half of the limits go, or few draws would be feasible.
    for name in ("max_volatility", "max_turnover", "max_trades", "min_return", "exposure_limits"):
        arguments[name] = maybe(0.5, arguments.get(name))
    bounded = arguments.get("max_weights", 1.0) is not None
    objectives = ["min_tracking_error", "utility", "utility", "max_return"][: 4 if bounded else 1]
    arguments |= {
        "objective": "min_variance" if seed % 6 == 5 else str(rng.choice(objectives)),
        "risk_aversion": rng.choice([0.3, 3, 30]) / unit,
        "cost_aversion": maybe(0.7, unit * rng.choice([0.1, 1, 10])),
    }
    y = None
    if arguments["objective"] != "min_variance":
        b = rng.dirichlet(np.full(p, rng.choice([0.5, 3])))
        b = b if (budget := arguments.get("budget")) is None else b + (budget - 1) / p
        by_name = np.where(rng.random(p) < 0.7, rng.uniform(0.05, 0.4, p), np.inf)
        y = X @ b
        arguments |= {
            "benchmark_weights": b,
            "max_active_weight": maybe(0.6, by_name if seed % 3 else rng.uniform(0.15, 0.35)),
            "active_group_limits": maybe(0.4, {1: (-rng.uniform(0, 0.1), maybe(0.7, 0.03))}),
            "active_exposure_limits": maybe(0.4, {0: (maybe(0.7, -0.1), rng.uniform(0, 0.2))}),
            "max_tracking_error": maybe(0.25, unit * rng.uniform(0.1, 0.6)),
        }
    kept = ("budget", "min_weights", "max_weights")  # None has a meaning of its own for these.
    return X, y, {name: v for name, v in arguments.items() if v is not None or name in kept}


def vendors_model(X, rng):
    """The sample covariance as correlated factors, one of them redundant, in a shuffled order."""
    covariance, p = np.cov(X.T), X.shape[1]
    specific = max(np.linalg.eigvalsh(covariance)[0], 0) * rng.uniform(0, 0.9, p)
    loadings = rng.normal(size=(p, p + 1)) * 10.0 ** rng.integers(-1, 2, p + 1)
    inverse, names = np.linalg.pinv(loadings), pd.Index([f"f{i}" for i in range(p + 1)])
    factors = pd.DataFrame(inverse @ (covariance - np.diag(specific)) @ inverse.T, names, names)
    return FactorCovariance(
        pd.DataFrame(loadings, columns=names),
        pd.Series(specific).iloc[rng.permutation(p)],
        factors.iloc[rng.permutation(p + 1), rng.permutation(p + 1)],
    )


def fitted(book, arguments, seed):
    """From the returns, from given moments beside other returns, or from the moments alone."""
    kind = DashPortfolio if book.y is None else DashIndexTracker
    model = kind(**arguments, solver=DashSolver(effort=seed % 2))
    rng, mean = np.random.default_rng(seed), book.X.mean(axis=0)
    way, risk = rng.integers(3), vendors_model(book.X, rng)
    if way == 0:
        return model.fit(book.X)
    if way == 1:
        noise = rng.normal(0, 0.01, (9, book.p))
        return model.set_params(expected_returns=mean, covariance=risk).fit(noise)
    return model.fit_moments(mean, risk)


def check(seed):
    X, y, arguments = random_tracking(seed)
    book = ActiveBook(X, y, arguments)
    if (best := book.best()) == np.inf:
        with pytest.raises(InfeasibleError):
            fitted(book, arguments, seed)
        return
    power = 2 if book["objective"].startswith("min") else 1
    near = pytest.approx(best, rel=2e-6, abs=1e-8 * X.std() ** power)
    model = fitted(book, arguments, seed)
    weights, solution = model.weights_, model.solution_
    assert book.violations(weights) == []
    assert (book.objective(weights), solution.objective, solution.lower_bound) == (near,) * 3
    assert solution.status == "optimal"
    if y is not None:
        assert model.active_weights_.tolist() == (weights - book["benchmark_weights"]).tolist()
        error = (X @ weights - y).std(ddof=1)
        assert model.tracking_error_ == pytest.approx(error, abs=1e-6 * X.std())

    # With no answer from the search, a branch that is wrongly dropped shows.
    if (problem := model._record.problem()).risk is None:
        for backend in ["native", *{0: ["scip"], 1: ["gurobi"]}.get(seed % 5, [])]:
            x, bound = prove(backend, problem)
            assert book.violations(x) == []
            assert (book.objective(x), bound) == (near, near)


@pytest.mark.parametrize("seeds", batches(80), ids=str)
def test_the_new_terms_with_the_old_agree_with_enumeration(seeds):
    check_each(check, seeds)


def test_scip_alone_ends_where_the_tracking_variance_is_far_below_the_indexs():
    check(1125)
