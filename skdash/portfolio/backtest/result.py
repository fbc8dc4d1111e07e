"""The result of a backtest, and its measures."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skdash._docstrings import filled_from
from skdash.core import Floats, Indices
from skdash.portfolio import fragments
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


@filled_from(fragments)
@dataclass(frozen=True, eq=False)
class Backtest:
    """The result of `walk_forward`, oldest period first.

    Attributes
    ----------
    returns : Series of shape (n_tested,)
        The portfolio's out-of-sample return in each period. A refit's cost is subtracted from the
        first period after it.
    gross_returns : Series of shape (n_tested,)
        The returns before costs.
    wealth : Series of shape (n_tested,)
        What 1 has grown to by the end of each period, net of costs.
    drawdown : Series of shape (n_tested,)
        The share of its peak so far, the 1 at the start included, that wealth has lost.
    weights : DataFrame of shape (n_refits, n_assets)
        One column an asset and one row a refit, labelled by the first period it is held for.
    turnover : Series of shape (n_refits,)
        The sum of the absolute changes in weight at each refit, from those held just before it.
    costs : Series of shape (n_refits,)
        Each refit's cost, as a fraction of the portfolio's value.
    benchmark : Series of shape (n_tested,) or None
        y over the periods of `returns`, with NaN where it has no value. Without y, the returns of
        a tracker's `benchmark_weights`, if it has them.
    benchmark_periods : Series of shape (n_tested,) or None
        How many periods of `returns` each value of `benchmark` covers: 2 after a holiday of the
        index, and 0 where it has no value, or one that began before the tested periods did.
    risk_free_rate : float
        The estimator's, per period.
    risks : DataFrame of length n_refits or None
        What each refit said of its own risk, per period: ``volatility``, and a tracker's
        ``tracking_error``. ``basis`` is "forecast", "modelled", "in sample" or "from given
        moments", and ``periods`` counts those that it was tested on. A refit that gave no figure
        has NaN, and if none did this is None.

    See Also
    --------
    skdash.walk_forward : Makes one.
    skdash.plotting.plot_wealth : Draws its growth.

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio, walk_forward
    >>> model = DashPortfolio(k=3, objective="min_variance", covariance_estimator="auto")
    >>> result = walk_forward(model, X, train_size=156, test_size=52)
    >>> result.summary()[["annual_return", "annual_volatility"]].round(2).to_dict()
    {'annual_return': 0.08, 'annual_volatility': 0.06}
    >>> result.compare_risks()["basis"].tolist()
    ['modelled', 'modelled']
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

    @filled_from(fragments)
    def summary(self, periods_per_year: float | str = "auto") -> pd.Series:
        """Compute yearly measures, net of costs.

        Parameters
        ----------
        {PERIODS_PER_YEAR}
            With no dates it is an error.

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

    @filled_from(fragments)
    def compare_risks(self, periods_per_year: float | str = "auto") -> pd.DataFrame:
        """Set each refit's own figure for its risk beside that of the periods it was held for.

        Parameters
        ----------
        {PERIODS_PER_YEAR}
            With no dates it is an error.

        Returns
        -------
        DataFrame
            One row a refit: ``basis`` and ``periods``, as in `risks`; ``stated_volatility`` and
            ``realised_volatility``; for a tracker ``stated_tracking_error``, and with a benchmark
            ``realised_tracking_error``. The risks are yearly. What was realised is net of costs,
            and NaN for one period.

        Raises
        ------
        ValueError
            If `risks` is None.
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
