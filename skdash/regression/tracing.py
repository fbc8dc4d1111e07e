"""A path of single columns, whose sizes may share one proof."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skdash.core import AllSizes, Bar, Budget, DashSolver, Score
from skdash.regression.subsets import Subsets
from skdash.selection.fits import Answer
from skdash.selection.sweeps import PathOptions, Sweeps

# Up to this many columns, proving every size costs little more than proving the least score.
_ALL_PROVED = 20
# The search of single columns ends once its restarts agree, so it can have much of the effort.
_SHARE = 0.3


def trace_columns(
    subsets: Subsets,
    ks: Sequence[int],
    solver: DashSolver,
    budget: Budget,
    score: Score | None,
    options: PathOptions,
) -> list[Answer]:
    """The answers at the rising sizes `ks`.

    With a `score`, it may be enough to prove which size has the least.
    """
    sweeps = Sweeps(subsets, ks, solver, budget, options, _SHARE)
    if subsets.n_usable <= _ALL_PROVED and AllSizes.suits(
        subsets.problem, ks, solver, scored=False
    ):
        score = None
    shares = AllSizes.suits(subsets.problem, ks, solver, scored=score is not None)
    with sweeps.bar() as bar:
        if not shares:
            return sweeps.run(bar, certify=solver.certify)
        return _with_one_tree(
            sweeps, subsets, AllSizes(subsets.problem, ks, solver, score), solver, score, bar
        )


def _with_one_tree(
    sweeps: Sweeps,
    subsets: Subsets,
    tree: AllSizes,
    solver: DashSolver,
    score: Score | None,
    bar: Bar,
) -> list[Answer]:
    """The tree has a short turn, the search improves what that leaves open, and the tree goes on.

    For the least score it may have all the time. Otherwise it has a third of each size's, as the
    hard sizes may keep it from closing the easy ones, which are then proved by themselves.
    """
    budget, count = sweeps.budget, len(sweeps.seconds)
    limit = budget.remaining()
    if score is None:
        limit = min(limit, count * (np.inf if solver.time_limit is None else solver.time_limit)) / 3
    tree.begin(budget.part(limit / 2), bar)
    found = subsets.answers(tree, solver)
    # Columns that are too nearly collinear spoil a closed tree's bound at every size.
    if not tree.is_open and (score or all(one.solution.status == "optimal" for one in found)):
        bar.set_postfix_str("proved", refresh=False)
        bar.update(2 * count)
        return found
    sweeps.start_from(found)
    full = solver.certify is True
    sweeps.seconds += (limit if full and limit < np.inf else tree.seconds) / count
    sweeps.budget = budget.share(1 / 3) if full else budget
    answers = sweeps.run(bar, certify=False if full else "auto")
    tree.offer(answer.fits[0].support for answer in answers)
    if full:
        tree.finish(budget.part(max(limit - tree.seconds, 0.0)), bar)
    sweeps.budget = budget
    sweeps.merge(subsets.answers(tree, solver))
    return sweeps.run(Bar(), certify=True) if full and score is None else sweeps.in_order()
