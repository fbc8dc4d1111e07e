"""Warnings about a fit, which a caller that makes many fits can collect and report once.

`warnings.catch_warnings` would not do for that: all threads share its state.
"""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_collected: ContextVar[dict[str, str] | None] = ContextVar("collected", default=None)


def warn(message: str, category: type[Warning], stacklevel: int) -> None:
    """As `warnings.warn`, unless this thread is within `collecting_warnings`.

    An estimator that overrides `fit` or `_prepare` adds frames, so those are passed over.
    """
    if (collected := _collected.get()) is None:
        frame: FrameType | None = sys._getframe()
        for _ in range(stacklevel):
            frame = None if frame is None else frame.f_back
        while frame is not None and _is_in_fit(frame):
            frame, stacklevel = frame.f_back, stacklevel + 1
        warnings.warn(message, category, stacklevel=stacklevel + 1)
    else:
        collected.setdefault(sys._getframe(1).f_code.co_qualname, message)


def _is_in_fit(frame: FrameType) -> bool:
    is_ours = str(frame.f_globals.get("__name__")).startswith("skdash.")
    return is_ours and frame.f_code.co_name in ("fit", "_prepare")


@contextmanager
def collecting_warnings() -> Iterator[dict[str, str]]:
    """Hold back this thread's calls of `warn`. The dict has each calling function's first one."""
    collected: dict[str, str] = {}
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
