"""A best-first tree on the perspective bound, for a Σ that has a diagonal part to take out."""

from __future__ import annotations

import heapq
import math
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Floats, Indices
from skdash.core.problem import Problem, spectrum
from skdash.core.proof._perspective import Decision, Relaxation
from skdash.core.proof.depth_first import DepthFirst
from skdash.core.proof.incumbent import Incumbent
from skdash.core.tableau.workspace import SLICE

# The largest matrix that is decomposed, and the memory of the open nodes.
_LARGEST_DECOMPOSITION = 1500
_MEMORY = 2**26
# A node with at most this many subsets left goes to the depth-first tree.
_FEW_SUBSETS = 20_000
_ROOT_STEPS, _NODE_STEPS, _BATCH = 3000, 120, 15

Decisions = NDArray[np.int8]
FREE, HELD, DROPPED = map(int, Decision)


class _Node(NamedTuple):
    bound: float
    number: int
    decisions: Decisions
    state: Floats


def _split(
    problem: Problem, index: Indices, border: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """The scaled Σ as Q + diag(d): returns d, and the eigenvalues and vectors of Q + A'A."""
    unit = problem.scaling.columns[index] / np.sqrt(problem.scaling.value)
    form = problem.sigma.low_rank
    if (
        form is not None
        and not form.is_sparse
        and form.rank < min(len(index), _LARGEST_DECOMPOSITION)
    ):
        factor = np.vstack([form.columns(index).factor * unit, border])
        return form.specific[index] * unit**2 * (1 - 1e-9), *spectrum.of_factor(factor)
    if len(index) > _LARGEST_DECOMPOSITION:
        return None
    matrix = problem.sigma.block(index) * np.outer(unit, unit)
    diagonal = problem.sigma.specific[index] * unit**2
    matrix[np.diag_indices(len(index))] -= diagonal
    # Of what is left, take out a multiple of its own diagonal or of the user's identity matrix.
    extra = np.zeros(len(index))
    for shape in (matrix.diagonal(), unit**2):
        if shape.min() > 0:
            values = np.linalg.eigvalsh(matrix / np.sqrt(np.outer(shape, shape)))
            extra = max(extra, (values[0] - 1e-13 * values[-1]) * shape, key=np.sum)
    values, vectors = np.linalg.eigh(matrix - np.diag(extra) + border.T @ border)
    above = values > 1e-14 * values[-1]
    return diagonal + extra, values[above], np.ascontiguousarray(vectors[:, above].T)


class BestFirst:
    """Open nodes wait in a heap. Once that has used its memory, new ones are finished first."""

    def __init__(self, index: Indices, relaxation: Relaxation, incumbent: Incumbent) -> None:
        self._index, self._relaxation, self._incumbent = index, relaxation, incumbent
        self._problem = problem = incumbent.problem
        self._numbers, self._penalty, self._unsolved = count(), 1.0, np.inf
        decisions = np.where(problem.include[index], HELD, FREE).astype(np.int8)
        state = np.zeros(2 * len(index) + 2 * len(problem.rows) + 1)
        self._heap = [_Node(-np.inf, next(self._numbers), decisions, state)]
        self._stack: list[_Node] = []
        self._capacity = _MEMORY // (state.nbytes + decisions.nbytes + 500)
        self._step_work = (2 * relaxation.rank + 100) * len(index)
        self.work = 0.0

    @classmethod
    def of(cls, index: Indices, incumbent: Incumbent) -> BestFirst | None:
        """The root; None where the relaxation would bound nothing, or is too large to set up."""
        problem = incumbent.problem
        scaling, rows = problem.scaling, problem.rows
        unit = scaling.columns[index]
        border = rows.matrix[:, index] * unit
        norm = np.linalg.norm(border, axis=1)
        norm[norm == 0] = 1.0
        border /= norm[:, None]
        lower, upper = problem.lower[index] / unit, problem.upper[index] / unit
        split = _split(problem, index, border)
        if split is None or ((split[0] <= 1e-9) & np.isinf(upper - lower)).any():
            return None
        diagonal, values, basis = split
        pull = problem.mu[index] * unit / (2 * scaling.value)
        row_bounds = np.array([rows.lower, rows.upper]) / norm
        basis, border = np.ascontiguousarray(basis), np.ascontiguousarray(border)
        relaxation = Relaxation(basis, values, border, row_bounds, pull, lower, upper, diagonal)
        return cls(index, relaxation, incumbent)

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._heap or self._stack)

    @property
    def bound(self) -> float:
        """The least bound of what is not closed; inf if everything is."""
        return min([self._unsolved, *(node.bound for node in self._heap[:1] + self._stack)])

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the clock ends it."""
        end = self.work + work
        while self.is_open and self.work < end and not self._incumbent.clock.expired():
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if node.bound < self._incumbent.cutoff:
                for child in self._children(node):
                    if len(self._heap) < self._capacity:
                        heapq.heappush(self._heap, child)
                    else:
                        self._stack.append(child)

    def _children(self, node: _Node) -> list[_Node]:
        decisions, state, relaxation = node.decisions, node.state.copy(), self._relaxation
        room = int(self._problem.k - np.count_nonzero(decisions == HELD))
        free = int(np.count_nonzero(decisions == FREE))
        if room < 0:
            return []
        if node.number and _are_few(free, room):
            self._finish(node)
            return []
        bound = self._relax(decisions, room, state, node.number == 0)
        slack = (self._incumbent.cutoff - bound) / self._problem.scaling.value
        if slack <= 0:
            return []
        bound, share, is_free = max(bound, node.bound), relaxation.share, decisions == FREE
        if node.number % 64 < 2:
            chosen = np.argsort(-share, kind="stable")[: self._problem.k]
            self._incumbent.offer(self._index[chosen[share[chosen] > 0.1]])

        decided = is_free & (np.abs(relaxation.margin) >= slack)
        decisions = np.where(
            decided, np.where(relaxation.margin > 0, DROPPED, HELD), decisions
        ).astype(np.int8)
        is_free &= ~decided
        if not is_free.any():
            return [_Node(bound, next(self._numbers), decisions, state)]
        # Branch where the relaxation gains most from holding a candidate in part.
        gain = relaxation.diagonal * state[: len(decisions)] ** 2 + 1e-12
        gain *= (1 - share) / np.maximum(share, 1e-9) * (share > 0) * share + 1e-9 * share
        branch = np.argmax(np.where(is_free, gain, -1.0))
        children = [_Node(bound, next(self._numbers), decisions.copy(), state) for _ in range(2)]
        children[0].decisions[branch], children[1].decisions[branch] = DROPPED, HELD
        return children

    def _relax(self, decisions: Decisions, room: int, state: Floats, is_root: bool) -> float:
        """A node's bound. It stops once further steps are unlikely to close the node."""
        problem, n = self._problem, len(decisions)
        cutoff = (self._incumbent.cutoff - problem.constant) / problem.scaling.value
        steps = int(np.clip(SLICE // self._step_work, 1, _BATCH))
        bound, margins = -np.inf, self._relaxation.margin
        best_margins = np.zeros(n)
        for done in range(0, _ROOT_STEPS if is_root else _NODE_STEPS, steps):
            new, primal, dual = self._relaxation.relax(
                decisions, room, state, self._penalty, steps, cutoff
            )
            self.work += steps * self._step_work + 1e5
            gain = new - bound
            if gain > 0:
                bound, best_margins = new, margins.copy()
            if bound >= cutoff or self._incumbent.clock.expired():
                break
            if not is_root and gain < 0.1 * (cutoff - bound):
                break
            if is_root and done > 100 and max(primal, dual) < 1e-7:
                break
            if is_root and done < _ROOT_STEPS / 3 and not 0.2 < primal / (dual + 1e-300) < 5:
                change = 1.5 if primal > dual else 1 / 1.5  # Keeps the two residuals in balance.
                if 1e-4 < self._penalty * change < 1e2:
                    self._penalty *= change
                    state[n : 2 * n] /= change
        margins[:] = best_margins
        return (bound - 1e-12 * (1 + abs(bound))) * problem.scaling.value + problem.constant

    def _finish(self, node: _Node) -> None:
        include = self._problem.include.copy()
        include[self._index[node.decisions == HELD]] = True
        part = replace(self._problem, include=include)
        vars(part)["scaling"] = self._problem.scaling
        tree = DepthFirst(part, self._index[node.decisions != DROPPED], self._incumbent)
        tree.advance(np.inf)
        self.work += tree.work + 1e6
        self._unsolved = min(self._unsolved, max(tree.bound, node.bound))


def _are_few(free: int, room: int) -> bool:
    """Whether there are few ways to choose up to `room` of `free`."""
    size = min(room, free // 2)
    return room <= 2 or (size <= 8 and math.comb(free, size) <= _FEW_SUBSETS)
