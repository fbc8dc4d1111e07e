"""One window's fit: its weights, what they cost, and what it said of their risk."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import pandas as pd
from sklearn import config_context
from sklearn.base import BaseEstimator, clone

from skdash.core import Floats, Mask
from skdash.exceptions import InfeasibleError
from skdash.portfolio.backtest import nested
from skdash.portfolio.backtest.charges import Tariff
from skdash.portfolio.backtest.schedule import Briefing
from skdash.portfolio.dated.as_of import DatedValueError
from skdash.portfolio.terms.catalogue import costs_of
from skdash.portfolio.terms.empty import why_empty
from skdash.portfolio.terms.mandate import fitted_mandates
from skdash.tables.messages import checked_window, label
from skdash.tables.returns import Returns


class Conditions(NamedTuple):
    """What `universe` and `by_date` gave a refit, as far as the books need it.

    Attributes
    ----------
    members : ndarray of bool
        Which assets could be held.
    tariff : Tariff
        The price of selling the others, if the refit has no answer.
    benchmark_weights, risk_free_rate
        The first portfolio's, on that date.
    """

    members: Mask
    tariff: Tariff
    benchmark_weights: Any
    risk_free_rate: float

    @classmethod
    def of(cls, estimator: BaseEstimator, briefing: Briefing) -> Conditions:
        """From an estimator that has been briefed."""
        first = next(iter(nested.portfolios_in(estimator)), None)
        costs = first and costs_of(first)
        tracker = nested.tracker_with_weights(estimator)
        return cls(
            briefing.members(),
            Tariff(type(estimator).__name__, [costs] if costs else [], False),
            getattr(tracker, "benchmark_weights", None),
            getattr(first, "risk_free_rate", 0.0),
        )


class Refit(NamedTuple):
    """The weights, or None if there are none; and why there are none, or why all are 0.

    Where the weights are not a skdash portfolio's own, `tariff` prices the trades. Where they are,
    `risk` is its row of `Backtest.risks`. `caution` is what its fit would have warned of.
    """

    weights: Floats | None
    cost: float = 0.0
    reason: str = ""
    tariff: Tariff | None = None
    risk: dict[str, Any] | None = None
    caution: str = ""
    conditions: Conditions | None = None


def rebalance(
    estimator: BaseEstimator,
    window: Returns,
    briefing: Briefing | None,
    holds: bool,
    held: pd.Series | None,
) -> Refit:
    """A refit that is told what is `held`: the assets of X and then any others, or None."""
    estimator, by_name = clone(estimator), nested.has_steps(estimator)
    if by_name and briefing is None:
        window = window.with_text_names()
        if held is not None:
            names = window.frame.columns
            held = held.set_axis(names.append(held.index[len(names) :]))
    for holder in nested.holders_in(estimator):
        holder.previous_weights = None if held is None else held[held != 0]
    return refit(estimator, window, briefing, holds, by_name)


@checked_window()
def refit(
    estimator: BaseEstimator, window: Returns, briefing: Briefing | None, holds: bool, by_name: bool
) -> Refit:
    """`by_name` has a pipeline's steps pass the tickers on, as they may keep only some."""
    if briefing is None:
        return _fit(clone(estimator), window, None, holds, by_name)
    estimator = briefing.briefed(estimator)
    conditions = Conditions.of(estimator, briefing)
    found = _fit(estimator, window, briefing, holds, nested.has_steps(estimator))
    return found._replace(conditions=conditions)


def _fit(
    model: BaseEstimator, window: Returns, briefing: Briefing | None, holds: bool, by_name: bool
) -> Refit:
    try:
        window = window if briefing is None else briefing.shown(window)
        output = "pandas" if by_name else None
        with config_context(transform_output=output), fitted_mandates() as fitted:
            model = model.fit(window.X, window.y)
    except DatedValueError as carrier:
        raise _with_window(carrier.args[0], window) from None
    except ValueError as error:
        if holds and (reason := _infeasibility(error)):
            return Refit(None, reason=reason)
        _with_window(error, window)
        raise
    if briefing is None:
        weights = nested.weights_of(model, window.frame.columns)
    else:
        weights = briefing.weights_of(model, window)
    if (own := nested.solved_by(nested.final_step(model))) is None:
        records = [part._record for part in fitted if hasattr(part, "_record")]
        caution = records[-1].caution if records else ""
        return Refit(weights, tariff=Tariff.of(model, fitted), caution=caution)
    risk: dict[str, Any] = {"volatility": own.volatility_}
    if hasattr(own, "tracking_error_"):
        risk["tracking_error"] = own.tracking_error_
    risk["basis"] = own._record.risk_basis
    reason = "" if weights.any() else why_empty(own._record.problem())
    return Refit(weights, own.cost_, reason, risk=risk, caution=own._record.caution)


def _with_window(error: Exception, window: Returns) -> Exception:
    first, last = map(label, window.frame.index[[0, -1]])
    error.add_note(f"This was in the training window from {first} to {last}.")
    return error


def _infeasibility(error: ValueError) -> str:
    """Why no answer is feasible; "" for any other error.

    A search whose fits all fail raises an error of its own, which quotes theirs.
    """
    if isinstance(error, InfeasibleError):
        return str(error)
    quoted = re.findall(r"^([\w.]+(?:Error|Exception)): (.*)", str(error), re.M)
    ours = [text for name, text in quoted if name.endswith(InfeasibleError.__name__)]
    return ours[0] if ours and len(ours) == len(quoted) else ""
