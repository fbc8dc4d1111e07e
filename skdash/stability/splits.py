"""Random splits of the rows in two, which keep clusters whole and classes in proportion."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from skdash.core import Indices, Mask
from skdash.labels import listing
from skdash.selection.inputs import Sample

# How often a split is drawn before it is taken that none has every class in both halves.
_MOST_DRAWS = 100


def checked_clusters(groups: Any, n: int) -> Indices | None:
    """The number of each row's cluster, from the `groups` of `fit`."""
    if groups is None:
        return None
    labels = np.asarray(groups)
    if labels.shape not in ((n,), (n, 1)):
        raise ValueError(
            f"groups has shape {labels.shape}, but it needs a label for each of X's {n} rows. "
            "Groups of columns go in the estimator's feature_groups."
        )
    clusters = pd.factorize(labels.ravel())[0].astype(np.intp)
    if (missing := np.flatnonzero(clusters < 0)).size:
        raise ValueError(
            f"groups has no label for the rows {listing(missing.tolist())}. Give each such row a "
            "label of its own, or drop it."
        )
    return clusters


class Splitter:
    """Draws splits of the rows that have weight. Without `clusters` each row is its own.

    The clusters are dealt to the halves in turn, class by class. One with several classes goes
    with the rarest of them. Any `events` are dealt as a class, but a half need have no other row.
    """

    def __init__(
        self,
        sample: Sample,
        clusters: Indices | None,
        has_classes: bool,
        events: Mask | None = None,
    ) -> None:
        self._rows = rows = np.flatnonzero(sample.weights)
        self._unit = "sample" if clusters is None else "group"
        self._clusters = (
            np.arange(len(rows)) if clusters is None else pd.factorize(clusters[rows])[0]
        )
        count = int(self._clusters.max()) + 1
        if count < 2:
            raise ValueError(
                f"There is only 1 {self._unit} with a weight above zero, which cannot be split in "
                "two halves."
            )
        self._labels = sample.labels
        self._classes = (sample.y[rows] if has_classes else np.zeros(len(rows))).astype(np.intp)
        self._has_events = events is not None
        if events is not None:
            self._classes = events[rows].astype(np.intp)
        self._counts = np.bincount(self._classes)
        self._is_needed = self._counts > 0
        self._is_needed[0] &= events is None
        rank = np.argsort(np.argsort(self._counts, kind="stable"))
        self._strata = np.full(count, len(rank))
        np.minimum.at(self._strata, self._clusters, rank[self._classes])

    def draw(self, rng: np.random.RandomState) -> Mask:
        """Which of `rows` are in the first half."""
        for _ in range(_MOST_DRAWS):
            order = rng.permutation(len(self._strata))
            order = order[np.argsort(self._strata[order], kind="stable")]
            is_first = np.zeros(len(order), dtype=bool)
            is_first[order[rng.randint(2) :: 2]] = True
            first = is_first[self._clusters]
            counts = np.bincount(self._classes[first], minlength=len(self._counts))
            if not (lacking := self._is_needed & ((counts == 0) | (counts == self._counts))).any():
                return first
        if self._has_events:
            raise ValueError(
                f"Both halves of the rows need an event, but only one {self._unit} has any."
            )
        assert self._labels is not None
        raise ValueError(
            f"Both halves of the rows need every class, but too few {self._unit}s have "
            f"{listing(self._labels[np.flatnonzero(lacking)])}. Drop such a class, or merge it "
            "with another."
        )

    @property
    def rows(self) -> Indices:
        """The rows that have weight."""
        return self._rows
