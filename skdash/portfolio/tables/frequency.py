"""How many periods make a year."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skdash.portfolio.tables.alignment import days_apart, frequency_of, local_times
from skdash.portfolio.tables.dates import is_calendar

_IN_A_YEAR = {"W": 52.0, "M": 12.0, "Q": 4.0, "Y": 1.0}


def _periods_in_a_year(times: pd.Index | None) -> float | None:
    """252 for working days, 365 if the weekends count too, 52 for weeks...; None without dates."""
    if times is None or not is_calendar(times) or not (step := days_apart(times)) > 0:
        return None
    if (frequency := frequency_of(step)) in _IN_A_YEAR:
        return _IN_A_YEAR[frequency]
    local = local_times(times)
    if step > 1.5:
        return 365.25 * (local.nunique() - 1) / ((local.max() - local.min()) / pd.Timedelta(days=1))
    days, rows = np.unique(local.normalize(), return_counts=True)
    weekends = (pd.DatetimeIndex(days).day_of_week >= 5).mean()
    return (365.0 if weekends > 0.23 else 252.0) * float(np.median(rows))


def checked_periods(periods_per_year: Any, times: pd.Index | None) -> float | None:
    """The user's number, or for "auto" what the times say, if anything."""
    if isinstance(periods_per_year, str) and periods_per_year == "auto":
        return _periods_in_a_year(times)
    if not isinstance(periods_per_year, Real) or not 0 < float(periods_per_year) < np.inf:
        raise ValueError(
            f"periods_per_year must be 'auto' or a positive number, such as 252, not "
            f"{periods_per_year!r}."
        )
    return float(periods_per_year)
