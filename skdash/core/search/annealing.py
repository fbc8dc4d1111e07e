"""Strong starts for large k, where the landscape is rugged and the start decides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels import messages
from skdash.core.problem import Problem
from skdash.core.problem.quadratic import Dense, LowRank
from skdash.core.problem.spectrum import of_factor
from skdash.core.runtime.clock import Clock
from skdash.core.search.tabu import SLICE, Found

_STEPS = 1200
_ROW_PENALTY = 1e3
# A Σ with no low-rank form is decomposed for this many candidates at most; a factor may have this
# many entries.
_WIDEST_DENSE = 800
_LARGEST_BASIS = 1_200_000


@dataclass(frozen=True, eq=False)
class Annealer:
    """The problem on `index` with unit diagonal, as `pass_messages` takes it."""

    index: Indices
    basis: messages.Singles
    spectrum: Floats
    flat: float
    vectors: messages.Singles

    @staticmethod
    def width_for(problem: Problem, held: int) -> int:
        """How many candidates are cheap to anneal over."""
        form = _spiked_form(problem, held)
        return max(_WIDEST_DENSE if form is None else _LARGEST_BASIS // (form.rank + 80), 2 * held)

    @classmethod
    def of(cls, problem: Problem, ranked: Indices, near: Found) -> Annealer:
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
        pull = problem.mu[index] * unit / (2 * scaling.value) + (weight * level[binding]) @ border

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
        inputs = np.zeros((messages.VECTOR_ROWS, len(index)), dtype=np.float32)
        inputs[:3] = np.clip(
            [pull, problem.lower[index] / unit, problem.upper[index] / unit], -1e9, 1e9
        )
        return cls(index, np.ascontiguousarray(basis, dtype=np.float32), spectrum, flat, inputs)

    @property
    def run_work(self) -> float:
        """The work of a run of full length."""
        return _STEPS * (len(self.basis) + 80) * len(self.index) / 2

    def draw(
        self, size: int, work: float, rng: np.random.Generator, clock: Clock
    ) -> tuple[Floats, float]:
        """Each candidate's chance of being among `size`, after a run with random settings.

        Also returns the work done, which is about `work` at most.
        """
        step_work = self.run_work / _STEPS
        steps = int(np.clip(work / step_work, 100, _STEPS))
        settings = rng.uniform([0.5, 0.08, 0.15, 1.0], [0.7, 0.3, 0.35, 1.2])
        schedule = messages.Schedule(steps, size, *map(float, settings))
        vectors, scalars = self.vectors.copy(), np.ones(3)
        vectors[messages.FIELD] = rng.normal(0.0, 0.1, len(self.index))
        stride = max(int(SLICE / step_work), 1)
        for first in range(0, steps, stride):
            last = min(first + stride, steps)
            messages.pass_messages(
                self.basis, self.spectrum, self.flat, vectors, scalars, schedule, first, last
            )
            if clock.expired():
                break
        return np.nan_to_num(vectors[messages.CHANCE].astype(float)), steps * step_work


def _spiked_form(problem: Problem, held: int) -> LowRank | None:
    """Σ's low-rank form, or one near it, if one level can stand for its specific variances."""
    sigma = problem.sigma
    form = sigma.low_rank
    if form is None and isinstance(sigma, Dense) and sigma.size > _WIDEST_DENSE and held > 20:
        form = sigma.near_low_rank
    if form is None or form.is_sparse or form.rank > min(form.size, _WIDEST_DENSE):
        return None
    share = form.specific / np.maximum(problem.sigma.diagonal, 1e-300)
    return form if share.std() < 0.05 else None
