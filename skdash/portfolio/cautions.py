"""Warnings about arguments that are valid, but are unlikely to mean what was intended."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, QuadraticProblem
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.mandate import Mandate
from skdash.tables.frequency import checked_periods
from skdash.tables.messages import warn

# Cash seldom earns more than this in a year.
_HIGHEST_YEARLY_RATE = 0.25
# With this many periods or fewer for each asset held, a search among more assets fits the noise.
_FEW_PERIODS_AN_ASSET = 5


def rate_caution(rate: Any, means: Floats, variances: Floats, times: pd.Index | None) -> str:
    """Why `risk_free_rate` looks like a rate for a year; "" if it does not.

    It must be above nine in ten of the assets' means, which keep pace where inflation is high.
    Without dates it must be above every mean, and above half of the typical volatility.
    """
    if not isinstance(rate, Real) or not 0 < (size := abs(float(rate))) < np.inf or not len(means):
        return ""
    if (yearly := checked_periods("auto", times)) is None:
        volatility = float(np.sqrt(np.median(variances)))
        if size <= max(means.max(), volatility / 2):
            return ""
        reason = f"is large beside the assets' typical volatility of {volatility:.3g} a period"
        divisor = "the periods in a year, such as 252 for working days"
    elif yearly > 1 and size * yearly > _HIGHEST_YEARLY_RATE and size > np.quantile(means, 0.9):
        reason = f"makes {float(rate) * yearly:.0%} a year"
        divisor = f"{yearly:.0f}"
    else:
        return ""
    return (
        f"risk_free_rate={float(rate):g} is taken as the rate for one period, and {reason}. If it "
        f"is a yearly rate, divide it by {divisor}."
    )


def low_risk_caution(
    mandate: Mandate, moments: Moments, problem: QuadraticProblem, *, tracks: bool = False
) -> str:
    """Why the risk that a fit reports is far below what new periods will bring; "" if it is not.

    With more candidates than periods, some portfolios have no sample variance at all. A tracker
    or a portfolio with short sales can come near to one, and a long-only portfolio cannot.
    """
    estimator, periods = moments.estimator, moments.n_periods
    # scikit-learn and skfolio both call the sample covariance by this name.
    is_sample = estimator is None or type(estimator).__name__ == "EmpiricalCovariance"
    allowed = ~problem.exclude
    candidates, k = int(allowed.sum()), problem.k
    is_wide = candidates > periods and _FEW_PERIODS_AN_ASSET * k >= periods
    sells_short = (problem.lower[allowed] < 0).any() and mandate.max_short != 0
    if moments.is_risk_given or not (is_sample and is_wide and (tracks or sells_short)):
        return ""
    return (
        f"The in-sample {'tracking error' if tracks else 'volatility'} is far too low as a guide "
        f"to new periods. With the sample covariance of {periods} periods, a choice of "
        f"{min(k, candidates)} among {candidates} assets fits the noise. Pass "
        'covariance_estimator="auto" for a truer figure, and for weights that hold up better.'
    )


def warn_of_cautions(*cautions: str) -> None:
    """Each one once."""
    for caution in dict.fromkeys(filter(None, cautions)):
        warn(caution)
