"""What a reported figure rests on: the rows that were fitted, a model, or the user's moments."""

from __future__ import annotations

from skdash.portfolio.risk.moments import Moments

IN_SAMPLE, FORECAST, GIVEN = "in sample", "forecast", "from given moments"
# A factor model's figure at weights that were chosen by it. Only a correction makes it a forecast.
MODELLED = "modelled"
# The first releases did not record whether `fit` or `fit_moments` was called.
UNRECORDED = "in sample, unless the moments were given"


def mean_basis(moments: Moments) -> str:
    """That of the expected return. No estimate of the means counts as a forecast."""
    return GIVEN if moments.is_mean_given else IN_SAMPLE


def risk_basis(moments: Moments) -> str:
    """That of the volatility and the tracking error."""
    if moments.is_risk_given:
        return GIVEN
    if not moments.is_modelled:
        return IN_SAMPLE
    return FORECAST if moments.benchmark_variance > 0 else MODELLED


def ratio_basis(of_mean: str, of_risk: str) -> str:
    """That of a return divided by a risk."""
    return of_mean if of_mean == of_risk else f"return {of_mean}, risk {of_risk}"
