"""What fits on several threads share: the size of BLAS's pool, and the warning filters."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

# Hold this while input is checked. scikit-learn's checks and pandas's dtypes swap the process's
# warning filters out and back, and two threads that overlap there leave them changed for good.
checking_arrays = threading.RLock()

_lock = threading.Lock()
_users = 0
# The pools of the whole process that were limited, each with its size before.
_shared: dict[LibController, int] = {}


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """One BLAS thread, so that answers repeat exactly and workers do not oversubscribe.

    A limit on the whole process is lifted by the last thread to leave, and any other by its own.
    A pool that is at one thread already is not touched, and one that has been resized meanwhile
    is not put back: that is someone else's limit, or its end.
    """
    global _users
    own: dict[LibController, int] = {}
    with _lock:
        _users += 1
    try:
        with _lock:
            for pool in _blas().lib_controllers:
                if (size := pool.num_threads or 1) > 1:
                    (own if _is_per_thread(pool) else _shared)[pool] = size
                    _resize(pool, 1)
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                own |= _shared
                _shared.clear()
            for pool, size in own.items():
                if pool.num_threads == 1:
                    _resize(pool, size)


def _is_per_thread(pool: LibController) -> bool:
    return pool.internal_api == "mkl" or getattr(pool, "threading_layer", None) == "openmp"


def _resize(pool: LibController, size: int) -> None:
    # Once a thread has resized OpenBLAS, threadpoolctl 3.8 ignores all the others until that one
    # leaves a `limit` block. So this is one, over no pools.
    with _blas().select(prefix=[]).limit():
        pool.set_num_threads(size)
