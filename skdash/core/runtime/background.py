"""Run a long call into LAPACK or an outside solver without going deaf to Ctrl-C and the clock."""

import atexit
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from typing import TypeVar

from skdash.core.runtime.threads import one_blas_thread

T = TypeVar("T")

_POLL_SECONDS = 0.05
_PARTING_SECONDS = 0.25

# The threads that are at work, each with the way to ask it to stop, if there is one.
_running: dict[threading.Thread, Callable[[], None] | None] = {}
_exiting = threading.Event()


def run_in_background(
    work: Callable[[], T], poll: Callable[[], None], cancel: Callable[[], None] | None = None
) -> T:
    """Return `work()`, run on a thread of its own while this one calls `poll` now and then.

    If `poll` raises, or Ctrl-C does, `cancel` asks the work to stop and the exception goes on
    within half a second. Work that has not stopped by then is left to finish unheard, so it
    must release the GIL and free its own resources. The interpreter waits for it at exit, so work
    that cannot be cancelled needs a time limit of its own.
    """
    future: Future[T] = Future()

    def target() -> None:
        try:
            _running[thread] = cancel
            if _exiting.is_set() and caller is not threading.main_thread():
                raise SystemExit
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)
        finally:
            del _running[thread]

    caller = threading.current_thread()
    # Python would wait for any other kind of thread before there was a chance to cancel it.
    thread = threading.Thread(target=target, name="skdash-solver", daemon=True)
    try:
        thread.start()
        while not wait([future], _POLL_SECONDS).done:
            poll()
    except BaseException:
        if cancel is not None:
            cancel()
            wait([future], _PARTING_SECONDS)
        raise
    return future.result()


def run_unless_stopped(work: Callable[[], object], stop: Callable[[], bool]) -> bool:
    """Run short work of linear algebra in the background. False if `stop` came before its end."""

    def poll() -> None:
        if stop():
            raise CancelledError

    try:
        run_in_background(one_blas_thread()(work), poll)
    except CancelledError:
        return False
    return True


@atexit.register
def _finish() -> None:
    """A thread that is still in C++ code when the interpreter is torn down aborts the process."""
    _exiting.set()
    for thread, cancel in _running.copy().items():
        if cancel is not None and thread.is_alive():
            cancel()
        thread.join()
