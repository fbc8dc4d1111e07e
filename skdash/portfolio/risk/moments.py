"""Means and covariance: estimated from returns, or given by the user."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from sklearn.base import BaseEstimator, clone

from skdash.core import (
    FactorCovariance,
    Floats,
    Indices,
    LowRank,
    Mask,
    Quadratic,
    checked_sigma,
    from_factor,
    require_memory,
)
from skdash.labels import listing, to_vector
from skdash.portfolio.risk.factors import PrincipalFactors
from skdash.portfolio.risk.forecast import unmodelled_variance
from skdash.portfolio.risk.gaps import completed, has_enough_history
from skdash.portfolio.risk.implied import implied_index
from skdash.portfolio.risk.sample import centred
from skdash.tables.returns import Returns


@dataclass(frozen=True, eq=False)
class Moments:
    """What a fit needs to know of the assets.

    Attributes
    ----------
    assets : Index
        All the assets: their names, or their positions unless `named`.
    usable : ndarray of int
        The assets that were not dropped for their gaps. The moments cover these alone.
    mean, sigma
        μ and Σ, per period.
    target_covariance, target_variance
        cov(X, y) and var(y), where there is an index to track.
    estimator, mean_estimator
        The fitted `covariance_estimator` and `mean_estimator`, if there are any.
    times : Index or None
        When the rows happened, if that is known.
    benchmark_weights : ndarray or None
        The index's weights b over the usable assets, given or estimated. They take the place of
        `target_covariance` and `target_variance`.
    benchmark_variance : float
        What a forecast adds to (w − b)'Σ(w − b) for every portfolio w: the error of an estimated
        b, and the optimism of choosing assets by an estimated Σ.
    is_modelled : bool
        Whether Σ is a model that is meant for new periods, and not a figure of the rows fitted.
    is_mean_given, is_risk_given : bool
        Whether μ, and Σ, are the user's own.
    n_periods : int
        The rows that were fitted; 0 if there were none.
    members : ndarray of bool or None
        Which of all the assets are in a backtest's universe, if it has one.
    """

    assets: pd.Index
    named: bool
    usable: Indices
    mean: Floats
    sigma: Quadratic
    target_covariance: Floats | None = None
    target_variance: float = 0.0
    estimator: BaseEstimator | None = None
    mean_estimator: BaseEstimator | None = None
    times: pd.Index | None = None
    benchmark_weights: Floats | None = None
    benchmark_variance: float = 0.0
    is_modelled: bool = False
    is_mean_given: bool = False
    is_risk_given: bool = False
    n_periods: int = 0
    members: Mask | None = None

    def tracking_terms(self) -> tuple[Floats, float]:
        """mu and the constant of the tracking variance, w'Σw − mu'w + constant.

        With the index's weights b, that is (w − b)'Σ(w − b) + `benchmark_variance`.
        """
        if self.benchmark_weights is None:
            assert self.target_covariance is not None
            return 2 * self.target_covariance, float(self.target_variance)
        covariances = self.sigma.matvec(self.benchmark_weights)
        variance = float(self.benchmark_weights @ covariances)
        return 2 * covariances, variance + self.benchmark_variance


def require_room(
    X: Any, k: int, covariance_estimator: BaseEstimator | str | None, limit: float | None
) -> None:
    """Refuse returns that are past the size limit, from their shape alone."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    # A Dask table does not know its length yet.
    if len(shape) == 2 and isinstance(shape[0], int):
        n, p = shape
        factored = isinstance(_resolved(covariance_estimator), PrincipalFactors | None)
        require_memory(p, min(k, p), dense=not factored or p <= n, rank=n, limit=limit)


def _resolved(covariance_estimator: BaseEstimator | str | None) -> BaseEstimator | None:
    """The estimator that the argument stands for."""
    if isinstance(covariance_estimator, str) and covariance_estimator == "auto":
        return PrincipalFactors()
    return covariance_estimator


def estimate_moments(
    returns: Returns,
    covariance_estimator: BaseEstimator | str | None,
    mean_estimator: BaseEstimator | None = None,
    k: int | None = None,
    among: Mask | None = None,
) -> Moments:
    """The sample moments (ddof=1) of the usable assets, or those of the estimators.

    `k` is the number of assets that will be chosen with this Σ. A tracker's forecast allows for
    that choice. Only the assets `among` these are usable.
    """
    if returns.keeps_gaps and covariance_estimator is None:
        raise ValueError(
            'missing="estimate" needs covariance_estimator="auto", or another estimator that '
            "takes NaN: the sample covariance has no value for returns with gaps."
        )
    moments = _means_and_risk(returns.for_training(), _resolved(covariance_estimator), k, among)
    moments = replace(moments, times=returns.times, n_periods=int(returns.trainable.sum()))
    if mean_estimator is None:
        return moments
    table = returns.for_training().frame.iloc[:, moments.usable]
    if returns.keeps_gaps:
        table = pd.DataFrame(completed(table.to_numpy())[0], table.index, table.columns)
    fitted, mean = _fitted_mean(mean_estimator, table)
    return replace(moments, mean=mean, mean_estimator=fitted)


def _fitted_mean(
    mean_estimator: BaseEstimator, table: pd.DataFrame
) -> tuple[BaseEstimator, Floats]:
    fitted = None
    if hasattr(mean_estimator, "fit"):
        fitted = clone(mean_estimator)
        fitted.fit(table if all(isinstance(name, str) for name in table) else table.to_numpy())
    found = getattr(fitted, "mu_", getattr(fitted, "location_", None))
    if found is None:
        raise TypeError(
            "mean_estimator must be an estimator whose fit sets mu_ or location_, such as "
            f"skfolio's ShrunkMu(), not {mean_estimator!r}. To give the means, use fit_moments."
        )
    name = f"The result of the mean_estimator {type(fitted).__name__}"
    mean = to_vector(found, table.shape[1], table.columns, argument=name, default=None)
    if np.isinf(mean).any():
        raise ValueError(f"{name} is infinite for {listing(table.columns[np.isinf(mean)])}.")
    return fitted, mean


def _usable_assets(returns: Returns) -> Indices:
    """Those without gaps, or under ``missing="estimate"`` those with enough returns."""
    if returns.keeps_gaps:
        usable = np.flatnonzero(has_enough_history(returns.values))
        fault = (
            'No asset has a return in half of the periods and in the last, as missing="estimate" '
            "needs. Fit to fewer rows."
        )
    else:
        usable = np.flatnonzero(~np.isnan(returns.values).any(axis=0))
        fault = 'Every asset has a missing return. Try missing="drop_rows".'
    if not len(usable):
        raise ValueError(fault)
    return usable


def _means_and_risk(
    returns: Returns, covariance_estimator: BaseEstimator | None, k: int | None, among: Mask | None
) -> Moments:
    usable, values, index = _usable_assets(returns), returns.values, returns.target
    usable = usable if among is None else usable[among[usable]]
    if len(usable) < values.shape[1]:
        values = values[:, usable]
    mean, factor = centred(values)
    if returns.keeps_gaps:
        mean = np.where(np.isnan(mean), np.nanmean(values, axis=0), mean)
    head = (returns.frame.columns, returns.named, usable, mean)
    if covariance_estimator is None:
        sigma = from_factor(factor, np.zeros(len(usable)))
        if index is None:
            return Moments(*head, sigma)
        target = centred(index[:, None])[1][:, 0]
        return Moments(*head, sigma, target @ factor, float(target @ target))
    names = returns.frame.columns[usable].tolist()
    if index is None or isinstance(covariance_estimator, PrincipalFactors):
        fitted, sigma = _fitted(covariance_estimator, values, names)
        is_modelled = isinstance(fitted, PrincipalFactors)
        moments = Moments(*head, sigma, estimator=fitted, is_modelled=is_modelled)
        return moments if index is None else _with_implied_index(moments, values, index, k)
    # The index is estimated as one more asset, so that the tracking variance stays a variance.
    fitted, joint = _fitted(covariance_estimator, np.column_stack([values, index]), [*names, "y"])
    last = joint.rows(np.array([len(usable)]))[0]
    sigma, target = joint.restrict(np.arange(len(usable))), centred(index[:, None])[1][:, 0]
    if returns.keeps_gaps:
        factor = centred(completed(values)[0])[1]
    # Shrinkage gives every column a risk of its own, but an index has only what the sample shows.
    residual = target - factor @ np.linalg.lstsq(factor, target, rcond=None)[0]
    variance = min(last[-1], _hedged_variance(sigma, last[:-1]) + float(residual @ residual))
    return Moments(*head, sigma, last[:-1], variance, fitted)


def _with_implied_index(moments: Moments, values: Floats, index: Floats, k: int | None) -> Moments:
    """With the index's estimated weights, and what makes the tracking variance a forecast."""
    assert isinstance(moments.estimator, PrincipalFactors)
    filled, lacking = completed(values)
    implied = implied_index(filled, index)
    variance = unmodelled_variance(implied, filled, lacking, moments.estimator.n_factors_, k)
    return replace(moments, benchmark_weights=implied.weights, benchmark_variance=variance)


def _hedged_variance(sigma: Quadratic, covariances: Floats) -> float:
    """c'Σ⁻¹c: the part of an index's variance that assets with covariances c to it can hedge."""
    if isinstance(sigma, LowRank) and sigma.specific.min() > 0:  # Woodbury's identity
        scaled = sigma.factor / sigma.specific
        exposures, inner = scaled @ covariances, np.eye(sigma.rank) + scaled @ sigma.factor.T
        common = exposures @ np.linalg.solve(inner, exposures)
        return float(covariances @ (covariances / sigma.specific) - common)
    matrix = sigma.block(np.arange(sigma.size))
    try:
        return float(covariances @ cho_solve(cho_factor(matrix), covariances))
    except np.linalg.LinAlgError:
        return float(covariances @ np.linalg.lstsq(matrix, covariances, rcond=None)[0])


def _fitted(
    covariance_estimator: BaseEstimator, values: Floats, names: list[Any]
) -> tuple[BaseEstimator, Quadratic]:
    fitted = None
    if hasattr(covariance_estimator, "fit"):
        fitted = clone(covariance_estimator)
        try:
            fitted.fit(values)
        except ValueError as error:
            if not np.isnan(values).any():
                raise
            raise ValueError(
                f"The covariance_estimator {type(fitted).__name__} failed on the gaps that "
                'missing="estimate" leaves in. Use covariance_estimator="auto", which takes NaN, '
                'or missing="drop_assets".'
            ) from error
    if fitted is None or not hasattr(fitted, "covariance_"):
        raise TypeError(
            "covariance_estimator must be an estimator whose fit sets covariance_, such as "
            f'sklearn.covariance.LedoitWolf(), or "auto", not {covariance_estimator!r}. To give a '
            "matrix, use fit_moments."
        )
    if not isinstance(fitted.covariance_, FactorCovariance):
        _require_finite(fitted, names)
    sigma = checked_sigma(fitted.covariance_, name="the covariance_estimator's covariance_")
    if sigma.size != len(names):
        raise ValueError(
            f"The covariance_estimator {type(fitted).__name__} was fitted to {len(names)} columns, "
            f"but its covariance_ is of {sigma.size}."
        )
    if isinstance(sigma, LowRank):
        sigma = from_factor(np.ascontiguousarray(sigma.factor), sigma.specific)
    return fitted, sigma


def _require_finite(fitted: BaseEstimator, names: list[Any]) -> None:
    broken = ~np.isfinite(np.asarray(fitted.covariance_, dtype=float))
    if broken.shape == (len(names),) * 2 and broken.any():
        # One bad asset spoils an entry of every row, so name those with the most.
        counts = broken.sum(axis=0) + broken.sum(axis=1)
        worst = np.flatnonzero(broken.diagonal() | (counts == counts.max()))
        raise ValueError(
            f"The covariance_estimator {type(fitted).__name__} gave NaN or infinity for "
            f"{listing(names[i] for i in worst)}. Returns that never vary can cause that: drop "
            "those columns from X, or use another estimator."
        )
