"""Keeping each weight near a centre of its own, such as its index weight or its previous one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Floats, Mask, QuadraticProblem
from skdash.labels import listing
from skdash.portfolio.terms.term import Term

# Weights that differ by less than this differ by the rounding of centre ± reach.
_ROUNDING = 1e-13
_MOST_LISTED = 8


class Band(NamedTuple):
    """|w − centre| ≤ reach, for held assets and the others alike."""

    centre: Floats
    reach: Floats

    @property
    def forced(self) -> Mask:
        """The assets that have to be held, as 0 is out of reach."""
        return np.abs(self.centre) > self.reach + _ROUNDING

    @property
    def ends(self) -> tuple[Floats, Floats]:
        """The least and the most of each weight."""
        low, high, forced = self.centre - self.reach, self.centre + self.reach, self.forced
        return np.where(forced, low, low.clip(max=0.0)), np.where(forced, high, high.clip(min=0.0))

    def reached(self, x: Floats) -> Mask:
        """The assets whose weight is at an end."""
        is_far = np.abs(x - self.centre) >= self.reach - _ROUNDING
        return is_far & ((x != 0) | (self.centre != 0))

    def clashes(self, problem: QuadraticProblem) -> Mask:
        """The assets that have to be held, and whose bounds miss the band."""
        lower, upper = self._bounds(problem)
        return (lower > upper) & (problem.include | self.forced)

    def imposed_on(self, problem: QuadraticProblem) -> QuadraticProblem:
        """As narrower bounds and included assets, in a problem with which nothing `clashes`."""
        lower, upper = self._bounds(problem)
        crossed = lower > upper
        selection = replace(
            problem.selection,
            include=problem.include | self.forced,
            exclude=problem.exclude | crossed,
        )
        lower, upper = np.where(crossed, 0.0, lower), np.where(crossed, 0.0, upper)
        return replace(problem.with_selection(selection), lower=lower, upper=upper)

    def listed(self, assets: pd.Index, chosen: Mask, centre_is: str) -> str:
        """The chosen assets that are farthest from 0, each with its centre and its reach."""
        places = np.flatnonzero(chosen)
        places = places[np.argsort(-np.abs(self.centre[places]), kind="stable")]
        shown = ", ".join(
            f"{listing([assets[i]])} ({centre_is} {self.centre[i]:.4g}, limit {self.reach[i]:.4g})"
            for i in places[:_MOST_LISTED]
        )
        return shown + f" and {len(places) - _MOST_LISTED} more" * (len(places) > _MOST_LISTED)

    def _bounds(self, problem: QuadraticProblem) -> tuple[Floats, Floats]:
        low, high = self.ends
        return (
            np.maximum(problem.lower, _snapped(low, problem.upper)),
            np.minimum(problem.upper, _snapped(high, problem.lower)),
        )


class BandTerm(Term):
    """A term that is a `Band`. Its note is the centre and the reach, over the usable assets."""

    def reached(self, problem: QuadraticProblem, x: Floats) -> dict[str, Mask]:
        return {} if self.note is None else {self.argument: Band(*self.note).reached(x)}


def _snapped(ends: Floats, bounds: Floats) -> Floats:
    """An end that misses the opposite bound only by rounding is that bound."""
    finite = np.isfinite(ends)
    return np.where(
        finite & (np.abs(np.where(finite, ends, 0) - bounds) <= _ROUNDING), bounds, ends
    )
