"""What every fitted portfolio can do: predict, report, and explain itself."""

from __future__ import annotations

from dataclasses import dataclass, replace
from difflib import get_close_matches
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from skdash._docstrings import filled_from
from skdash.core import (
    DashSolver,
    Floats,
    QuadraticProblem,
    Solution,
    SolverMixin,
    checking_arrays,
    resolve,
)
from skdash.labels import listing, suggestion
from skdash.portfolio import fragments, report
from skdash.portfolio.benchmark import Benchmark, checked_with_index
from skdash.portfolio.cautions import low_risk_caution, warn_of_cautions
from skdash.portfolio.dated.as_of import AsOfMixin
from skdash.portfolio.earnings import portfolio_returns, warn_of_held_gaps
from skdash.portfolio.orders.book import Book
from skdash.portfolio.orders.table import order_table
from skdash.portfolio.record import Record
from skdash.portfolio.risk.given import GivenCovariance, given_means, given_moments
from skdash.portfolio.risk.moments import Moments, estimate_moments, require_room
from skdash.portfolio.terms.account import Account
from skdash.portfolio.terms.catalogue import charges
from skdash.portfolio.terms.empty import warn_if_empty
from skdash.portfolio.terms.mandate import Mandate
from skdash.portfolio.universe import Universe
from skdash.tables.doubts import warn_of_doubts
from skdash.tables.frames import is_table
from skdash.tables.frequency import checked_periods
from skdash.tables.layout import as_frame
from skdash.tables.returns import (
    Returns,
    checked_returns,
    require_finite,
    require_no_gaps,
)

_GIVEN_OR_ESTIMATED = {"covariance": "covariance_estimator", "expected_returns": "mean_estimator"}
# In the releases that recorded no basis, `fit_moments` set none of these.
_MADE_FROM_ROWS = ("covariance_estimator_", "mean_estimator_", "tracking_error_", "cv_results_")


@dataclass(repr=False, eq=False, kw_only=True)
class BasePortfolio(Mandate, AsOfMixin, SolverMixin, BaseEstimator):
    """The arguments, the fitted state and the methods that the portfolio estimators share.

    The defaults are class attributes, so a pickle made before an argument was added still opens.
    """

    expected_returns: Any = None
    covariance: Any = None
    covariance_estimator: BaseEstimator | str | None = None
    mean_estimator: BaseEstimator | None = None
    missing: str = "raise"
    solver: DashSolver | None = None
    # Whether the risk that it keeps low is a tracking error, and not the volatility.
    _tracks: ClassVar[bool] = False

    @filled_from(fragments)
    def predict(self, X: Any) -> Floats:
        """Compute the portfolio's return in each period, rebalanced to `weights_` in each.

        Parameters
        ----------
        {NEW_RETURNS}

        Returns
        -------
        ndarray of shape (n_periods,)
            Before costs, in the order of the rows of X, with NaN for an empty row. A held asset
            with no return is an error under ``missing="raise"``, and otherwise earns 0, with a
            warning.
        """
        frame = self._matched(X)
        if self.missing == "raise" and np.isnan(frame.to_numpy()).any():
            # scikit-learn's checks want every NaN of a bare array refused.
            needed = self.weights_ != 0 if is_table(X) else slice(None)
            require_no_gaps(frame.dropna(how="all").loc[:, needed])
        return self._earned(frame)

    @filled_from(fragments)
    def summary(self, periods_per_year: float | str = "auto") -> str:
        """Describe the fit.

        Parameters
        ----------
        {PERIODS_PER_YEAR}
            With no dates it gives no yearly figures.

        Returns
        -------
        str
            A short report to print: the objective and its status, the limits that bind, the
            holdings and the trades. Each return and risk is marked as in sample, modelled, a
            forecast, or from given moments.
        """
        check_is_fitted(self)
        yearly = checked_periods(periods_per_year, self._record.times)
        return report.summary(self._fit(), type(self).__name__, self._notes(yearly), yearly)

    def explain(self) -> pd.DataFrame:
        """Tabulate why each asset is in or out.

        Returns
        -------
        DataFrame
            One row an asset, in the order of `weights_`, with these columns:

            - ``weight``, and ``status``: "held", "not held", "included", "excluded" or "dropped".
            - ``attention``, the Frank-Wolfe filter's last value, and ``kept``, whether the asset
              survived the filter.
            - The five terms of the paper's Table 1, at the last filter step that the asset took
              part in. They sum to its gradient there, and know of the box and the budget only.
            - ``swap_cost``, how much the objective would rise if the asset were swapped out (if
              held) or in (if not) as cheaply as possible and the weights optimised again. It is
              ``inf`` where the constraints allow no swap. ``swap_with`` is the other asset in that
              swap, if one is needed.
            - With `previous_weights` or any cost of trading: ``previous_weight``, ``trade`` and
              ``cost``.
            - With those or any other limit on trading, leverage or risk: ``binds``, the asset's own
              bound that its weight is at. Then ``attrs["binding"]`` lists the limits on the whole
              portfolio that are reached.

        Examples
        --------
        >>> import numpy as np
        >>> from skdash import DashPortfolio
        >>> model = DashPortfolio(k=2, objective="min_variance")
        >>> table = model.fit_moments(None, np.diag([1.0, 3.0, 4.0])).explain()
        >>> table["status"].tolist(), table["swap_cost"].round(2).tolist()
        (['held', 'held', 'not held'], [0.96, 0.05, 0.05])
        """
        check_is_fitted(self)
        return report.explanation(self._fit())

    def orders(
        self,
        prices: Any,
        *,
        shares: Any = None,
        cash: float = 0.0,
        lot_size: Any = 1,
        min_order: float = 0.0,
    ) -> pd.DataFrame:
        """Find the orders in whole lots that bring an account nearest to `weights_`.

        It seeks the least variance of the difference from `weights_`. No asset outside
        `holdings_` is kept, and none ends on the other side from its weight. The cash pays the
        costs and never goes below 0. A limit that rounding breaks gets a `DataWarning`.

        Parameters
        ----------
        prices : Series, dict, array-like or DataFrame
            By ticker, or in the order of `assets_`. Of a table of dates, the last row is used.
            Each asset that is held, before or after, needs a price above 0.
        shares : Series, dict or array-like, default=None
            What is held now, negative if short. Odd lots and fractions are allowed. None is
            nothing.
        cash : float, default=0.0
            With the proceeds of short sales. The account is worth the shares and the cash.
        lot_size : float, Series, dict or array-like, default=1
            The shares in a lot. Tickers that are left out have 1.
        min_order : float, default=0.0
            The least value of an order, unless it closes a position.

        Returns
        -------
        DataFrame
            A row for each asset that is held before or after: ``price``; ``held``, ``order`` and
            ``target``, in shares; and the target's ``value`` and its ``weight`` in the account
            before costs. ``attrs`` has the ``"cash"`` that is left, the ``"cost"`` that was paid,
            and the ``"tracking_error"`` against `weights_`, per period.

        Raises
        ------
        InfeasibleError
            If no orders leave the cash at 0 or more.

        References
        ----------
        - Babai (1986). On Lovász' lattice reduction and the nearest lattice point problem.
          Combinatorica 6.
        - Schnorr and Euchner (1994). Lattice basis reduction: improved practical algorithms and
          solving subset sum problems. Mathematical Programming 66.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> from skdash import DashPortfolio
        >>> model = DashPortfolio(k=2).fit_moments(pd.Series({"A": 0, "B": 0}), np.diag([1, 3]))
        >>> model.orders({"A": 70, "B": 30}, cash=1000)["order"].to_dict()
        {'A': 10.0, 'B': 8.0}
        """
        check_is_fitted(self)
        book = Book.of(
            self.assets_, self.holdings_.index, prices, shares, cash, lot_size, min_order
        )
        return order_table(self._fit(), self, book)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "weights_")

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_record"), dict):  # as the first release stored it
            holdings, account = state["holdings_"], Account.empty(state["assets_"])
            state = state | {
                "_record": Record(**state["_record"], account=account),
                "trades_": holdings.rename("trade"),
                "turnover_": float(holdings.abs().sum()),
                "cost_": 0.0,
                "mean_estimator_": None,
            }
        if "_record" in state and not state["_record"].risk_basis:
            had_rows = any(state.get(name) is not None for name in _MADE_FROM_ROWS)
            state = state | {"_record": state["_record"].with_bases(had_rows)}
        super().__setstate__(state)

    def _notes(self, periods_per_year: float | None) -> list[tuple[str, str]]:
        """Further (label, text) lines of the summary."""
        return []

    def _fit(self) -> report.Fit:
        return report.Fit(
            self.assets_,
            self.dropped_assets_,
            self.holdings_,
            self.trades_,
            self.solution_,
            self.expected_return_,
            self.volatility_,
            self._record,
            self._tracks,
        )

    def _checked(self, X: Any, y: Any, k: int) -> tuple[Returns, Benchmark | None]:
        """The returns and, if there is a y to train on, the index beside them."""
        limit = resolve(self.solver).memory_limit
        for given, estimator in _GIVEN_OR_ESTIMATED.items():
            if getattr(self, given) is not None and getattr(self, estimator) is not None:
                raise ValueError(f"{given} takes the place of {estimator}: pass only one of them.")
        require_room(X, k, self.covariance_estimator, limit)
        if y is None:
            returns, benchmark = checked_returns(X, missing=self.missing), None
        else:
            returns, benchmark = checked_with_index(X, y, self.missing)
        if not isinstance(getattr(X, "shape", [None])[0], int):
            require_room(returns.frame, k, self.covariance_estimator, limit)
        if self.missing == "raise":
            frame = returns.for_training().frame
            require_no_gaps(frame if self._members is None else frame.loc[:, self._members])
        return returns, benchmark

    def _read(self, X: Any, y: Any, k: int) -> Returns:
        """What a fit learns from. With y, both are compounded to cover the same periods."""
        returns, benchmark = self._checked(X, y, k)
        warn_of_doubts(returns.frame, returns.target, len(returns))
        return returns if benchmark is None else benchmark.paired(returns.for_training())

    def _estimate(self, X: Any, k: int) -> Moments:
        return self._moments(self._read(X, None, k), k)

    def _moments(self, returns: Returns, k: int) -> Moments:
        """Those that were given, and estimates of the others."""
        estimator = self.covariance_estimator
        if self.covariance is not None and (returns.target is not None or returns.keeps_gaps):
            estimator = "auto"  # For the index's weights, and for the means of returns with gaps.
        chosen = k if self.covariance is None else None  # A given Σ was not fitted to these rows.
        # An index's risk comes from all of its members, whether or not they may be held.
        among = None if self._tracks and self.covariance is None else self._members
        moments = estimate_moments(returns, estimator, self.mean_estimator, chosen, among)
        moments = replace(moments, members=self._members)
        universe, usable = Universe(moments.assets, moments.named), moments.usable
        if self.expected_returns is not None:
            mean = given_means(self.expected_returns, universe, usable)
            moments = replace(moments, mean=mean, is_mean_given=True)
        if self.covariance is None:
            return moments
        given, limit = GivenCovariance.of(self.covariance), resolve(self.solver).memory_limit
        sigma = given.over(universe, moments.assets[usable], k, limit)
        return replace(moments, sigma=sigma, estimator=None, is_modelled=False, is_risk_given=True)

    def _given_moments(
        self, expected_returns: Any, covariance: Any, k: int, objective: str
    ) -> Moments:
        """Those of `fit_moments`. Only this `objective` can do without the means."""
        needs_means = getattr(self, "objective", None) != objective or self.min_return is not None
        if expected_returns is None and needs_means:
            raise ValueError(
                f"expected_returns may be None only for objective={objective!r} with no min_return."
            )
        moments = given_moments(expected_returns, covariance, k, resolve(self.solver).memory_limit)
        return replace(moments, is_mean_given=True, is_risk_given=True)

    def _store(
        self, moments: Moments, problem: QuadraticProblem, found: Solution, record: Record
    ) -> Self:
        """Set the fitted attributes from an answer over the usable assets."""
        assets, usable = moments.assets, moments.usable
        layout = np.empty((0, len(assets)))
        layout_named = pd.DataFrame(layout, columns=assets) if moments.named else layout
        validate_data(self, layout_named, skip_check_array=True)

        weights = np.zeros(len(assets))
        x = record.account.without_dust(found.x, problem, usable)
        weights[usable] = x + 0.0  # -0.0 becomes 0.0
        held = np.flatnonzero(weights)
        order = held[np.argsort(-weights[held], kind="stable")]
        self.assets_ = assets
        self.dropped_assets_ = assets.delete(usable)
        self.weights_ = weights
        self.holdings_ = pd.Series(weights[order], index=assets[order], name="weight")
        self.solution_ = replace(found, x=weights.copy(), support=held, kept=usable[found.kept])
        self.expected_return_ = float(moments.mean @ found.x)
        self.volatility_ = max(moments.sigma.form(found.x), 0.0) ** 0.5
        self.covariance_estimator_ = moments.estimator
        self.mean_estimator_ = moments.mean_estimator
        account, changes = record.account, record.account.changes(weights)
        traded = np.flatnonzero(changes)
        traded = traded[np.argsort(-changes[traded], kind="stable")]
        self.trades_ = pd.Series(changes[traded], account.assets[traded], name="trade")
        self.turnover_ = float(np.abs(changes).sum())
        self.cost_ = float(charges(account, weights).sum())
        self._record = record = record.with_held_sigma(moments.sigma.restrict(np.flatnonzero(x)))
        if record.objective != "max_return" or record.ceilings:  # Otherwise Σ chose nothing.
            caution = low_risk_caution(self, moments, problem, tracks=self._tracks)
            self._record = replace(record, caution=caution)
            warn_of_cautions(caution)
        if not len(held):
            warn_if_empty(record.problem(), found.x)
        return self

    def _earned(self, frame: pd.DataFrame) -> Floats:
        """Each row's return, for a frame from `_matched`."""
        require_finite(frame)
        values = frame.to_numpy()
        gaps = np.isnan(values)
        empty = gaps.all(axis=1)
        warn_of_held_gaps(frame, gaps & (self.weights_ != 0) & ~empty[:, None])
        return np.where(empty, np.nan, portfolio_returns(values, self.weights_))

    def _matched(self, X: Any) -> pd.DataFrame:
        """X with the columns of the fit, in their order."""
        check_is_fitted(self)
        with checking_arrays:
            frame = as_frame(X := self._with_tickers(X))
        if not (is_table(X) and self._record.named):
            validate_data(self, frame, reset=False, skip_check_array=True)
            return frame
        if frame.columns.equals(self.assets_):
            return frame
        absent = self.assets_.difference(frame.columns, sort=False)
        absent = absent.difference(self.dropped_assets_, sort=False)
        unseen = frame.columns.difference(self.assets_, sort=False)
        needed = [name for name in absent if name in self.holdings_ or _is_misspelt(name, unseen)]
        if needed:
            hint = f" {suggestion(needed[0], unseen)}" if len(unseen) else ""
            raise ValueError(f"X lacks tickers that were seen in fit: {listing(needed)}.{hint}")
        return frame.reindex(columns=self.assets_)


def _is_misspelt(ticker: Any, unseen: pd.Index) -> bool:
    return bool(get_close_matches(str(ticker), map(str, unseen[:20]), n=1, cutoff=0.75))
