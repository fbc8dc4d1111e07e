"""Which assets may be held, how many, and at what weights."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from skdash.core import Floats, Mask, QuadraticProblem, checked_count
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.terms.term import Context, Term
from skdash.portfolio.universe import Universe


class IncludeExclude(Term):
    """The assets that always take one of the k slots, and those that never do."""

    argument = "include"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        universe, usable, k = context.universe, context.moments.usable, context.k
        include = replace(universe, outsiders=()).mask(context.mandate.include, "include")
        exclude = universe.mask(context.mandate.exclude, "exclude")
        if (both := include & exclude).any():
            raise InfeasibleError(f"include and exclude both name {listing(universe.assets[both])}")
        if (members := context.moments.members) is not None:
            if (outside := include & ~members).any():
                raise InfeasibleError(
                    f"include names {listing(universe.assets[outside])}, outside the universe. "
                    "Give include in by_date, for the dates on which they are members."
                )
            exclude |= ~members
        if (dropped := include & ~context.allowed(problem)).any():
            raise InfeasibleError(
                f'include names {listing(universe.assets[dropped])}, which missing="drop_assets" '
                'leaves out for missing returns. Use missing="drop_rows", or do not include them.'
            )
        if include.sum() > k:
            raise InfeasibleError(f"include names {include.sum()} assets, but k={k}. Raise k.")
        selection = replace(problem.selection, include=include[usable], exclude=exclude[usable])
        return problem.with_selection(selection)


class Bounds(Term):
    """`min_weights` and `max_weights`, on each asset that is held."""

    argument = "max_weights"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        mandate, universe, usable = context.mandate, context.universe, context.moments.usable
        lower = _bound(mandate.min_weights, universe, "min_weights", 0.0, -np.inf)
        upper = _bound(mandate.max_weights, universe, "max_weights", 1.0, np.inf)
        allowed = context.allowed(problem)
        crossed = allowed & ((lower > upper) | (lower == np.inf) | (upper == -np.inf))
        if crossed.any():
            first = np.flatnonzero(crossed)[0]
            raise ValueError(
                f"min_weights is above max_weights for {listing(universe.assets[crossed])} "
                f"({lower[first]:g} against {upper[first]:g}). To keep an asset out, use exclude."
            )
        lower, upper = np.where(allowed, lower, 0.0), np.where(allowed, upper, 0.0)
        return replace(problem, lower=lower[usable], upper=upper[usable])

    def reached(self, problem: QuadraticProblem, x: Floats) -> dict[str, Mask]:
        held = x != 0
        return {
            "max_weights": held & (x == problem.upper),
            "min_weights": held & (x == problem.lower),
        }


class MinPosition(Term):
    """The least |w| of an asset that is held."""

    argument = "min_position"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        least = context.universe.vector(context.mandate.min_position, self.argument, 0.0)
        if (wrong := ~np.isfinite(least) | (least < 0)).any():
            raise ValueError(
                "min_position is a size, long or short, so it must be finite and at least 0. It is "
                f"not for {listing(context.universe.assets[wrong], 5)}."
            )
        if not least.any():
            return problem
        return context.with_trading(problem, min_size=least[context.moments.usable])

    def reached(self, problem: QuadraticProblem, x: Floats) -> dict[str, Mask]:
        if problem.trading is None:
            return {}
        return {self.argument: (x != 0) & (np.abs(x) == problem.trading.min_size)}


class MinAssets(Term):
    """The fewest assets that are held."""

    argument = "min_assets"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if not (min_k := checked_count(context.mandate.min_assets, self.argument)):
            return problem
        allowed, k = ~problem.exclude, context.k
        if context.may_hold_at_zero(problem).any():
            raise ValueError(
                f"min_assets={min_k} needs bounds that exclude 0, or an asset could count with a "
                "weight of 0. Set a positive min_weights or min_position, such as 0.01."
            )
        if min_k > min(k, allowed.sum()):
            limit = f"k={k}" if min_k > k else f"only {allowed.sum()} assets can be held"
            raise InfeasibleError(f"min_assets={min_k}, but {limit}. Lower min_assets.")
        return problem.with_selection(replace(problem.selection, min_k=min_k))


def _bound(value: Any, universe: Universe, argument: str, default: float, none: float) -> Floats:
    """None means no bound; an asset that a dict leaves out keeps the default one."""
    if isinstance(value, Mapping):
        value = {name: none if bound is None else bound for name, bound in value.items()}
    return universe.vector(none if value is None else value, argument, default)
