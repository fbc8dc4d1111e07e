"""The formulation of a problem with trading terms: the plain one, with a `Program` tied to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from skdash.core.arrays import Floats, Indices, Mask
from skdash.core.kernels.sides import part_of
from skdash.core.problem import QuadraticProblem, Rows
from skdash.core.problem.pieces import Pieces
from skdash.core.problem.program import Program, barring
from skdash.core.proof.outside.formulation import LARGEST_LINK, Extension, Formulation


class TradingFormulation(Formulation):
    """x is the sum of its pieces, and is held on one of its sides. The rows are on the pieces."""

    def __init__(self, problem: QuadraticProblem, unit: float) -> None:
        plain = replace(problem, rows=Rows.of(problem.size), trading=None)
        scaling = replace(problem.scaling, rows=np.zeros(0))
        super().__init__(plain.in_units(scaling), unit)
        self._whole_size, pieces = problem.size, Pieces(part_of(problem, self.index))
        self._program = program = Program(pieces, LARGEST_LINK)
        self.constant = pieces.constant / unit
        size, count = len(pieces.owner), len(program.least)
        cost = np.zeros(count)
        own_mu = np.append(pieces.problem.mu, 0.0)[pieces.owner]
        cost[:size] = (own_mu - pieces.mu) * pieces.scaling.columns / unit

        # One row for each x and then for each binary of being held.
        rows = np.r_[pieces.owner, self.size + program.entry]
        real = np.flatnonzero(np.r_[pieces.owner, program.entry] < self.size)
        sums = sparse.csr_array((-np.ones(len(real)), (rows[real], real)), (2 * self.size, count))
        ties = [sparse.eye_array(2 * self.size), sums]
        self.extension = Extension(
            sparse.block_array([ties, [None, program.matrix]], format="csr"),
            np.r_[np.zeros(2 * self.size), program.low],
            np.r_[np.zeros(2 * self.size), program.high],
            program.least, program.most, cost, program.is_binary, program.pairs,
        )  # fmt: skip

    def extended(self, x: Floats) -> Floats:
        """See `Formulation`."""
        return self._program.point(x[self.index])

    def choice(self, binaries: Mask) -> Indices:
        """The side of each candidate."""
        sides = np.zeros(self._whole_size, dtype=np.intp)
        sides[self.index] = self._program.sides(binaries[self.size :])
        return sides

    def barring(self, held: Mask) -> tuple[Floats, float]:
        """The cut that rules out these sides."""
        weights, need = barring(held[self.size :])
        return np.r_[np.zeros(self.size), weights], need
