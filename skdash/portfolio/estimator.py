"""The mean-variance portfolio of at most k assets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import Floats, checked_count, resolve, run
from skdash.labels import listing
from skdash.portfolio import fragments
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.basis import ratio_basis
from skdash.portfolio.cautions import rate_caution, warn_of_cautions
from skdash.portfolio.earnings import sharpe_ratio
from skdash.portfolio.record import Record
from skdash.portfolio.report import per_period
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.sharpe.maximum import maximise_sharpe
from skdash.portfolio.sharpe.tangency import SharpeProblem
from skdash.portfolio.terms.catalogue import idle_cautions, statement_of, with_hints
from skdash.portfolio.terms.term import checked_aversion, checked_number
from skdash.tables.messages import in_checked_window
from skdash.tables.returns import periods_of

_OBJECTIVES = ("utility", "min_variance", "max_sharpe", "max_return")


@dataclass(repr=False, eq=False, kw_only=True)
class MeanVariancePortfolio(BasePortfolio):
    """A portfolio that is judged by its Sharpe ratio."""

    objective: str = "utility"
    risk_aversion: float = 1.0
    risk_free_rate: float = 0.0

    @filled_from(fragments)
    def score(self, X: Any, y: Any = None) -> float:
        """Compute the Sharpe ratio per period, before costs.

        Parameters
        ----------
        {NEW_RETURNS}
            Empty rows are left out.
        {IGNORED_Y}

        Returns
        -------
        float
            ``(mean − risk_free_rate) / std`` of the portfolio's returns, with ddof=1. It is NaN for
            fewer than two periods, and for returns that do not vary.
        """
        frame = self._matched(X)
        rows, _ = periods_of(frame, in_order=in_checked_window())
        return sharpe_ratio(self._earned(frame)[rows], self.risk_free_rate)

    def _warn_of_arguments(self, moments: Moments) -> None:
        sizes = moments.mean, moments.sigma.diagonal, moments.times
        warn_of_cautions(rate_caution(self.risk_free_rate, *sizes), *idle_cautions(self))

    def _notes(self, periods_per_year: float | None) -> list[tuple[str, str]]:
        if not self.volatility_:
            return []
        record = self._record
        net = record.net_return()(self.weights_[record.usable])
        ratio = (net - record.risk_free_rate) / self.volatility_
        text = per_period(ratio, periods_per_year, 0.5, "{:.3g}")
        return [("Sharpe ratio", f"{text} ({ratio_basis(record.mean_basis, record.risk_basis)})")]


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashPortfolio(MeanVariancePortfolio):
    """The best portfolio of at most k assets.

    With the assets' expected returns μ and covariance Σ, it finds the weights w that minimise, by
    `objective`::

        utility         risk_aversion·w'Σw − r
        min_variance    w'Σw + cost_aversion·cost / holding_periods
        max_sharpe      −(r − risk_free_rate) / √(w'Σw)
        max_return      −r

    {NET_RETURN}

    By default μ and Σ are the sample moments of the returns. For weights that hold up on new
    periods, pass ``covariance_estimator="auto"``.

    {UNITS}

    Parameters
    ----------
    {K}
    {MANDATE_AND_MOMENTS}
    {ESTIMATION_AND_SOLVER}
    {MEAN_VARIANCE_OBJECTIVE}

    Attributes
    ----------
    {PORTFOLIO_ATTRIBUTES}

    See Also
    --------
    DashPortfolioCV : Chooses `k` on later periods.
    DashIndexTracker : Follows an index.
    walk_forward : Tests a portfolio out of sample.
    efficient_frontier : The least variance at each return.

    References
    ----------
    {MARKOWITZ_PAPER}
    {DASH_PAPER}

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashPortfolio
    >>> model = DashPortfolio(k=3, objective="min_variance", covariance_estimator="auto").fit(X)
    >>> model.holdings_.index.tolist(), model.solution_.status
    (['A', 'B', 'C'], 'optimal')

    From a book that is held already, with a limit on turnover:

    >>> model = model.set_params(previous_weights={"A": 0.5, "F": 0.5}, max_turnover=0.4)
    >>> model.fit(X).trades_.round(6).to_dict()
    {'B': 0.2, 'F': -0.2}
    """

    k: int = 10

    @filled_from(fragments)
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the assets and their weights from returns.

        Parameters
        ----------
        {TRAINING_RETURNS}
        {IGNORED_Y}

        {RETURNS_SELF}

        {RAISES}
        """
        X = self._updated_for(X)
        moments = self._estimate(X, checked_count(self.k, "k"))
        self._warn_of_arguments(moments)
        return self._solve(moments)

    @filled_from(fragments)
    def fit_moments(self, expected_returns: Any, covariance: Any) -> Self:
        """Choose the assets and their weights from μ and Σ.

        The constructor's moments, their estimators and `missing` play no part.

        Parameters
        ----------
        expected_returns : array-like, dict or Series of length n_assets, or None
            The means μ, per period. It may be None for minimum variance with no `min_return`.
        {GIVEN_COVARIANCE}

        {RETURNS_SELF}

        {RAISES}

        Examples
        --------
        >>> import numpy as np
        >>> from skdash import DashPortfolio
        >>> model = DashPortfolio(k=2, objective="min_variance")
        >>> model.fit_moments(None, np.diag([1.0, 3.0, 4.0])).weights_.round(6).tolist()
        [0.75, 0.25, 0.0]
        """
        k = checked_count(self.k, "k")
        moments = self._given_moments(expected_returns, covariance, k, "min_variance")
        self._warn_of_arguments(moments)
        return self._solve(moments)

    def _solve(self, moments: Moments, starts: Sequence[Floats] = ()) -> Self:
        """Fit to checked moments. `starts` are over the usable assets."""
        if self.objective not in _OBJECTIVES:
            raise ValueError(
                f"objective must be one of {listing(_OBJECTIVES)}, not {self.objective!r}."
            )
        aversion = checked_aversion(self.risk_aversion, "risk_aversion")
        rate = checked_number(self.risk_free_rate, "risk_free_rate")
        solver = resolve(self.solver)
        statement = statement_of(self, self.k, moments)
        problem, account, net, notes = statement

        cost_aversion = float(self.cost_aversion) * (self.objective == "min_variance")
        problem = net.charged(problem, cost_aversion)
        if self.objective in ("utility", "max_return"):
            problem = net.utility(problem, aversion * (self.objective == "utility"))
        with with_hints(statement):
            if self.objective == "max_sharpe":
                target = SharpeProblem(problem, rate, net)
                outcome = maximise_sharpe(target, solver, moments.assets[moments.usable], starts)
            else:
                outcome = run(problem, solver, starts=starts)
        record = Record.of(
            moments,
            account,
            problem,
            outcome.filtered,
            self.objective,
            self.k,
            rate,
            cost_aversion=cost_aversion,
            notes=notes,
        )
        return self._store(moments, problem, outcome.solution, record)
