"""Warning once about a table, from the user's own line."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from itertools import takewhile
from traceback import walk_stack

from skdash.exceptions import DataWarning

_in_window = ContextVar("in_window", default=False)
_file = ContextVar("file", default="")


@contextmanager
def checked_window() -> Iterator[None]:
    """For the folds and windows of a checked table: they are in order, and repeat no warning."""
    token = _in_window.set(True)
    try:
        yield
    finally:
        _in_window.reset(token)


def in_checked_window() -> bool:
    """Whether this runs inside `checked_window`."""
    return _in_window.get()


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put a file's name before each warning and error, when it is one of several."""
    token = _file.set(f"{name}: ")
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from error
    finally:
        _file.reset(token)


def warn(message: str) -> None:
    """Warn from the user's own line, however deep in the package this is."""
    if in_checked_window():
        return
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_stack(currentframe()))
    depth = len(list(takewhile(lambda name: name.startswith("skdash."), modules)))
    warnings.warn(_file.get() + message, DataWarning, stacklevel=depth + 1)


def label(period: object) -> str:
    """A row's label for a message: a date without its midnight."""
    return str(period).removesuffix(" 00:00:00")
