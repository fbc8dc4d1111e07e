"""Every size in one run."""

from __future__ import annotations

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skdash.core.arrays import Floats, Indices
from skdash.core.proof.squares.sizes import Score
from skdash.core.runtime.progress import Bar, progress_bar
from skdash.core.settings import DashSolver, adjusted, resolve, seed_of
from skdash.core.solution import Solution
from skdash.core.solver import Stages
from skdash.labels import names_at
from skdash.regression.all_sizes import AllSizes
from skdash.regression.subsets import Answer, Subsets
from skdash.selection.design import Design
from skdash.selection.inputs import checked_sample
from skdash.selection.model import Model, checked_alpha
from skdash.selection.sizes import DEFAULT_LARGEST_K, is_all

# The share of the solver's effort that a size gets on the way up, and again on the way down.
_SHARE_UP, _SHARE_DOWN = 0.1, 0.04
# Up to this many columns, a brief proof is likely to succeed at every size.
_PROVABLE_COLUMNS = 30
# Up to this many, proving every size costs little more than proving the one with the least score.
_ALL_PROVED = 20


@dataclass(frozen=True, eq=False)
class SubsetPath:
    """The best subset found at each size. Made by `subset_path`.

    Attributes
    ----------
    ks : ndarray of int, shape (n_sizes,)
        The sizes, in rising order.
    coefs : ndarray of shape (n_sizes, p)
    intercepts : ndarray of shape (n_sizes,)
    objectives : ndarray of shape (n_sizes,)
        The weighted residual sum of squares plus the ridge term. It never rises with k.
    rss : ndarray of shape (n_sizes,)
        The weighted residual sum of squares alone.
    solutions : list of Solution
        Each size's status, bound and gap.
    feature_names : ndarray of shape (p,), or None
        The column names, if X had any.
    scales : ndarray of shape (p,)
        Each column's standard deviation over that of y, so that ``coefs * scales`` has no units.
        With no intercept they are taken about 0.
    """

    ks: Indices
    coefs: Floats
    intercepts: Floats
    objectives: Floats
    rss: Floats
    solutions: list[Solution]
    feature_names: np.ndarray | None
    scales: Floats | None = None

    @classmethod
    def _of(cls, ks: list[int], answers: list[Answer], design: Design) -> SubsetPath:
        fits = [answer.fits[0] for answer in answers]
        return cls(
            np.array(ks, dtype=np.intp),
            np.array([answer.solution.x for answer in answers]),
            np.array([fit.intercept for fit in fits]),
            np.array([fit.objective for fit in fits]),
            np.array([fit.rss for fit in fits]),
            [answer.solution for answer in answers],
            design.sample.names,
            design.scale / np.sqrt(design.total or 1.0),
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a size, indexed by k: features, objective, rss, intercept, status and gap."""
        return pd.DataFrame(
            {
                "features": [
                    tuple(names_at(solution.support, self.feature_names))
                    for solution in self.solutions
                ],
                "objective": self.objectives,
                "rss": self.rss,
                "intercept": self.intercepts,
                "status": [solution.status for solution in self.solutions],
                "gap": [solution.gap for solution in self.solutions],
            },
            index=pd.Index(self.ks, name="k"),
        )

    def __repr__(self) -> str:
        return f"SubsetPath(ks={self.ks.tolist()}, p={self.coefs.shape[1]})"


def subset_path(
    X: Any,
    y: ArrayLike,
    ks: Iterable[int] | Literal["all"] | None = None,
    *,
    alpha: float = 0.0,
    fit_intercept: bool = True,
    positive: bool = False,
    bounds: tuple[Any, Any] | None = None,
    include: Any = None,
    exclude: Any = None,
    sample_weight: ArrayLike | None = None,
    solver: DashSolver | None = None,
) -> SubsetPath:
    """The best subset of each size, in one run.

    The data is prepared once. The sizes are solved in rising order and then in falling order,
    each from its neighbour's answer and with a fraction of the solver's effort. Where the columns
    are few enough, one tree proves all the sizes together.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n, p)
    y : array-like of shape (n,)
    ks : iterable of int or "all", optional
        The sizes. By default 1 to 20, or fewer where the data allow fewer. ``"all"`` is from 0
        to the most that they allow.
    alpha, fit_intercept, positive, bounds, include, exclude
        As in `DashSubsetRegressor`.
    sample_weight : array-like of shape (n,), optional
    solver : DashSolver, optional
        Its `time_limit` is for each size, not for the whole path.

    Returns
    -------
    SubsetPath

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> subset_path(X, y, [1, 2, 3]).to_frame()["features"].tolist()
    [('bmi',), ('bmi', 's5'), ('bmi', 'bp', 's5')]
    """
    alpha, solver = checked_alpha(alpha), resolve(solver)
    sample = checked_sample(X, y, sample_weight)
    model = Model.of(sample, fit_intercept, positive, bounds, include, exclude)
    rows = int(np.count_nonzero(sample.weights))
    sizes = model.sizes(
        ks, sample, None if alpha else rows - model.fit_intercept, solver.memory_limit
    )
    subsets = Subsets(Design(sample, model.fit_intercept), model, alpha)
    answers = trace(subsets, sizes, solver, every_size=is_all(ks))
    return SubsetPath._of(sizes, answers, subsets.design)


def trace(
    subsets: Subsets,
    ks: Sequence[int],
    solver: DashSolver,
    *,
    status_matters: bool = True,
    every_size: bool = False,
    score: Score | None = None,
) -> list[Answer]:
    """The answers at the rising sizes `ks`.

    Where the status does not matter, brief proofs are tried only if they are sure to be quick:
    among few columns, or by the scan of all pairs. A path of `every_size` searches no more in all
    than a default one. With a `score`, it may be enough to prove which size has the least.
    """
    if every_size and len(ks) > DEFAULT_LARGEST_K:
        solver = adjusted(solver, effort=solver.effort * DEFAULT_LARGEST_K / len(ks))
    spared = not status_matters and subsets.n_usable > _PROVABLE_COLUMNS
    sweeps = _Sweeps(subsets, ks, solver, {i for i, k in enumerate(ks) if spared and k > 2})
    if subsets.n_usable <= _ALL_PROVED and AllSizes.suits(subsets, ks, solver, scored=False):
        score = None
    shares = AllSizes.suits(subsets, ks, solver, scored=score is not None)
    with progress_bar(solver.verbose, "path", 2 * len(ks), unit="fit", miniters=0) as bar:
        if not shares or (spared and solver.certify is not True):
            return sweeps.run(bar, certify=solver.certify)
        return _with_one_tree(sweeps, AllSizes(subsets, ks, solver, score), solver, score, bar)


def _with_one_tree(
    sweeps: _Sweeps, tree: AllSizes, solver: DashSolver, score: Score | None, bar: Bar
) -> list[Answer]:
    """The tree has a short turn, the search improves what that leaves open, and the tree goes on.

    For the least score it has one `time_limit`. Otherwise it has a third of each size's, as the
    hard sizes may keep it from closing the easy ones, which are then proved by themselves.
    """
    limit, count = solver.time_limit, len(sweeps.seconds)
    if limit is not None and score is None:
        limit *= count / 3
    tree.begin(None if limit is None else limit / 2, bar)
    if not tree.is_open:
        bar.set_postfix_str("proved", refresh=False)
        bar.update(2 * count)
        return tree.answers()
    sweeps.start_from(tree.answers())
    full = solver.certify is True
    sweeps.seconds += ((limit or 0.0) if full else tree.seconds) / count
    answers = sweeps.run(bar, certify=False if full else "auto")
    tree.offer(answer.fits[0] for answer in answers)
    if full:
        tree.finish(limit, bar)
    sweeps.merge(tree.answers())
    return sweeps.run(Bar(), certify=True) if full and score is None else sweeps.in_order()


class _Sweeps:
    """The state of a path while it is improved: an answer and the time spent, for each size."""

    def __init__(
        self, subsets: Subsets, ks: Sequence[int], solver: DashSolver, unprovable: set[int]
    ) -> None:
        self._subsets, self._ks, self._solver = subsets, ks, solver
        self.seconds = np.zeros(len(ks))
        self._unprovable = unprovable
        self.answers: dict[int, Answer] = {}
        self._seeds: dict[int, Answer] = {}
        self.certify, self.proving = solver.certify, False

    def start_from(self, answers: list[Answer]) -> None:
        """Take an answer for each size: as it is if it is proved, and else as a start."""
        self._seeds = dict(enumerate(answers))
        self.answers = {
            position: answer
            for position, answer in self._seeds.items()
            if answer.solution.status == "optimal"
        }

    def run(self, bar: Bar, *, certify: bool | str) -> list[Answer]:
        """Sweep up, unless every size has an answer, and then down."""
        self.certify, up = certify, range(len(self._ks))
        for order in (up, up[::-1])[len(self.answers) == len(up) :]:
            self.proving = certify is not False
            for position in order:
                self.visit(position)
                bar.update()
        for position in up[1:]:
            self.keep_monotone(position)
        return self.in_order()

    def merge(self, answers: list[Answer]) -> None:
        """Take a further answer and bound for each size."""
        for position, later in enumerate(answers):
            known, bound = self.answers[position], later.solution.lower_bound
            self.answers[position] = self._subsets.merged(known, later, bound, self._solver)

    def in_order(self) -> list[Answer]:
        """The answers, by rising size."""
        return [self.answers[position] for position in range(len(self._ks))]

    def visit(self, position: int) -> None:
        """Solve one size from its neighbours, unless it is settled."""
        solver, known = self._solver, self.answers.get(position)
        if solver.method == "two_stage":
            # The paper's algorithm has no warm start, and a second run would repeat the first.
            if known is None:
                self.answers[position] = self._subsets.best(
                    self._ks[position], adjusted(solver, verbose=False)
                )
            return
        if known is not None and known.solution.status == "optimal":
            return
        # Proofs are easiest at the two ends of a path, so each sweep tries them until one fails.
        # A full proof waits for the second sweep, which has the better start.
        k = self._ks[position]
        self.proving = self.proving and position not in self._unprovable
        full = self.certify is True and known is not None
        certify = True if full else "auto" if self.proving else False
        near = [self.answers.get(position + step) for step in (0, -1, 1)]
        near.append(self._seeds.pop(position, None))
        if known is not None:
            if not certify and self._is_nested(position):
                return
            self._solve(position, near, _SHARE_DOWN, certify, Stages(filter=False, starts=False))
        elif position > 0 and k - self._ks[position - 1] <= 2:
            self._solve(position, near, _SHARE_UP, certify, Stages(filter=False))
        else:  # With no close neighbour to start from, this is an ordinary fit.
            self._solve(position, near, 1.0, certify, Stages())
        if self.proving and self.answers[position].solution.status != "optimal":
            self._unprovable.add(position)
            self.proving = False

    def _is_nested(self, position: int) -> bool:
        """Whether the size above only adds to this one's columns, and so has nothing to teach."""
        above = self.answers.get(position + 1, self.answers[position])
        return bool(above.solution.x[self.answers[position].solution.support].all())

    def keep_monotone(self, position: int) -> None:
        """Start again from the size below, if that has since done better."""
        below, known = self.answers[position - 1], self.answers[position]
        if below.solution.objective < known.solution.objective:
            self.answers[position] = self._subsets.merged(known, below, 0.0, self._solver)
            if self._solver.method == "refined":
                self._solve(position, [below], 0.0, False, Stages(filter=False, starts=False))

    def _solve(
        self,
        position: int,
        near: list[Answer | None],
        share: float,
        certify: bool | str,
        stages: Stages,
    ) -> None:
        began, known = time.monotonic(), self.answers.get(position)
        effort, limit = share * self._solver.effort, self._solver.time_limit
        if limit is not None:
            # The first sweep leaves half of a size's time to the second.
            limit = max(limit - float(self.seconds[position]), 0.0) / (2 if known is None else 1)
        how = adjusted(
            self._solver, effort=effort, certify=certify, time_limit=limit, verbose=False
        )
        # Neighbours share what they find, so each should look somewhere else.
        how.random_state = seed_of(how) + 2 * position + (known is not None)
        found = self._subsets.best(
            self._ks[position],
            how,
            starts=[answer.fits[0] for answer in near if answer is not None],
            stages=stages,
        )
        self.seconds[position] += time.monotonic() - began
        if known is not None:
            found = self._subsets.merged(known, found, found.solution.lower_bound, self._solver)
        self.answers[position] = found
