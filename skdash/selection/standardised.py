"""The Gram matrix of a wide X, centred and scaled on the fly so that X is not copied."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from skdash.core import Floats, Indices, LowRank


class Standardised(LowRank):
    """Σ = G'G + diag(specific), with G = diag(root) · (X − mean) · diag(inverse).

    Each column of G has length 1, or is 0 where `inverse` is. Products with G subtract the mean
    afterwards, so they lose the digits by which it exceeds the column's spread. `columns` does not.
    """

    offset = None

    def __init__(
        self, X: Floats, root: Floats, mean: Floats, inverse: Floats, specific: Floats
    ) -> None:
        self._X, self._root, self._mean, self._inverse = X, root, mean, inverse
        self.specific = specific

    @property
    def rank(self) -> int:
        return len(self._X)

    @property
    def is_sparse(self) -> bool:
        return False

    @cached_property
    def factor(self) -> Floats:
        """All of G, for the few callers that cannot work on some columns at a time."""
        return np.asarray(self.columns(slice(None)).factor)

    @cached_property
    def diagonal(self) -> Floats:
        return (self._inverse > 0) + self.specific

    def project(self, x: Floats) -> Floats:
        scaled = (self._inverse * x.T).T
        return (self._root * (self._X @ scaled - self._mean @ scaled).T).T

    def lift(self, z: Floats) -> Floats:
        weighted = self._root * z.T
        product = weighted @ self._X
        product -= np.multiply.outer(weighted.sum(axis=-1), self._mean)
        product *= self._inverse
        return product.T

    def with_specific(self, specific: Floats) -> LowRank:
        return Standardised(self._X, self._root, self._mean, self._inverse, specific)

    def columns(self, index: Indices | slice) -> LowRank:
        factor = self._X[:, index] - self._mean[index]
        factor *= self._inverse[index]
        if (self._root != 1).any():
            factor *= self._root[:, None]
        return LowRank(factor, self.specific[index])
