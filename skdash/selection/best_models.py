"""The subsets with the lowest information criterion, over all the sizes tried."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skdash.core import Budget, DashSolver, Indices, Score, adjusted
from skdash.exceptions import InfeasibleError
from skdash.labels import names_at
from skdash.selection.fits import Answer, BaseSubsets, Fit
from skdash.selection.grouped import GroupSubsets

# What a fitted estimator keeps of a subset: its columns, its groups' labels, its size, its score.
Row = tuple[Indices, tuple[Hashable, ...] | None, int, float]


class Scored(NamedTuple):
    """A fit, the number of slots that it takes, and its criterion."""

    fit: Fit
    k: int
    score: float


class Ranking:
    """The distinct subsets that have been seen, by their criterion.

    The `fitted` subset is accepted whatever its size, and any other must have one of the sizes
    `ks`. `is_proved` is whether no subset that is left out belongs in `best`.
    A score that is below the fitted subset's by no more than `tie` counts as equal to it.
    """

    def __init__(
        self,
        subsets: BaseSubsets,
        score: Score,
        ks: Sequence[int],
        n_best: int,
        fitted: Fit,
        tie: float,
    ) -> None:
        self._subsets, self._score, self._ks, self._n_best = subsets, score, ks, n_best
        self._included = np.flatnonzero(subsets.model.include)
        self._fitted, self._tie = self._slots(fitted).tobytes(), tie
        self._seen: dict[bytes, Scored] = {}
        self.is_proved = False

    @property
    def best(self) -> list[Scored]:
        """The `n_best` lowest."""
        return self._ranked()[: self._n_best]

    def of_size(self, k: int) -> list[Fit]:
        """All that take k slots, lowest first."""
        return [entry.fit for entry in self._ranked() if entry.k == k]

    def offer(self, fit: Fit, score: float | None = None) -> None:
        """Take in a fit, with its criterion if that is known."""
        slots = self._slots(fit)
        key = slots.tobytes()
        if key in self._seen or not self._is_listed(slots):
            return
        if score is None:
            rank = self._subsets.rank(fit)
            score = float(self._score(np.array([fit.loss]), np.array([rank]))[0])
        if (fitted := self._seen.get(self._fitted)) and 0 < fitted.score - score <= self._tie:
            score = fitted.score
        if key == self._fitted or score < np.inf:
            self._seen[key] = Scored(fit, len(slots), float(score))

    def search(
        self,
        by_score: GroupSubsets,
        score: Score,
        runs: Sequence[range],
        solver: DashSolver,
        budget: Budget,
    ) -> None:
        """Rank by the criterion itself, within each run of consecutive sizes."""
        native = adjusted(solver, method="refined", backend="native")
        runs = [sizes for sizes in runs if sizes[0] <= by_score.most_held]
        self.is_proved = bool(runs)
        for done, sizes in enumerate(runs):
            starts = [entry.fit for entry in self._ranked() if entry.k in sizes]
            within = budget.share(1 / (len(runs) - done))
            try:
                found, _ = by_score.least(
                    score, sizes, native, starts=starts[:1], n_best=self._n_best, within=within
                )
            except InfeasibleError:  # The search has found no subset of these sizes.
                self.is_proved = False
                continue
            self.is_proved &= found.solution.status == "optimal"
            for fit in found.fits:
                self.offer(self._subsets.fit_to(fit.groups))
                # One of another size, as bounds can leave, has taken a place in the ranking.
                self.is_proved &= self._is_listed(self._slots(fit))

    def search_by_size(self, ranked: Answer, solver: DashSolver, budget: Budget) -> None:
        """With a ridge: rank by the objective, at each size that has a subset in `best`.

        The criterion is of the loss alone, which no solver minimises, so this proves nothing.
        `ranked` is such a ranking already, at the fitted model's size.
        """
        done = len(self._slots(ranked.fits[0]))
        others = {entry.k: entry.fit for entry in reversed(self.best) if entry.k != done}
        fits = list(ranked.fits)
        for at, (k, start) in enumerate(sorted(others.items())):
            within = budget.share(1 / (len(others) - at))
            fits += self._subsets.best(
                k, solver, starts=[start], n_best=self._n_best, within=within
            ).fits
        for fit in fits:
            self.offer(fit)

    def rows(self) -> list[Row]:
        """`best`, in plain types."""
        model = self._subsets.model
        return [
            (
                model.structure.columns(fit.groups),
                tuple(model.structure.labels(fit.groups)) if model.has_groups else None,
                k,
                score,
            )
            for fit, k, score in self.best
        ]

    def _is_listed(self, slots: Indices) -> bool:
        return len(slots) in self._ks or slots.tobytes() == self._fitted

    def _ranked(self) -> list[Scored]:
        """In a tie, the subset that was offered first goes first."""
        return sorted(self._seen.values(), key=lambda entry: entry.score)

    def _slots(self, fit: Fit) -> Indices:
        """The groups that take a slot: an included column does so even at 0."""
        return np.union1d(fit.groups, self._included)


def as_frame(rows: Iterable[Row], names: np.ndarray | None, *, is_proved: bool) -> pd.DataFrame:
    """The table of `best_models_`. The weights are Akaike's (Burnham and Anderson, 2002)."""
    columns, groups, ks, scores = zip(*rows, strict=True)
    delta = np.array([0.0 if score == scores[0] else score - scores[0] for score in scores])
    likelihoods = np.exp(-delta / 2)
    frame = pd.DataFrame(
        {
            "features": [tuple(names_at(held, names)) for held in columns],
            "k": ks,
            "criterion": scores,
            "delta": delta,
            "weight": likelihoods / likelihoods.sum(),
            **({} if groups[0] is None else {"groups": groups}),
        }
    )
    frame.attrs["is_proved"] = is_proved
    return frame
