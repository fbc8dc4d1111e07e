"""Progress bars that stay out of the way: one at a time, and none for quick work."""

import sys
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from multiprocessing import parent_process
from typing import Any

_DELAY_SECONDS = 2.0
_showing = threading.local()


class Bar:
    """The part of a tqdm bar that is used. This one shows nothing."""

    disable = True
    n = 0.0

    def update(self, n: float = 1) -> None:
        """Move on by n."""

    def set_postfix_str(self, s: str, refresh: bool = True) -> None:
        """Set the text after the bar."""


_SILENT = nullcontext(Bar())


def progress_bar(
    verbose: bool | str, description: str, total: float | None, **options: Any
) -> AbstractContextManager[Bar]:
    """A tqdm bar as `DashSolver.verbose` asks. Nested bars, and those of workers, are silent."""
    if not (verbose and _is_outermost() and (verbose != "auto" or _is_watched())):
        return _SILENT
    delay = _DELAY_SECONDS if verbose == "auto" else 0.0
    return _shown(desc=description, total=total, delay=delay, leave=verbose is True, **options)


def _is_outermost() -> bool:
    return (
        not getattr(_showing, "bar", False)
        and threading.current_thread() is threading.main_thread()
        and parent_process() is None
    )


def _is_watched() -> bool:
    ipython = sys.modules.get("IPython")
    in_notebook = ipython is not None and hasattr(ipython.get_ipython(), "kernel")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


@contextmanager
def _shown(**options: Any) -> Iterator[Bar]:
    with _tqdm()(**options) as bar:
        _showing.bar = True
        try:
            yield bar
        finally:
            _showing.bar = False


@cache
def _tqdm() -> Any:
    """tqdm without its monitor thread, or its lock, which fixes multiprocessing's start method."""
    from tqdm import tqdm

    class Contained(tqdm):
        monitor_interval = 0

    Contained.set_lock(threading.RLock())
    return Contained
