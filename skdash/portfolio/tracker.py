"""Following an index with k stocks."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from skdash import _references
from skdash._docstrings import filled_from
from skdash.core import Floats, Indices, checked_count, resolve, run
from skdash.labels import listing
from skdash.portfolio import fragments
from skdash.portfolio.base import BasePortfolio
from skdash.portfolio.benchmark import Benchmark
from skdash.portfolio.cautions import warn_of_cautions
from skdash.portfolio.earnings import deviation
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.record import Record
from skdash.portfolio.report import per_period, risk_mark
from skdash.portfolio.risk.given import GivenCovariance
from skdash.portfolio.risk.moments import Moments
from skdash.portfolio.terms.catalogue import idle_cautions, statement_of, with_hints
from skdash.portfolio.terms.term import checked_aversion
from skdash.portfolio.universe import Universe
from skdash.tables.frames import is_table
from skdash.tables.layout import as_frame
from skdash.tables.returns import Returns, periods_of, require_finite

# Each objective, and what the record calls it.
_OBJECTIVES = {
    "min_tracking_error": "tracking",
    "utility": "active_utility",
    "max_return": "max_return",
}


@filled_from(fragments, _references)
@dataclass(repr=False, eq=False)
class DashIndexTracker(BasePortfolio):
    """The portfolio of at most k assets that follows an index most closely.

    The index is given by its returns y, or by its weights b. The tracking variance V is that of
    Xw − y (ddof=1), or (w − b)'Σ(w − b), so a steady lead or lag costs nothing. The weights w
    minimise, by `objective`::

        min_tracking_error    V + cost_aversion·cost / holding_periods
        utility               risk_aversion·V − r
        max_return            −r

    {NET_RETURN}

    Pass ``covariance_estimator="auto"`` to track better on new periods. With only y, it also
    makes `tracking_error_` a forecast.

    {UNITS}

    Parameters
    ----------
    {K}
    {MANDATE_AND_MOMENTS}
        With only y, ``"auto"`` also estimates b, which the active limits need, and so does a given
        `covariance`. Another estimator is fitted to the assets and the index together, with the
        index as the last column, and the part of the index's variance that no portfolio can hedge
        stays at most the sample's.
    {ESTIMATION_AND_SOLVER}
    objective : {"min_tracking_error", "utility", "max_return"}, default="min_tracking_error"
        Whether to seek the least tracking error, the best trade-off of net return and tracking
        variance, or the highest net return, usually under `max_tracking_error`.
    {RISK_AVERSION}
    benchmark_weights : array-like, dict or Series, default=None
        The index's weights b, as fractions; a ticker that it leaves out has none. `fit` then
        ignores y. A member that X lacks or that `missing` drops cannot be held. Unless `covariance`
        covers it, it is taken to move as the rest of the index does, with a warning.
    max_tracking_error : float, default=None
        A limit on the root of the tracking variance, per period.
    max_active_weight : float, array-like or dict, default=None
        A limit on ``|w − b|`` for every asset, held or not. So one whose weight in the index is
        above it has to be held. Tickers that a dict leaves out have no limit.
    active_group_limits : dict, default=None
        ``label: (low, high)`` on the sum of w − b over one of `groups`, with None for an open end.
    active_exposure_limits : dict, default=None
        ``factor: (low, high)`` on the exposure of w − b to one of `exposures`, with None for an
        open end.

    Attributes
    ----------
    tracking_error_ : float
        The root of the tracking variance, per period. Where ``"auto"`` estimates b it is a
        forecast: the variance, here and in the objective and `max_tracking_error`, includes a
        cross-validated constant for the error of b and the optimism of the search. Otherwise it
        tends to be too low.
    benchmark_weights_ : Series of shape (n_assets + n_other_members,) or None
        b, given or estimated: for each asset, and then each member that X lacks. None where b is
        not known.
    active_weights_ : Series of shape (n_assets + n_other_members,) or None
        w − b, in the same order.
    {PORTFOLIO_ATTRIBUTES}

    See Also
    --------
    DashPortfolio : Has no index to follow.
    walk_forward : Measures the tracking error out of sample.
    skdash.plotting.plot_active : Draws the active weights.

    References
    ----------
    - Roll (1992). A mean/variance analysis of tracking error. Journal of Portfolio Management 18.
    {DASH_PAPER}

    Examples
    --------
    {EXAMPLE_RETURNS}
    >>> from skdash import DashIndexTracker
    >>> y = 0.7 * X["B"] + 0.3 * X["D"]
    >>> tracker = DashIndexTracker(k=2, covariance_estimator="auto").fit(X, y)
    >>> tracker.holdings_.round(2).to_dict()
    {'B': 0.7, 'D': 0.3}
    """

    k: int = 10
    _: KW_ONLY
    objective: str = "min_tracking_error"
    risk_aversion: float = 1.0
    benchmark_weights: Any = None
    max_tracking_error: float | None = None
    max_active_weight: Any = None
    active_group_limits: Any = None
    active_exposure_limits: Any = None
    _tracks: ClassVar[bool] = True

    @filled_from(fragments)
    def fit(self, X: Any, y: Any = None) -> Self:
        """Choose the assets and their weights from returns.

        Parameters
        ----------
        {TRAINING_RETURNS}
        y : array-like or Series of shape (n_periods,), default=None
            The index's returns. It is needed unless there are `benchmark_weights`, and is then
            ignored. Where X and y both have dates, the periods that they share are used, and each
            is compounded over the other's holidays. Otherwise rows are paired by position.

        {RETURNS_SELF}

        {RAISES}
        """
        X = self._updated_for(X)
        k = self._checked_k()
        if self.benchmark_weights is None:
            moments = self._moments(self._read(X, _required(y), k), k)
            return self._solve(moments, _implied_index(moments))
        moments = self._estimate(X, k)
        index = self._given_index(moments)
        if self.covariance is None:
            return self._solve(_beside(moments, index, "X has no usable returns"), index)
        return self._solve(self._with_all_members(moments, index, k), index)

    @filled_from(fragments)
    def fit_moments(self, expected_returns: Any, covariance: Any) -> Self:
        """Choose the assets and their weights from μ, Σ and `benchmark_weights`.

        The constructor's moments, their estimators and `missing` play no part.

        Parameters
        ----------
        expected_returns : array-like, dict or Series of length n_assets, or None
            The means μ, per period. It may be None for the least tracking error with no
            `min_return`.
        {GIVEN_COVARIANCE}

        {RETURNS_SELF}

        {RAISES}

        Examples
        --------
        >>> import numpy as np
        >>> from skdash import DashIndexTracker
        >>> tracker = DashIndexTracker(k=2, benchmark_weights=[0.5, 0.4, 0.1])
        >>> tracker.fit_moments(None, np.eye(3)).active_weights_.round(6).tolist()
        [0.05, 0.05, -0.1]
        """
        k = self._checked_k()
        if self.benchmark_weights is None:
            raise ValueError(
                "fit_moments needs benchmark_weights, the index's weights by ticker. To follow an "
                "index's returns, use fit(X, y)."
            )
        moments = self._given_moments(expected_returns, covariance, k, "min_tracking_error")
        index = self._given_index(moments)
        return self._solve(_beside(moments, index, "the covariance has no row"), index)

    def score(self, X: Any, y: Any = None) -> float:
        """Compute minus the tracking error per period, before costs.

        Parameters
        ----------
        X : array-like or DataFrame of shape (n_periods, n_assets)
            The assets' returns. Tickers are matched by name, in any order.
        y : array-like or Series of shape (n_periods,), default=None
            The index's returns, which are matched with X as in `fit`. None needs
            `benchmark_weights`, and stands for Xb.

        Returns
        -------
        float
            ``−std(Xw − y)`` with ddof=1, so higher is better. It is NaN for one period.
        """
        X = self._with_tickers(X)
        frame = self._matched(X)
        rows, times = periods_of(frame)
        if y is None and self.benchmark_weights is not None and self.benchmark_weights_ is not None:
            frame = frame.iloc[rows]
            lead = self._earned(frame) - self._index_returns(X, frame, rows)
        else:
            periods = Returns(frame.iloc[rows], True, rows, np.ones(len(rows), dtype=bool), times)
            paired = Benchmark.beside(frame, rows, times, _required(y)).paired(periods)
            assert paired.target is not None
            lead = self._earned(paired.frame) - paired.target
        return -deviation(lead[~np.isnan(lead)])

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = self.benchmark_weights is None
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "weights_" in state:  # Earlier releases knew no index's weights.
            state = {"benchmark_weights_": None, "active_weights_": None} | state
        super().__setstate__(state)

    def _checked_k(self) -> int:
        """k, once the objective is known to be valid too."""
        if self.objective not in _OBJECTIVES:
            raise ValueError(
                f"objective must be one of {listing(_OBJECTIVES)}, not {self.objective!r}."
            )
        return checked_count(self.k, "k")

    def _given_index(self, moments: Moments) -> IndexWeights:
        universe = Universe(moments.assets, moments.named)
        return IndexWeights.of(self.benchmark_weights, universe, self.budget)

    def _with_all_members(self, moments: Moments, index: IndexWeights, k: int) -> Moments:
        """The moments beside an index, whose members `covariance` may cover where X does not."""
        given, universe = (
            GivenCovariance.of(self.covariance),
            Universe(moments.assets, moments.named),
        )
        places, usable = given.places(universe, index.assets), moments.usable
        others = np.setdiff1d(np.flatnonzero((places >= 0) & (index.weights != 0)), usable)
        lack = "the covariance has no row"
        if not len(others):
            return _beside(moments, index, lack)
        members, limit = np.append(usable, others), resolve(self.solver).memory_limit
        whole = given.part(places[members], index.assets[members], k, limit)
        b = index.spread_over(places >= 0, lack)[members]
        covariances, own = whole.matvec(b), np.arange(len(usable))
        return replace(
            moments,
            sigma=whole.restrict(own),
            target_covariance=covariances[own],
            target_variance=float(b @ covariances),
        )

    def _solve(self, moments: Moments, index: IndexWeights | None) -> Self:
        """Fit to moments that describe the index too."""
        aversion = checked_aversion(self.risk_aversion, "risk_aversion")
        solver = resolve(self.solver)
        warn_of_cautions(*idle_cautions(self))
        mu, constant = moments.tracking_terms()
        statement = statement_of(self, self.k, moments, index)
        problem, account, net, notes = statement
        tracks = self.objective == "min_tracking_error"
        cost_aversion = float(self.cost_aversion) * tracks
        if tracks:
            problem = net.charged(replace(problem, mu=mu, constant=constant), cost_aversion)
        elif self.objective == "utility":
            problem = net.utility(problem, aversion)
            problem = replace(
                problem,
                mu=problem.mu + aversion * mu,
                constant=problem.constant + aversion * constant,
            )
        else:
            problem = net.utility(problem, 0.0)
        with with_hints(statement):
            outcome = run(problem, solver)
        found = outcome.solution
        if tracks:  # An exact fit can round to just below 0.
            found = replace(
                found, objective=max(found.objective, 0.0), lower_bound=max(found.lower_bound, 0.0)
            )
        variance = moments.sigma.form(found.x) - float(mu @ found.x) + constant
        self.tracking_error_ = max(variance, 0.0) ** 0.5
        objective = _OBJECTIVES[self.objective]
        record = Record.of(
            moments,
            account,
            problem,
            outcome.filtered,
            objective,
            self.k,
            cost_aversion=cost_aversion,
            notes=notes,
        )
        self._store(moments, problem, found, record)
        self.benchmark_weights_ = None if index is None else index.series
        self.active_weights_ = None if index is None else index.active(self.weights_)
        return self

    def _index_returns(self, X: Any, frame: pd.DataFrame, rows: Indices) -> Floats:
        """Xb in these rows, of which `frame` has the fit's columns. X may have other members."""
        assert self.benchmark_weights_ is not None
        index = IndexWeights(self.benchmark_weights_.index, self.benchmark_weights_.to_numpy())
        if len(index.assets) > frame.shape[1] and is_table(X):
            frame = as_frame(X).iloc[rows].reindex(columns=index.assets)
        require_finite(frame)
        index.warn_of_gaps(frame.to_numpy(), "Pass the index's returns as y for an exact score.")
        return index.returns(frame.to_numpy())

    def _notes(self, periods_per_year: float | None) -> list[tuple[str, str]]:
        error = per_period(self.tracking_error_, periods_per_year, 0.5)
        return [("tracking error", error + risk_mark(self._record))]


def _implied_index(moments: Moments) -> IndexWeights | None:
    """The weights that were estimated from y, if any were."""
    if moments.benchmark_weights is None:
        return None
    weights = np.zeros(len(moments.assets))
    weights[moments.usable] = moments.benchmark_weights
    return IndexWeights(moments.assets, weights)


def _beside(moments: Moments, index: IndexWeights, lack: str) -> Moments:
    """The moments with this index, for whose other members the usable assets stand in."""
    known = np.isin(np.arange(len(index.assets)), moments.usable)
    return replace(moments, benchmark_weights=index.spread_over(known, lack)[moments.usable])


def _required(y: Any) -> Any:
    if y is None:
        raise ValueError(
            "DashIndexTracker requires y to be passed, but the target y is None. Give the index's "
            "returns, or its weights as benchmark_weights."
        )
    return y
