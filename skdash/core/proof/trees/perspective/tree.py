"""A best-first tree on the perspective bound."""

from __future__ import annotations

import copy
import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skdash.core.arrays import Floats, Indices
from skdash.core.kernels._rules import Rules
from skdash.core.kernels.workspace import SLICE
from skdash.core.problem import QuadraticProblem
from skdash.core.proof.tree import Leftover
from skdash.core.proof.trees.depth_first import DepthFirst
from skdash.core.proof.trees.leaves import offer_subset
from skdash.core.proof.trees.perspective._relaxation import Decision, Relaxation, selection
from skdash.core.proof.trees.perspective.pool import Pool, Terms
from skdash.core.proof.trees.perspective.tuning import DiagonalTuning
from skdash.core.runtime.incumbent import Incumbent

# The memory of the open nodes.
_MEMORY = 2**26
# A node with at most this many subsets left goes to the depth-first tree.
_FEW_SUBSETS = 1
# A pool has at least this many candidates, and so many for each slot.
_NARROWEST_POOL, _POOL_A_SLOT = 100, 3
# The work of one dive from the best node, and of the Python around it or around a solve.
_DIVE, _OVERHEAD, _SOLVE = 1e7, 2e5, 2e6
_ROOT_STEPS, _RETUNED_STEPS, _BATCH = 3000, 160, 16

FREE, HELD, DROPPED = map(int, Decision)


class _Node(NamedTuple):
    """Its bound is scaled. Its arrays are for the pool as it was when the node was made."""

    bound: float
    number: int
    decisions: NDArray[np.int8]
    state: Floats


class Prices(NamedTuple):
    """No subset that holds a candidate is below `bound` plus its margin, in the problem's units."""

    bound: float
    candidates: Indices
    margins: Floats


class BestFirst:
    """Open nodes wait in a heap. Once that has used its memory, new ones are finished first.

    A node decides candidates of the pool only. Those `outside` are free, and join the pool when
    their prices would lower a bound.
    """

    def __init__(
        self,
        index: Indices,
        diagonal: Floats,
        incumbent: Incumbent[QuadraticProblem],
        *,
        pooled: bool = True,
    ) -> None:
        """Σ less `diagonal` is semidefinite on `index`. Unless `pooled`, none is outside."""
        self._narrowest = _NARROWEST_POOL if pooled else len(index)
        self.prices: Prices | None = None
        self._incumbent, self._problem = incumbent, incumbent.problem
        self._terms = self._terms_of(index, diagonal)
        self._pool, self._outside = Pool(self._terms, index[:0]), index
        self._kernel: Relaxation | None = None
        self._head = 1 + 2 * len(self._problem.rows) + self._terms.limit_count
        self._heap: list[_Node] = []
        self._stack: list[_Node] = []
        self._count, self._penalty, self._unsolved = 0, 1.0, np.inf
        # With the solved root, from which each round of tuning starts again.
        self._tuning: tuple[DiagonalTuning, _Node] | None = None
        self._floor = -np.inf
        self._root_steps, self._end, self.work = 0, 0.0, 0.0
        self._root: _Node | None = _Node(-np.inf, 0, np.zeros(0, np.int8), np.zeros(self._head))

    def _terms_of(self, index: Indices, diagonal: Floats) -> Terms:
        return Terms.of(self._problem, index, diagonal)

    @property
    def can_bound(self) -> bool:
        """Whether every candidate has a diagonal part or a box."""
        terms, index = self._terms, self._outside
        unlimited = np.isinf(terms.upper[index] - terms.lower[index])
        return not (unlimited & (terms.diagonal[index] <= 1e-9)).any()

    @property
    def has_outside(self) -> bool:
        """Whether the root is solved, and has left more candidates than its pool has."""
        return self._root is None and len(self._outside) > 0

    @property
    def is_open(self) -> bool:
        """Whether nodes are left."""
        return bool(self._root or self._heap or self._stack)

    @property
    def bound(self) -> float:
        """The least bound of what is not closed; inf if everything is."""
        nodes = self._heap[:1] + self._stack + ([self._root] if self._root else [])
        least = min([self._unsolved, *(node.bound for node in nodes)])
        return max(least, self._floor) * self._problem.scaling.value + self._problem.constant

    def advance(self, work: float) -> None:
        """Do this much more work, or less if the tree closes or the time limit ends it."""
        self._end = min(self._end, self.work) + work
        while self.is_open and self.work < self._end and not self._incumbent.budget.expired():
            if self._root is not None:
                self._work_on_root()
                continue
            if self._tuning is not None and self.work >= self._tuning[0].due and self._kernel:
                self._tune(*self._tuning, self._kernel.slopes)
                continue
            if not self._has_kernel():
                break
            node = self._stack.pop() if self._stack else heapq.heappop(self._heap)
            if node.bound < self._cutoff:
                self._expand(node)

    def split(self, count: int) -> list[BestFirst]:
        """See `Tree`. Each part gets a few of the nodes that are next."""
        if self._tuning is not None and self._tuning[0].due < np.inf:
            return []
        nodes = [self._stack.pop() for _ in range(min(len(self._stack), 64 * count))]
        if not nodes:
            nodes = [heapq.heappop(self._heap) for _ in range(min(len(self._heap), 64 * count))]
        parts = [copy.copy(self) for _ in nodes[:count]]
        for first, part in enumerate(parts):
            part._heap, part._stack = sorted(nodes[first::count]), []
            part._incumbent, part._kernel, part._tuning = self._incumbent.fork(), None, None
            part.work = part._end = 0.0
        return parts

    def leftover(self) -> Leftover:
        """See `Tree`."""
        nodes = self._heap + self._stack
        return Leftover(nodes, self._incumbent.found, self._unsolved, self.work, self._pool.index)

    def join(self, left: Leftover) -> None:
        """See `Tree`. The part's pool may have grown in its own way."""
        self._incumbent.join(left.found)
        self._unsolved, self.work = min(self._unsolved, left.unsolved), self.work + left.work
        self._grow(left.candidates[np.isin(left.candidates, self._outside)])
        index, nodes = self._pool.index, left.nodes
        if not np.array_equal(left.candidates, index[: len(left.candidates)]):
            order = np.argsort(index)
            positions = order[np.searchsorted(index, left.candidates, sorter=order)]
            nodes = [self._moved(node, positions[: len(node.decisions)]) for node in nodes]
        for node in nodes:
            self._push(node.bound, node.decisions, node.state)

    @property
    def _cutoff(self) -> float:
        return (self._incumbent.cutoff - self._problem.constant) / self._problem.scaling.value

    def _push(self, bound: float, decisions: NDArray[np.int8], state: Floats) -> None:
        self._count += 1
        node = _Node(bound, self._count, decisions, state)
        if len(self._heap) * (state.nbytes + decisions.nbytes + 500) < _MEMORY:
            heapq.heappush(self._heap, node)
        else:
            self._stack.append(node)

    def _moved(self, node: _Node, positions: Indices | slice) -> _Node:
        """A node on the whole pool, in which its own candidates have these positions."""
        n, head = len(self._pool.index), self._head
        decisions, state = np.full(n, FREE, np.int8), np.zeros(head + 2 * n)
        decisions[positions], state[:head] = node.decisions, node.state[:head]
        state[head:].reshape(2, n)[:, positions] = node.state[head:].reshape(2, -1)
        return node._replace(decisions=decisions, state=state)

    def _has_kernel(self) -> bool:
        """Whether there is one, or the time was enough to prepare one."""
        return self._kernel is not None or self._pool.decompose(self._incumbent.budget.expired)

    def _load(self, node: _Node) -> Relaxation:
        """The kernel, with this node alone on its stack."""
        if self._kernel is None:
            self._kernel = self._pool.relaxation()
            if self._problem.selection.rules:
                index = np.concatenate([self._pool.index, self._outside])
                self._kernel.obey(Rules(self._problem.selection, index), len(self._outside))
        kernel = self._kernel
        if len(node.decisions) < len(self._pool.index):
            node = self._moved(node, slice(len(node.decisions)))
        kernel.decisions[0], kernel.states[0], kernel.bounds[0] = *node[2:], node.bound
        kernel.size, kernel.penalty = 1, self._penalty
        self.work, kernel.work = self.work + _OVERHEAD, 0.0
        return kernel

    def _unload(self, kernel: Relaxation) -> None:
        """Take back the nodes on the kernel's stack, and count its work."""
        self.work += kernel.work
        for at, bound in enumerate(kernel.bounds[: kernel.size].tolist()):
            self._push(bound, kernel.decisions[at].copy(), kernel.states[at].copy())

    def _grow(self, candidates: Indices) -> None:
        if len(candidates):
            self._pool = Pool(self._terms, np.concatenate([self._pool.index, candidates]))
            self._outside, self._kernel = self._outside[~np.isin(self._outside, candidates)], None
            self.work += Pool.work(self._terms, len(self._pool.index))

    def _best_outside(self, h: Floats) -> Indices:
        """The candidates by which the pool grows next: all, if few would be left."""
        size, k = len(self._pool.index), self._problem.k
        count = size or max(self._narrowest, int(_POOL_A_SLOT * k), self._problem.include.sum())
        count = len(self._outside) if len(self._outside) < 2 * count else count
        count = min(count, max(self._terms.widest_pool, k + _NARROWEST_POOL) - size)
        return self._outside[np.argsort(h[self._outside], kind="stable")[: max(count, 0)]]

    def _bound_for_all(
        self, base: float, h: Floats, decisions: NDArray[np.int8]
    ) -> tuple[float, Floats]:
        """A node's bound from `Terms.price`, and the margins of the pool and then the outside."""
        everything = np.concatenate([decisions, np.full(len(self._outside), FREE, np.int8)])
        free_slots = self._problem.k - np.count_nonzero(decisions & HELD)
        total, margins = selection(
            h[np.r_[self._pool.index, self._outside]], everything, free_slots
        )
        self.work += self._terms.product_work
        bound = base + total - 1e-12 * (1 + abs(base) + abs(total))
        return (bound if bound < np.inf else -np.inf), margins

    def _start(self) -> _Node:
        """The root on a first pool, with the bound that the incumbent's own prices give."""
        problem, terms, x = self._problem, self._terms, self._incumbent.x
        x = np.zeros(problem.size) if x is None else x / problem.scaling.columns
        held = np.flatnonzero((x != 0) | problem.include)
        product, level = terms.product(held, x[held]), terms.border @ x
        multipliers = terms.multipliers_at(x, held, product)
        base, slope, h = terms.price(held, x[held], product, multipliers)
        ranks = h.copy()
        ranks[held], ranks[problem.include] = -1e300, -np.inf
        self._grow(self._best_outside(ranks))
        index, self._penalty = self._pool.index, self._pool.penalty
        decisions = np.where(problem.include[index], HELD, FREE).astype(np.int8)
        state = np.concatenate([[0.0], level, multipliers, x[index], -slope[index]])
        state[-len(index) :] /= self._penalty
        return self._tightened(_Node(-np.inf, 0, decisions, state), base, h)

    def _tightened(self, root: _Node, base: float, h: Floats) -> _Node:
        """The root with the bound of these prices. Candidates that they rule out go for good."""
        bound, margins = self._bound_for_all(base, h, root.decisions)
        slack, n = self._cutoff - bound, len(root.decisions)
        if bound >= root.bound:
            self._keep_prices(bound, margins, root.decisions)
        if slack < np.inf:
            self._outside = self._outside[~(margins[n:] >= max(slack, 1e-300))]
            decided = (root.decisions == FREE) & (np.abs(margins[:n]) >= slack) & (slack > 0)
            root.decisions[decided] = np.where(margins[:n][decided] > 0, DROPPED, HELD)
        return root._replace(bound=max(bound, root.bound))

    def _keep_prices(self, bound: float, margins: Floats, decisions: NDArray[np.int8]) -> None:
        value, margins = self._problem.scaling.value, margins.copy()
        margins[np.flatnonzero(decisions == HELD)] = -np.inf
        margins[np.flatnonzero(decisions == DROPPED)] = np.inf
        candidates = np.r_[self._pool.index, self._outside]
        self.prices = Prices(bound * value + self._problem.constant, candidates, margins * value)

    def _work_on_root(self) -> None:
        """Relax the root for a while. It joins the heap once its pool has all that it needs."""
        root = self._root
        assert root is not None
        if not len(self._pool.index):
            self._root = self._start()
            return
        if root.bound >= self._cutoff:
            self._root = None
            return
        if not self._has_kernel():
            return
        kernel = self._load(root)
        free_slots, free = kernel.begin()
        is_leaf = free_slots <= 0 or not (free or len(self._outside))
        solved = is_leaf or self._relax_root(kernel)
        self.work += kernel.work
        root = root._replace(decisions=kernel.decisions[0].copy(), state=kernel.states[0].copy())
        if not is_leaf:
            base, slope, h = self._price(kernel)
            root, n = self._tightened(root, base, h), len(root.decisions)
            if solved and root.bound < self._cutoff:
                self._round(kernel)
            if solved and self._lacks(kernel.reached, root.bound) and self._enlarge(h):
                root, solved = self._moved(root, slice(n)), False
                root.state[n - len(root.decisions) :] = -slope[self._pool.index[n:]] / self._penalty
                self._root_steps = 0
        self._root = None if solved else root
        if solved:
            self._settle(root)

    def _relax_root(self, kernel: Relaxation) -> bool:
        """Step, and tune the penalty. Returns whether more steps would add little."""
        cutoff, until = self._cutoff, min(self._end - self.work, 5 * SLICE)
        multipliers, earlier = kernel.states[0, -len(self._pool.index) :], []
        while kernel.reached < cutoff and self._root_steps < _ROOT_STEPS:
            kernel.relax(_BATCH, cutoff)
            self._root_steps += _BATCH
            earlier.append(kernel.reached)
            balance = kernel.primal / (kernel.dual + 1e-300)
            if self._root_steps < _ROOT_STEPS / 3 and not 0.2 < balance < 5:
                change = 1.5 if balance > 1 else 1 / 1.5  # Keeps the two residuals in balance.
                if 1e-4 < self._penalty * change < 1e2:
                    kernel.penalty = self._penalty = self._penalty * change
                    multipliers /= change
                    earlier = earlier[-2:]
            gap = min(cutoff - kernel.reached, 1 + abs(kernel.reached))
            stalled = len(earlier) > 3 and earlier[-1] - earlier[-4] < 1e-3 * gap
            if stalled or max(kernel.primal, kernel.dual) < 1e-9:
                break
            if kernel.work >= until:
                return False
        return True

    def _lacks(self, of_pool: float, of_all: float) -> bool:
        """Whether the candidates outside account for much of what keeps a node open."""
        cutoff = min(self._cutoff, of_pool + 1 + abs(of_pool))
        return of_all < cutoff and min(of_pool, cutoff) - of_all > 0.1 * (cutoff - of_all)

    def _enlarge(self, h: Floats) -> bool:
        """Grow the pool, if it can."""
        self._grow(candidates := self._best_outside(h))
        return len(candidates) > 0

    def _settle(self, root: _Node) -> None:
        """Put the root in the heap, on a pool that is rid of what it has dropped."""
        kept, n = np.flatnonzero(root.decisions != DROPPED), len(root.decisions)
        if root.bound >= self._cutoff:
            return
        if 0 < len(kept) < 0.8 * n:
            state = root.state[np.r_[: self._head, self._head + kept, self._head + n + kept]]
            root = root._replace(decisions=root.decisions[kept], state=state)
            self._pool, self._kernel = Pool(self._terms, self._pool.index[kept]), None
            self.work += Pool.work(self._terms, len(kept))
        self._push(root.bound, root.decisions, root.state)
        if not len(self._outside):
            self._tuning = (
                self._tuning[0] if self._tuning else DiagonalTuning(self._pool, self.work),
                root,
            )

    def _tune(self, tuning: DiagonalTuning, root: _Node, slopes: Floats) -> None:
        """Start again with a better diagonal. What the root has decided still holds."""
        self._floor = (self.bound - self._problem.constant) / self._problem.scaling.value
        self._floor = min(self._floor, self._cutoff)
        self._terms = tuning.next(self._pool, slopes, self.work)
        self._pool, self._kernel = Pool(self._terms, self._pool.index), None
        self._heap, self._stack, self._unsolved = [], [], np.inf
        self._root, self._root_steps = root, _ROOT_STEPS - _RETUNED_STEPS
        self.work += tuning.work(self._pool)

    def _expand(self, node: _Node) -> None:
        """Dive from a node, in the kernel alone if no candidate is outside."""
        kernel = self._load(node)
        if len(self._outside):
            self._branch_with_prices(kernel)
        else:
            self._dive(kernel)
        if node.number % 16 == 0 and kernel is self._kernel:
            self._round(kernel)
        self._unload(kernel)

    def _dive(self, kernel: Relaxation) -> None:
        until = _DIVE
        while kernel.dive(until - kernel.work, self._cutoff, _FEW_SUBSETS):
            self._finish(kernel)
            until -= _SOLVE

    def _expand_full(self, kernel: Relaxation) -> None:
        """The top node has no free slot, so no candidate outside matters."""
        self._finish(kernel)

    def _price(self, kernel: Relaxation) -> tuple[float, Floats, Floats]:
        """`Terms.price`, where the top node has reached its bound."""
        return self._pool.price(kernel.point, kernel.multipliers)

    def _branch_with_prices(self, kernel: Relaxation) -> None:
        free_slots, free = kernel.begin()
        if free_slots < 0:
            kernel.size -= 1
            return
        if free_slots == 0:
            self._expand_full(kernel)
            return
        cutoff, decisions = self._cutoff, kernel.decisions[0]
        kernel.solve(cutoff)
        base, _, h = self._price(kernel)
        bound, margins = self._bound_for_all(base, h, decisions)
        if bound < cutoff <= kernel.reached:  # The steps ended early, so the prices are rough.
            kernel.begin()
            kernel.relax(4 * _BATCH, np.inf)
            base, _, h = self._price(kernel)
            bound, margins = self._bound_for_all(base, h, decisions)
        kernel.bounds[0] = max(kernel.bounds[0], bound)
        if bound < cutoff and (self._lacks(kernel.reached, bound) or not free):
            if self._enlarge(h):
                return
            if not free:
                self._unsolved, kernel.size = min(self._unsolved, kernel.bounds[0]), 0
                return
        kernel.reached, kernel.margins[:] = bound, margins[: len(decisions)]
        kernel.branch(cutoff)

    def _round(self, kernel: Relaxation) -> None:
        """Offer the candidates that the last relaxation holds most."""
        shares = kernel.shares + self._problem.include[self._pool.index]
        chosen = np.argsort(-shares, kind="stable")[: self._problem.k]
        self._offer(kernel, chosen[shares[chosen] > 0.1])
        self.work += _SOLVE + len(chosen) ** 3

    def _offer(self, kernel: Relaxation, chosen: Indices) -> None:
        """Offer an answer on the candidates at these positions in the pool."""
        offer_subset(self._incumbent, self._pool.index[chosen])

    def _finish(self, kernel: Relaxation) -> None:
        """Take the top node off the stack, and enumerate what it has left."""
        kernel.size -= 1
        problem, index, decisions = self._problem, self._pool.index, kernel.decisions[kernel.size]
        held = index[decisions == HELD]
        if len(held) > problem.k:
            return
        left = np.sort(held if len(held) == problem.k else index[decisions != DROPPED])
        self.work += _SOLVE + len(left) ** 3
        if len(left) < problem.selection.fewest:
            return
        if len(left) == len(held) and offer_subset(self._incumbent, held):
            return
        tree = DepthFirst.of(left, self._incumbent, held)
        tree.advance(np.inf)
        self.work += tree.work
        scaled = (tree.bound - problem.constant) / problem.scaling.value
        self._unsolved = min(self._unsolved, max(scaled, kernel.bounds[kernel.size]))
