"""Warnings about a fit, which a caller that makes many fits can collect and report once.

`warnings.catch_warnings` would not do for that: all threads share its state.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collected: ContextVar[dict[str, str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning], stacklevel: int) -> None:
    """As `warnings.warn`, unless this thread is within `collecting_warnings`."""
    if (collected := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=stacklevel + 1)
    else:
        collected.setdefault(sys._getframe(1).f_code.co_qualname, message)


@contextmanager
def collecting_warnings() -> Iterator[dict[str, str]]:
    """Hold back this thread's calls of `warn`. The dict has each calling function's first one."""
    collected: dict[str, str] = {}
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
