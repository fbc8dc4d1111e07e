"""The portfolio inside a pipeline or a search: its weights, and what it is told that it holds."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from skdash.core import Floats
from skdash.labels import to_vector
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.terms.catalogue import trades_at_a_price, trading_arguments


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


def tracker_with_weights(estimator: BaseEstimator) -> BasePortfolio | None:
    """The first portfolio with `benchmark_weights`, unless a search would replace them."""
    if is_searched(estimator, "benchmark_weights"):
        return None
    parts = portfolios_in(estimator)
    return next((p for p in parts if getattr(p, "benchmark_weights", None) is not None), None)


def uncharged_in(estimator: BaseEstimator) -> list[str]:
    """The other libraries' optimisers that have costs or limits on trading, by class."""
    return [
        type(part).__name__
        for part in parts_of(estimator)
        if isinstance(part, BaseEstimator) and not portfolios_in(part) and trades_at_a_price(part)
    ]


def has_steps(estimator: BaseEstimator) -> bool:
    """Whether a pipeline's steps could pass on only some of the assets."""
    return any(isinstance(part, Pipeline) for part in parts_of(estimator))


def depends_on_holdings(estimator: BaseEstimator) -> bool:
    """Whether `previous_weights` could change what a fit chooses or pays."""
    searched = is_searched(estimator, *trading_arguments())
    # A `SkfolioOptimizer` may fall back on them.
    return any(
        searched or trades_at_a_price(holder) or getattr(holder, "needs_previous_weights", False)
        for holder in holders_in(estimator)
    )


def is_searched(estimator: BaseEstimator, *arguments: str) -> bool:
    """Whether a search's grid sets any of these arguments."""
    grids = [part for part in parts_of(estimator) if isinstance(part, Mapping)]
    return any(str(key).endswith(arguments) for grid in grids for key in grid)


def searched_arguments(estimator: BaseEstimator) -> set[str]:
    """The names of those that a search's grid sets, without their paths."""
    return {str(key).rpartition("__")[2] for grid in _grids_in(estimator) for key in grid}


def portfolios_in_grids(estimator: BaseEstimator) -> list[BasePortfolio]:
    """Those that a search puts in the place of a step."""
    return [part for grid in _grids_in(estimator) for part in portfolios_in(grid)]


def _grids_in(estimator: BaseEstimator) -> list[Mapping[Any, Any]]:
    searches = [part for part in parts_of(estimator) if hasattr(part, "cv")]
    grids = [getattr(s, "param_grid", getattr(s, "param_distributions", None)) for s in searches]
    return [part for part in parts_of(grids) if isinstance(part, Mapping)]


def has_folds(estimator: BaseEstimator) -> bool:
    """Whether any part cross-validates."""
    return any(hasattr(part, "cv") for part in parts_of(estimator))


def final_step(model: BaseEstimator) -> BaseEstimator:
    """The fitted estimator that has the weights."""
    if hasattr(model, "best_estimator_"):
        return final_step(model.best_estimator_)
    return final_step(model[-1]) if isinstance(model, Pipeline) else model


def solved_by(final: BaseEstimator) -> BasePortfolio | None:
    """The portfolio that was told what is held, and whose answer `final` gives unchanged."""
    inner = final if isinstance(final, BasePortfolio) else getattr(final, "estimator_", None)
    if not isinstance(inner, BasePortfolio) or not hasattr(inner, "solution_"):
        return None
    told = portfolios_in(final)
    if not told or trades_at_a_price(inner) != any(map(trades_at_a_price, told)):
        return None
    return inner if np.array_equal(final.weights_, inner.solution_.x) else None


def weights_of(model: BaseEstimator, assets: pd.Index) -> Floats:
    """A fitted model's weights over all the assets, whichever its earlier steps passed on."""
    if hasattr(model, "best_estimator_"):
        return weights_of(model.best_estimator_, assets)
    final = final_step(model)
    if not hasattr(final, "weights_"):
        raise TypeError(
            f"A portfolio estimator's fit sets weights_, and that of {final!r} has not."
        )
    if _is_by_ticker(final.weights_, assets):
        return to_vector(final.weights_, len(assets), assets, argument="weights_", default=0.0)
    if isinstance(model, Pipeline):
        last = weights_of(model[-1], assets)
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
    weights = np.asarray(model.weights_, dtype=float)
    if not np.isfinite(weights).all():
        raise ValueError(
            f"The fit of {type(model).__name__} left weights_ as None, NaN or infinite, so there "
            "is nothing to hold. Have it set a weight for each asset, or raise InfeasibleError."
        )
    return weights


def weights_by_ticker(final: BaseEstimator, assets: pd.Index) -> Floats | None:
    """The weights over all the assets, if the fitted estimator has them under those tickers."""
    weights = final.holdings_ if isinstance(final, BasePortfolio) else None
    if weights is None and _is_by_ticker(getattr(final, "weights_", None), assets):
        weights = final.weights_
    if weights is None:
        return None
    return to_vector(weights, len(assets), assets, argument="weights_", default=0.0)


def _is_by_ticker(weights: Any, assets: pd.Index) -> bool:
    """A Series that was made from a bare array has only positions for labels."""
    if not isinstance(weights, Mapping | pd.Series):
        return False
    labels = pd.Index(list(weights.keys()))
    return labels.isin(assets).any() and not labels.equals(pd.RangeIndex(len(labels)))
