"""Run a long call into an outside solver without going deaf to Ctrl-C and the clock."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")

_POLL_SECONDS = 0.05
_PARTING_SECONDS = 0.5


def run_in_background(
    work: Callable[[], T], poll: Callable[[], None], cancel: Callable[[], None] | None = None
) -> T:
    """Return `work()`, run on a thread of its own while this one calls `poll` now and then.

    If `poll` raises, or Ctrl-C does, `cancel` asks the work to stop and the exception goes on
    within half a second. Work that has not stopped by then is left to finish unheard, so it
    must release the GIL and free its own resources.
    """
    future: Future[T] = Future()

    def target() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=target, name="skdash-solver", daemon=True).start()
        while not wait([future], _POLL_SECONDS).done:
            poll()
    except BaseException:
        if cancel is not None:
            cancel()
            wait([future], _PARTING_SECONDS)
        raise
    return future.result()
