"""Record what a release promises: pickles of its fitted objects, their outputs, its signatures.

Run it once for each release, with that release on the path:

    python tests/released/record.py tests/released/v2

`test_released.py` then holds every later version to the record. Format version 1 is 837bdfd, and
version 2 is 501e05e.
"""

import inspect
import json
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from sklearn.covariance import LedoitWolf

import skdash

ON_ROWS = ("predict", "predict_proba", "predict_log_proba", "decision_function", "transform")
METHODS = (*ON_ROWS, "get_support", "get_feature_names_out", "to_frame", "explain")


def tables():
    """Returns that also serve as features, and a target or index."""
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2020-01-01", periods=40)
    X = pd.DataFrame(rng.normal(0.002, 0.02, (40, 8)), dates, list("abcdefgh"))
    return X, 0.5 * X["a"] + 0.3 * X["d"] + 0.2 * X["f"] + rng.normal(0, 0.002, 40)


def data_for(name):
    """The X and y of a stored object, by the words in its name."""
    X, y = tables()
    if "responses" in name:
        y = pd.DataFrame({"first": y, "second": X["b"] - X["d"] + y.to_numpy()[::-1]})
    if "classifier" in name:
        labels = ["low", "middle", "high"] if "multinomial" in name else ["down", "up"]
        y = pd.qcut(y + 0.5 * y.to_numpy()[::-1], len(labels), labels=labels).astype(object)
    if "categories" in name:
        X = X.assign(a=np.where(X["a"] > 0, "rise", "fall"), h=np.arange(len(X)) % 3)
    return X, y


def estimators_of_version_2():
    """Classifiers, groups, categories and trading terms, not yet fitted."""
    groups = {"feature_groups": {"ab": ["a", "b"], "efg": ["e", "f", "g"]}}
    categories = {"categorical_features": ["a", "h"]}
    book = {"previous_weights": {"b": 0.5, "c": 0.3, "d": 0.2}, "transaction_costs": 0.001}
    short = {"min_weights": -0.4, "max_leverage": 1.5, "max_short": 0.2, "min_position": 0.05}
    beta = pd.DataFrame({"beta": np.linspace(0.6, 1.3, 8)}, list("abcdefgh"))
    return {
        "classifier": skdash.DashSubsetClassifier(2, alpha=1e-4, n_best=2, class_weight="balanced"),
        "classifier_cv": skdash.DashSubsetClassifierCV([1, 2], alphas=(1e-4, 1e-3), cv=2),
        "classifier_ic": skdash.DashSubsetClassifierIC([1, 2, 3]),
        "classifier_multinomial": skdash.DashSubsetClassifier(2, alpha=1e-4),
        "classifier_categories": skdash.DashSubsetClassifier(2, alpha=0.1, **categories),
        "regressor_groups": skdash.DashSubsetRegressor(2, n_best=2, **groups),
        "regressor_groups_cv": skdash.DashSubsetRegressorCV([1, 2, 3], cv=2, **groups),
        "regressor_requires": skdash.DashSubsetRegressor(3, requires={"a": ["b"]}),
        "regressor_categories": skdash.DashSubsetRegressor(3, **categories),
        "regressor_categories_ic": skdash.DashSubsetRegressorIC("all", **categories),
        "regressor_responses": skdash.DashSubsetRegressor(3, alpha=1e-4),
        "portfolio_trading": skdash.DashPortfolio(
            3, risk_aversion=5.0, holding_periods=10, max_turnover=0.8, max_trades=3, **book
        ),
        "portfolio_short": skdash.DashPortfolio(
            4, exposures=beta, exposure_limits={"beta": (0.9, 1.0)}, min_assets=2, **short
        ),
        "portfolio_ceiling": skdash.DashPortfolio(3, objective="max_return", max_volatility=0.012),
        "portfolio_sharpe_trading": skdash.DashPortfolio(3, objective="max_sharpe", **book),
        "portfolio_trading_cv": skdash.DashPortfolioCV([2, 3], cv=2, **book),
        "tracker_trading": skdash.DashIndexTracker(
            3, objective="max_return", max_tracking_error=0.01, **book
        ),
    }


def objects_of_version_2(X, y):
    estimators = estimators_of_version_2()
    objects = {name: estimator.fit(*data_for(name)) for name, estimator in estimators.items()}
    trading, windows = estimators["portfolio_trading"], {"train_size": 20, "test_size": 5}
    return objects | {
        "path_groups": skdash.subset_path(X, y, [1, 2], feature_groups=list("xxyyzzww")),
        "path_responses": skdash.subset_path(*data_for("path_responses"), [1, 2]),
        "backtest_costs": skdash.walk_forward(trading, X, y, drift=True, **windows),
        "frontier_trading": skdash.efficient_frontier(trading, X, 3),
        "skfolio": skdash.interop.SkfolioOptimizer(trading).fit(X),
    }


def objects_of_version_1(X, y):
    sigma, mu, portfolio = X.cov().to_numpy(), X.mean().to_numpy(), skdash.DashPortfolio(3)
    sectors = {"groups": list("xxxxyyyy"), "group_limits": {"x": (0.2, 0.6)}}
    return {
        "regressor": skdash.DashSubsetRegressor(3, n_best=2, solver=skdash.DashSolver()).fit(X, y),
        "regressor_cv": skdash.DashSubsetRegressorCV([2, 3, 4], cv=2).fit(X, y),
        "regressor_ic": skdash.DashSubsetRegressorIC([2, 3, 4, 5]).fit(X, y),
        "path": skdash.subset_path(X, y, [1, 2, 3]),
        "portfolio": skdash.DashPortfolio(3, risk_aversion=5.0, **sectors).fit(X),
        "portfolio_wide": skdash.DashPortfolio(3, objective="min_variance").fit(X.iloc[:6]),
        "portfolio_sharpe": skdash.DashPortfolio(
            3, objective="max_sharpe", covariance_estimator=LedoitWolf()
        ).fit(X),
        "portfolio_cv": skdash.DashPortfolioCV([2, 3], cv=2).fit(X),
        "tracker": skdash.DashIndexTracker(3).fit(X, y),
        "backtest": skdash.walk_forward(portfolio, X, y, train_size=20, test_size=10),
        "frontier": skdash.efficient_frontier(portfolio, X, 4),
        "solver": skdash.DashSolver(effort=2.0, certify=True),
        "solution": skdash.solve(sigma, mu, 3, lower=0.0, budget=1.0),
        "filter": skdash.frank_wolfe_filter(sigma, mu, 2, budget=1.0),
        "relaxation": skdash.relaxation(sigma, mu, np.full(8, 0.25), "auto", budget=1.0),
        "factors": skdash.FactorCovariance(X.to_numpy()[:2].T, 0.01),
    }


def plain(value):
    """A value as JSON: tables by column, and objects by their public attributes."""
    if isinstance(value, pd.DataFrame):
        return {"index": plain(value.index)} | {str(c): plain(v.array) for c, v in value.items()}
    if isinstance(value, pd.Series):
        return {"index": plain(value.index), "values": plain(value.array)}
    if type(value).__module__.startswith("skfolio"):
        return {"weights": plain(value.weights), "returns": plain(value.returns)}
    if isinstance(value, dict):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, str | int | float | None):
        return value
    if np.iterable(value):
        return [plain(entry) for entry in value]
    if type(value).__module__.startswith("skdash"):
        properties = inspect.getmembers(type(value), lambda member: isinstance(member, property))
        names = [*vars(value), *(name for name, _ in properties)]
        return {name: plain(getattr(value, name)) for name in names if not name.startswith("_")}
    return str(value)


def outputs(stored, X, y):
    """An object's public attributes, and what its methods return."""
    found = plain(stored)
    for name in filter(lambda name: hasattr(stored, name), METHODS):
        arguments = [X] if name in ON_ROWS else []
        found[f"{name}()"] = plain(getattr(stored, name)(*arguments))
    if hasattr(stored, "score"):
        found["score()"] = stored.score(X, y)
    if hasattr(stored, "wealth"):
        found["summary()"] = plain(stored.summary())
    return found


def signatures():
    """Each public function's, class's and method's parameters: [name, kind, default]."""
    found = {}
    for module in (skdash, skdash.datasets, skdash.exceptions, skdash.interop, skdash.plotting):
        for name in module.__all__:
            member = getattr(module, name)
            callables = {name: member}
            if inspect.isclass(member):
                methods = inspect.getmembers(member, inspect.isfunction)
                ours = [m for m in methods if m[1].__module__.startswith("skdash")]
                callables |= {f"{name}.{key}": f for key, f in ours if not key.startswith("_")}
            for key, function in callables.items():
                found[f"{module.__name__}.{key}"] = parameters(function)
    return found


def parameters(function):
    if inspect.ismodule(function) or BaseException in getattr(function, "__mro__", ()):
        return []
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def main(folder):
    X, y = tables()
    objects = objects_of_version_1(X, y) | objects_of_version_2(X, y)
    for name, stored in objects.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(stored))
    for name in ("portfolio", "portfolio_trading", "classifier_categories"):
        joblib.dump(objects[name], folder / f"{name}.joblib")
    expected = {name: outputs(stored, *data_for(name)) for name, stored in objects.items()}
    for name, record in (("outputs", expected), ("signatures", signatures())):
        lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in record.items()]
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
