"""The sizes that are tried."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skdash.core import Budget, DashSolver, checked_count
from skdash.selection.advice import warn

# With ks=None, the sizes go up to this.
DEFAULT_LARGEST_K = 20


def is_all(ks: Any) -> bool:
    """Whether `ks` asks for every size."""
    return isinstance(ks, str) and ks == "all"


def budget_of_fit(ks: Any, solver: DashSolver) -> Budget:
    """What a fit of many sizes runs within. `time_limit` covers it all only with ``ks="all"``."""
    limit = solver.time_limit if is_all(ks) else None
    return Budget(limit, memory=solver.memory_limit, n_jobs=solver.n_jobs)


def checked_sizes(ks: Any, *, all_allowed: bool = False) -> list[int]:
    """`ks`, sorted and distinct."""
    if isinstance(ks, str) or not np.iterable(ks):
        also = ' or "all",' if all_allowed else ""
        raise ValueError(f"ks must be a list of sizes, such as range(1, 21),{also} not {ks!r}.")
    sizes = sorted({checked_count(k, "each of ks", call="ks=[int(k) for k in ks]") for k in ks})
    if not sizes:
        raise ValueError("ks is empty: give a list of sizes, or None for 1 to 20.")
    return sizes


def warn_if_largest(best: int, ks: Sequence[int], possible: int) -> None:
    """Warn when the best size is at the end of those tried, and a larger one exists."""
    if len(ks) > 1 and best == ks[-1] < possible:
        warn(
            f"The best k, {best}, is the largest one tried, so a larger one may be better. "
            "Extend ks.",
            UserWarning,
            stacklevel=3,
        )
