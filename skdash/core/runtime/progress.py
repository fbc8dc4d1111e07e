"""Progress bars that stay out of the way: one at a time, and none for quick work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import parent_process
from typing import Any

from tqdm import tqdm

_DELAY_SECONDS = 2.0
_showing = threading.local()


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _is_watched() -> bool:
    return _in_notebook() or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def progress_bar(
    verbose: bool | str, description: str, total: float | None, **options: Any
) -> Iterator[tqdm]:
    """A tqdm bar as `DashSolver.verbose` asks. Nested bars, and those of workers, are silent."""
    outermost = (
        not getattr(_showing, "bar", False)
        and threading.current_thread() is threading.main_thread()
        and parent_process() is None
    )
    show = outermost and (_is_watched() if verbose == "auto" else bool(verbose))
    delay = _DELAY_SECONDS if verbose == "auto" else 0.0
    with tqdm(
        desc=description, total=total, disable=not show, delay=delay, leave=verbose is True,
        **options,
    ) as bar:  # fmt: skip
        if show:
            _showing.bar = True
        try:
            yield bar
        finally:
            if show:
                _showing.bar = False
