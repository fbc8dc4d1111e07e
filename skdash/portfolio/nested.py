"""The portfolio inside a pipeline or a search: its weights, and what it is told that it holds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skdash.core.arrays import Floats
from skdash.portfolio.base import BasePortfolio

# The arguments whose effect depends on what is held.
_TRADING = ("transaction_costs", "max_turnover", "max_trades")


def parts_of(value: Any) -> Iterator[Any]:
    """An estimator, and every estimator, list and dict among its arguments, at any depth."""
    yield value
    if isinstance(value, BaseEstimator) and not isinstance(value, BasePortfolio):
        value = value.get_params(deep=False)
    inner = value.values() if isinstance(value, Mapping) else value
    for part in inner if isinstance(value, Mapping | list | tuple) else ():
        yield from parts_of(part)


def portfolios_in(estimator: BaseEstimator) -> list[BasePortfolio]:
    """Those in a search's grid too."""
    return [part for part in parts_of(estimator) if isinstance(part, BasePortfolio)]


def holders_in(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The portfolios, each after any wrapper whose `previous_weights` replace its own."""
    return [
        part
        for part in parts_of(estimator)
        if isinstance(part, BaseEstimator)
        and hasattr(part, "previous_weights")
        and portfolios_in(part)
    ]


def opening_weights(estimator: BaseEstimator) -> Any:
    """The `previous_weights` that the first fit is given."""
    given = (holder.previous_weights for holder in holders_in(estimator))
    return next((weights for weights in given if weights is not None), None)


def uncharged_in(estimator: BaseEstimator) -> list[str]:
    """The other libraries' optimisers that have costs or limits on trading, by class."""
    return [
        type(part).__name__
        for part in parts_of(estimator)
        if isinstance(part, BaseEstimator) and not portfolios_in(part) and _trades_at_a_price(part)
    ]


def has_steps(estimator: BaseEstimator) -> bool:
    """Whether a pipeline's steps could pass on only some of the assets."""
    return any(isinstance(part, Pipeline) for part in parts_of(estimator))


def depends_on_holdings(estimator: BaseEstimator) -> bool:
    """Whether `previous_weights` could change what a fit chooses or pays."""
    portfolios = portfolios_in(estimator)
    grids = [part for part in parts_of(estimator) if isinstance(part, Mapping)]
    searched = any(str(key).endswith(_TRADING) for grid in grids for key in grid)
    return any(searched or _trades_at_a_price(portfolio) for portfolio in portfolios)


def _trades_at_a_price(optimiser: BaseEstimator) -> bool:
    costs, *limits = (getattr(optimiser, name, None) for name in _TRADING)
    is_free = costs is None or (np.isscalar(costs) and costs == 0)
    return not is_free or any(limit is not None for limit in limits)


def final_step(model: BaseEstimator) -> BaseEstimator:
    """The fitted estimator that has the weights."""
    if hasattr(model, "best_estimator_"):
        return final_step(model.best_estimator_)
    if isinstance(getattr(model, "estimator_", None), BasePortfolio):  # a `SkfolioOptimizer`
        return model.estimator_
    return final_step(model[-1]) if isinstance(model, Pipeline) else model


def weights_of(model: BaseEstimator, assets: pd.Index) -> Floats:
    """A fitted model's weights over all the assets, whichever its earlier steps passed on."""
    if hasattr(model, "best_estimator_"):
        return weights_of(model.best_estimator_, assets)
    if isinstance(model, Pipeline):
        last, final = weights_of(model[-1], assets), final_step(model[-1])
        if len(last) == len(assets) and not hasattr(final, "feature_names_in_"):
            return last
        names = getattr(model, "feature_names_in_", [f"x{i}" for i in range(len(assets))])
        passed = getattr(model[-1], "feature_names_in_", None)
        found = pd.Index(names).get_indexer(
            model[:-1].get_feature_names_out() if passed is None else passed
        )
        if (found < 0).any():
            raise ValueError("The pipeline's steps must pass on assets, not make new columns.")
        return np.bincount(found, last, len(assets)).astype(float)
    if not hasattr(model, "weights_"):
        raise TypeError(
            f"A portfolio estimator's fit sets weights_, and that of {model!r} has not."
        )
    return np.asarray(model.weights_, dtype=float)
