"""A statistical factor model of returns."""

from __future__ import annotations

from numbers import Integral
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skdash.core import FactorCovariance
from skdash.labels import listing
from skdash.portfolio.risk.gaps import completed
from skdash.portfolio.risk.sample import centred, principal_components, signal_rank


class PrincipalFactors(BaseEstimator):
    """A covariance from principal components, with what is left shrunk towards its diagonal."""

    def __init__(self, n_factors: int | str = "auto") -> None:
        self.n_factors = n_factors

    def fit(self, X: Any, y: Any = None) -> Self:
        """Estimate the covariance.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns, oldest first. NaN is a gap, and each asset needs two returns or more.
        y : ignored
        """
        wanted = self._checked_n_factors()
        values = validate_data(
            self, X, dtype=np.float64, ensure_all_finite="allow-nan", ensure_min_samples=2
        )
        n, p = values.shape
        assets = X.columns if isinstance(X, pd.DataFrame) else pd.RangeIndex(p)
        if (short := (~np.isnan(values)).sum(axis=0) < 2).any():
            raise ValueError(
                f"X has fewer than two returns for {listing(assets[short])}, so their variance is "
                "unknown. Drop those columns."
            )
        filled, lacking = completed(values)
        factor = centred(filled)[1]
        variances = (factor**2).sum(axis=0) + lacking
        varies = variances > 0
        eigenvalues, scores = principal_components(factor[:, varies] / np.sqrt(variances[varies]))
        rank = signal_rank(eigenvalues, n, int(varies.sum())) if wanted is None else wanted
        self.n_factors_ = min(rank, len(eigenvalues))
        self.shrinkage_ = 0.75
        loadings = factor.T @ scores
        loadings[:, self.n_factors_ :] *= np.sqrt(1 - self.shrinkage_)
        specific = np.maximum(variances - (loadings**2).sum(axis=1), 0.0)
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
