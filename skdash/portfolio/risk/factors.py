"""A statistical factor model of returns."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skdash._docstrings import filled_from
from skdash.core import FactorCovariance, Floats
from skdash.labels import listing
from skdash.portfolio import fragments
from skdash.portfolio.risk.gaps import completed
from skdash.portfolio.risk.sample import (
    centred,
    first_component,
    principal_components,
    recency,
    signal_rank,
)

# A row's dispersion is taken as if this many more assets had shown the average one.
_PRIOR_ASSETS = 10
# A residual variance below this share of the whole is rounding error.
_EXPLAINED = 1e-12


@filled_from(fragments)
class PrincipalFactors(BaseEstimator):
    """A covariance from principal components, with what is left shrunk towards its diagonal.

    The factors are the leading principal components of the standardised returns, in which
    turbulent periods count for less. The residuals' correlations are shrunk towards 0, and their
    variances favour recent rows. ``covariance_estimator="auto"`` stands for this estimator.

    Parameters
    ----------
    n_factors : int or "auto", default="auto"
        The components that are not shrunk, or all if there are fewer. ``"auto"`` takes those that
        stand out from noise, and at least one.

    Attributes
    ----------
    covariance_ : FactorCovariance of shape (n_assets, n_assets)
        By ticker if X is a DataFrame. The first `n_factors_` columns of its loadings are the
        factors. The others hold the shrunk residual covariance, so there can be as many columns
        as the smaller of the periods and the assets.
    location_ : ndarray of shape (n_assets,)
        The mean of each asset's returns.
    n_factors_ : int
        The number of components that were not shrunk.
    shrinkage_ : float
        The share of the residuals' correlations that was removed, from 0 to 1.
    {FEATURES_IN}

    See Also
    --------
    FactorCovariance : The form of the estimate.

    References
    ----------
    - Fan, Liao and Mincheva (2013). Large covariance estimation by thresholding principal
      orthogonal complements. JRSS B 75.
    - Schäfer and Strimmer (2005). A shrinkage approach to large-scale covariance matrix
      estimation and implications for functional genomics. Statistical Applications in Genetics
      and Molecular Biology 4.

    Examples
    --------
    >>> import numpy as np
    >>> from skdash import PrincipalFactors
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 500)) + rng.normal(size=(60, 500))
    >>> model = PrincipalFactors().fit(X / 100)
    >>> model.n_factors_, model.covariance_.shape
    (2, (500, 500))
    """

    def __init__(self, n_factors: int | str = "auto") -> None:
        self.n_factors = n_factors

    @filled_from(fragments)
    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the covariance.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns, oldest first. NaN is a gap, and each asset needs two returns or more.
        {IGNORED_Y}

        {RETURNS_SELF}
        """
        wanted = self._checked_n_factors()
        values = validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_samples=2
        )
        assets = X.columns if isinstance(X, pd.DataFrame) else pd.RangeIndex(values.shape[1])
        if (short := (~np.isnan(values)).sum(axis=0) < 2).any():
            raise ValueError(
                f"X has fewer than two returns for {listing(assets[short])}, so their variance is "
                "unknown. Drop those columns."
            )
        model = factor_model(*completed(values), wanted)
        loadings, specific = model.factor.T, model.specific
        self.n_factors_, self.shrinkage_ = model.n_factors, model.shrinkage
        self.location_ = np.nanmean(values, axis=0)
        if isinstance(X, pd.DataFrame):
            self.covariance_ = FactorCovariance(
                pd.DataFrame(loadings, assets), pd.Series(specific, assets)
            )
        else:
            self.covariance_ = FactorCovariance(loadings, specific)
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _checked_n_factors(self) -> int | None:
        """None for "auto"."""
        wanted = self.n_factors
        if isinstance(wanted, str) and wanted == "auto":
            return None
        if isinstance(wanted, bool) or not isinstance(wanted, Integral) or wanted < 0:
            raise ValueError(
                f'n_factors must be "auto" or an integer of 0 or more, not {wanted!r}.'
            )
        return int(wanted)


@dataclass(frozen=True, eq=False)
class FactorModel:
    """Σ = G'G + diag(specific). The first `n_factors` rows of G, `factor`, are not shrunk."""

    factor: Floats
    specific: Floats
    n_factors: int
    shrinkage: float


def factor_model(values: Floats, lacking: Floats, n_factors: int | None) -> FactorModel:
    """The model of `PrincipalFactors`, from what `completed` gives. None chooses `n_factors`."""
    n, p = values.shape
    sample = centred(values)[1]
    varies, ages = sample.any(axis=0), recency(n)
    unseen = ages @ lacking / n
    if not varies.any():
        return FactorModel(np.zeros((1, p)), unseen, 0, 1.0)
    deviations = np.linalg.norm(sample[:, varies], axis=0)
    unseen_dispersion = lacking[:, varies] @ deviations**-2 / n
    sample[:, varies] = _calmed(sample[:, varies] / deviations, unseen_dispersion) * deviations
    standardised = sample[:, varies] / np.linalg.norm(sample[:, varies], axis=0)
    eigenvalues, scores = principal_components(standardised)
    if n_factors is None:
        n_factors = signal_rank(eigenvalues, n, int(varies.sum()))
    n_factors = min(n_factors, len(eigenvalues))

    factor = scores.T @ sample
    rest = factor[n_factors:]
    squares = (scores[:, n_factors:] @ rest) ** 2
    overall, recent = squares.sum(axis=0), ages @ squares
    has_rest = overall > _EXPLAINED * (factor**2).sum(axis=0)
    rest[:, has_rest] /= np.sqrt(overall[has_rest])
    shrinkage = _shrinkage(rest[:, has_rest], n - 1 - n_factors)
    rest *= np.sqrt((1 - shrinkage) * recent)
    factor = factor[: max(n_factors, 1)] if shrinkage == 1 else factor
    return FactorModel(factor, shrinkage * recent + unseen, n_factors, shrinkage)


def _calmed(standardised: Floats, unseen_dispersion: Floats) -> Floats:
    """The rows, weighted so that a few turbulent periods do not decide the correlations.

    A row's weight in the covariance is the inverse of its dispersion around the first component.
    That component and the rest each keep their total variance. `unseen_dispersion` is what a
    row's filled gaps lack.
    """
    p = standardised.shape[1]
    market = first_component(standardised)
    rest = standardised - market
    dispersion = (rest**2).sum(axis=1)
    if dispersion.sum() <= _EXPLAINED * p:
        return standardised
    dispersion += unseen_dispersion
    weights = (p * dispersion / dispersion.mean() + _PRIOR_ASSETS) ** -0.5
    for part in (market, rest):
        squares = (part**2).sum(axis=1)
        part *= np.sqrt(weights * squares.sum() / (weights @ squares))[:, None]
    return np.asarray(market + rest)


def _shrinkage(residuals: Floats, degrees_of_freedom: int) -> float:
    """The share of the squared correlations of these columns, of length 1, that is noise.

    That is the intensity of Schäfer and Strimmer (2005), with the variance that a correlation
    has between independent columns.
    """
    p = residuals.shape[1]
    if p < 2 or degrees_of_freedom < 1:
        return 1.0
    observed = float(((residuals @ residuals.T) ** 2).sum()) - p
    noise = p * (p - 1) / degrees_of_freedom
    return noise / max(observed, noise)
