"""How kernels are compiled and cached."""

import gc
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a callee again for each constant that it is passed, unless that is cast first.
if TYPE_CHECKING:
    integer = int
else:
    integer = np.intp

# numba checks a cached function against its own file only, though the machine code holds its
# callees from other files too. So every cache entry is named after all the kernels' source.
_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]

# Infinite bounds are ordinary values here, so the flag that assumes there are none stays off.
_FAST_MATH = {"contract", "reassoc", "nsz", "nnan"}
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": _FAST_MATH,
    "no_cfunc_wrapper": True,
    "_nrt": False,  # No reference counting: kernels allocate nothing.
}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, caching it on disk where there is a place to."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the package's folder nor the user's cache can be written.
        return cast(Function, njit(**_OPTIONS)(function))


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return cast(Function, njit(**_INNER_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Paste a function into its callers.

    numba optimises every callee again inside each caller, so a thin layer over a large function
    compiles much faster this way.
    """
    return cast(Function, njit(inline="always", **_INNER_OPTIONS)(function))


class _Compiling(event.Listener):
    """Says once why a first fit is slow, and pauses garbage collection, which costs a sixth."""

    said = False
    depth = 0
    was_collecting = False

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if not self.said:
            self.said = True
            print(
                "skdash: compiling the solver. This can take half a minute, once; later runs use "
                "the cached code.",
                file=sys.stderr,
            )
        if self.depth == 0:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: event.Event) -> None:
        if _is_ours(ended):
            self.depth -= 1
            if self.depth == 0 and self.was_collecting:
                gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    return str(compilation.data["dispatcher"].py_func.__module__).startswith("skdash.")


event.register("numba:compile", _Compiling())
