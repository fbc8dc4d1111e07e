"""Starts from message passing, for a large k, where a tabu search ends near its start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels.workspace import SLICE
from skdash.core.problem import QuadraticProblem
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.core.problem.spectrum import of_factor
from skdash.core.runtime.budget import Budget
from skdash.core.search.moves.columns._message_passing import Run
from skdash.core.search.moves.columns.tabu import Found

# A run is planned with this many steps, and takes up to twice as many where they are cheap.
_STEPS = 700
_SETTINGS = {"softness": (0.45, 0.65), "damping": (0.25, 0.4), "caution": (1.05, 1.25)}
_ROW_PENALTY = 1e3
# A Σ with no low-rank form is decomposed for this many candidates at most; a factor may have this
# many entries.
_WIDEST_DENSE = 800
_LARGEST_BASIS = 1_200_000


@dataclass(frozen=True, eq=False)
class Annealer:
    """The problem on `index` with unit diagonal, as a `Run` takes it."""

    index: Indices
    basis: NDArray[np.float32]
    spectrum: Floats
    flat: float
    given: NDArray[np.float32]

    @staticmethod
    def width_for(problem: QuadraticProblem, held: int) -> int:
        """How many candidates are cheap to anneal over."""
        form = _spiked_form(problem, held)
        return max(_WIDEST_DENSE if form is None else _LARGEST_BASIS // (form.rank + 80), 2 * held)

    @classmethod
    def of(cls, problem: QuadraticProblem, ranked: Indices, near: Found) -> Annealer:
        """Use as many of the `ranked` candidates as is cheap, and the rows that bind at `near`."""
        form, scaling = _spiked_form(problem, len(near.held)), problem.scaling
        diagonal = np.maximum(problem.sigma.diagonal, 1e-3 * scaling.value / scaling.columns**2)
        index = np.sort(ranked[: cls.width_for(problem, len(near.held))])
        unit = np.sqrt(scaling.value / diagonal[index])

        rows = problem.rows
        level = rows.matrix[:, near.held] @ near.values
        slack = np.minimum(level - rows.lower, rows.upper - level)
        binding = slack <= 1e-9 * scaling.rows
        border = rows.matrix[binding][:, index] * unit
        weight = np.sqrt(_ROW_PENALTY) / np.maximum(np.linalg.norm(border, axis=1), 1e-300)
        border *= weight[:, None]
        linear = problem.mu[index] * unit / (2 * scaling.value) + (weight * level[binding]) @ border

        root = 1 / np.sqrt(diagonal[index])
        if form is None:
            matrix = problem.sigma.block(index) * np.outer(root, root) + border.T @ border
            spectrum, vectors = np.linalg.eigh(matrix)
            flat = max(float(spectrum[0]), 0.0)
            above = spectrum > flat + 1e-9 * spectrum[-1]
            spectrum, basis = spectrum[above] - flat, vectors[:, above].T
        else:
            factor, flat = (
                np.vstack([form.columns(index).factor * root, border]),
                float((form.specific[index] * root**2).mean()),
            )
            spectrum, basis = of_factor(factor)
        given = np.clip(
            [linear, problem.lower[index] / unit, problem.upper[index] / unit], -1e9, 1e9
        )
        padded = np.zeros((len(basis) + -len(basis) % 4, len(index)), np.float32)
        padded[: len(basis)] = basis
        spectrum = np.pad(spectrum, (0, len(padded) - len(basis)))
        return cls(index, padded, spectrum, flat, given.astype(np.float32))

    @property
    def run_work(self) -> float:
        """The work of a run of the planned length."""
        return _STEPS * (len(self.basis) + 80) * len(self.index) / 2

    def draw(
        self, size: int, work: float, rng: np.random.Generator, budget: Budget
    ) -> tuple[Floats, float]:
        """Each candidate's chance of being among `size`, after a run with random settings.

        Also returns the work done, which is about `work` at most.
        """
        step_work = self.run_work / _STEPS
        steps = int(np.clip(work / step_work, 100, 2 * _STEPS))
        cooling = {name: rng.uniform(*span) for name, span in _SETTINGS.items()}
        # The more cautious the selection is, the more reinforcement it takes to settle in time.
        reinforcement = (0.1 + 1.8 * (cooling["caution"] - 1)) * rng.uniform(0.85, 1.15)
        cooling |= {"steps": steps, "size": size, "reinforcement": reinforcement}
        field = rng.normal(0.0, 0.1, len(self.index)).astype(np.float32)
        run = Run(self.basis, self.spectrum, self.flat, self.given, field, cooling)
        while run.advance(max(int(SLICE / step_work), 1)) and not budget.expired():
            pass
        return np.nan_to_num(run.chance.astype(float)), steps * step_work


def _spiked_form(problem: QuadraticProblem, held: int) -> LowRank | None:
    """Σ's low-rank form, or one near it, if one level can stand for its specific variances."""
    sigma = problem.sigma
    form = sigma.low_rank
    if form is None and isinstance(sigma, Dense) and sigma.size > _WIDEST_DENSE and held > 20:
        form = sigma.near_low_rank
    if form is None or form.is_sparse or form.rank > min(form.size, _WIDEST_DENSE):
        return None
    share = form.specific / np.maximum(problem.sigma.diagonal, 1e-300)
    return form if share.std() < 0.05 else None
