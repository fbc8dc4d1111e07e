"""A path of single columns, whose sizes may share one proof."""

from __future__ import annotations

from collections.abc import Sequence

from skdash.core import AllSizes, Bar, DashSolver, Score
from skdash.regression.subsets import Subsets
from skdash.selection.fits import Answer
from skdash.selection.sweeps import Sweeps

# Up to this many columns, proving every size costs little more than proving the least score.
_ALL_PROVED = 20
# The search of single columns ends once its restarts agree, so it can have much of the effort.
_SHARE = 0.3


def trace_columns(
    subsets: Subsets, ks: Sequence[int], solver: DashSolver, score: Score | None, **options: bool
) -> list[Answer]:
    """The answers at the rising sizes `ks`. The options are those of `Sweeps`.

    With a `score`, it may be enough to prove which size has the least.
    """
    sweeps = Sweeps(subsets, ks, solver, _SHARE, **options)
    if subsets.n_usable <= _ALL_PROVED and AllSizes.suits(
        subsets.problem, ks, solver, scored=False
    ):
        score = None
    shares = AllSizes.suits(subsets.problem, ks, solver, scored=score is not None)
    with sweeps.bar() as bar:
        if not shares or (sweeps.is_spared and solver.certify is not True):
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

    For the least score it has one `time_limit`. Otherwise it has a third of each size's, as the
    hard sizes may keep it from closing the easy ones, which are then proved by themselves.
    """
    limit, count = solver.time_limit, len(sweeps.seconds)
    if limit is not None and score is None:
        limit *= count / 3
    tree.begin(None if limit is None else limit / 2, bar)
    found = subsets.answers(tree, solver)
    # Columns that are too nearly collinear spoil a closed tree's bound at every size.
    if not tree.is_open and (score or all(one.solution.status == "optimal" for one in found)):
        bar.set_postfix_str("proved", refresh=False)
        bar.update(2 * count)
        return found
    sweeps.start_from(found)
    full = solver.certify is True
    sweeps.seconds += ((limit or 0.0) if full else tree.seconds) / count
    answers = sweeps.run(bar, certify=False if full else "auto")
    tree.offer(answer.fits[0].support for answer in answers)
    if full:
        tree.finish(limit, bar)
    sweeps.merge(subsets.answers(tree, solver))
    return sweeps.run(Bar(), certify=True) if full and score is None else sweeps.in_order()
