"""The folds of a tall table, all reduced in one pass."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from skdash.core import Indices
from skdash.labels import listing
from skdash.selection.design import Design
from skdash.selection.estimator import FixedSize
from skdash.selection.folds import Fold, Scoring
from skdash.selection.held_out import HeldOut
from skdash.selection.inputs import Sample
from skdash.selection.tall.cells import Partition, partitions_of
from skdash.selection.tall.dask_inputs import loaded_sample
from skdash.selection.tall.design import ReducedDesign
from skdash.selection.tall.reducer import as_slice, reduce_cells
from skdash.selection.tall.reduction import Reduction, merge_all
from skdash.selection.tall.scores import SCORES, HeldOutReduction

# A Dask table of up to so many bytes, which is Dask's default for one chunk, may be loaded.
_SMALL = 2**27


@dataclass(frozen=True, eq=False)
class ReducedFold:
    """A `Fold` of reduced cells. `sample` has rows only if the scorer needs its `test_rows`."""

    sample: Sample
    train: list[Reduction]
    test: list[Reduction]
    test_rows: Indices | slice | None
    scoring: Scoring

    @property
    def n_rows(self) -> int:
        """See `Fold`."""
        return sum(cell.count for cell in self.train)

    def design(self, estimator: FixedSize) -> Design:
        """See `Fold`."""
        return ReducedDesign(merge_all(self.train), self.sample, estimator.fit_intercept)

    def held_out(self, estimator: FixedSize) -> HeldOut:
        """See `Fold`."""
        if self.test_rows is None:
            return HeldOutReduction(merge_all(self.test), self.scoring.name)
        return self.scoring.on_rows(self.sample, self.test_rows, estimator)


@dataclass(frozen=True, eq=False)
class TallSplits:
    """A sample's splits, as partitions of its rows. `tests` is empty unless a scorer needs rows."""

    sample: Sample
    partitions: list[Partition]
    tests: list[Indices | slice]

    @classmethod
    def of(
        cls, sample: Sample, splits: Iterable[tuple[Any, Any]], *, keep_tests: bool
    ) -> TallSplits:
        """Go through the splits once."""
        (n, p), tests = sample.X.shape, list[Indices | slice]()

        def noting_tests() -> Iterator[tuple[Any, Any]]:
            for train, test in splits:
                tests.append(as_slice(np.arange(n)[test]))
                yield train, test

        return cls(sample, partitions_of(noting_tests() if keep_tests else splits, n, p), tests)

    def reduce(self, scoring: Scoring, fit_intercept: bool) -> tuple[list[Fold], Design]:
        """The splits that have some weight on both sides, and the design of all the rows."""
        reduced, sample = reduce_cells(self.sample, self.partitions), self.sample
        if not self.tests:
            # The workers are sent no rows.
            X, y = (np.empty((0, *part.shape[1:]), part.dtype) for part in (sample.X, sample.y))
            sample = replace(sample, X=X, y=y, weights=np.empty(0))
            scoring = replace(scoring, metadata={})
        sets = [
            [reduction for cell, reduction in cells.items() for _ in range(counts[cell])]
            for partition, cells in zip(self.partitions, reduced, strict=True)
            for counts in partition.counts.T
        ]
        folds: list[Fold] = [
            ReducedFold(sample, train, test, self.tests[split] if self.tests else None, scoring)
            for split, (train, test) in enumerate(zip(sets[::2], sets[1::2], strict=True))
            if train and test
        ]
        whole = merge_all(list(reduced[0].values()))
        return folds, ReducedDesign(whole, self.sample, fit_intercept, source=self.sample)


def scorer_needs_rows(scoring: Scoring, *, is_weighted: bool) -> bool:
    """Whether the score is anything but one of `SCORES`, weighted as the fit is."""
    if scoring.scorer is None:
        return False
    expected = {"sample_weight"} if is_weighted else set()
    return scoring.name is None or scoring.name not in SCORES or set(scoring.metadata) != expected


def loaded_for_scorer(sample: Sample, scoring: Scoring) -> Sample:
    """A small Dask table in memory, for a scorer that needs its rows. A large one is refused."""
    if sample.X.nbytes <= _SMALL:
        return loaded_sample(sample)
    raise ValueError(
        f"scoring={scoring.name or scoring.scorer!r} needs the test rows in memory, and X is a "
        f"Dask table of {sample.X.nbytes / 1e9:.2g} GB. Use scoring=None or one of "
        f"{listing(list(filter(None, SCORES)))}, with no metadata but the fit's sample_weight; "
        "or load X with X.compute()."
    )
