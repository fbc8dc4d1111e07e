"""The mean-variance portfolio of at most k assets."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from skdash.core import Floats, checked_count, resolve, run
from skdash.labels import listing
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

    def score(self, X: Any, y: Any = None) -> float:
        """The Sharpe ratio per period: (mean − risk_free_rate) / std, with ddof=1.

        Empty rows are left out. The score is NaN for fewer
        than two periods, and for returns that do not vary. `y` is ignored.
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


@dataclass(repr=False, eq=False)
class DashPortfolio(MeanVariancePortfolio):
    """The best portfolio of at most k assets.

    μ and Σ are the sample mean and covariance (ddof=1) of the returns, per period. Arguments
    with one value an asset take a scalar, an array, or a dict or Series matched by ticker.

    Parameters
    ----------
    k : int, default=10
        The most assets that are held.
    objective : {"utility", "min_variance", "max_sharpe", "max_return"}, default="utility"
        Minimise ``risk_aversion * w'Σw − r``; minimise ``w'Σw``; maximise
        ``(r − risk_free_rate) / √(w'Σw)``; or maximise r. Here r is the net return,
        ``μ'w − cost / holding_periods``, where the cost is
        ``sum(transaction_costs * |w − previous_weights|)`` and a `fixed_cost` for each trade.
    risk_aversion : float, default=1.0
        At least 0. Only ``"utility"`` uses it.
    min_weights, max_weights : float, array, dict or None, default=0.0 and 1.0
        Bounds on an asset that is held; every other weight is exactly 0. A positive minimum is a
        buy-in and a negative one allows short sales. None is no bound, and tickers that a dict
        leaves out keep the default.
    budget : float or None, default=1.0
        The sum of the weights: 0 for a market-neutral portfolio, None to leave it free.
    min_return : float, optional
        A floor on the net return.
    risk_free_rate : float, default=0.0
        Per period. It is taken from the portfolio's return as it is, whatever the budget. One
        that looks like a yearly rate gets a warning.
    min_assets : int, default=0
        The fewest assets that are held. It needs bounds that exclude 0, or a `min_position`.
    include, exclude : list of tickers or positions, optional
        Assets that take one of the k slots (at a weight of 0, if their bounds allow that and it
        is best), and assets that are never held.
    groups : dict, Series, list or DataFrame, optional
        Each ticker's label, such as its sector, or a list of labels. A DataFrame has a row for each
        ticker and a column for each kind of label.
    group_limits : dict, optional
        ``label: (low, high)`` on the summed weight, with None for an open end.
    group_counts : dict, optional
        ``label: (low, high)`` on the number of its assets that are held, with None for an open
        end. A positive `low` needs bounds that exclude 0, or a `min_position`.
    conflicts : list of lists of tickers or positions, optional
        At most one asset of each list is held, as of a company's share classes.
    exposures : DataFrame, optional
        A row for each ticker and a column for each factor.
    exposure_limits : dict, optional
        ``factor: (low, high)`` on the portfolio's exposure, with None for an open end.
    min_position : float, array or dict, default=0.0
        The least ``|w|`` of an asset that is held, long or short.
    max_leverage, max_short : float, optional
        Limits on ``sum(|w|)``, and on the total of the short positions as a positive number.
        Neither allows short sales: a negative `min_weights` does.
    max_volatility : float, optional
        A limit on ``√(w'Σw)``, per period.
    previous_weights : array, dict or Series, optional
        What is held now. It may break any constraint, k too. A ticker that X lacks is sold, with a
        warning, and counts as a trade and as turnover. With None, costs are paid on the whole
        purchase, and `max_turnover`, `max_trades` and `max_trade` do not apply.
    transaction_costs : float, array or dict, default=0.0
        The cost of trading one unit of weight: 0.001 is ten basis points. Tickers that a dict
        leaves out trade for free.
    fixed_cost : float, default=0.0
        What each trade costs whatever its size, as a fraction of the portfolio's value. An asset
        that is not traded keeps its previous weight exactly.
    holding_periods : float, default=1
        The periods over which a trade's cost is spread.
    cost_aversion : float, default=0.0
        ``"min_variance"`` adds this times the costs, spread over `holding_periods`, to w'Σw. The
        other objectives have the costs in the net return.
    max_turnover : float, optional
        A limit on ``sum(|w − previous_weights|)``, purchases and sales together.
    max_trades : int, optional
        The most assets whose weight may change. The others keep their previous weight exactly.
    max_trade : float, array or dict, optional
        A limit on each asset's ``|w − previous_weights|``, a sale of the whole position too: a
        holding above its limit stays held. Tickers that a dict leaves out have no limit.
    forced_sales : {"count", "free"}, default="count"
        With ``"free"``, selling an asset that can no longer be held (X has no usable returns for
        it, it is excluded, or its bounds are 0) and investing the proceeds count against neither
        `max_turnover` nor `max_trades`. Each such sale frees one more trade. Their costs are still
        paid, and `turnover_` includes them.
    unknown_assets : {"raise", "ignore"}, default="raise"
        ``"ignore"`` passes over tickers that X lacks, as after a pre-selection step.
    expected_returns : array, dict or Series, optional
        μ, per period, in place of an estimate. Tickers that X lacks are passed over.
    covariance : array, DataFrame or FactorCovariance, optional
        Σ, likewise. Every split and backtest window uses the same moments, so its result is out of
        sample only if they were known before it. `walk_forward` takes them `by_date` too.
    covariance_estimator : "auto" or estimator, optional
        Its ``covariance_``, a matrix or a `FactorCovariance`, replaces Σ. ``"auto"`` is
        `PrincipalFactors`, and those of scikit-learn and skfolio work too.
    mean_estimator : estimator, optional
        Its ``mu_`` or ``location_`` replaces μ. Those of skfolio work.
    missing : {"raise", "drop_assets", "drop_rows", "estimate"}, default="raise"
        What to do about NaN in the rows that are fitted. Empty rows are always left out.
        ``"estimate"`` keeps an asset that has half of the periods or more, the last among them,
        and needs a `covariance_estimator` that takes NaN, such as ``"auto"``.
    solver : DashSolver, optional
        How the problem is solved.

    Attributes
    ----------
    weights_ : ndarray of shape (n_assets,)
    holdings_ : Series
        The non-zero weights by ticker, in descending signed order.
    solution_ : Solution
        Its objective is the utility objective, the variance, minus the Sharpe ratio, or minus the
        net return.
    trades_ : Series
        The non-zero changes from `previous_weights` by ticker, in descending signed order.
    turnover_, cost_ : float
        The sum of their sizes, and their whole cost.
    expected_return_, volatility_ : float
        μ'w and √(w'Σw).
    assets_, dropped_assets_ : Index
        The tickers (or positions) of `weights_`, and those that `missing` left out.
    covariance_estimator_, mean_estimator_ : estimator or None
        The fitted copies of `covariance_estimator` and `mean_estimator`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> variances = pd.Series({"A": 1.0, "B": 3.0, "C": 4.0})
    >>> model = DashPortfolio(k=2, objective="min_variance")
    >>> model.fit_moments(0 * variances, np.diag(variances)).holdings_.round(6).to_dict()
    {'A': 0.75, 'B': 0.25}
    """

    k: int = 10

    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the assets and their weights from returns.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            Returns as fractions, such as ``prices.pct_change()``.
        y : ignored
        """
        X = self._updated_for(X)
        moments = self._estimate(X, checked_count(self.k, "k"))
        self._warn_of_arguments(moments)
        return self._solve(moments)

    def fit_moments(self, expected_returns: Any, covariance: Any) -> Self:
        """Choose the assets and their weights from μ and Σ.

        The constructor's moments, their estimators and `missing` play no part.

        Parameters
        ----------
        expected_returns : array-like, dict or Series of length n_assets
            It may be None for minimum variance with no `min_return`.
        covariance : array-like or DataFrame of shape (n_assets, n_assets), or FactorCovariance
            Where both have tickers they are matched by name, and `weights_` follows the order of
            the covariance.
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
