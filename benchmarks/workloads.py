"""The reference cases as fits with default settings.

As a program it serves `benchmarks.speed`: a line of JSON names a suite and a seed, and each `null`
after it asks for the next fit.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import skdash
from benchmarks import books, cases, classification, harness, structure, verify
from skdash.datasets import make_factor_problem
from skdash.exceptions import DataWarning

# The lowest variances on record for the shuffled mandates.
SHUFFLED_BEST = (
    3.211075232e-4,
    6.767731428e-5,
    1.936530531e-4,
    1.988336349e-4,
    2.119123970e-4,
    1.727818554e-4,
    2.555769644e-4,
)


class Workload(NamedTuple):
    """`fit` maps a solver to an answer, and `value` checks an answer and gives its objective."""

    name: str
    best: float
    fit: Callable[[Any], tuple[np.ndarray, Any]]
    value: Callable[..., float]


def _quietly(fit: Callable[..., Any], *data: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # indtrack7 has bad prices
        return fit(*data)


def _fit_regression(X, y, k, solver):
    model = skdash.DashSubsetRegressor(k, solver=solver).fit(X, y)
    return model.coef_, model.intercept_


def regression() -> Iterator[Workload]:
    """reference/regression.csv."""
    for case in cases.regression_reference().itertuples():
        X, y = cases.regression_arrays(case.data)
        value = partial(verify.checked_rss, X, y, k=case.k)
        fit = partial(_fit_regression, X, y, case.k)
        yield Workload(f"{case.data}, k={case.k}", case.best_rss, fit, value)


def _fit_portfolio(kind, settings, method, data, solver):
    fitted = _quietly(getattr(kind(solver=solver, **settings), method), *data)
    return fitted.weights_, fitted.solution_.status


def portfolio_workload(case) -> Workload:
    """A row of reference/portfolio.csv, fitted by the estimator that a user would take."""
    settings = {"k": case.k, "min_weights": case.lower, "max_weights": case.upper}
    kind, method = skdash.DashIndexTracker, "fit"
    if case.objective == "tracking":
        data = cases.load_returns(case.data)
    else:
        kind = skdash.DashPortfolio
        settings |= {"objective": case.objective, "risk_aversion": case.risk_aversion}
        if case.data.startswith("port"):
            method, data = "fit_moments", cases.load_moments(case.data)
        else:
            data = cases.load_returns(case.data)[:1]
    return Workload(
        f"{case.data}, {case.objective}, k={case.k}",
        case.best,
        partial(_fit_portfolio, kind, settings, method, data),
        lambda weights, _: verify.checked_portfolio(case, weights),
    )


def portfolio() -> Iterator[Workload]:
    """reference/portfolio.csv."""
    return map(portfolio_workload, cases.portfolio_reference().itertuples())


def mandate_workload(case, returns, name: str) -> Workload:
    """A row of reference/mandates.csv, on these returns."""
    limits, labels = {}, {ticker: [] for ticker in returns}
    for kind, count in (("sector", case.sectors), ("country", case.countries)):
        for j, ticker in enumerate(returns if count else ()):
            labels[ticker].append(label := f"{kind} {j % count}")
            limits[label] = (1 / count - case.slack, 1 / count + case.slack)
    quantile = case.return_quantile
    floor = None if np.isnan(quantile) else float(returns.mean().quantile(quantile))
    settings = {
        "k": case.k,
        "objective": "min_variance",
        "min_weights": case.lower,
        "max_weights": case.upper,
        "min_return": floor,
        "groups": labels,
        "group_limits": limits,
    }
    fit = partial(_fit_portfolio, skdash.DashPortfolio, settings, "fit", (returns,))
    return Workload(
        name, case.best, fit, lambda weights, _: verify.checked_mandate(returns, settings, weights)
    )


def mandates() -> Iterator[Workload]:
    """reference/mandates.csv."""
    for case in cases.mandate_reference().itertuples():
        name = f"{case.Index}: {case.data}, {case.sectors} sectors, {case.countries} countries"
        yield mandate_workload(case, cases.load_returns(case.data)[0], name)


def shuffled() -> Iterator[Workload]:
    """The mandates with their assets in another order."""
    for case in cases.mandate_reference().assign(best=SHUFFLED_BEST).itertuples():
        returns = cases.load_returns(case.data)[0].sample(frac=1, axis=1, random_state=1000)
        yield mandate_workload(case, returns, f"{case.Index}: {case.data}, shuffled")


def frontier() -> Iterator[Workload]:
    """The frontier of pard200_a, valued by its mean variance."""
    case = cases.load_frangioni_gentile("pard200_a")
    returns = cases.returns_with(case.mean, case.covariance)

    def fit(solver):
        limits = {"min_weights": case.lower, "max_weights": case.upper}
        model = skdash.DashPortfolio(len(case.mean), solver=solver, **limits)
        return (_quietly(skdash.efficient_frontier, model, returns).weights.to_numpy(),)

    def value(points):
        limits = {"lower": case.lower, "upper": case.upper, "budget": 1.0}
        check = partial(verify.checked_objective, case.covariance, 0 * case.mean, **limits)
        return float(np.mean([check(w, len(w)) for w in points]))

    yield Workload("pard200_a", np.nan, fit, value)


def _solve_factor(sigma, mu, k, solver):
    return (skdash.solve(sigma, mu, k, solver=solver, **verify.FACTOR_CONSTRAINTS).x,)


def factor(query: str = "p > 0") -> Iterator[Workload]:
    """The instances of reference/factor.csv that meet a pandas query. A name is a cell's."""
    instances = cases.factor_reference().query(query)
    for (kappa, p, seed), group in instances.groupby(["kappa", "p", "seed"]):
        sigma, mu = make_factor_problem(p, kappa=kappa, seed=seed)
        for k, best in zip(group["k"], group["best"], strict=True):
            value = partial(verify.checked_objective, sigma, mu, k=k, **verify.FACTOR_CONSTRAINTS)
            fit = partial(_solve_factor, sigma, mu, k)
            yield Workload(f"κ={kappa:g}, p={p}, k={k}", best, fit, value)


def _fit_support(kind, X, y, arguments, solver):
    return (kind(solver=solver, **arguments).fit(X, y).support_,)


def groups() -> Iterator[Workload]:
    """reference/groups.csv."""
    for case in cases.groups_reference().itertuples():
        X, y, labels = cases.load_grouped(case.data)
        arguments = {"k": case.k, "feature_groups": labels}
        fit = partial(_fit_support, skdash.DashSubsetRegressor, X, y, arguments)
        yield Workload(f"{case.data}, k={case.k}", case.best_rss, fit, partial(structure.rss, X, y))


def classes() -> Iterator[Workload]:
    """reference/classification.csv."""
    for case in cases.classification_reference().itertuples():
        X, y = cases.load_classes(case.data)
        arguments = {"k": case.k, "alpha": case.alpha}
        fit = partial(_fit_support, skdash.DashSubsetClassifier, X, y, arguments)
        value = partial(classification.objective, X, y, alpha=case.alpha)
        yield Workload(f"{case.data}, k={case.k}, alpha={case.alpha:g}", case.best, fit, value)


def _fit_book(case, solver):
    return (_quietly(case.estimator().set_params(solver=solver).fit, *case.data).weights_,)


def _checked_book(case, weights):
    case.check(weights)
    return case.objective(weights)


def rebalancing() -> Iterator[Workload]:
    """The books of `benchmarks.books`."""
    for case in books.CASES:
        case.estimator()  # It loads the data, which is not to be timed.
        yield Workload(case.name, np.nan, partial(_fit_book, case), partial(_checked_book, case))


SUITES = {
    suite.__name__: suite
    for suite in (
        regression,
        portfolio,
        mandates,
        shuffled,
        factor,
        frontier,
        groups,
        classes,
        rebalancing,
    )
}


def _fitted(workload: Workload, seed: int) -> dict:
    start = time.process_time()
    answer = workload.fit(harness.solver(random_state=seed))
    seconds = time.process_time() - start
    row = {"case": workload.name, "best": workload.best, "objective": workload.value(*answer)}
    return row | {"seconds": seconds, "support": verify.support_text(answer[0])}


def serve() -> None:
    harness.warm_up()
    results: Iterator[dict] = iter(())
    for line in sys.stdin:
        if request := json.loads(line):
            results = map(partial(_fitted, seed=request["seed"]), SUITES[request["suite"]]())
        print(json.dumps(None if request else next(results, None)), flush=True)


if __name__ == "__main__":
    serve()
