"""How kernels are compiled and cached."""

import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# numba checks a cached function against its own file only, though the machine code holds its
# callees from other files too. So every cache entry is named after all the kernels' source.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]

# Infinite bounds are ordinary values here, so the flag that assumes there are none stays off.
_FAST_MATH = {"contract", "reassoc", "nsz", "nnan"}
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
    "_nrt": False,
}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, caching it on disk where there is a place to."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return njit(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return njit(no_cpython_wrapper=True, **_OPTIONS)(function)


class _CompileNotice(event.Listener):
    """Says once why a first fit is slow."""

    said = False

    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("skdash."):
            self.said = True
            print(
                "skdash: compiling the solver. This takes some seconds, once; later runs use "
                "the cached code.",
                file=sys.stderr,
            )

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())
