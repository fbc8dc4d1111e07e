"""A solve's progress bar, and the end of its workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from skdash.core.runtime.incumbent import Incumbent
from skdash.core.runtime.progress import progress_bar
from skdash.core.solution import relative_gap


@contextmanager
def watching(incumbent: Incumbent[Any], verbose: bool | str) -> Iterator[None]:
    """Show the stage, the best objective and the gap. On leaving, stop any thread still at work."""
    budget = incumbent.budget
    limit = budget.time_limit if budget.time_limit < np.inf else None
    layout = "{desc}: " + ("{percentage:3.0f}%|{bar}| " if limit else "") + "{elapsed}{postfix}"
    with progress_bar(verbose, "skdash", limit or None, bar_format=layout, miniters=0) as bar:

        def redraw() -> None:
            text = budget.stage
            if incumbent.history:
                best = incumbent.history[-1].objective
                text += f", objective {best:.6g}"
                if incumbent.bound > incumbent.problem.floor:
                    text += f", gap {relative_gap(best, incumbent.bound, 0.0, 0.0):.2%}"
            bar.set_postfix_str(text, refresh=False)
            bar.update(min(budget.elapsed(), limit or np.inf) - bar.n)

        budget.on_poll = None if bar.disable else redraw
        try:
            yield
        finally:
            budget.on_poll = None
            budget.stop()
