"""The result of a backtest, and its measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Floats, Indices
from skdash.portfolio.earnings import compounded, deviation, sharpe_ratio
from skdash.tables.dates import read_dates
from skdash.tables.frequency import checked_periods


class Paired(NamedTuple):
    """The returns of a portfolio and its index over the index's periods.

    `ends` are the positions of the tested periods with which those end, and `length` is the mean
    number of tested periods in one.
    """

    ends: Indices
    portfolio: Floats
    benchmark: Floats
    length: float

    @property
    def lead(self) -> Floats:
        """The active returns."""
        return self.portfolio - self.benchmark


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
    risks : DataFrame or None
        What each refit said of its own risk, per period: ``volatility``, and a tracker's
        ``tracking_error``. ``basis`` is "forecast", "modelled", "in sample" or "from given
        moments", and ``periods`` counts those that it was tested on. A refit that gave no figure
        has NaN, and if none did this is None.
    """

    returns: pd.Series
    weights: pd.DataFrame
    turnover: pd.Series
    benchmark: pd.Series | None = None
    gross_returns: pd.Series = None
    costs: pd.Series = None
    risk_free_rate: float = 0.0
    benchmark_periods: pd.Series | None = None
    risks: pd.DataFrame | None = None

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
        yearly = self._periods_in_a_year(periods_per_year)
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
            paired = self._paired()
            measures["tracking_error"] = deviation(paired.lead) * root / paired.length**0.5
            measures["information_ratio"] = (
                sharpe_ratio(paired.lead, 0.0) * root / paired.length**0.5
            )
        return pd.Series(measures, dtype=float)

    def compare_risks(self, periods_per_year: float | str = "auto") -> pd.DataFrame:
        """Each refit's own figure for its risk, beside that of the periods it was then held for.

        Parameters
        ----------
        periods_per_year : float or "auto", default="auto"
            As in `summary`. All the figures are yearly.

        Returns
        -------
        DataFrame with one row a refit
            ``basis`` and ``periods``, as in `risks`; ``stated_volatility`` and
            ``realised_volatility``; for a tracker ``stated_tracking_error``, and with a benchmark
            ``realised_tracking_error``. What was realised is net of costs, and NaN for one period.
        """
        if self.risks is None:
            raise ValueError(
                "This backtest has no refit's own figure for its risk. That needs a skdash "
                "portfolio whose weights are used unchanged; run an older stored one again."
            )
        root, table = self._periods_in_a_year(periods_per_year) ** 0.5, self.risks
        starts = np.cumsum(table["periods"].to_numpy())[:-1]
        volatilities = [deviation(part) for part in np.split(self.returns.to_numpy(), starts)]
        columns = {
            "stated_volatility": table["volatility"].to_numpy() * root,
            "realised_volatility": np.array(volatilities) * root,
        }
        if "tracking_error" in table:
            columns["stated_tracking_error"] = table["tracking_error"].to_numpy() * root
        if self.benchmark is not None:
            paired = self._paired()
            leads = np.split(paired.lead, np.searchsorted(paired.ends, starts))
            errors = np.array([deviation(lead) for lead in leads])
            columns["realised_tracking_error"] = errors * root / paired.length**0.5
        return table[["basis", "periods"]].assign(**columns)

    def _periods_in_a_year(self, periods_per_year: float | str) -> float:
        times = read_dates(self.returns.index).times
        if (yearly := checked_periods(periods_per_year, times)) is None:
            raise ValueError(
                "The returns have no dates from which to read their frequency. Pass "
                "periods_per_year, such as 252 for working days."
            )
        return yearly

    def _paired(self) -> Paired:
        assert self.benchmark is not None
        index = self.benchmark.to_numpy()
        lengths = np.ones(len(index), dtype=np.intp)
        if self.benchmark_periods is not None:
            lengths = self.benchmark_periods.to_numpy()
        ends = np.flatnonzero((lengths > 0) & ~np.isnan(index))
        portfolio = compounded(self.returns.to_numpy(), ends, lengths[ends])
        length = float(lengths[ends].mean()) if len(ends) else 1.0
        return Paired(ends, portfolio, index[ends], length)

    def __repr__(self) -> str:
        return (
            f"Backtest({len(self.returns)} periods, {len(self.weights)} refits, "
            f"mean={self.returns.mean():.4g}, std={self.returns.std():.4g})"
        )
