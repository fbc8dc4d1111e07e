"""The result of a backtest, and its measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats
from skdash.portfolio.earnings import compounded, deviation, sharpe_ratio
from skdash.tables.dates import read_dates
from skdash.tables.frequency import checked_periods


@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `walk_forward`, oldest period first.

    Attributes
    ----------
    returns : Series
        The portfolio's out-of-sample return in each period. A refit's cost is subtracted from the
        first period after it.
    weights : DataFrame
        One column an asset and one row a refit, labelled by the first period it is held for.
    turnover : Series
        The sum of the absolute changes in weight at each refit, from those held just before it.
    benchmark : Series or None
        y over the periods of `returns`, with NaN where it has no value. Without y, the returns of
        a tracker's `benchmark_weights`, if it has them.
    gross_returns, costs : Series
        The returns before costs, and each refit's cost.
    risk_free_rate : float
        The estimator's, per period.
    benchmark_periods : Series or None
        How many periods of `returns` each value of `benchmark` covers: 2 after a holiday of the
        index, and 0 where it has no value, or one that began before the tested periods did.
    """

    returns: pd.Series
    weights: pd.DataFrame
    turnover: pd.Series
    benchmark: pd.Series | None = None
    gross_returns: pd.Series = None
    costs: pd.Series = None
    risk_free_rate: float = 0.0
    benchmark_periods: pd.Series | None = None

    def __post_init__(self) -> None:
        if self.costs is None:
            vars(self).update(gross_returns=self.returns, costs=(0 * self.turnover).rename("cost"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()  # The first release had no costs.

    @property
    def wealth(self) -> pd.Series:
        """What 1 has grown to by the end of each period, net of costs."""
        return (1 + self.returns).cumprod().rename("wealth")

    @property
    def drawdown(self) -> pd.Series:
        """The share of its peak so far, the 1 at the start included, that wealth has lost."""
        wealth = self.wealth
        return (1 - wealth / wealth.cummax().clip(lower=1.0)).rename("drawdown")

    def summary(self, periods_per_year: float | str = "auto") -> pd.Series:
        """Yearly measures, net of costs.

        Parameters
        ----------
        periods_per_year : float or "auto", default="auto"
            "auto" reads it from the dates: 252 for working days, 52 for weeks, and for an unusual
            calendar as many as it has.

        Returns
        -------
        Series
            ``annual_return`` (compounded), ``annual_volatility``, ``sharpe``, ``max_drawdown``
            (positive), ``annual_turnover`` and ``annual_cost``; with a benchmark,
            ``tracking_error`` and ``information_ratio``. The first purchase counts as turnover.
        """
        times = read_dates(self.returns.index).times
        if (yearly := checked_periods(periods_per_year, times)) is None:
            raise ValueError(
                "The returns have no dates from which to read their frequency. Pass "
                "periods_per_year, such as 252 for working days."
            )
        returns, root = self.returns.to_numpy(), yearly**0.5
        years = len(returns) / yearly
        growth = 0.0 if (returns <= -1).any() else np.prod(1 + returns)
        measures = {
            "annual_return": growth ** (1 / years) - 1,
            "annual_volatility": deviation(returns) * root,
            "sharpe": sharpe_ratio(returns, self.risk_free_rate) * root,
            "max_drawdown": self.drawdown.max(),
            "annual_turnover": self.turnover.sum() / years,
            "annual_cost": self.costs.sum() / years,
        }
        if self.benchmark is not None:
            lead, length = self._lead_over(self.benchmark.to_numpy())
            measures["tracking_error"] = deviation(lead) * root / length**0.5
            measures["information_ratio"] = sharpe_ratio(lead, 0.0) * root / length**0.5
        return pd.Series(measures, dtype=float)

    def _lead_over(self, index: Floats) -> tuple[Floats, float]:
        """The return less the index's in each of the index's periods, and their mean length."""
        lengths = np.ones(len(index), dtype=np.intp)
        if self.benchmark_periods is not None:
            lengths = self.benchmark_periods.to_numpy()
        ends = np.flatnonzero((lengths > 0) & ~np.isnan(index))
        lead = compounded(self.returns.to_numpy(), ends, lengths[ends]) - index[ends]
        return lead, float(lengths[ends].mean()) if len(ends) else 1.0

    def __repr__(self) -> str:
        return (
            f"Backtest({len(self.returns)} periods, {len(self.weights)} refits, "
            f"mean={self.returns.mean():.4g}, std={self.returns.std():.4g})"
        )
