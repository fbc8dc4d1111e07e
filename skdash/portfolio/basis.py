"""What a reported figure rests on: the rows that were fitted, a forecast, or the user's moments."""

from __future__ import annotations

from skdash.portfolio.risk.moments import Moments

IN_SAMPLE, FORECAST, GIVEN = "in sample", "forecast", "from given moments"
# The first releases did not record whether `fit` or `fit_moments` was called.
UNRECORDED = "in sample, unless the moments were given"


def mean_basis(moments: Moments) -> str:
    """That of the expected return. No estimate of the means counts as a forecast."""
    return GIVEN if moments.is_mean_given else IN_SAMPLE


def risk_basis(moments: Moments) -> str:
    """That of the volatility and the tracking error."""
    if moments.is_risk_given:
        return GIVEN
    return FORECAST if moments.is_forecast else IN_SAMPLE


def ratio_basis(of_mean: str, of_risk: str) -> str:
    """That of a return divided by a risk."""
    return of_mean if of_mean == of_risk else f"return {of_mean}, risk {of_risk}"
