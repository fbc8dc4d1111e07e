"""Limits on the active weights, w − b, where b is the index's. Only a tracker has them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask, QuadraticProblem, counted
from skdash.exceptions import InfeasibleError
from skdash.labels import listing
from skdash.portfolio.index_weights import IndexWeights
from skdash.portfolio.terms.bands import Band, BandTerm
from skdash.portfolio.terms.linear import (
    LabelledRow,
    Row,
    RowTerm,
    checked_limits,
    exposure_rows,
    group_rows,
    has_label,
)
from skdash.portfolio.terms.term import Context
from skdash.portfolio.terms.usage import Usage, of_rows
from skdash.portfolio.universe import Universe
from skdash.tables.messages import warn


class MaxActiveWeight(BandTerm):
    """A limit on each |w − b|: narrower bounds, and an included asset where they exclude 0."""

    argument = "max_active_weight"

    def state(self, problem: QuadraticProblem, context: Context) -> QuadraticProblem:
        if not self.is_set(context.mandate):
            return problem
        index, usable = _index(context, self.argument), context.moments.usable
        most = self._limits(getattr(context.mandate, self.argument), index, context.universe)
        is_forced = Band(index.weights, most).forced
        allowed = np.zeros(len(most), dtype=bool)
        allowed[usable] = ~problem.exclude
        if (barred := is_forced & ~allowed).any():
            raise InfeasibleError(
                f"max_active_weight forces holdings of {_listed(index, most, barred)}, which "
                "cannot be held: each is excluded, or has no usable returns. Give those tickers a "
                "wider limit."
            )

        band = Band(index.weights[usable], most[usable])
        forced, include = band.forced, problem.include | band.forced
        if (clash := np.flatnonzero(band.clashes(problem))).size:
            i, (low, high) = clash[0], band.ends
            raise InfeasibleError(
                f"max_active_weight keeps {listing(index.assets[usable[[i]]])} from {low[i]:.4g} "
                f"to {high[i]:.4g}, but min_weights and max_weights keep it from "
                f"{problem.lower[i]:g} to {problem.upper[i]:g}. Widen one of them for "
                f"{listing(index.assets[usable[clash]])}."
            )
        if include.sum() > context.k:
            others = int((include & ~forced).sum())
            raise InfeasibleError(
                f"max_active_weight forces holdings of {counted(int(forced.sum()), 'asset')}"
                + f" and include names {others} more" * bool(others)
                + f", but k={context.k}: {_listed(index, most, is_forced)}. Raise k to "
                f"{include.sum()} or more, or widen max_active_weight."
            )
        context.notes[self.argument] = tuple(band)
        return band.imposed_on(problem)

    def _limits(self, given: Any, index: IndexWeights, universe: Universe) -> Floats:
        """For each of the index's assets. A ticker that a dict leaves out has none."""
        if isinstance(given, Mapping | pd.Series) or np.shape(given) != (len(universe),):
            universe = replace(universe, assets=index.assets)
        most = np.full(len(index.assets), np.inf)
        most[: len(universe)] = universe.vector(given, self.argument, np.inf)
        if (negative := most < 0).any():
            raise ValueError(
                "max_active_weight is a size, above or below the index's weight, so it must be at "
                f"least 0. It is not for {listing(index.assets[negative], 5)}."
            )
        return most

    def hint(self, problem: QuadraticProblem) -> str:
        if self.note is None:
            return ""
        forced = int(Band(*self.note).forced.sum())
        return (
            "max_active_weight is part of the bounds"
            + f", and includes {counted(forced, 'asset')} that it forces to be held" * bool(forced)
            + "."
        )


class _ActiveRows(RowTerm):
    """Limits on sums a'(w − b), as rows in w whose ends are moved by a'b.

    Its note has each row's name in the reports, and its a'b.
    """

    @abstractmethod
    def sums(self, limits: Any, context: Context, needed: Mask) -> Iterator[LabelledRow]:
        """Each limit's label, its a over the index's assets, and its ends."""

    @abstractmethod
    def title(self, label: str) -> str:
        """What a report calls the sum."""

    def rows(self, context: Context, allowed: Mask) -> Iterator[Row]:
        limits = getattr(context.mandate, self.argument, None)
        if limits is None or not len(checked_limits(limits, self.argument)):
            return
        index, p = _index(context, self.argument), len(allowed)
        needed = index.weights != 0
        needed[:p] |= allowed
        context.notes[self.argument] = note = {}
        for label, row, low, high in self.sums(limits, context, needed):
            origin, shown = float(row @ index.weights), listing([label])
            name = f"{self.prefix}{shown}, around the index's {origin:.6g}"
            note[name] = self.title(shown), origin
            yield name, row[:p], origin + low, origin + high

    def usages(self, problem: QuadraticProblem, x: Floats) -> Iterator[Usage]:
        for usage in of_rows(problem, x, self.prefix) if self.note else ():
            yield usage.measured_from(*self.note[usage.name])


class ActiveGroupLimits(_ActiveRows):
    """The summed active weight of each label of `groups` that has a limit."""

    argument, prefix = "active_group_limits", "active_group_limits on "

    def sums(self, limits: Any, context: Context, needed: Mask) -> Iterator[LabelledRow]:
        groups, universe = context.mandate.groups, context.universe
        yield from group_rows(groups, limits, self.argument, universe)
        if needed[len(universe) :].any():
            lacking = needed & ~has_label(groups, universe)
            if lacking.any() and not lacking[: len(universe)].any():
                names = _index(context, self.argument).assets[lacking]
                warn(
                    f"groups has no label for {listing(names)}, "
                    "which the index has and X lacks, so they count towards no group of the index. "
                    "Give their labels by ticker."
                )

    def title(self, label: str) -> str:
        return f"active group {label}"


class ActiveExposureLimits(_ActiveRows):
    """The active exposure to each factor that has a limit. Each member needs a number for it."""

    argument, prefix = "active_exposure_limits", "active_exposure_limits on "

    def sums(self, limits: Any, context: Context, needed: Mask) -> Iterator[LabelledRow]:
        exposures = context.mandate.exposures
        return exposure_rows(exposures, limits, self.argument, context.universe, needed)

    def title(self, label: str) -> str:
        return f"the active exposure to {label}"


def _index(context: Context, argument: str) -> IndexWeights:
    if context.index is None:
        raise ValueError(
            f"{argument} needs the index's weights. Give them as benchmark_weights, or have them "
            'estimated from y with covariance_estimator="auto".'
        )
    return context.index


def _listed(index: IndexWeights, most: Floats, chosen: Mask) -> str:
    return Band(index.weights, most).listed(index.assets, chosen, "index weight")
