"""The limit on the size of each trade."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skdash.core import Floats, QuadraticProblem, counted
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.terms.account import unknown_holdings
from skdash.portfolio.terms.bands import Band, BandTerm
from skdash.portfolio.terms.term import Context


class MaxTrade(BandTerm):
    """A limit on each |w − previous|. A purchase from cash is free of it."""

    argument, depends_on_holdings = "max_trade", True

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if not self.is_set(context.mandate):
            return problem
        account, usable = context.account, context.moments.usable
        whole = Band(account.previous, self._limits(context))
        if not account.is_given:
            return problem
        if (stuck := whole.forced & context.must_sell(problem)).any():
            raise InfeasibleError(
                "max_trade does not allow the sale of "
                f"{whole.listed(account.assets, stuck, 'held at')}, "
                "which cannot be held: each is excluded, or has no usable returns. Give those "
                "tickers a wider limit."
            )
        band, assets = Band(whole.centre[usable], whole.reach[usable]), account.assets[usable]
        if (clash := np.flatnonzero(band.clashes(problem))).size:
            i, (low, high) = clash[0], band.ends
            raise InfeasibleError(
                f"max_trade keeps {listing(assets[[i]])} from {low[i]:.4g} to {high[i]:.4g}, but "
                f"its bounds keep it from {problem.lower[i]:g} to {problem.upper[i]:g}. Widen one "
                f"of them for {listing(assets[clash])}."
            )
        problem, forced = band.imposed_on(problem), int(band.forced.sum())
        if (needed := int(problem.include.sum())) > context.k:
            raise InfeasibleError(
                f"max_trade keeps {counted(forced, 'asset')} from being sold"
                + f" and {needed - forced} more must be included" * (needed > forced)
                + f", but k={context.k}: {band.listed(assets, band.forced, 'held at')}. Raise k "
                f"to {needed} or more, or widen max_trade."
            )
        context.notes[self.argument] = tuple(band)
        return problem

    def _limits(self, context: Context) -> Floats:
        """For each of the account's assets. A ticker that a dict leaves out has none."""
        mandate, universe, account = context.mandate, context.universe, context.account
        given: Any = mandate.max_trade
        if isinstance(given, Mapping):
            given = {name: np.inf if most is None else most for name, most in given.items()}
        lacking = unknown_holdings(mandate.previous_weights, universe)
        most = account.per_asset(given, self.argument, np.inf, universe, lacking)
        if (negative := most < 0).any():
            raise ValueError(
                "max_trade is a size, bought or sold, so it must be at least 0. It is not for "
                f"{listing(account.assets[negative], 5)}."
            )
        return most

    def hint(self, problem: QuadraticProblem) -> str:
        if self.note is None:
            return ""
        band = Band(*self.note)
        if not (limits := band.reach[np.isfinite(band.reach)]).size:
            return ""
        span = f"{limits.min():g}" + f" to {limits.max():g}" * bool(np.ptp(limits))
        forced = int(band.forced.sum())
        return (
            f"max_trade ({span}) is part of the bounds"
            + f", and includes {counted(forced, 'asset')} that it keeps from being sold"
            * bool(forced)
            + "."
        )
