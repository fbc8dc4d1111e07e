"""A solve's clock, with its progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from skdash.core.runtime.clock import Clock
from skdash.core.runtime.progress import progress_bar
from skdash.core.settings import DashSolver
from skdash.core.solution import relative_gap


@contextmanager
def watched_clock(solver: DashSolver) -> Iterator[Clock]:
    """The solve's clock, tied to a bar that shows the stage, the best objective and the gap."""
    limit = solver.time_limit if solver.time_limit != np.inf else None
    layout = "{desc}: " + ("{percentage:3.0f}%|{bar}| " if limit else "") + "{elapsed}{postfix}"
    with progress_bar(
        solver.verbose, "skdash", limit or None, bar_format=layout, miniters=0
    ) as bar:

        def redraw(clock: Clock) -> None:
            text = clock.stage
            if clock.history:
                best = clock.history[-1].objective
                text += f", objective {best:.6g}"
                if clock.bound > -np.inf:
                    text += f", gap {relative_gap(best, clock.bound, 0.0, 0.0):.2%}"
            bar.set_postfix_str(text, refresh=False)
            bar.update(min(clock.elapsed(), limit or np.inf) - bar.n)

        clock = Clock(limit, None if bar.disable else redraw)
        try:
            yield clock
        finally:
            clock.stop()
