"""The greatest Sharpe ratio, and why there is none, in the user's words."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skdash.core import DashSolver, Floats, NoExcessError, NoMaximumError, Outcome, maximise_ratio
from skdash.exceptions import InfeasibleError, UnboundedError
from skdash.labels import listing
from skdash.portfolio.sharpe.tangency import SharpeProblem


def maximise_sharpe(
    target: SharpeProblem, solver: DashSolver, assets: pd.Index, starts: Sequence[Floats] = ()
) -> Outcome:
    """The best ratio found. The solution's objective and bound are minus the ratio."""
    try:
        return maximise_ratio(target, solver, starts, "max Sharpe")
    except NoMaximumError as error:
        raise UnboundedError(f"The Sharpe ratio has no maximum: {_why(error, assets)}") from None
    except NoExcessError as error:
        rate = target.hurdle
        raise InfeasibleError(
            f"No portfolio {'has' if error.is_proved else 'was found with'} a positive excess "
            "return, so there is no Sharpe ratio to maximise: the highest expected return is "
            f"{error.highest + rate:.6g} a period, and risk_free_rate is {rate:.6g}. "
            "Check that the rate is per period too, or use objective='min_variance'."
        ) from None


def _why(error: NoMaximumError, assets: pd.Index) -> str:
    if error.cause == "empty":
        return (
            "holding nothing beats a negative risk_free_rate, at no risk. With no budget to "
            "invest, pass risk_free_rate=0."
        )
    if error.cause == "ray":
        return (
            "some long-short position has a positive return and no variance. Give finite "
            "min_weights and max_weights."
        )
    assert error.point is not None
    sizes = np.abs(error.point.x)
    if error.cause == "growing":
        return (
            f"it keeps rising as the positions in {listing(assets[sizes > 0])} grow. Give finite "
            "min_weights and max_weights."
        )
    return (
        f"a portfolio of {listing(assets[sizes > 1e-6 * sizes.max()])} has an excess return of "
        f"{error.point.excess:.3g} and no variance. If that is cash, exclude it or make its return "
        "the risk_free_rate; if there are too few periods, lower k or use a covariance_estimator."
    )
